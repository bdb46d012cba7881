"""The scene behind an emulated run, for scoring its result. Nothing that estimates may use this."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibration import Calibration
from drivers.roles import Integers
from estimators import Channel, Estimate, Probe, System, design_beams
from estimators.arrays import Complex
from estimators.channel import MIRROR_STEPS
from estimators.checks import decibels, expected_gain_db, nmse_against
from sims.best_pattern import linearised, mean_power, most_power
from sims.devices.faults import Faults
from sims.devices.spec import BenchSpec
from sims.impairments import Impairments
from sims.scene import Fields, Scene
from sims.studies.direct import true_channel
from testbed.bench import wiring
from testbed.bench.frequencies import range_errors
from testbed.bench.schema import Bench
from testbed.capture.schema import Header
from testbed.errors import InputError
from testbed.files.scenes import format_scene, parse_scene
from testbed.rig.emulation import grids_of, spec_of
from testbed.rig.frontend import Frontend

_FRESH_PATTERNS = 128  # that score a coupled channel, to about half a decibel


@dataclass(frozen=True, eq=False)
class Truth:
    """What a perfect estimator would find: the scene, through the errors that no calibration has measured.

    `reflections` is what each physical element does in each state, and `believed` is what the estimator is
    told of each control. `channel` is the linear form, which is all there is to an uncoupled surface.
    """

    channel: Channel
    fields: Fields
    reflections: Complex
    believed: Complex
    groups: Integers
    frontend: Frontend
    free_scale: bool

    def nmse_db(self, estimate: Estimate) -> float | None:
        """Of the switched part. With coupling no matrix holds it, so it is taken over fresh patterns."""
        if not self.channel.irs.any():
            return None
        if self.fields.coupling is None and estimate.channel.coupling is None:
            return decibels(nmse_against(estimate, self.channel, free_scale=self.free_scale))
        told = self.believed[np.arange(len(self.believed)), self._fresh_states]
        true, found = self._fresh_responses, np.array([estimate.channel.effective(each) for each in told])
        found -= found.mean(axis=0)
        images = [found]
        if "mirror image" in estimate.ambiguities:
            images += [found[:, ::rx_step, ::tx_step].conj() for tx_step, rx_step in MIRROR_STEPS]
        errors = []
        for image in images:
            overlap, scale = np.vdot(image, true), 1.0 + 0j
            if self.free_scale and image.any():
                scale = complex(overlap / np.vdot(image, image))
            elif estimate.ambiguities:
                scale = np.exp(1j * np.angle(overlap))
            errors.append(np.linalg.norm(scale * image - true))
        return decibels(float(min(errors) / np.linalg.norm(true)) ** 2)

    def ideal_gain_db(self, system: System, designed: Probe | None = None) -> float:
        """The gain of the best pattern over random ones.

        On a coupled surface that is a search, under the linear form's best beams and those of `designed`.
        """
        best = design_beams(system, self.channel).probe
        if self.fields.coupling is None:
            return expected_gain_db(system, self.channel, best)
        has_beams = system.tx.size * system.rx.size > 1
        probes = [best, designed] if designed and has_beams else [designed or best]
        power, usual = max(self._climbed(probe) for probe in probes)
        return decibels(power / max(usual, 1e-300))

    def _climbed(self, probe: Probe) -> tuple[float, float]:
        """Under the probe's beams: the power that the search reaches, and that of random patterns."""
        fields, precoder, combiner = self.fields, probe.precoder[:, None], probe.combiner[:, :1].conj().T
        beamed = replace(
            fields,
            tx_irs=fields.tx_irs @ precoder,
            irs_rx=combiner @ fields.irs_rx,
            static=combiner @ fields.static @ precoder,
        )
        power = most_power(beamed, self.reflections, self.groups, self.frontend.states(probe.reflection))
        return power, mean_power(beamed, self._reflected(self._fresh_states), self.groups)

    def _reflected(self, states: Integers) -> Complex:
        return self.reflections[np.arange(len(self.groups)), states[..., self.groups]]

    @cached_property
    def _fresh_states(self) -> Integers:
        patterns = self.frontend.system.random_reflections(_FRESH_PATTERNS, np.random.default_rng([0, 11]))
        return np.array([self.frontend.states(pattern) for pattern in patterns])

    @cached_property
    def _fresh_responses(self) -> Complex:
        responses = np.array([self.fields.effective(each) for each in self._reflected(self._fresh_states)])
        switched: Complex = responses - responses.mean(axis=0)
        return switched


def truth_of(header: Header, calibration: Calibration | None = None) -> Truth | None:
    """That of a capture whose probes are read through this calibration, or None if it holds no scene."""
    scene = embedded_scene(header)
    if scene is None or header.bench is None:
        return None
    bench, frontend = header.bench.bench, Frontend(header.system, calibration)
    fields, groups = scene_fields(bench, scene), wiring.element_groups(bench)
    nominal, surface = wiring.nominal_states(bench), calibration.surface if calibration else None
    believed = surface.applied() if surface else np.tile(nominal, (header.system.irs.size, 1))
    reflections, element_gains = np.tile(nominal, (len(groups), 1)), np.ones(len(groups), np.complex128)
    if spec := _emulated_as(header, scene):
        from sims.devices.physics.as_built import antenna_gains, built_surface  # loads the emulators

        built = built_surface(spec)
        reflections = built.states_at(bench.carrier)
        if surface is None or (surface.elements == 1).all():
            is_known_dead = np.isin(groups, surface.dead if surface else ())
            element_gains = np.where(is_known_dead, 1, built.element_gains)
        tx = 1 if calibration and calibration.tx else antenna_gains(spec, "tx")
        rx = 1 if calibration and calibration.rx else antenna_gains(spec, "rx")[:, None]
        fields = Fields(fields.tx_irs * tx, rx * fields.irs_rx, rx * fields.static * tx, fields.coupling)
    linear = linearised(fields, reflections.mean(axis=1))
    channel = _by_control(replace(linear, irs_rx=linear.irs_rx * element_gains), groups)
    free_scale = not has_known_scale(header) or (header.calibration is None) != (calibration is None)
    return Truth(channel, fields, reflections, believed, groups, frontend, free_scale)


def _emulated_as(header: Header, scene: Scene) -> BenchSpec | None:
    """None where the devices count as ideal: there are none, or a plug-in stands before running emulators."""
    if header.bench is None or header.backend == "direct":
        return None
    try:
        return spec_of(header.bench, scene, header.plan.seed)
    except InputError:
        return None


def embedded_scene(header: Header) -> Scene | None:
    """It may lack a hop: a turntable can turn the surface away, and a scattering matrix needs no rays."""
    if not header.scene:
        return None
    has_rays = header.scene != format_scene(Scene(()))
    rays = parse_scene(header.scene, "the capture's scene", partial=True).rays if has_rays else ()
    return Scene(rays, header.scattering)


def scene_fields(bench: Bench, scene: Scene) -> Fields:
    return scene.fields(*grids_of(bench))


def scene_channel(bench: Bench, scene: Scene) -> Channel:
    """The scene's own channel. That of a coupled surface is its linear form about the mean pattern."""
    groups = wiring.element_groups(bench)
    resting = np.full(len(groups), wiring.nominal_states(bench).mean())
    return _by_control(linearised(scene_fields(bench, scene), resting), groups)


def has_known_scale(header: Header) -> bool:
    """Whether the estimate is in the scene's own unit, rather than that times some gain and phase."""
    if header.bench is None or header.backend == "direct":
        return True
    bench = header.bench.bench
    ideal = (bench.emulation.impairments, bench.emulation.faults) == (Impairments(), Faults())
    one_chip = not bench.rx_radio and bench.tx.channels[0] < 2 and bench.rx.channels[0] < 2
    # A USRP's two ends come up at a random phase, and a Phaser beyond its range is off the carrier.
    keeps_phase = not (bench.radio and bench.radio.model == "soapy") and not range_errors(bench)
    return (
        ideal
        and bench.gives_phase
        and one_chip
        and keeps_phase
        and not (header.calibration or bench.irs.states or wiring.is_opensourceris(bench))
    )


def _by_control(fields: Fields, groups: Integers) -> Channel:
    """With the elements that share a control summed into one."""
    channel = true_channel(fields)
    summed = np.zeros((groups.max() + 1, channel.irs.shape[1]), dtype=np.complex128)
    np.add.at(summed, groups, channel.irs)
    return replace(channel, irs=summed)
