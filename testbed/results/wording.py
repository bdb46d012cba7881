"""A summary in words and rounded numbers, the same in the terminal, the console and a report."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

PATH_COLUMNS = ("gain (dB)", "phase", "TX departure", "IRS difference", "RX arrival", "receiver")
PATH_LEGEND = (
    "Directions are cosines, then azimuth and elevation. A difference's degrees are for a TX on the normal."
)

_DEGREES = {"departure": "departure_deg", "difference": "deflection_deg", "arrival": "arrival_deg"}
_TERMS = {"diffuse": "diffuse scattering"}
_TERM_NOTES = {"element departures": "or diffuse scattering, which can look the same"}
_MOST_DELAYS = 6
_BACKENDS = {"emulated": "emulated devices", "direct": "the scene directly", "hardware": "hardware"}


def headline(summary: Mapping[str, Any]) -> str:
    uses = f"{summary['channel_uses']}"
    if summary["status"] != "complete" and summary["planned_uses"]:
        uses += f" of {summary['planned_uses']}"
    source = f"{summary['bench'] or 'bench'} on {_BACKENDS[summary['backend']]}"
    source = "imported data" if summary["bench"] is None else source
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

    is_live = summary["bench"] is not None and summary["other_probes"].get("validation")
    unseen = "fresh probes" if is_live else "held-out rows"
    gain = "Null" if summary.get("objective") == "null" else "Beamforming gain"
    ideal, other = ("with the true channel", summary["ideal_gain_db"]), summary.get("measured_design")
    of_the_run = [(f"the pattern of {other['method']} measured", other["gain_db"])] if other else []
    figures = [
        ("NMSE against the scene", "nmse_db", beside(*of_rivals("nmse_db"))),
        ("NMSE as the fit predicts", "predicted_nmse_db", ""),
        (
            f"NMSE on {unseen}",
            "validation_nmse_db",
            beside(*of_rivals("validation_nmse_db"), ("noise alone", summary["validation_floor_db"])),
        ),
        (f"Power on {unseen}", "validation_rms_db", "rms error"),
        (f"{gain}, predicted", "predicted_gain_db", beside(ideal, *of_the_run))
        if summary["beamforming_gain_db"] is None
        else (gain, "beamforming_gain_db", beside(("predicted", summary["predicted_gain_db"]), ideal)),
        ("Static path", "static_db", "over the signal of a random pattern"),
    ]
    rows = [(name, in_db(summary[key]), note) for name, key, note in figures if summary.get(key) is not None]
    if readings := summary.get("readings"):
        rows += [
            (
                f"{end.capitalize()} reading",
                in_db(readings[f"{end}_db"]),
                f"pattern {readings[end]}" if end in readings else "",
            )
            for end in ("strongest", "mean", "weakest")
        ]
    rows += _model_rows(summary)
    if summary["verdict"]:
        notes = (
            [f"residual {summary['fit_ratio']:.2f} times the noise"]
            if summary["fit_ratio"] is not None
            else []
        )
        notes += [f"phase held to {summary['phase_error_deg']:.2f}°"] if summary["phase_error_deg"] else []
        rows.append(
            ("Search" if summary["path_counts"] is None else "Fit", summary["verdict"], ", ".join(notes))
        )
    return rows


def _model_rows(summary: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """What the model holds beside plain paths."""
    rows, terms = [], summary.get("terms", {})
    if delays := summary.get("delays_ns"):
        others = ", ".join(f"{delay:.1f} ns" for delay in delays[1:_MOST_DELAYS])
        rows.append(("Delay over the surface", f"{delays[0]:.1f} ns", others and f"weaker: {others}"))
    if terms.keys() - {"paths"}:
        rows += [
            (f"Power in {_TERMS.get(name, name)}", _share(share), _TERM_NOTES.get(name, ""))
            for name, share in terms.items()
        ]
    if drift := summary.get("drift"):
        phase = f"and {drift['phase_deg']:.0f}° in phase" if summary["coherent"] else ""
        rows.append(("Drift taken out", in_db(drift["level_db"]), phase))
    return rows


def ambiguity_note(summary: Mapping[str, Any]) -> str | None:
    if not (unknown := summary.get("ambiguities")):
        return None
    if "mirror image" not in unknown:
        return "Powers cannot tell the channel's overall phase."
    return (
        "Powers cannot tell the channel's overall phase, nor, with two opposite states, its mirror image, "
        "in which every direction at the surface is negated. The designed pattern serves both."
    )


def _share(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else in_db(10 * math.log10(max(share, 1e-30)))


def path_rows(summary: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """A row under `PATH_COLUMNS` for each path. Directions are as `PATH_LEGEND` says."""
    rows = []
    for path in summary["paths"]:
        error = path["relative_gain_error"]
        spread = None if error is None else error / math.sqrt(2)
        gain = f"{path['gain_db']:.1f}" + (
            "" if spread is None else f" ±{_error(20 * math.log10(1 + spread))}"
        )
        directions = [
            _direction(path[name], path[f"{name}_error"])
            + (f" ({in_degrees(path[key])})" if path.get(key) else "")
            for name, key in _DEGREES.items()
        ]
        receiver = " or ".join(map(in_degrees, path.get("receiver_deg", ()))) or "-"
        rows.append((gain, f"{path['phase_deg']:.0f}°", *directions, receiver))
    return rows


def in_degrees(angles: Sequence[float | None]) -> str:
    return ", ".join(f"{angle:+.1f}°" for angle in angles if angle is not None)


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
