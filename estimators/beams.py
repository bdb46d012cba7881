"""The pattern, precoder and combiner that make the most of a channel."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from estimators.arrays import Complex, Real
from estimators.channel import Channel
from estimators.coupled import climb_coupled, under_beams
from estimators.hybrid import realise_combiner, realise_precoder
from estimators.nulls import nulling_pattern
from estimators.probes import Probe, Weights
from estimators.system import System

_STARTS = 4
_ROUNDS = 30
_ROTATIONS = 360
_COUPLED_ROUNDS = 2  # of pattern and beams in turn: coupling moves the beams very little


@dataclass(frozen=True, eq=False)
class BeamDesign:
    """A setting of the hardware, and what the channel predicts for it at unit transmit power.

    For rate, `probe.tx` and `probe.rx` hold a beam for each stream, and the precoders' powers sum to
    one. `power` is the received power over all streams; `rate` is in bit/s/Hz, where the noise is known.
    """

    probe: Probe
    power: float
    rate: float | None = None


def design_beams(
    system: System,
    channel: Channel,
    objective: Literal["power", "rate", "null"] = "power",
    noise_var: float | None = None,
) -> BeamDesign:
    """Maximise the received power of one stream, static part included, or the rate of several.

    For "null" the beams stay those of "power", as a receiver that wants the signal would set them, and
    the pattern alone makes the received power least. "rate" shares the surface among streams and
    water-fills, by a local ascent from a few starts.
    """
    if objective not in ("power", "rate", "null"):
        raise ValueError(f"objective must be 'null', 'power' or 'rate', not {objective!r}")
    if objective == "rate" and not (noise_var is not None and 0 < noise_var < np.inf):
        raise ValueError("designing for rate needs a noise_var above zero")
    sizes = (system.tx.size, system.rx.size, system.irs.size)
    if (len(channel.tx), len(channel.rx), len(channel.irs)) != sizes:
        raise ValueError("the channel is not that of this system: its arrays have other sizes")
    linear = replace(channel, coupling=None)
    designs = [_climb_power(system, linear, *start) for start in _starting_beams(linear)]
    single = max(designs, key=lambda design: design.power)
    if objective == "null":
        single = _nulled(system, channel, single.probe)
    elif channel.coupling is not None:
        single = _with_coupling(system, channel, single.probe)
    if not noise_var:
        return single
    single = replace(single, rate=float(np.log2(1 + single.power / noise_var)))
    if objective != "rate":
        return single
    # Several streams need a pattern that serves several paths at once.
    starts = [single.probe.reflection, *_shared_patterns(system, channel)]
    rivals = [single, *(_climb_rate(system, channel, start, noise_var) for start in starts)]
    return max(rivals, key=lambda design: design.rate or 0.0)


def aligned_states(system: System, responses: Complex) -> Complex:
    """For each response `c`, of any shape, the state `ω` with the largest `Re(c·ω)`."""
    states = system.states
    if states is None:
        return np.asarray(np.exp(-1j * np.angle(responses)), np.complex128)
    aligned: Complex = states[(responses[..., None] * states).real.argmax(axis=-1)]
    return aligned


def _best_pattern(system: System, responses: Complex, static: complex) -> Complex:
    """Maximise `|static + responses @ ω|`.

    At the optimum each element is aligned with the total, so only the total's phase needs searching.
    With few states that phase matters, and need not be the static path's.
    """
    total = static
    if system.states is not None:
        turns = np.exp(2j * np.pi * np.arange(_ROTATIONS) / _ROTATIONS)
        bins = np.round(np.angle(responses) / (2 * np.pi) * _ROTATIONS).astype(np.intp) % _ROTATIONS
        summed = np.zeros(_ROTATIONS, np.complex128)
        np.add.at(summed, bins, responses)
        # The total for every rotation at once is a circular correlation over the bins of phase.
        totals = static + np.fft.ifft(np.fft.fft(summed) * np.fft.fft(aligned_states(system, turns.conj())))
        total = complex(totals[np.abs(totals).argmax()])
    pattern = aligned_states(system, responses * np.conj(total or 1))
    for _ in range(3):
        pattern = aligned_states(system, responses * np.conj(static + responses @ pattern or 1))
    return pattern


def _starting_beams(channel: Channel) -> list[tuple[Complex, Complex]]:
    """The beams of the strongest terms, of the switched channel as a whole, and of the static part."""
    starts = [(channel.tx[:, term], channel.rx[:, term]) for term in _strongest_terms(channel)[:_STARTS]]
    at_tx, at_rx = _covariances(channel)
    starts.append((np.linalg.eigh(at_tx)[1][:, -1], np.linalg.eigh(at_rx)[1][:, -1]))
    if channel.static is not None:
        left, _, right = np.linalg.svd(channel.static)
        starts.append((right[0].conj(), left[:, 0]))
    return starts[-1:] if len(channel.tx) == len(channel.rx) == 1 else starts


def _covariances(channel: Channel) -> tuple[Complex, Complex]:
    """Of the switched channel at each end, summed over the elements, from whichever form is smaller."""
    (tx, terms), rx, elements = channel.tx.shape, len(channel.rx), len(channel.irs)
    if terms > elements and terms >= tx * rx:  # a term for each pair of antennas, as least squares gives
        whole = np.array([(channel.rx * element) @ channel.tx.conj().T for element in channel.irs])
        at_tx, at_rx = whole.reshape(-1, tx), whole.swapaxes(1, 2).reshape(-1, rx)
        return at_tx.conj().T @ at_tx, at_rx.T @ at_rx.conj()
    shared = channel.irs.T @ channel.irs.conj()
    return (
        channel.tx @ (shared.conj() * (channel.rx.conj().T @ channel.rx)) @ channel.tx.conj().T,
        channel.rx @ (shared * (channel.tx.conj().T @ channel.tx)) @ channel.rx.conj().T,
    )


def _strongest_terms(channel: Channel) -> list[int]:
    sizes = np.prod([np.linalg.norm(part, axis=0) for part in (channel.tx, channel.rx, channel.irs)], axis=0)
    return [int(term) for term in np.argsort(-sizes) if sizes[term] > 0]


def _climb_power(system: System, channel: Channel, precoder: Complex, combiner: Complex) -> BeamDesign:
    """In turn the best pattern for the beams, and the best beams that the networks have for the pattern."""
    best = None
    for _ in range(_ROUNDS):
        reflection = _best_pattern(system, *under_beams(channel, precoder, combiner))
        design = _with_best_beams(system, channel, reflection, combiner)
        precoder, combiner = design.probe.precoder, design.probe.combiner[:, 0]
        if best is not None and design.power <= best.power * (1 + 1e-6):
            break
        best = design
    assert best is not None
    return best


def _with_best_beams(system: System, channel: Channel, reflection: Complex, combiner: Complex) -> BeamDesign:
    """The best precoder for this combiner, and then the best combiner for that."""
    effective = channel.effective(reflection)
    tx = realise_precoder(system, _or_uniform(effective.conj().T @ combiner))
    rx = realise_combiner(system, _or_uniform(effective @ tx.matrix[:, 0]))
    power = float(abs(rx.matrix[:, 0].conj() @ effective @ tx.matrix[:, 0]) ** 2)
    return BeamDesign(Probe(tx, rx, reflection), power)


def _with_coupling(system: System, channel: Channel, probe: Probe) -> BeamDesign:
    """Carry a design for the channel's linear form on to the whole model."""
    for _ in range(_COUPLED_ROUNDS):
        reflection = climb_coupled(system, channel, probe, least=False)
        design = _with_best_beams(system, channel, reflection, probe.combiner[:, 0])
        probe = design.probe
    return design


def _nulled(system: System, channel: Channel, probe: Probe) -> BeamDesign:
    responses, static = under_beams(channel, probe.precoder, probe.combiner[:, 0])
    against = -np.conj(static + responses.sum() * np.mean(system.irs_states or 0) or 1)
    ends = aligned_states(system, responses * against), aligned_states(system, -responses * against)
    probe = replace(probe, reflection=nulling_pattern(system, responses, static, *ends))
    if channel.coupling is not None:
        probe = replace(probe, reflection=climb_coupled(system, channel, probe, least=True))
    return BeamDesign(probe, float(abs(channel.predict(probe)[0]) ** 2))


def _or_uniform(beam: Complex) -> Complex:
    return beam if np.linalg.norm(beam) > 0 else np.ones_like(beam)


def _shared_patterns(system: System, channel: Channel) -> list[Complex]:
    """Patterns that share the surface among two, three or more strong terms that differ at both ends."""
    apart: list[int] = []
    for term in _strongest_terms(channel):
        ends = (channel.tx, channel.rx)
        if all(_likeness(end[:, term], end[:, other]) < 0.7 for end in ends for other in apart):
            apart.append(term)
        if len(apart) == min(system.tx_chains, system.rx_chains):
            break
    fields = np.exp(1j * np.angle(channel.irs[:, apart]))
    return [aligned_states(system, fields[:, :count].sum(axis=1)) for count in range(2, len(apart) + 1)]


def _likeness(first: Complex, second: Complex) -> float:
    return float(abs(np.vdot(first, second)) / (np.linalg.norm(first) * np.linalg.norm(second)))


def _climb_rate(system: System, channel: Channel, reflection: Complex, noise_var: float) -> BeamDesign:
    """Move the elements that promise most along the rate's gradient, fewer each time a step fails."""
    streams = min(system.tx_chains, system.rx_chains)

    def rate_of(pattern: Complex) -> tuple[float, Complex]:
        left, singular, right = np.linalg.svd(channel.effective(pattern), full_matrices=False)
        gains = singular[:streams] ** 2 / noise_var
        powers = _water_fill(gains)
        slope = (right[:streams].conj().T * (powers * singular[:streams] / (1 + powers * gains))) @ left[
            :, :streams
        ].conj().T
        gradient = channel.linearised(pattern).irs @ np.sum(channel.tx.conj() * (slope @ channel.rx), axis=0)
        return float(np.log2(1 + powers * gains).sum()), gradient

    (rate, gradient), moving = rate_of(reflection), len(reflection)
    for _ in range(5 * _ROUNDS):
        wanted = aligned_states(system, gradient)
        chosen = np.argsort(-(gradient * (wanted - reflection)).real)[:moving]
        trial = reflection.copy()
        trial[chosen] = wanted[chosen]
        trial_rate, trial_gradient = rate_of(trial)
        if trial_rate > rate + 1e-6:
            reflection, rate, gradient = trial, trial_rate, trial_gradient
        elif not (moving := moving // 2):
            break
    return _with_streams(system, channel.effective(reflection), reflection, noise_var)


def _with_streams(system: System, effective: Complex, reflection: Complex, noise_var: float) -> BeamDesign:
    """Analog beams near the channel's modes, then the digital stage that diagonalises what they leave."""
    left, singular, right = np.linalg.svd(effective, full_matrices=False)
    streams = max(
        np.count_nonzero(_water_fill(singular[: min(system.tx_chains, system.rx_chains)] ** 2 / noise_var)), 1
    )
    mirrored = replace(system, rx=system.tx, rx_chains=system.tx_chains, rx_network=system.tx_network)
    tx = _orthonormal(realise_combiner(mirrored, right[:streams].conj().T))
    rx = _orthonormal(realise_combiner(system, left[:, :streams]))
    left, singular, right = np.linalg.svd(rx.matrix.conj().T @ effective @ tx.matrix, full_matrices=False)
    powers = _water_fill(singular**2 / noise_var)
    used = max(np.count_nonzero(powers), 1)
    probe = Probe(
        Weights(tx.analog, tx.digital @ right[:used].conj().T * np.sqrt(powers[:used])),
        Weights(rx.analog, rx.digital @ left[:, :used]),
        reflection,
    )
    received = powers * singular**2
    return BeamDesign(probe, float(received.sum()), float(np.log2(1 + received / noise_var).sum()))


def _orthonormal(weights: Weights) -> Weights:
    """The same analog stage, with digital weights that span all it can form without undue gain."""
    _, singular, right = np.linalg.svd(weights.analog, full_matrices=False)
    kept = singular > 1e-2 * singular[0]
    return Weights(weights.analog, right[kept].conj().T / singular[kept])


def _water_fill(gains: Real) -> Real:
    """The powers, summing to one, that maximise `Σ log(1 + power · gain)`; gains in falling order."""
    floors = 1 / np.maximum(gains, 1e-12)
    levels = (1 + np.cumsum(floors)) / np.arange(1, len(gains) + 1)
    powers = np.maximum(levels[np.count_nonzero(levels > floors) - 1] - floors, 0)
    return np.asarray(powers / powers.sum(), np.float64)
