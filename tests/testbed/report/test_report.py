import base64
import hashlib
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from testbed.bench.loading import load_bench
from testbed.capture.reader import read_capture
from testbed.capture.schema import Header, Row
from testbed.capture.writer import new_capture
from testbed.cli import main
from testbed.control import RunControl
from testbed.engine.starting import RunRequest
from testbed.events import Probed, Step
from testbed.experiments.runs import run
from testbed.report import channel_figures, pattern_figures, signal_figures, write_report
from testbed.report.checks import checks_of
from testbed.report.findings import examine
from testbed.results.summary import bare_summary
from testbed.results.wording import path_rows, result_rows
from testbed.signals.records import Kind

AWKWARD = '<script>alert("$x_$")</script> & \x1b[2J'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    @property
    def figures(self):
        return {found["id"].removeprefix("figure-") for tag, found in self.tags if tag == "figure"}


def page_of(capture, folder, **options):
    return Page(write_report(capture, folder / "report.html", **options)[0])


def direct_run(folder, changes=None, stop=lambda _event: False):
    control, path = RunControl(), folder / "run.h5"
    request = RunRequest(load_bench("paper-ula").changed(changes or {}), path, direct=True)
    run(request, lambda event: stop(event) and control.abort(), control)
    return path


@pytest.fixture(scope="module")
def radio_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("radio") / "run.h5"
    bench = load_bench("paper-ula").changed({"name": AWKWARD, "emulation.impairments.drift_deg": 0.5})
    return path, run(RunRequest(bench, path, labels={"<b>where</b>": AWKWARD})).summary


def test_a_report_is_self_contained_and_says_what_the_run_said(radio_run, tmp_path):
    (capture, summary), out, folder = radio_run, tmp_path / "a report.html", tmp_path / "new" / "figures"
    assert main(["report", str(capture), "--out", str(out), "--figures", str(folder)]) == 0
    page = Page(out)
    for cell in (cell for row in result_rows(summary) + path_rows(summary) for cell in row):
        assert cell in page.text
    assert "The devices were emulated" in page.text
    assert hashlib.sha256(capture.read_bytes()).hexdigest() in page.text

    assert page.figures == {"validation", "paths", "spectra", "patterns", "sampling", "levels", "iq", "drift"}
    assert {file.name for file in folder.iterdir()} == {f"{name}.pdf" for name in page.figures}
    for file in folder.iterdir():
        assert file.read_bytes().startswith(b"%PDF")
        assert b"/Type3" not in file.read_bytes()

    links = [found[key] for _, found in page.tags for key in ("src", "href") if key in found]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert not re.search(r"url\(|@import", page.text)
    for link in filter(lambda link: link.startswith("data:"), links):
        assert ElementTree.fromstring(base64.b64decode(link.partition(",")[2])).tag.endswith("svg")

    assert "script" not in dict(page.tags)
    assert "<b>where</b>" + AWKWARD.replace("\x1b", "\\x1b") in page.text


def test_the_spectra_peak_at_a_true_path(radio_run):
    findings = examine(radio_run[0], None)
    panels = channel_figures.spectra(findings).figure.axes
    for axes, end in zip(panels, ("departure", "difference", "arrival"), strict=True):
        cosines, power = axes.get_lines()[0].get_data()
        assert (
            min(abs(cosines[power.argmax()] - getattr(path, end)[0]) for path in findings.true_paths) < 0.02
        )


def test_a_vna_trace_shows_the_surface_at_its_delay_and_its_pattern_upright(tmp_path):
    bench = load_bench("vna-opensourceris").changed({"training.uses": 48, "vna.gate_ns": [0, 30]})
    run(RunRequest(bench, tmp_path / "run.h5"))
    findings = examine(tmp_path / "run.h5", None)
    delays_ns, power = signal_figures.trace(findings).figure.axes[1].get_lines()[-1].get_data()
    metres = np.linalg.norm(bench.bench.emulation.tx_position) + np.linalg.norm(
        bench.bench.emulation.rx_position
    )
    assert delays_ns[power.argmax()] == pytest.approx(metres / 0.2998, abs=1)
    designed = findings.analysis.measurements[Kind.DESIGNED][0].probe.reflection
    drawn = pattern_figures.patterns(findings).figure.axes[3].images[0].get_array()
    np.testing.assert_allclose(drawn[:, 3], np.angle(designed[3 * 16 : 4 * 16], deg=True))


def test_a_partial_capture_is_called_so(tmp_path):
    capture = direct_run(tmp_path, stop=lambda event: isinstance(event, Probed))
    page = page_of(capture, tmp_path, figures=tmp_path / "figures", figure_format="svg")
    assert "The run did not finish" in page.text
    assert "no hardware was measured" in page.text
    assert "validation" not in page.figures
    assert "Channel use</text>" in (tmp_path / "figures/patterns.svg").read_text(encoding="utf-8")


def test_a_capture_with_no_probe_has_a_report(tmp_path):
    page = page_of(direct_run(tmp_path, stop=lambda event: isinstance(event, Step)), tmp_path)
    assert "There is no estimate" in page.text
    assert not page.figures


def test_noise_alone_fails_its_checks_and_shows_no_path(tmp_path):
    capture = direct_run(tmp_path, {"emulation.pnr": -55})
    failed = {check.name for check in checks_of(examine(capture, None)) if check.outcome == "fail"}
    assert failed == {"Run", "Fit", "Fresh probes"}
    page = page_of(capture, tmp_path)
    assert "The run failed: no signal" in page.text
    assert "paths" not in page.figures


def test_a_run_that_lost_coherence_still_shows_its_drift(tmp_path, monkeypatch):
    changes = {"emulation.impairments.drift_deg": 4.0, "training.reference_every": 8}
    run(RunRequest(load_bench("paper-ula").changed(changes), tmp_path / "run.h5"))
    # A walk that passes the survey goes over the real limit only by luck. This one leaves about 5°.
    for module in ("signals.tracking", "report.checks"):
        monkeypatch.setattr(f"testbed.{module}.MOST_PHASE_ERROR_DEG", 1.0)
    findings = examine(tmp_path / "run.h5", None)
    assert findings.analysis.estimate is None
    assert ("fail", "Coherence") in [check[:2] for check in checks_of(findings)]
    assert signal_figures.drift(findings)


def test_an_imported_capture_with_another_method(tmp_path):
    source = read_capture(direct_run(tmp_path))
    header, path = Header(source.header.system, source.header.plan, "hardware"), tmp_path / "imported.h5"
    with new_capture(path, header, len(source.kinds)) as writer:
        for row in source.rows():
            if row.kind in (Kind.TRAINING, Kind.VALIDATION):
                writer.append(Row(row.kind, 0.0, row.measurement))
        writer.finish(bare_summary("complete", header, path, []))
    page = page_of(path, tmp_path, method="paper")
    assert "method paper · 96 channel uses · imported data" in page.text
    assert "emulated" not in page.text
    assert page.figures == {"validation", "paths", "spectra", "patterns", "levels"}


def test_nothing_is_overwritten_unasked(tmp_path, capsys):
    capture = direct_run(tmp_path, stop=lambda event: isinstance(event, Probed))
    (old := tmp_path / "levels.pdf").write_text("mine")
    (page := tmp_path / "run.html").write_text("mine")
    before = sorted(tmp_path.iterdir())
    for options, message in (
        ([], "exists already"),
        (["--out", tmp_path / "new.html", "--figures", tmp_path], "levels.pdf exists already"),
        (["--out", capture, "--force"], "must end in .html"),
        (["--force", "--figures", old], "is a file"),
        (["--format", "svg"], "add --figures"),
    ):
        assert main(["report", *map(str, [capture, *options])]) == 2
        assert message in capsys.readouterr().err
    assert (old.read_text(), page.read_text(), sorted(tmp_path.iterdir())) == ("mine", "mine", before)
    assert main(["report", str(capture), "--force"]) == 0
    assert "paper-ula" in Page(page).text
