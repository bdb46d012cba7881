"""A run made of fixed numbers, for screens that must not move with the estimators."""

from datetime import datetime
from pathlib import Path

import numpy as np

from estimators import Array, Measurement, Plan, Probe, System, Weights
from estimators import Path as Route
from estimators.spectra import Spectrum
from testbed.capture.schema import Header
from testbed.console.state.insight import Insight
from testbed.console.state.timeline import Timeline
from testbed.console.work.messages import Sample
from testbed.events import Step
from testbed.results.summary import bare_summary
from testbed.signals.records import Kind

NOON = datetime(2025, 3, 4, 12).timestamp()
SYSTEM = System(Array.linear(16), Array.linear(16), Array.planar(16, 16), 2, 2)
HEADER = Header(SYSTEM, Plan("refined", (1, 2), 96, 64, 16), "emulated")
ROUTES = (Route((-0.4, 0), (0.3, 0), (0.25, -0.6), 1), Route((-0.4, 0), (-0.7, 0), (-0.15, 0.2), 0.5))


def timeline(probes):
    """The first of 96 training probes, 24 fresh ones and 26 of the designed beams."""
    kinds = [Kind.TRAINING] * 96 + [Kind.VALIDATION] * 24 + [Kind.DESIGNED] * 26
    samples = [_sample(index, kind) for index, kind in enumerate(kinds[:probes])]
    cells = np.arange(256).reshape(16, 16).T
    order = np.where(cells * 37 % 11 < 5, cells // 4 + 1, 0)
    ends = [("tx", 0, "departure"), ("rx", 0, "arrival"), ("irs", 0, "difference"), ("irs", 1, "difference")]
    insight = Insight(min(probes, 96), tuple(_spectrum(*end) for end in ends), ROUTES, ROUTES, order)
    return Timeline(HEADER, Path("run.h5"), samples, step=Step("training", 96), insight=insight)


def summary():
    ends = ("departure", "arrival", "difference")
    paths = [
        {"gain_db": gain, "phase_deg": 40.0, "relative_gain_error": 0.01}
        | {end: getattr(route, end) for end in ends}
        | {f"{end}_error": (2e-4, 2e-4 * (end == "difference")) for end in ends}
        | {"departure_deg": (-23.6, None), "deflection_deg": (-18.2, -36.9)}
        for route, gain in zip(ROUTES, (0.0, -6.0), strict=True)
    ]
    return bare_summary("complete", HEADER, Path("run.h5"), [Kind.TRAINING] * 96) | {
        "nmse_db": -41.0,
        "validation_nmse_db": -29.0,
        "beamforming_gain_db": 23.0,
        "predicted_gain_db": 23.5,
        "verdict": "ok",
        "path_counts": [1, 2],
        "paths": paths,
    }


def _sample(index, kind):
    beam = Weights(np.ones((16, 1)), np.ones((1, 1)))
    reflection = SYSTEM.irs.response([(index / 400, 1 / 9)])[:, 0] * np.exp(0.01j)
    size = (3 + index * 7 % 5) * (1 if index < 64 else 10)
    probe = Probe(beam, beam, reflection, 1 + (index >= 64))
    measurement = Measurement(probe, np.array([size + 0j]), np.eye(1))
    return Sample(kind, NOON + index / 2, measurement, size / 200, 0, index / 20)


def _spectrum(array, axis, end):
    cosines = np.arange(-32, 32) / 32
    lobes = [abs(each.gain) / (1 + (12 * (cosines - getattr(each, end)[axis])) ** 2) for each in ROUTES]
    return Spectrum(array, axis, cosines, 10 * np.log10(np.max(lobes, axis=0)))
