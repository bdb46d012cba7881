"""Errors that fresh probes share with the training, so that no check of an estimate can show them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from calibration.tables import Calibration
from testbed.bench.schema import Bench
from testbed.capture.schema import Header

_MIRRORED = (
    "by a version that did not know on which side of the carrier the generator's LO lies, and mirrored "
    "every phase"
)


def blind_spots(
    header: Header, calibration: Calibration | None = None, gains_db: tuple[float, float] | None = None
) -> list[str]:
    """Each as a warning. `gains_db` are a radio's TX and RX gain."""
    found = []
    if is_mirrored(header):
        found.append(
            f"this capture was taken {_MIRRORED}, so its channel and directions are wrong. Run again"
        )
    if calibration is None or header.bench is None:
        return found
    # The version that mirrored is also the one that kept no gains.
    is_old = (calibration.tx or calibration.rx) and calibration.rx_gain_db is None
    if is_old and header.knows_sideband and _needs_sideband(header.bench.bench):
        found.append(f"the calibration was made {_MIRRORED}. Calibrate again")
    return found + (calibration.gain_doubts(*gains_db) if gains_db else [])


def is_mirrored(header: Header) -> bool:
    return not header.knows_sideband and header.bench is not None and _needs_sideband(header.bench.bench)


def with_blind_spots(summary: Mapping[str, Any], found: Sequence[str]) -> dict[str, Any]:
    """The summary with these warnings, under which an estimate is not "ok"."""
    verdict = "unchecked" if found and summary["verdict"] == "ok" else summary["verdict"]
    return {**summary, "verdict": verdict, "warnings": list(dict.fromkeys([*found, *summary["warnings"]]))}


def _needs_sideband(bench: Bench) -> bool:
    """Whether it is wrong to take only a Phaser, on both sides, for a mirror."""
    if bench.radio is None or not bench.is_coherent:
        return False
    return bench.mirrors("tx") != bench.has_phaser or bench.mirrors("rx") != bench.has_phaser
