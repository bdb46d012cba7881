"""Reports on captures that are not a coherent sounding of a few paths."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from calibration import Calibration, format_calibration
from estimators.channel import Coupling
from testbed.cli import main
from testbed.report import channel_figures, signal_figures
from testbed.report.checks import checks_of
from testbed.report.facts import pattern_text
from testbed.report.findings import examine
from testbed.report.page import page as html_of
from testbed.results.summary import summarise
from testbed.signals.records import Kind
from tests.testbed.report.kinds import capture_of, powers_of
from tests.testbed.report.test_report import Page, page_of

ESTIMATED = {"validation", "paths", "spectra", "patterns", "levels"}


@pytest.mark.parametrize(
    ("kind", "said", "unsaid", "figures"),
    [
        ("search", "estimates no channel", "NMSE on", {"patterns", "levels"}),
        ("three", "3 different patterns are too few", "method", {"patterns", "levels"}),
        ("analyser", "Generator5.53 GHz", "Phase drift", ESTIMATED | {"drift"}),
        ("vna", "Delay over the surface", "mirror", ESTIMATED | {"trace", "drift"}),
        ("script", "IRS experiment", "None", {"patterns", "levels", "trace", "drift"}),
        (
            "patterns",
            "Held-out patterns",
            "The run used",
            ESTIMATED,
        ),
    ],
)
def test_each_kind_gets_what_it_has_data_for(tmp_path, kind, said, unsaid, figures):
    capture = capture_of(kind, tmp_path)
    page = page_of(capture, tmp_path)
    above_the_files = page.text.partition("Bench file")[0]
    assert (said in page.text, unsaid in above_the_files, page.figures) == (True, False, figures)
    assert ("span", {"class": "mark fail"}) not in page.tags


def test_imported_powers_show_the_best_pattern_and_what_they_cannot_tell(tmp_path):
    capture = capture_of("powers", tmp_path)
    page, findings = page_of(capture, tmp_path), examine(capture, None)
    for text in ("power alone", "mirror image", "dB rms", pattern_text(findings)):
        assert text in page.text
    assert "Coherence" not in page.text
    every = np.arange(2**16)[:, None] >> np.arange(15, -1, -1) & 1
    assert powers_of(every)[int(pattern_text(findings), 16)] == pytest.approx(
        powers_of(every).max(), rel=0.01
    )

    *readings, fitted = signal_figures.levels(findings).figure.axes[0].get_lines()
    given = np.loadtxt(tmp_path / "powers.csv", delimiter=",", skiprows=1, usecols=1)
    assert np.sort(np.concatenate([line.get_ydata() for line in readings])) == pytest.approx(np.sort(given))
    assert np.median(np.abs(fitted.get_ydata() - given)) < 0.1


def test_a_null_with_a_calibration_as_json_and_png(tmp_path, capsys):
    capture, file = capture_of("null", tmp_path), tmp_path / "other.json"
    file.write_text(format_calibration(Calibration(datetime.now(UTC), 2.4e9)))
    capsys.readouterr()
    options = ["--calibration", file, "--json", "--figures", tmp_path, "--format", "PNG"]
    assert main(["report", *map(str, [capture, *options])]) == 0
    said, page = json.loads(capsys.readouterr().out), Page(tmp_path / "null.html")
    assert said["report"] == str(tmp_path / "null.html")
    assert said["figures"] == [
        str(tmp_path / f"{name}.png") for name in ("validation", "spectra", "paths", "patterns", "levels")
    ]
    assert (tmp_path / "paths.png").read_bytes().startswith(b"\x89PNG")
    (warning,) = said["warnings"]
    assert "2.4" in warning
    assert warning in page.text
    assert f"Null{said['beamforming_gain_db']:.1f} dB" in page.text

    figure = channel_figures.validation(examine(capture, None)).figure
    assert figure.legends
    assert not any(axes.get_legend() for axes in figure.axes)


def test_the_checks_agree_with_the_verdict_when_fresh_probes_overrule_the_fit(tmp_path):
    findings = examine(capture_of("null", tmp_path), None)
    groups = findings.analysis.measurements
    turned = [replace(each, observation=1j * each.observation) for each in groups[Kind.VALIDATION]]
    analysis = replace(findings.analysis, measurements=groups | {Kind.VALIDATION: turned})
    assert analysis.estimate.verdict == "ok"
    checks = checks_of(replace(findings, analysis=analysis, summary=summarise("complete", analysis, None)))
    failed = {check.name: check.found for check in checks if check.outcome == "fail"}
    assert failed.keys() == {"Fit", "Fresh probes"}
    assert failed["Fit"].startswith("poor fit")


def test_a_rough_model_names_its_terms_and_predicts_with_its_coupling(tmp_path):
    findings = examine(capture_of("null", tmp_path), None)
    plain = findings.analysis.estimate
    coupling = Coupling(0.3 * np.eye(256, k=1, dtype=complex), plain.channel.irs, np.zeros(1))
    terms = {"paths": 0.7, "diffuse": 0.2, "coupling": 0.1}
    rough = replace(plain, channel=replace(plain.channel, coupling=coupling), terms=terms)
    analysis = replace(findings.analysis, estimate=rough)
    changed = replace(findings, analysis=analysis, summary=summarise("complete", analysis, None))
    (file := tmp_path / "rough.html").write_text(html_of(changed, {}), encoding="utf-8")
    for text in ("diffuse scattering20.0%", "coupling10.0%", "Only paths that stand out"):
        assert text in Page(file).text

    plate, random = channel_figures.validation(changed), analysis.measurements[Kind.RANDOM]
    drawn = plate.figure.axes[1].get_lines()[0].get_xdata()
    whole = [20 * np.log10(abs(rough.channel.predict(each.probe)[0])) for each in random]
    assert np.ptp(drawn - whole) < 1e-6
    assert "include the coupling" in plate.caption
