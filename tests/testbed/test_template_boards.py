"""The templates of docs/home-made-boards.md as printed, against their own boards and in whole runs."""

import re
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.irs import homemade
from sims.devices.boards import make_board
from sims.devices.boards.ports import SocketPort, TerminalPort
from sims.devices.boards.published import Arduino, OpenRis
from sims.devices.faults import FaultInjector, Faults
from testbed.bench.catalogue import built_in_text
from testbed.bench.loading import BenchFile, load_bench
from testbed.experiments.doctor import examine
from testbed.rig.devices import build_devices
from testbed.rig.emulation import scene_of, spec_of
from testbed.rig.locks import device_key, exclusive
from tests.testbed.benches import run_on, running_emulators

PAGE = (Path(__file__).parents[2] / "docs" / "home-made-boards.md").read_text(encoding="utf-8")
EXAMPLES = dict(
    zip(("arduino", "openris", "http"), re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL), strict=True)
)
REST = re.sub(r"\[irs\]\n.*?\n\n", "", built_in_text("vna-opensourceris"), flags=re.DOTALL)
BARE = '[irs]\nmodel = "template"\naddress = "emulated"\nelements = [5, 2]\n[irs.template]\n'


def bench_of(table, address="emulated", **changes):
    """The table in place of a built-in bench's. Beside a real board, the VNA is never reached."""
    vna = "emulated" if address == "emulated" else "unused"
    text = re.sub(r'address = ".*?"', f'address = "{vna}"', REST) + re.sub(
        r'address = ".*?"', f'address = "{address}"', table
    )
    return BenchFile(text, "lab.toml").changed(
        {key.replace("__", "."): each for key, each in changes.items()}
    )


def boards_of(bench_file):
    bench = bench_file.bench
    return build_devices(bench, {name: bench.addresses[name] for name in bench.board_names})


def injector(**faults):
    return FaultInjector(Faults(**faults), 0, "irs")


def test_the_arduino_is_waited_for_and_latches_each_pattern():
    arduino = Arduino(injector())
    with closing(boards_of(bench_of(EXAMPLES["arduino"], arduino.serve()))["irs"]) as board:
        board.open()
        board.timeout_s = 10
        for pattern in np.random.default_rng(0).integers(2, size=(3, 64)):
            board.show(pattern)
            assert arduino.states.tolist() == pattern.tolist()
    assert (board.identity()["serial"], arduino._port.openings) == ("surface A", 1)


@pytest.mark.parametrize("tiles", [1, 2])
def test_openris_tiles_share_its_one_connection(tiles):
    openris = OpenRis(injector())
    address = openris.serve()
    wide = (
        {"irs__tiles": [2, 1], "irs__elements": [32, 16], "irs__address": [address] * 2} if tiles == 2 else {}
    )
    boards = list(boards_of(bench_of(EXAMPLES["openris"], address, **wide)).values())
    patterns = np.random.default_rng(0).integers(2, size=(tiles, 256))
    for board in boards:
        board.open()
    for board, pattern in zip(boards, patterns, strict=True):
        board.show(pattern)
    for board in boards:
        board.close()
    assert openris.states[: 512 * tiles].tolist() == np.repeat(patterns, 2).tolist()


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_runs_emulated_through_lost_replies(name, tmp_path):
    bench = bench_of(
        EXAMPLES[name], emulation__faults={"serial_lost": 0.01}, emulation__pnr=20, irs__template__wait=300
    )
    with running_emulators(bench, tmp_path) as (path, emulator):
        assert {each.status for each in examine(load_bench(path))} == {"pass"}
        summary = run_on(load_bench(path), tmp_path).summary
        assert emulator.status()["faults"]["serial_lost"]
    assert (summary["status"], summary["nmse_db"] < -25) == ("complete", True)


@settings(max_examples=40)
@given(
    form=st.sampled_from(["hex", "HEX", "bytes", "bits", "digits", "list"]),
    order=st.sampled_from(["msb-first", "lsb-first", "reversed"]),
    separator=st.sampled_from(["", " ", ", "]),
    bits=st.integers(1, 3),
    seed=st.integers(0, 99),
)
def test_an_emulated_board_latches_what_any_template_sends(form, order, separator, bits, seed):
    keys = f'message = "\\xAA{{{form}}};"\nacknowledgement = "\\x06"\n'
    keys += f'separator = "{separator}"\n' * (form != "bytes")
    keys += f'bit_order = "{order}"\n' * (order != "lsb-first" or form not in ("digits", "list"))
    bench = bench_of(BARE + keys, irs__phase_bits=bits)
    emulated = make_board(spec_of(bench, scene_of(bench, 0), 0).surface, 0, injector(), 0, lambda: True)
    pattern = np.random.default_rng(seed).integers(2**bits, size=10)
    with closing(build_devices(bench.bench, {"irs": emulated.serve()})["irs"]) as board:
        board.open()
        board.show(pattern)
    assert emulated.states.tolist() == pattern.tolist()


@pytest.mark.parametrize(("keys", "status"), [("", "warn"), ('acknowledgement = "OK"\nwait = 20', "fail")])
def test_a_silent_port_is_not_ok(monkeypatch, keys, status):
    monkeypatch.setattr(homemade, "BOOT_S", 0.05)
    bench = bench_of(f'{BARE}message = "{{hex}}\\n"\n{keys}', TerminalPort().address)
    assert [each.status for each in examine(bench, only="irs") if each.check == "irs"] == [status]


def test_a_board_on_the_network_is_locked_under_any_spelling():
    address = SocketPort().address
    with exclusive(device_key(address), AssertionError()):
        findings = examine(bench_of(EXAMPLES["openris"], address.removeprefix("socket://")), only="irs")
    assert "another irs-testbed is using it" in findings[-1].detail


@pytest.mark.parametrize(
    ("keys", "address", "said"),
    [
        ('message = "SET"', "COM3", "exactly one of"),
        ('message = "{hex.__class__}"', "COM3", r"\{hex.__class__\} is none of"),
        ('message = "{hexx}"', "COM3", r"\{hexx\} is none of"),
        ('message = "→{hex}"', "COM3", "is not one byte"),
        ('message = "{digits}"\ncodes = [0, 12]', "COM3", "cannot hold 12"),
        ('message = "{digits}"\ncodes = [0, 1, 2]', "COM3", "has 2 states"),
        ('message = "{digits}"\nbit_order = "lsb-first"', "COM3", "has no bits"),
        ('message = "{hex}"\ntile_names = ["A"]', "COM3", "tile_names"),
        ('message = "{hex}"', "http://board", "go together"),
        ('message = "GET /{hex}"', "COM3", "go together"),
        ('message = "{hex}"', "tcp://board", "tcp://HOST:PORT"),
        ('message = "{hex}"\nack = "OK"', "COM3", "ack"),
    ],
)
def test_a_template_that_cannot_work_is_explained(keys, address, said):
    with pytest.raises(ValueError, match=said):
        _ = bench_of(BARE + keys, address).bench
