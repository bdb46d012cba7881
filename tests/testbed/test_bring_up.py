"""A bench that is half built: one device at a time, and keys that would do nothing."""

import pytest

from sims.devices import instruments
from sims.devices.boards import make_board
from sims.devices.faults import FaultInjector, Faults
from sims.devices.spec import SurfaceSpec
from testbed.bench.catalogue import built_in_text
from testbed.bench.loading import BenchFile, load_bench
from testbed.cli import main
from testbed.rig.idle_keys import require_effective
from tests.drivers.instruments import emulate
from tests.testbed.benches import changed, json_of, run_on, running_emulators, small


@pytest.fixture
def doctor(tmp_path, capsys):
    def doctor(text, only):
        (tmp_path / "part.toml").write_text(text, encoding="utf-8")
        code = main(["doctor", "--bench", str(tmp_path / "part.toml"), "--only", only, "--json"])
        return (code, capsys.readouterr().err) if code == 2 else (code, json_of(capsys))

    return doctor


def board(**faults):
    return make_board(
        SurfaceSpec("opensourceris", ()), 0, FaultInjector(Faults(**faults), 0, "irs"), 0, lambda: 1
    )


def with_real_board(address):
    before, _, after = built_in_text("vna-opensourceris").rpartition('address = "emulated"')
    return f'{before}address = "{address}"{after}'


def test_one_real_board_is_checked_among_emulated_devices(doctor):
    real = board()
    code, found = doctor(with_real_board(real.serve()), "irs")
    assert (code, real.patterns) == (0, 1)
    assert [(each["check"], each["status"]) for each in found["checks"]] == [
        (name, "pass") for name in ("libraries", "irs", "irs supply")
    ]


def test_the_other_tables_may_be_unfinished(doctor):
    assert doctor(with_real_board(board().serve()).replace('address = "emulated"', ""), "irs")[0] == 0


def test_a_generator_that_is_to_transmit_needs_no_frequency(doctor):
    assert doctor(f'[generator]\naddress = "{emulate(instruments.Generator).serve()}"', "generator")[0] == 0


def test_a_board_at_its_repl_is_named(doctor):
    code, found = doctor(
        f'[irs]\nmodel = "opensourceris"\naddress = "{board(board_at_repl=True).serve()}"', "IRS"
    )
    assert (code, found["faults"]) == (1, ["firmware not running"])


def test_an_instrument_is_checked_from_its_own_table_alone_at_its_line_rate(doctor):
    supply = emulate(instruments.Supply, 50, "hmp")
    table = f'[supply]\naddress = "{supply.serve_serial(57600)}"\nvoltage = 5\noptions = {{ baud = 57600 }}'
    code, found = doctor(table, "supply")
    assert (code, "HMP4040" in found["checks"][1]["detail"]) == (0, True)
    assert not any("ON" in message for message in supply.heard)


def test_a_radio_is_checked_while_its_surface_is_not_plugged_in(doctor, tmp_path):
    with running_emulators(small(), tmp_path) as (path, emulator):
        text = path.read_text().replace(load_bench(path).bench.irs.address[0], str(tmp_path / "unplugged"))
        for name in ("radio", "rx.network"):
            assert doctor(text, name)[0] == 0
        assert emulator.status()["captures"] == 0


@pytest.mark.parametrize(("only", "said"), [("vna", "give vna.address"), ("irz", "did you mean 'irs'")])
def test_only_needs_a_device_that_is_there(doctor, only, said):
    code, error = doctor(with_real_board("unused"), only)
    assert (code, said in error) == (2, True)


def test_a_boards_line_rate_takes_effect(doctor):
    table = f'timeout = 50\n[irs]\nmodel = "opensourceris"\naddress = "{board().serve()}"\n'
    assert doctor(table + "options = { Baud = 9600 }", "irs")[1]["faults"] == ["wrong port"]


def real(**changes):
    return changed("vna-opensourceris", **{"vna__address": "GPIB::16", "irs__address": "COM3"} | changes)


@pytest.mark.parametrize(
    ("bench", "said"),
    [
        (small(irs__options={"baudrate": 9600}), "irs.options.baudrate: .* did you mean 'baud'"),
        (small(supply__options={"baud": "fast"}), "supply.options.baud: needs a line rate"),
        (real(vna__options={"baud": 9600}), "GPIB::16 is no serial port"),
        (real(irs__address="socket://board:1", irs__options={"baud": 9600}), "is no serial port"),
        (real(tx__channels=[1]), r"tx.channels has no effect with a \[vna\]"),
        (
            real(irs__model="irs-board", irs__elements=8, irs__phase_bits=2, irs__states=[[0, 0], [0, 180]]),
            "irs.phase_bits has no effect with irs.states",
        ),
    ],
)
def test_a_key_that_would_do_nothing_is_refused_but_its_file_opens(bench, said):
    with pytest.raises(ValueError, match=said):
        require_effective(bench)
    assert require_effective(bench, resuming=True)


def test_an_emulated_run_warns_of_them(tmp_path):
    text = built_in_text("vna-opensourceris").replace("uses = 128", "uses = 24\nstage1_uses = 8")
    bench = BenchFile(text + "dc_counts = 3\n", "mine.toml")
    idle = [each.split()[0] for each in run_on(bench, tmp_path).summary["warnings"] if "no effect" in each]
    assert idle == ["training.stage1_uses", "emulation.impairments.dc_counts"]
    with pytest.raises(ValueError, match="no such option"):
        run_on(bench.changed({"irs.options": {"parity": "E"}}), tmp_path)
