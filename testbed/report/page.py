"""A report's HTML. Every piece of text goes through `_text`, and nothing is fetched or run."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

from testbed.errors import printable
from testbed.report.checks import Check, calibration_checks, checks_of
from testbed.report.facts import bench_rows, carrier_of, moment, pattern_text, provenance_rows, reading_rows
from testbed.report.findings import Findings
from testbed.results.wording import PATH_COLUMNS, PATH_LEGEND, ambiguity_note, path_rows, result_rows

Images = Mapping[str, tuple[bytes, str]]  # each figure's SVG and caption, by name

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_ORIGINS = {
    "emulated": "The devices were emulated. These are simulated signals, taken through the real drivers: "
    "no hardware was measured.",
    "direct": "The scene was simulated and evaluated directly, with ideal devices: no hardware was measured.",
}
_BACKENDS = {"hardware": "measured on hardware", "emulated": "emulated", "direct": "simulated"}
_KINDS = {"sounding": "IRS channel sounding", "patterns": "IRS patterns", "script": "IRS experiment"}
_OPEN_ROWS = 16  # of a table; the rest are folded away
_MOST_READINGS = 1024
_PIXELS_PER_POINT = 1.62


def page(findings: Findings, images: Images) -> str:
    numbered = iter(range(1, len(images) + 1))

    def figures(*names: str) -> str:
        return "".join(_figure(name, next(numbered), *images[name]) for name in names if name in images)

    sections = {
        "Result": _result(findings),
        "Checks": _checks(findings),
        "Readings": "" if findings.is_sounding else _readings(findings),
        "Predicted against measured": figures("validation"),
        "Paths": _paths(findings) + figures("paths"),
        "Spectra": figures("spectra"),
        "Patterns": figures("patterns") + _pattern(findings) + figures("sampling"),
        "IQ quality" if "iq" in images else "Signal quality": figures("levels", "iq", "trace"),
        "Phase drift" if findings.summary["coherent"] else "Level drift": figures("drift"),
        "Bench": _facts(bench_rows(findings)) + _devices(findings),
        "Events": _events(findings),
        "Provenance": _facts(provenance_rows(findings)) + _files(findings),
    }
    present = {title: body for title, body in sections.items() if body}
    links = "".join(f'<a href="#{_anchor(title)}">{title}</a>' for title in present)
    body = "\n".join(
        f'<section id="{_anchor(title)}"><h2>{title}</h2>\n{body}</section>'
        for title, body in present.items()
    )
    title = _text(findings.bench.name if findings.bench else findings.capture.path.stem)
    kind = _KINDS[findings.capture.header.experiment]
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{title}: {kind}</title>
<style>
{Path(__file__).with_name("page.css").read_text(encoding="utf-8")}</style>
</head>
<body>
<header><p class="kind">{kind}</p><h1>{title}</h1>
<p class="lead">{_text(_lead(findings))}</p>
{_notices(findings)}<nav>{links}</nav></header>
{body}
</body>
</html>
"""


def _lead(findings: Findings) -> str:
    summary, header = findings.summary, findings.capture.header
    parts = (
        carrier_of(findings),
        (findings.is_sounding or summary["verdict"]) and f"method {summary['method']}",
        f"{summary['channel_uses']} channel uses",
        None if summary["coherent"] else "power alone",
        _BACKENDS[header.backend] if findings.bench else "imported data",
        moment(header.created),
    )
    return " · ".join(filter(None, parts))


def _notices(findings: Findings) -> str:
    summary, header = findings.summary, findings.capture.header
    notices = [("note", _ORIGINS[header.backend])] if header.backend in _ORIGINS else []
    if summary["status"] == "partial":
        notices.append(
            ("warn", "The run did not finish. This is a partial capture, and what follows from it.")
        )
    if error := summary["error"]:
        notices.append(("fail", f"The run failed: {error}" if summary["status"] == "failed" else error))
    if findings.bench and findings.is_sounding and summary["method"] != header.plan.method:
        text = f"The run used {header.plan.method}, which chose the probes and any designed pattern."
        notices.append(("note", f"{text} This report estimates with {summary['method']}."))
    if findings.calibration_file:
        notices.append(("note", f"This report applies the calibration {findings.calibration_file.name}."))
    said = error or ("" if findings.is_sounding else findings.analysis.problem or "")
    warnings = [text for text in summary["warnings"] if text.removeprefix("no estimate: ") not in said]
    notices += [("warn", f"Warning: {text}") for text in warnings]
    return "".join(f'<p class="notice {kind}">{_text(text)}</p>\n' for kind, text in notices)


def _result(findings: Findings) -> str:
    cards = "".join(
        f"<div><dt>{_text(name)}</dt><dd><strong>{_number(value)}</strong>{_number(note)}</dd></div>\n"
        for name, value, note in result_rows(findings.summary)
    )
    cards = f'<dl class="cards">{cards}</dl>' if cards else ""
    if not findings.summary["verdict"]:
        cause = None if findings.is_sounding else findings.analysis.problem
        return f"{cards}<p>There is no estimate{_text(f': {cause}') if cause else ''}.</p>"
    return f'{cards}<p class="aside">{_text(" ".join(_meanings(findings)))}</p>'


def _meanings(findings: Findings) -> Iterator[str]:
    summary = findings.summary
    if findings.is_search:
        yield "This method searches for a pattern and estimates no channel, so it has no NMSE and no paths."
    else:
        yield "NMSE is the power of the error over that of the part of the channel that the surface switches."
    name = "A null's depth" if summary["objective"] == "null" else "Beamforming gain"
    yield f"{name} is the designed pattern's power over the mean of random patterns, under the same beams."
    if summary["terms"].keys() - {"paths"}:
        yield "The data called for more than plane waves, and each term's share is of the model's power."
    if note := ambiguity_note(summary):
        yield note


def _readings(findings: Findings) -> str:
    rows = [list(map(_text, row)) for row in reading_rows(findings)]
    if not rows:
        return ""
    rest = f"<p>Export the capture as CSV for all {len(rows):,}.</p>" * (len(rows) > _MOST_READINGS)
    head = ("pattern", "power (dB)", "phase")[: len(rows[0])]
    return _long_table(head, rows[:_MOST_READINGS], "more readings") + rest


def _pattern(findings: Findings) -> str:
    if not (text := pattern_text(findings)):
        return ""
    return (
        f"<p>The designed pattern in the board's own order, as <code>steer</code> takes it:</p>{_pre(text)}"
    )


def _checks(findings: Findings) -> str:
    more = calibration_checks(findings)
    return _check_table(checks_of(findings)) + (
        _folded("The calibration's checks", _check_table(more)) if more else ""
    )


def _check_table(checks: Iterable[Check]) -> str:
    rows = (
        (
            f'<span class="mark {outcome}">{outcome}</span>',
            f'<span class="whole">{_text(name)}</span>',
            _number(found),
            _number(limit),
        )
        for outcome, name, found, limit in checks
    )
    return _table(("", "check", "found", "limit"), rows)


def _paths(findings: Findings) -> str:
    if not (rows := path_rows(findings.summary)):
        return ""
    kept = [index for index in range(len(PATH_COLUMNS)) if any(row[index] != "-" for row in rows)]
    head = ["", *(PATH_COLUMNS[index] for index in kept)]
    cells = [[str(rank), *(_number(row[index]) for index in kept)] for rank, row in enumerate(rows, 1)]
    to, away = findings.summary["path_counts"]
    rough = " Only paths that stand out of the other terms are listed." * (len(findings.summary["terms"]) > 1)
    text = f"{to:d} to the surface × {away:d} from it, strongest first.{rough} {PATH_LEGEND}"
    return f"<p>{_text(text)}</p>{_long_table(head, cells, 'weaker paths')}"


def _devices(findings: Findings) -> str:
    addresses = findings.bench.addresses if findings.bench else {}
    rows = [
        map(_text, (name, each.get("model", ""), each.get("serial", ""), addresses.get(name, "")))
        for name, each in findings.capture.header.devices.items()
    ]
    return _table(("device", "model", "serial", "address"), rows) if rows else ""


def _events(findings: Findings) -> str:
    events = [(moment(datetime.fromtimestamp(when, UTC)), text) for when, text in findings.capture.events]
    return _facts(events) if events else "<p>Nothing was logged: no fault, retry or notice.</p>"


def _files(findings: Findings) -> str:
    header = findings.capture.header
    texts = {"Bench file": header.bench and header.bench.text, "Scene file": header.scene}
    return "".join(_folded(name, _pre(text)) for name, text in texts.items() if text)


def _figure(name: str, number: int, svg: bytes, caption: str) -> str:
    points = re.search(rb'width="([\d.]+)pt"', svg)
    assert points is not None
    return (
        f'<figure id="figure-{name}"><img alt="Figure {number}: {name}" '
        f'width="{float(points[1]) * _PIXELS_PER_POINT:.0f}" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">\n'
        f"<figcaption><b>Figure {number}.</b> {_text(caption)}</figcaption></figure>\n"
    )


def _table(head: Sequence[str], rows: Iterable[Iterable[str]], kind: str = "") -> str:
    """The cells are HTML already."""
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>\n" for row in rows)
    titles = "".join(f"<th>{_text(title)}</th>" for title in head)
    return f'<div class="wide"><table class="{kind}"><thead><tr>{titles}</tr></thead>\n{body}</table></div>\n'


def _long_table(head: Sequence[str], rows: Sequence[Iterable[str]], others: str) -> str:
    rest = rows[_OPEN_ROWS:]
    folded = _folded(f"{len(rest)} {others}", _table(head, rest, "numbers")) if rest else ""
    return _table(head, rows[:_OPEN_ROWS], "numbers") + folded


def _pre(text: str) -> str:
    return "<pre>{}</pre>".format("\n".join(map(_text, text.expandtabs().splitlines())))


def _facts(rows: Iterable[tuple[str, str]]) -> str:
    entries = "".join(f"<dt>{_text(name)}</dt><dd>{_text(value)}</dd>\n" for name, value in rows)
    return f'<dl class="facts">{entries}</dl>\n'


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{_text(title)}</summary>{content}</details>\n"


def _anchor(title: str) -> str:
    return title.lower().replace(" ", "-")


def _number(text: str) -> str:
    """A line may not break between a figure and its unit."""
    return re.sub(
        r"(\S+ (?:dB|ns|±[^\s,]+)|\([^()]*°\))(?=[,; ]|$)", r'<span class="whole">\1</span>', _text(text)
    )


def _text(value: object) -> str:
    return html.escape(printable(value))
