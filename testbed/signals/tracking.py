"""Take a bench's wandering phase out of its readings, with the help of the reference probes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators import Measurement, Probe
from estimators.arrays import Complex
from estimators.coherence import Oscillators, aligned_mean, phase_variance, phases_against, smooth_drift
from testbed.errors import CheckError
from testbed.signals.readings import Reading
from testbed.signals.records import Kind, Setting

_MOST_CHANGE = 0.1  # of the reference's power
MOST_PHASE_ERROR_DEG = 15.0  # rms; that alone is an error of -12 dB
SHARED_CLOCK = (
    "Feed all radios and converters from one reference clock or LO, or cable TX chain 0 through an "
    "attenuator to a spare RX channel and name it in rx.reference_channel"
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
    """How far each record's `(rx, tx)` response had turned, and the rms error that remains, in radians."""

    turns: list[Complex]
    residual: float


class Tracker:
    """The best guess so far, for a training that cannot wait for the references still to come."""

    def __init__(self, oscillators: Oscillators) -> None:
        self.turn: Complex = np.ones((len(oscillators.rx), len(oscillators.tx)), dtype=np.complex128)
        self._oscillators = oscillators
        self._template: Complex | None = None

    def restart(self, references: Sequence[Reading]) -> None:
        """Begin an epoch with a block of references."""
        mean = aligned_mean(np.array([reading.response for reading in references]))
        if self._template is None:
            self._template = self._oscillators.template(mean)
        self.turn = self._oscillators.phasors(mean, self._template)
        self.follow(references[-1])

    def recognises(self, reference: Reading) -> bool:
        """Whether the reference still gives what it gave at first, whatever the oscillators' phases."""
        if self._template is None:
            return True
        expected = self._template * self._oscillators.phasors(reference.response, self._template)
        noise = np.trace(reference.noise_cov).real * expected.shape[1]
        tolerated = _MOST_CHANGE * np.sum(np.abs(expected) ** 2) + min(10 * noise, reference.power)
        return bool(np.sum(np.abs(reference.response - expected) ** 2) <= tolerated)

    def adopt(self, reference: Reading) -> None:
        """Expect what the reference gives now, in phase with what it gave at first."""
        if self._template is not None:
            self._template = reference.response / self._oscillators.phasors(
                reference.response, self._template
            )

    def follow(self, reference: Reading) -> None:
        """Turn with the bench, unless noise explains the difference."""
        if self._template is not None:
            expected = self._template * self.turn
            phase = float(np.angle(np.vdot(expected, reference.response)))
            if phase**2 > 12 * phase_variance(expected, reference.noise_cov):
                self.turn = self.turn * np.exp(1j * phase)


def align(records: Sequence[Record], oscillators: Oscillators) -> Alignment:
    """Each record's turn, from the references on both sides of it. The first reference has phase zero."""
    epochs = defaultdict(list)
    for index, record in enumerate(records):
        epochs[record.epoch].append(index)
    turns = [np.ones((len(oscillators.rx), len(oscillators.tx)), dtype=np.complex128)] * len(records)
    template, squares = None, 0.0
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
        drift = smooth_drift(
            clocks, phases_against(responses, template * phasors), phase_variance(mean, noise_cov)
        )
        phases = drift.phases
        if first:
            template, phases = template * np.exp(1j * phases[0]), phases - phases[0]
        for index, phase in zip(
            members, np.interp([records[i].clock for i in members], clocks, phases), strict=True
        ):
            turns[index] = phasors * np.exp(1j * phase)
        squares += drift.residual**2 * len(members)
    return Alignment(turns, float(np.sqrt(squares / max(len(records), 1))))


def measurement_of(probe: Probe, reading: Reading, turn: Complex) -> Measurement:
    """Turn a response back, and apply the probe's digital weights to it."""
    combine, precode = probe.rx.digital.conj().T, probe.tx.digital[:, 0]
    unturned = combine / turn[:, 0]
    noise_cov = unturned @ reading.noise_cov @ unturned.conj().T * np.vdot(precode, precode).real
    return Measurement(probe, combine @ (reading.response / turn) @ precode, noise_cov)


def require_coherent(error_deg: float) -> None:
    if error_deg > MOST_PHASE_ERROR_DEG:
        cause = f"the phase of a repeated probe moves by {error_deg:.0f}° rms, so the bench is not coherent"
        raise CheckError("unlocked clocks", cause, SHARED_CLOCK)
