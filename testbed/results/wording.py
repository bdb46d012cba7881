"""A summary in words and rounded numbers, the same in the terminal, the console and a report."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

PATH_COLUMNS = ("gain (dB)", "phase", "TX departure", "IRS difference", "RX arrival")
_BACKENDS = {"emulated": "emulated devices", "direct": "the scene directly", "hardware": "hardware"}


def headline(summary: Mapping[str, Any]) -> str:
    uses = f"{summary['channel_uses']}"
    if summary["status"] != "complete" and summary["planned_uses"]:
        uses += f" of {summary['planned_uses']}"
    source = f"{summary['bench']} on {_BACKENDS[summary['backend']]}" if summary["bench"] else "imported data"
    experiment = summary.get("experiment", "sounding")
    if experiment == "sounding" or summary["verdict"]:
        return f"{source}: {summary['method']}, {uses} channel uses, {summary['status']}"
    return (
        f"{source}: {uses} {'patterns' if experiment == 'patterns' else 'channel uses'}, {summary['status']}"
    )


def in_db(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f} dB"


def result_rows(summary: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """Each figure that is known: its name, its value, and what to compare it with."""
    rivals = summary["other_methods"].items()

    def beside(*pairs: tuple[str, float | None]) -> str:
        return ", ".join(f"{name} {in_db(value)}" for name, value in pairs if value is not None)

    def of_rivals(key: str) -> list[tuple[str, float | None]]:
        return [(name, scores[key]) for name, scores in rivals]

    figures = [
        ("NMSE against the scene", "nmse_db", beside(*of_rivals("nmse_db"))),
        ("NMSE as the fit predicts", "predicted_nmse_db", ""),
        (
            "NMSE on fresh probes",
            "validation_nmse_db",
            beside(*of_rivals("validation_nmse_db"), ("noise alone", summary["validation_floor_db"])),
        ),
        (
            "Beamforming gain",
            "beamforming_gain_db",
            beside(
                ("predicted", summary["predicted_gain_db"]),
                ("with the true channel", summary["ideal_gain_db"]),
            ),
        ),
        ("Static path", "static_db", "over the signal of a random pattern"),
    ]
    rows = [(name, in_db(summary[key]), note) for name, key, note in figures if summary[key] is not None]
    if summary["verdict"]:
        notes = (
            [f"residual {summary['fit_ratio']:.2f} times the noise"]
            if summary["fit_ratio"] is not None
            else []
        )
        notes += [f"phase held to {summary['phase_error_deg']:.2f}°"] if summary["phase_error_deg"] else []
        rows.append(("Fit", summary["verdict"], ", ".join(notes)))
    return rows


def path_rows(summary: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """A row under `PATH_COLUMNS` for each path. Directions are cosines, with their standard errors."""
    rows = []
    for path in summary["paths"]:
        error = path["relative_gain_error"]
        spread = None if error is None else error / math.sqrt(2)
        gain = f"{path['gain_db']:.1f}" + (
            "" if spread is None else f" ±{_error(20 * math.log10(1 + spread))}"
        )
        ends = ("departure", "difference", "arrival")
        rows.append(
            (gain, f"{path['phase_deg']:.0f}°", *(_direction(path[e], path[f"{e}_error"]) for e in ends))
        )
    return rows


def _direction(cosines: Sequence[float], errors: Sequence[float | None] | None) -> str:
    """An axis that the array does not have reads exactly zero, and is left out."""
    shown = [
        f"{cosine:+.4f}" + (f" ±{_error(error)}" if error else "")
        for cosine, error in zip(cosines, errors or (None, None), strict=True)
        if cosine or error
    ]
    return ", ".join(shown) or "-"


def _error(value: float) -> str:
    return f"{value:.0e}".replace("e-0", "e-") if value < 0.01 else f"{value:.2f}"
