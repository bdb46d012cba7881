import json

import numpy as np
import pytest

from testbed.capture.reader import read_capture
from testbed.cli import main
from testbed.exchange import export_capture
from testbed.signals.records import Kind
from tests.testbed.exchange import lab

PITCH = ["--pitch", "20x13mm", "--carrier", "5.53e9"]
FOUR = 1j ** np.arange(4)


@pytest.fixture
def saved(tmp_path):
    def save(patterns, responses):
        np.savez(tmp_path / "lab.npz", patterns=patterns, y=responses)
        return tmp_path / "lab.npz"

    return save


def test_the_estimate_is_the_channel_that_made_the_table(importer, tmp_path, capsys):
    measured = lab.measure(80)
    source = tmp_path / "lab.csv"
    source.write_text(lab.table("hex,db,deg", measured.hexes, measured.db, measured.degrees))
    summary = importer(source)
    assert (summary["channel_uses"], summary["other_probes"]["validation"]) == (64, 16)
    assert summary["validation_nmse_db"] < -25
    for path, (_, u, v) in zip(summary["paths"], lab.PATHS, strict=True):
        assert path["difference"] == pytest.approx([u, v], abs=0.005)

    export_capture(importer.out, tmp_path / "out.npz")
    with np.load(tmp_path / "out.npz") as arrays:
        error = arrays["cascaded"][0] - measured.channel.T.ravel()
    assert np.linalg.norm(error) < 0.03 * np.linalg.norm(measured.channel)
    for command in ("replay", "inspect"):
        assert main([command, str(importer.out), "--json"]) == 0
        assert json.loads(capsys.readouterr().out).items() >= summary.items()
    assert importer(tmp_path / "out.npz", surface=[]) == summary
    with pytest.raises(ValueError, match="an imported capture holds only responses"):
        export_capture(importer.out, tmp_path / "out.sigmf")


def test_the_wrong_order_shows_on_the_held_out_rows(importer, saved):
    measured = lab.measure(40, (7, 5), FOUR)
    source, surface = saved(measured.bits, measured.responses), ["--elements", "7x5", "--states", "4", *PITCH]
    assert importer(source, "--order", "rows", surface=surface)["validation_nmse_db"] < -20
    assert "--order" in importer(source, "--paths", "1,2", surface=surface)["warnings"][0]


def test_no_repeat_of_a_held_out_pattern_is_in_the_training(reader, saved):
    measured = lab.measure(pictures=np.tile(lab.measure(20).pictures, (3, 1, 1)))

    def held_out(*options):
        reader(saved(measured.bits, measured.responses), *options)
        rows = list(read_capture(reader.out).rows())
        training, held = (
            {row.measurement.probe.reflection.tobytes() for row in rows if row.kind is kind}
            for kind in (Kind.TRAINING, Kind.VALIDATION)
        )
        assert not training & held
        return held

    assert held_out() == held_out() != held_out("--seed", "1")
    assert [len(held_out("--holdout", share)) for share in (0, 0.2, 0.5)] == [0, 4, 10]


@pytest.mark.parametrize(
    ("arrange", "options"),
    [
        (lambda p: p.transpose(0, 2, 1).reshape(24, -1), []),
        (lambda p: p, []),
        (lambda p: p.transpose(0, 2, 1), []),
        (lambda p: p.reshape(24, -1), ["--order", "rows"]),
        (lambda p: p[:, :, ::-1].reshape(24, -1), ["--order", "rows", "--mirror", "horizontal"]),
        (
            lambda p: np.where(np.arange(4)[:, None] % 2, p[:, :, ::-1], p).reshape(24, -1),
            ["--order", "serpentine"],
        ),
        (
            lambda p: np.hstack([p[:, :, :3], p[:, :, 3:]]).reshape(24, -1),
            ["--order", "rows", "--tiles", "2x1"],
        ),
        (lambda p: p * np.pi / 2, []),
    ],
)
def test_element_orders(reader, saved, arrange, options):
    measured = lab.measure(24, (6, 4), FOUR)
    source = saved(arrange(measured.pictures), measured.responses)
    reader(source, *options, surface=["--elements", "6x4", "--states", "0,90,180,270"])
    reader.check(measured, FOUR)


def test_states_that_could_start_at_either_number(reader, saved):
    measured, surface = lab.measure(24, (6, 4), FOUR[:3]), ["--elements", "6x4", "--states", "4"]
    source = saved(measured.pictures + 1, measured.responses)
    assert "--first-state" in reader.refuses(source, surface=surface)
    reader(source, "--first-state", "1", surface=surface)
    reader.check(measured, FOUR)


def test_patterns_of_whole_columns_give_a_line(importer, saved):
    columns = np.random.default_rng(3).integers(2, size=(40, 1, 16))
    measured = lab.measure(pictures=np.repeat(columns, 16, axis=1))
    summary = importer(saved(measured.hexes, measured.responses))
    assert read_capture(importer.out).header.system.irs.shape == (16, 1)
    assert summary["validation_nmse_db"] < -20
    assert importer(saved(columns, measured.responses), "--control", "column") == summary


def test_a_bench_gives_the_surface(reader, saved):
    measured = lab.measure()
    reader(saved(measured.hexes, measured.responses), surface=["--bench", "pluto-opensourceris"])
    system = read_capture(reader.out).header.system
    assert system.irs.spacing == pytest.approx(np.array(lab.PITCH) * lab.CARRIER / 299_792_458)
    reader.check(measured, system.states)


@pytest.mark.parametrize(
    ("surface", "cause"),
    [
        ("", "which surface"),
        ("--surface opensourceris", "give --carrier"),
        ("--surface opensourceris --carrier 5.53", "is in Hz"),
        ("--elements 16x16 --pitch 20mm", "give --carrier"),
        ("--elements 16x16 --pitch 5 --carrier 28GHz", "give its unit"),
        ("--elements 8x8", "64 characters"),
        ("--elements 1000x1000", "outside the limits"),
        ("--elements 16x16 --states 1,-1", "in degrees"),
        ("--elements 16x16 --states 4", "hex has one bit an element"),
        ("--elements 16x16 --holdout 20", "a share"),
    ],
)
def test_bad_options(reader, saved, surface, cause):
    measured = lab.measure()
    assert cause in reader.refuses(saved(measured.hexes, measured.responses), surface=surface.split())


def test_nothing_is_overwritten_unasked(saved, tmp_path, capsys):
    measured = lab.measure()
    source = saved(measured.bits, measured.responses)
    before = source.read_bytes()
    for force, cause in (([], "--force"), (["--force"], "is the file to import")):
        assert main(["import", str(source), *lab.SURFACE, "--out", str(source), *force]) == 2
        assert cause in capsys.readouterr().err
    assert source.read_bytes() == before
