"""Channels that are not a few plane waves, and receivers that give no phase.

Nothing here is computed by the estimators' code, but for the pattern that is best for a known channel.
"""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from estimators import Measurement, Plan, System, design_beams, estimate_channel, run_training, train
from estimators.checks import nmse_against
from sims.scene import Fields, Scene, complex_normal, static_rays
from sims.studies.direct import true_channel
from tests.estimators.soundings import drawn_fields, grids, line, plane

BOARD = System(line(1), line(1), plane(16, 16), irs_states=(1, -1), static_path=True)
METER = replace(BOARD, coherent=False)


def db(ratio):
    return 10 * np.log10(ratio + 1e-40)


def gain_errors(size, spread_db, spread_deg, rng):
    return 10 ** (rng.normal(0, spread_db, size) / 20) * np.exp(
        1j * np.deg2rad(rng.normal(0, spread_deg, size))
    )


def with_errors(fields, seed, elements=(0, 0), antennas=(0, 0)):
    """Each element and antenna with a gain of its own; the spreads are in dB and degrees."""
    rng = np.random.default_rng([seed, 4])
    (size, tx_size), rx_size = fields.tx_irs.shape, len(fields.irs_rx)
    tx, rx = (gain_errors(each, *antennas, rng) for each in (tx_size, rx_size))
    surface = gain_errors(size, *elements, rng)
    return Fields(fields.tx_irs * tx, rx[:, None] * fields.irs_rx * surface, rx[:, None] * fields.static * tx)


def with_diffuse(fields, seed, share):
    """That share of the power from the surface to RX arrives from everywhere."""
    power = np.mean(np.abs(fields.irs_rx) ** 2)
    diffuse = complex_normal(fields.irs_rx.shape, share * power, np.random.default_rng([seed, 5]))
    return replace(fields, irs_rx=np.sqrt(1 - share) * fields.irs_rx + diffuse)


@dataclass(frozen=True)
class Room:
    """A channel, and the noise at its receiver. `scattering` couples the elements."""

    system: System
    fields: Fields
    noise: float
    scattering: np.ndarray | None = None

    def effective(self, reflection):
        if self.scattering is None:
            return self.fields.effective(reflection)
        waves = np.linalg.solve(np.diag(1 / reflection) - self.scattering, self.fields.tx_irs)
        return self.fields.irs_rx @ waves + self.fields.static

    def link(self, seed, gain=lambda use: 1, meter=lambda powers: powers):
        """Answers probes. `gain` is the bench's drift, and `meter` spoils the powers."""
        rng, uses = np.random.default_rng([seed, 6]), count()

        def answer(probe):
            signal = gain(next(uses)) * self.effective(probe.reflection) @ probe.precoder
            heard = probe.combiner.conj().T @ (signal + complex_normal(len(signal), self.noise, rng))
            return Measurement(probe, heard if self.system.coherent else meter(np.abs(heard) ** 2))

        return answer

    def measure(self, method, uses, seed, told=False, paths=None, **link):
        plan = Plan(method, paths, uses, noise_var=self.noise if told else None, seed=seed)
        return run_training(train(self.system, plan), self.link(seed, **link)), plan

    def sound(self, *arguments, **options):
        return estimate_channel(self.system, *self.measure(*arguments, **options))

    def nmse_db(self, estimate, **options):
        return db(nmse_against(estimate, true_channel(self.fields), **options))

    def fresh_nmse_db(self, estimate, patterns=64):
        """On random patterns, against how much the true channel varies among them."""
        reflections = self.system.random_reflections(patterns, np.random.default_rng(99))
        true, mine = (np.array([each.effective(w) for w in reflections]) for each in (self, estimate.channel))
        return db(np.sum(np.abs(true - mine) ** 2) / np.sum(np.abs(true - true.mean(axis=0)) ** 2))

    def loss_db(self, estimate):
        """Of the setting designed from an estimate, against that designed from the truth."""
        probes = (
            design_beams(self.system, each).probe for each in (true_channel(self.fields), estimate.channel)
        )
        best, mine = (
            np.linalg.norm(p.combiner.conj().T @ self.effective(p.reflection) @ p.precoder) for p in probes
        )
        return 2 * db(best / mine)


def room_of(system, fields, seed, noise_db=-20, echo_db=20):
    """With the noise and, unless `echo_db` is None, echoes at these levels over the switched signal."""
    states = 1 if system.states is None else np.var(system.states)
    switched = states * system.irs.size * np.mean(np.abs(fields.cascaded()) ** 2)
    if echo_db is not None and system.static_path:
        rays = static_rays(3, 1.0, *grids(system)[:2], np.random.default_rng([seed, 3]))
        static = Scene(rays).fields(*grids(system)).static
        level = np.sqrt(10 ** (echo_db / 10) * switched / np.mean(np.abs(static) ** 2))
        fields = replace(fields, static=level * static)
    return Room(system, fields, switched * 10 ** (noise_db / 10))


def plain_room(system, seed, paths=(1, 2), **levels):
    return room_of(system, drawn_fields(system, paths, seed), seed, **levels)


def rough_room(
    system, seed, paths=(1, 2), elements=(0, 0), antennas=(0, 0), diffuse=0, noise_db=-30, **levels
):
    fields = with_errors(
        with_diffuse(drawn_fields(system, paths, seed), seed, diffuse), seed, elements, antennas
    )
    return room_of(system, fields, seed, noise_db, **levels)


def dipole_room(file, seed, noise_db=-30):
    """A surface solved by the method of moments, between two of its antennas."""
    with np.load(file) as data:
        matrix, surface = data["S"], plane(*data["shape"].tolist(), tuple(data["spacing"].tolist()))
    size, rng = surface.size, np.random.default_rng(seed)
    tx, rx = size + rng.choice(len(matrix) - size, 2, replace=False)
    fields = Fields(matrix[:size, [tx]], matrix[[rx], :size], matrix[[rx]][:, [tx]])
    room = Room(replace(BOARD, irs=surface, irs_states=(0.9j, -0.9j)), fields, 0, matrix[:size, :size])
    switched = np.var([room.effective(each) for each in room.system.random_reflections(32, rng)])
    return replace(room, noise=switched * 10 ** (noise_db / 10))


def rssi(powers):
    return 10 ** (np.round(db(powers)) / 10)


def scatter(spread_db, seed):
    rng = np.random.default_rng([seed, 7])
    return lambda powers: powers * 10 ** (rng.normal(0, spread_db, len(powers)) / 10)
