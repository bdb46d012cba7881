"""Whether an estimate can be relied on, and what to do if it cannot."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators import Estimate
from estimators.checks import Check, decibels
from testbed.capture.schema import Header
from testbed.results.analysis import Analysis
from testbed.results.truth import embedded_scene
from testbed.rig.preflight import more_signal
from testbed.signals.records import Kind

_MOST_GAIN_ERROR_DB = 3.0  # between the designed pattern's measured and predicted gain
_NULL_MARGIN_DB = 10.0  # a null is as deep as the estimate's error under that one pattern, which scatters
_LEAST_SEARCH_GAIN_DB = 0.5  # under which a search's pattern does no better than a random one
_FAINT_DB = -15.0  # noise over the switched signal of fresh probes, 5 dB short of what a run repeats them for
_WEAK_SCENE_DB = -20.0  # of the gain over the surface, for which an emulated bench is set up at 0 dB
# Of an import's power. A board with errors of 1 dB and 8° has half of this, and scrambled elements more.
_MOST_PATHLESS = 0.06
_IMPORT_ADVICE = "Check the import's --order, --states and --carrier"


def judge(analysis: Analysis, estimate: Estimate, summary: Mapping[str, Any]) -> tuple[str, list[str]]:
    """The verdict and its warnings. Fresh probes and the measured gain overrule a fit's view of itself."""
    header, check = analysis.header, analysis.check(estimate)
    if summary["status"] != "complete" and check is None:
        return "unchecked", ["the run stopped before its estimate could be checked"]
    if estimate.verdict == "no signal":
        advice = _IMPORT_ADVICE if header.bench is None else weak_scene(header) or "Run: irs-testbed doctor"
        return "no signal", [f"no path through the surface stands out from the noise. {advice}"]
    if estimate.channel is None:
        return _judge_search(summary)
    if (ends := _unexplored_ends(analysis)) and not (check and check.verdict == "poor fit" and check.reason):
        return "unchecked", [
            f"every pattern was measured under the same {ends} beams, so the estimate holds only under "
            "those, and the antennas' directions may be wrong. To sound the arrays too: irs-testbed run"
        ]
    if check and check.reason:
        noisy = check.verdict == "unchecked"
        return check.verdict, [f"{check.reason}. {_more_signal(header) if noisy else _better_fit(header)}"]
    if shortfall := gain_shortfall(summary):
        return "poor fit", [shortfall]
    if check and check.verdict == "ok" and _too_faint_for_arrays(analysis, check):
        cause = "noise hides whether the antennas' directions are right, even from aimed probes"
        return "unchecked", [f"{cause}. {_more_signal(header)}"]
    verdict = check.verdict if check else estimate.verdict
    if verdict == "poor fit":
        return verdict, ["the model leaves much more unexplained than noise would, so its errors are rough"]
    pathless = estimate.terms.get("diffuse", 0.0) + estimate.terms.get("element departures", 0.0)
    if header.bench is None and pathless > _MOST_PATHLESS:
        cause = (
            f"{pathless:.0%} of the power fits no path: a rough board or room, or elements in another order"
        )
        return verdict, [f"{cause}. {_IMPORT_ADVICE}"]
    return verdict, []


def _too_faint_for_arrays(analysis: Analysis, check: Check) -> bool:
    """Faint probes are aimed by the estimate, and then its errors across the beams hardly show."""
    system, floor_db = analysis.system, check.validation.floor_db
    return system.tx.size * system.rx.size > 1 and floor_db is not None and floor_db > _FAINT_DB


def weak_scene(header: Header) -> str | None:
    """What to do if an emulated scene's own gains leave no signal."""
    if not (scene := embedded_scene(header)):
        return None
    first, second = (sum(abs(ray.gain) ** 2 for ray in scene.hop(hop)) for hop in ("tx-irs", "irs-rx"))
    if not first * second or (gain_db := decibels(first * second)) > _WEAK_SCENE_DB:
        return None
    return (
        f"The scene's gains over the surface come to {gain_db:.0f} dB, and emulation.pnr holds for 0 dB: "
        "scale the gain_db of each link to about 0, or raise --pnr"
    )


def _unexplored_ends(analysis: Analysis) -> str:
    """The arrays whose beams never changed. A fit can then match every reading, and be wrong elsewhere."""
    system = analysis.system
    probes = [each.probe for kind in (Kind.TRAINING, Kind.VALIDATION) for each in analysis.measurements[kind]]
    ends = (
        ("TX", system.tx.size, 1, [probe.precoder for probe in probes]),
        ("RX", system.rx.size, system.rx_chains, [probe.combiner for probe in probes]),
    )
    return " and ".join(
        name
        for name, antennas, at_once, beams in ends
        if antennas > at_once >= np.linalg.matrix_rank(np.column_stack(beams))
    )


def _judge_search(summary: Mapping[str, Any]) -> tuple[str, list[str]]:
    if (measured := summary["beamforming_gain_db"]) is None:
        return "unchecked", []
    if (-measured if summary["objective"] == "null" else measured) < _LEAST_SEARCH_GAIN_DB:
        return "poor fit", ["the search's pattern does no better than a random one. Try --method adaptive"]
    return "ok", []


def gain_shortfall(summary: Mapping[str, Any]) -> str | None:
    """How the designed pattern's measured gain belies its prediction, if it does."""
    measured, predicted = summary["beamforming_gain_db"], summary["predicted_gain_db"]
    if measured is None:
        return None
    if summary["objective"] == "null":
        missed = measured > max(predicted, summary["validation_nmse_db"] or 0.0) + _NULL_MARGIN_DB
    else:
        missed = abs(measured - predicted) > _MOST_GAIN_ERROR_DB
    shortfall = f"the designed pattern gains {measured:.1f} dB, not the {predicted:.1f} dB predicted"
    return shortfall if missed else None


def _more_signal(header: Header) -> str:
    if header.bench is None:
        return "Measure with more signal, or average repeats"
    advice = more_signal(header.bench.bench)
    return weak_scene(header) or advice[0].upper() + advice[1:]


def _better_fit(header: Header) -> str:
    if header.bench is None:
        return _IMPORT_ADVICE
    if header.experiment != "sounding":
        return "Measure more patterns, such as random ones"
    return f"Try {'' if header.plan.method == 'adaptive' else '--method adaptive with '}more --uses"
