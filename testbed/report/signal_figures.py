"""Figures of what the receiver saw: levels, raw samples or traces, and phase drift."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from estimators.arrays import Real
from estimators.pilots import PERIOD
from testbed.report.findings import Findings, coherence_of
from testbed.report.plates import (
    BLUE,
    ESTIMATED,
    GREEN,
    GREY,
    KINDS,
    ORANGE,
    PINK,
    Plate,
    flag,
    legend_below,
    mark,
    panels,
    power_db,
)
from testbed.signals.readings import FULL_SCALE, as_complex, sweep_offsets
from testbed.signals.records import Kind

_SAMPLES_SHOWN = 96
_DELAY_POINTS = 1024
_MOST_FITTED = 1024


def levels(findings: Findings) -> Plate | None:
    if not (measurements := findings.in_order):
        return None
    readings = [record.reading for record in findings.analysis.records]
    sampled = findings.capture.header.raw_kind == "iq"
    figure, (left, *right) = panels(1 + sampled, 2.5)
    power = np.array([findings.powers(each.observation).sum() for each in measurements])
    noise = np.array(
        [0 if each.noise_cov is None else np.trace(each.noise_cov).real for each in measurements]
    )
    if noise.all() and findings.analysis.system.coherent:
        _by_kind(left, findings, power_db(power / noise), "Observation over its noise (dB)")
        caption = "The power of each probe's observation over the noise measured with it."
    else:
        _by_kind(left, findings, power_db(power), "Observed power (dB)")
        caption = "The power of each probe's observation, in the data's own unit."
        if not findings.analysis.system.coherent and (fitted := _fitted_powers(findings)) is not None:
            probes = np.flatnonzero(np.isfinite(fitted))
            left.plot(
                probes + 1, power_db(fitted[probes]), color="0.25", lw=0.6, label="the estimate", zorder=1.8
            )
            caption += " The line is what the estimate gives for the same probe."
    for axes in right:
        peaks, floors = np.array([(each.peak, each.noise_counts) for each in readings], dtype=float).T
        _by_kind(axes, findings, power_db(peaks**2), "Peak sample (dBFS)")
        floors = power_db((floors / FULL_SCALE) ** 2)
        if np.isfinite(floors).any():  # a radio that only listens cannot tell its noise from the signal
            axes.plot(np.arange(1, len(floors) + 1), floors, color="0.2", linewidth=0.6, label="noise, rms")
        axes.axhline(0, color="0.2", linestyle="--", linewidth=0.7)
        caption += " Right: the largest sample of each probe, below the converter's full scale (dashed)."
    legend_below(figure)
    return Plate(figure, caption)


def _fitted_powers(findings: Findings) -> Real | None:
    """NaN at the references. A long capture's line would only hide its readings."""
    estimate, kinds = findings.analysis.estimate, findings.capture.kinds
    if not estimate or estimate.channel is None or len(kinds) > _MOST_FITTED:
        return None
    predicted = np.array([np.sum(np.abs(estimate.channel.predict(m.probe)) ** 2) for m in findings.in_order])
    return np.where(np.array(kinds) == Kind.REFERENCE, np.nan, predicted)


def iq(findings: Findings) -> Plate | None:
    bench = findings.bench
    if findings.capture.header.raw_kind != "iq" or not findings.shots or not bench or not bench.radio:
        return None
    kind = min(findings.shots)  # training, if the run got so far
    samples, rate = as_complex(findings.shots[kind].raw), bench.radio.sample_rate
    figure, (left, right) = panels(2, 2.4)
    loudest = int(np.linalg.norm(samples[: len(bench.rx.channels)], axis=1).argmax())
    shown = samples[loudest, :_SAMPLES_SHOWN]
    for part, label, colour in ((shown.real, "I", "0.15"), (shown.imag, "Q", GREY)):
        left.plot(np.arange(len(shown)) / rate * 1e6, part, color=colour, linewidth=0.8, label=label)
    left.set(xlabel="Time (µs)", ylabel=f"RX chain {loudest} (counts)", xmargin=0)

    # Over whole periods of the pilots, their tones fall on bins and the noise shows between them.
    length = min(samples.shape[1], 8 * PERIOD)
    spectra = np.fft.fftshift(np.fft.fft(samples[:, :length]), axes=1) / (length * FULL_SCALE)
    offsets = np.fft.fftshift(np.fft.fftfreq(length, 1 / rate)) / 1e6
    for chain, spectrum in enumerate(spectra):
        label = f"RX chain {chain}" if chain < len(bench.rx.channels) else "reference chain"
        colour = (BLUE, ORANGE, GREEN, PINK)[chain % 4]
        mark(right, offsets, power_db(np.abs(spectrum) ** 2), kind, label=label, color=colour, markersize=1.6)
    right.set(xlabel="Offset from the carrier (MHz)", ylabel="Power in a bin (dBFS)", xmargin=0.01)
    right.set_ylim(bottom=max(right.get_ylim()[0], 20 * np.log10(np.median(np.abs(spectra)) + 1e-9) - 25))
    legend_below(figure)
    return Plate(
        figure,
        f"Raw IQ of the strongest {KINDS[kind][0]} probe: its first samples, and its spectrum."
        + " The pilots are a comb of tones, and the bins between them hold noise." * bench.radio.transmit,
    )


def trace(findings: Findings) -> Plate | None:
    bench, shots = findings.bench, findings.shots
    if findings.capture.header.raw_kind != "trace" or not shots or not bench or not bench.vna:
        return None
    vna, offsets = bench.vna, sweep_offsets(bench.vna)
    window, points = np.hanning(vna.points), max(_DELAY_POINTS, vna.points)
    longest_ns = 1e9 / (offsets[1] - offsets[0])
    start_ns = (vna.gate_ns[0] if vna.gate_ns else 0) - longest_ns / 10
    delays_ns = start_ns + np.arange(points) / points * longest_ns
    figure, (left, right) = panels(2, 2.5)
    for kind in sorted(shots)[-2:]:  # random and designed, if the run got so far
        (label, colour, _), sweep = KINDS[kind], shots[kind].raw
        left.plot((bench.carrier + offsets) / 1e9, power_db(np.abs(sweep) ** 2), color=colour, label=label)
        advanced = sweep * window * np.exp(2j * np.pi * offsets * start_ns * 1e-9)
        profile = np.fft.ifft(advanced, points) * points / window.sum()
        right.plot(delays_ns, power_db(np.abs(profile) ** 2), color=colour, linewidth=0.8)
    left.axvline(bench.carrier / 1e9, color="0.2", linestyle="--", linewidth=0.7)
    left.set(xlabel="Frequency (GHz)", ylabel="|S21| (dB)", xmargin=0)
    left.ticklabel_format(useOffset=False)
    right.set(xlabel="Delay (ns)", ylabel="Impulse response (dB)", xmargin=0)
    if found := findings.summary["delays_ns"]:
        at, top = start_ns + (np.array(found) - start_ns) % longest_ns, right.get_ylim()[1]
        flag(right, at, top, ESTIMATED, label="delay over the surface")
    if vna.gate_ns:
        right.axvspan(*vna.gate_ns, color=BLUE, alpha=0.12, linewidth=0, label="time gate")
    legend_below(figure)
    return Plate(
        figure,
        "The analyser's strongest trace of each kind, with the carrier dashed, "
        "and its transform to delay under a Hann window.",
    )


def drift(findings: Findings) -> Plate | None:
    analysis = findings.analysis
    references = [index for index, kind in enumerate(findings.capture.kinds) if kind is Kind.REFERENCE]
    if not references or not analysis.records:
        return None
    if not analysis.system.coherent:
        return _level_drift(findings, references)
    removed = np.unwrap(analysis.drift_deg, period=360)
    observed = np.array([each.observation for each in analysis.measurements[Kind.REFERENCE]])
    left_over = np.angle(observed @ observed.mean(axis=0).conj(), deg=True)
    figure, (axes,) = panels(1, 2.0)
    mark(
        axes,
        np.add(references, 1),
        removed[references] + left_over,
        Kind.REFERENCE,
        color="0.3",
        markersize=3.2,
    )
    axes.plot(np.arange(1, len(removed) + 1), removed, color=BLUE, label="drift taken out")
    for start in np.flatnonzero(np.diff([record.epoch for record in analysis.records])):
        axes.axvline(start + 1.5, color=ORANGE, linestyle="--", linewidth=0.7, label="pause or reconnection")
    axes.set(xlabel="Probe", ylabel="Phase (°)", xmargin=0.01)
    legend_below(figure)
    return Plate(
        figure,
        "The phase of a reference probe that was repeated through the run, and the drift that was taken out "
        f"of each probe. During the training, {coherence_of(findings)}.",
    )


def _level_drift(findings: Findings, references: list[int]) -> Plate:
    powers = np.array([findings.analysis.records[index].reading.power for index in references])
    figure, (axes,) = panels(1, 2.0)
    changes = power_db(powers / (powers.mean() or 1.0))
    mark(axes, np.add(references, 1), changes, Kind.REFERENCE, color="0.3", markersize=3.2)
    axes.set(xlabel="Probe", ylabel="Level (dB)", xmargin=0.01)
    return Plate(figure, "The level of a reference probe that was repeated through the run, over its mean.")


def _by_kind(axes: Axes, findings: Findings, values: ArrayLike, label: str) -> None:
    kinds = np.array(findings.capture.kinds)
    for kind in KINDS:
        chosen = np.flatnonzero(kinds == kind)
        mark(
            axes, chosen + 1, np.asarray(values)[chosen], kind, markersize=4 if kind is Kind.DESIGNED else 2.8
        )
    axes.set(xlabel="Probe", ylabel=label)
