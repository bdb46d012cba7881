"""Take a bench's wandering phase out of its readings, with the help of the reference probes.

Where readings have no phase, it is their level that the references follow.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from estimators import Measurement, Probe
from estimators.arrays import Complex, Real
from estimators.coherence import Oscillators, aligned_mean, phase_variance, phases_against, smooth_drift
from testbed.errors import CheckError
from testbed.signals.readings import Reading
from testbed.signals.records import Kind, Setting

_MOST_CHANGE = 0.1  # of the reference's power
_MOST_SCATTERS = 5.0  # standard deviations; there are many references, and eight repeats gave the scatter
_SURE_MOVE = 12.0  # times the variance that noise gives a reference's phase or level
MOST_PHASE_ERROR_DEG = 15.0  # rms; that alone is an error of -12 dB
SHARED_CLOCK = (
    "Feed all radios and converters from one reference clock or LO, or cable TX chain 0 through an "
    "attenuator to a spare RX channel and name it in rx.reference_channel. Or set "
    "training.coherent = false, and work from power alone"
)


@dataclass(frozen=True, eq=False)
class Record:
    """A row without its raw data. `clock` is its place in time, in any even unit."""

    kind: Kind
    epoch: int
    clock: float
    setting: Setting
    probe: Probe
    reading: Reading


@dataclass(frozen=True, eq=False)
class Alignment:
    """How far each record's `(rx, tx)` response had turned, and the rms error that remains, in radians.

    Without phase, a turn's size is the change of level, and what remains is `level_residual`, in nepers.
    """

    turns: list[Complex]
    residual: float
    level_residual: float = 0.0


class Tracker:
    """The best guess so far, for a training that cannot wait for the references still to come.

    `scatter` is the rms by which repeats of a reading without phase differ, as a share of its amplitude.
    """

    def __init__(self, oscillators: Oscillators, scatter: float = 0.0) -> None:
        self._scatter = scatter
        self.turn: Complex = np.ones((len(oscillators.rx), len(oscillators.tx)), dtype=np.complex128)
        self._oscillators = oscillators
        self._template: Complex | None = None

    def restart(self, references: Sequence[Reading]) -> None:
        """Begin an epoch with a block of references."""
        mean = aligned_mean(np.array([reading.response for reading in references]))
        if self._template is None:
            self._template = self._oscillators.template(mean)
        self.turn = self._oscillators.phasors(mean, self._template)
        if not references[0].coherent:
            self.turn = _level_turn(self.turn, float(_levels_against(mean[None], self._template)[0]))
        self.follow(references[-1])

    def recognises(self, reference: Reading) -> bool:
        """Whether the reference still gives what it gave at first, whatever the oscillators' phases."""
        if self._template is None:
            return True
        expected = self._template * self._oscillators.phasors(reference.response, self._template)
        if not reference.coherent:
            expected, leeway = expected * abs(self.turn[0, 0]), _MOST_SCATTERS * self._scatter
            expected *= np.exp(_levels_against(reference.response[None], expected).clip(-leeway, leeway))
        noise = np.trace(reference.noise_cov).real * expected.shape[1]
        tolerated = _MOST_CHANGE * np.sum(np.abs(expected) ** 2) + min(10 * noise, reference.power)
        return bool(np.sum(np.abs(reference.response - expected) ** 2) <= tolerated)

    def adopt(self, reference: Reading) -> None:
        """Expect what the reference gives now, in phase with what it gave at first."""
        if self._template is not None:
            phasors = self._oscillators.phasors(reference.response, self._template)
            self._template = reference.response / phasors / abs(self.turn[0, 0])

    def follow(self, reference: Reading) -> None:
        """Turn with the bench, unless noise explains the difference."""
        if self._template is None:
            return
        expected = self._template * self.turn
        if reference.coherent:
            move = 1j * float(np.angle(np.vdot(expected, reference.response)))
        else:
            move = float(_levels_against(reference.response[None], expected)[0])
        if abs(move) ** 2 > _SURE_MOVE * (phase_variance(expected, reference.noise_cov) + self._scatter**2):
            self.turn = self.turn * np.exp(move)


def align(records: Sequence[Record], oscillators: Oscillators) -> Alignment:
    """Each record's turn, from the references on both sides of it. The first reference has phase zero."""
    epochs = defaultdict(list)
    for index, record in enumerate(records):
        epochs[record.epoch].append(index)
    turns = [np.ones((len(oscillators.rx), len(oscillators.tx)), dtype=np.complex128)] * len(records)
    template, squares, coherent = None, 0.0, all(record.reading.coherent for record in records)
    for members in epochs.values():
        references = [records[index] for index in members if records[index].kind is Kind.REFERENCE]
        if not references:
            continue
        responses = np.array([each.reading.response for each in references])
        mean, first = aligned_mean(responses), template is None
        template = oscillators.template(mean) if template is None else template
        phasors = oscillators.phasors(mean, template)
        clocks = np.array([each.clock for each in references])
        noise_cov = np.mean([each.reading.noise_cov for each in references], axis=0)
        moves = (phases_against if coherent else _levels_against)(responses, template * phasors)
        # Noise moves the logarithm of an amplitude as much as it moves the phase.
        drift = smooth_drift(clocks, moves, phase_variance(mean, noise_cov))
        moves = drift.phases
        if first:
            template, moves = template * np.exp(1j * moves[0] if coherent else moves[0]), moves - moves[0]
        between = np.interp([records[index].clock for index in members], clocks, moves)
        for index, move in zip(members, between, strict=True):
            turns[index] = phasors * np.exp(1j * move) if coherent else _level_turn(phasors, move)
        squares += drift.residual**2 * len(members)
    residual = float(np.sqrt(squares / max(len(records), 1)))
    return Alignment(turns, residual) if coherent else Alignment(turns, 0.0, residual)


def measurement_of(probe: Probe, reading: Reading, turn: Complex) -> Measurement:
    """Turn a response back, and apply the probe's digital weights to it. Without phase, give the powers."""
    combine, precode = probe.rx.digital.conj().T, probe.tx.digital[:, 0]
    unturned = combine / turn[:, 0]
    noise_cov = unturned @ reading.noise_cov @ unturned.conj().T * np.vdot(precode, precode).real
    beams = combine @ (reading.response / turn) @ precode
    if reading.coherent:
        return Measurement(probe, beams, noise_cov)
    powers = cast(Complex, np.abs(beams) ** 2)
    return Measurement(probe, powers, noise_cov if noise_cov.any() else None)


def require_coherent(error_deg: float) -> None:
    if error_deg > MOST_PHASE_ERROR_DEG:
        cause = f"the phase of a repeated probe moves by {error_deg:.0f}° rms, so the bench is not coherent"
        raise CheckError("unlocked clocks", cause, SHARED_CLOCK)


def _levels_against(responses: Complex, template: Complex) -> Real:
    """The amplitude of each response over that of a template, in nepers."""
    powers = np.sum(np.abs([template, *responses]) ** 2, axis=(1, 2))
    logs = np.log(np.maximum(powers, np.finfo(float).tiny)) / 2
    levels: Real = logs[1:] - logs[0]
    return levels


def _level_turn(phasors: Complex, level: float) -> Complex:
    """The phases between oscillators still hold, though the one that they share means nothing."""
    turn: Complex = phasors / phasors[0, 0] * np.exp(level)
    return turn
