"""Level, SNR, clipping and phase drift: the latest value of each, and its history."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from rich.text import Text

from estimators.checks import decibels
from testbed.console.palette import AMBER, BLUE, GREEN, MUTED, RED
from testbed.console.state.timeline import Timeline
from testbed.console.widgets.glyphs import history
from testbed.console.widgets.panel import Drawing, placeholder
from testbed.console.work.messages import Sample

_MOST_SAMPLES = 512
_GUTTER = 21


class Signal(Drawing):
    BORDER_TITLE = "Signal"

    def depends_on(self, timeline: Timeline) -> object:
        return super().depends_on(timeline), timeline.summary

    def draw(self, timeline: Timeline, width: int, height: int) -> list[Text]:
        probes = timeline.probes
        if not probes:
            return placeholder("nothing measured yet", width, height)
        kept = probes[:: -(1 + len(probes) // _MOST_SAMPLES)][::-1]
        peaks = [decibels(sample.peak**2) for sample in kept if sample.peak]
        coherent = timeline.header is None or timeline.header.system.coherent
        levels = peaks or [power_db(sample, coherent) for sample in kept]
        snrs = [snr for sample in kept if (snr := _snr_db(sample, coherent)) is not None]
        drifts = np.unwrap([sample.drift_deg for sample in kept], period=360).tolist() if coherent else []

        room = width - _GUTTER
        return [
            *_gauge("Level", levels, " dBFS" if peaks else " dB", history(levels, room, 2, 6), BLUE),
            *_gauge("SNR", snrs, " dB", history(snrs, room, 2, 6), GREEN),
            *_gauge("Drift", drifts, "°", history(drifts, room, 1, 5), AMBER),
            Text.assemble(("Clipping  ", MUTED), _clipping(timeline, probes)),
        ]


def _gauge(name: str, values: list[float], unit: str, chart: list[str], colour: str) -> list[Text]:
    value = f"{values[-1]:z6.1f}{unit}" if values else "     -"
    span = f"{min(values):z13.0f} to {max(values):z.0f}" if values else ""
    labels = Text.assemble((f"{name:<9}", MUTED), (value, "bold")), Text(span, MUTED)
    return [
        Text.assemble(label, " " * (_GUTTER - label.cell_len), (row, colour))
        for label, row in zip(labels, chart, strict=False)
    ]


def _clipping(timeline: Timeline, probes: list[Sample]) -> Text:
    if timeline.summary and (timeline.summary["error"] or "").startswith("clipping"):
        return Text("YES: the run stopped", f"bold {RED}")
    peak = max(sample.peak or 0 for sample in probes)
    if not peak:
        return Text("not measured", MUTED)
    if backoff := probes[-1].backoff:
        return Text(f"avoided: pilots {6 * backoff} dB down", AMBER)
    return Text(f"none, {-decibels(peak**2):.0f} dB to spare")


@lru_cache(maxsize=2 * _MOST_SAMPLES)
def power_db(sample: Sample, coherent: bool) -> float:
    """Where there is no phase, the observation is a power already."""
    return decibels(float(np.sum(np.abs(sample.measurement.observation) ** (2 if coherent else 1))))


@lru_cache(maxsize=2 * _MOST_SAMPLES)
def _snr_db(sample: Sample, coherent: bool) -> float | None:
    """Signal and noise over noise, so that it is near 0 dB with no signal."""
    noise_cov = sample.measurement.noise_cov
    noise = 0.0 if noise_cov is None else float(np.trace(noise_cov).real)
    return power_db(sample, coherent) - decibels(noise) if noise > 0 else None
