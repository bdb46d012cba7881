import re
import subprocess
import time
import zlib
from pathlib import Path

import mpy_cross
import numpy as np
import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from sims.devices.boards import make_board
from sims.devices.boards.reference import FIRMWARE
from sims.devices.faults import FaultInjector, Faults
from sims.devices.spec import SurfaceSpec

REFERENCE = SurfaceSpec("irs-board", (), (2, 2), phase_bits=2, has_off=True)
OPENSOURCERIS = SurfaceSpec("opensourceris", ())


def emulate(spec, index=0, hardware_seed=0):
    return make_board(spec, index, FaultInjector(Faults(), 0, "irs0"), hardware_seed, lambda: True)


def frame(text, start=b">", sequence=7):
    body = b"%08x %s" % (sequence, text)
    return b"%s%s*%08x\n" % (start, body, zlib.crc32(body))


def ask(port, request):
    port.write(request)
    return port.readline()


@pytest.fixture(scope="module")
def reference():
    board = emulate(REFERENCE)
    with serial.Serial(board.serve(), timeout=10) as port:
        ask(port, frame(b"ID"))
        yield board, port


@pytest.fixture(scope="module")
def ris():
    board = emulate(OPENSOURCERIS)
    with serial.Serial(board.serve(), 115_200, timeout=10) as port:
        yield board, port


def test_the_firmware_compiles_for_the_rp2040(tmp_path):
    compiler = mpy_cross.run("-march=armv6m", "-o", tmp_path / "main.mpy", FIRMWARE, stderr=subprocess.PIPE)
    assert (compiler.communicate()[1], compiler.returncode) == (b"", 0)
    assert (tmp_path / "main.mpy").read_bytes().startswith(b"M")


def test_the_documented_exchange_is_what_the_firmware_does():
    manual = (Path(__file__).parents[2] / "docs" / "board-protocol.md").read_bytes()
    frames = re.findall(rb"^[<>][0-9a-f]{8} .*\n", manual, re.MULTILINE)
    board = emulate(REFERENCE)
    with serial.Serial(board.serve(), timeout=10) as port:
        assert [ask(port, request) for request in frames[::2]] == frames[1::2]
    assert board.states.tolist() == [0, 1, 3, 4]


@pytest.mark.parametrize(
    ("request_", "answer"),
    [
        (frame(b"SHOW AAAA"), b"ERR pattern"),
        (frame(b"SHOW A"), b"ERR pattern"),
        (frame(b"show BcA="), b"ERR command"),
        (frame(b"SHOW BcA=").replace(b"Bc", b"Bd"), b"ERR checksum"),
        (frame(b"PING").replace(b"\n", b"\r\n"), b"OK"),
        (b"x" * 20_000 + b"\n" + frame(b"PING"), b"OK"),
    ],
    ids=["long", "not base64", "case", "checksum", "CR LF", "endless line"],
)
def test_only_a_good_pattern_is_latched(reference, request_, answer):
    board, port = reference
    assert ask(port, request_) == frame(answer, b"<")
    assert board.patterns == 0


@given(noise=st.binary(max_size=80), start=st.integers(0, 28), length=st.integers(1, 8))
def test_the_firmware_outlives_damaged_frames(reference, noise, start, length):
    board, port = reference
    whole = frame(b"SHOW BcA=")
    damaged = whole[:start] + noise + whole[start + length :]
    port.write(damaged.replace(whole[:-1], b"") + frame(b"PING", sequence=8))
    assert port.read_until(frame(b"OK", b"<", 8)).endswith(frame(b"OK", b"<", 8))
    assert board.patterns == 0


def test_reference_states_go_round_the_circle_and_then_off():
    assert emulate(REFERENCE).coefficients(28e9) == pytest.approx([1, 1j, -1, -1j, 0])


def test_opensourceris_answers_as_its_manual_shows(ris):
    board, port = ris
    assert ask(port, b"!0x8" + b"0" * 62 + b"a\n") == b"#OK\n"
    assert np.flatnonzero(board.states).tolist() == [0, 252, 254]
    assert ask(port, b"?pattern\n") == b"#0X8" + b"0" * 62 + b"A\n"
    assert ask(port, b"?VEXT\n") == b"#09.14 V\n"
    assert re.fullmatch(rb"#SerNo: [ 0-9]{2}[0-9]\n", ask(port, b"?SerialNo\n"))
    port.write(b"!Reset\n")
    assert port.read_until(b"#READY!\n").startswith(b"\nOpen Source RIS\nFirmware version: 1.1\n")
    assert not board.states.any()


@pytest.mark.parametrize(
    "command",
    [
        b"!0x" + b"F" * 64 + b"\r",
        b"!0x " + b"F" * 64,
        b"!0x" + b"F" * 63,
        b"!0x" + b"G" * 64,
        b"!0?Pattern",
        b"?",
    ],
)
def test_opensourceris_ignores_a_bad_command(ris, command):
    board, port = ris
    latched = board.patterns
    assert ask(port, command + b"\n?Vext\n") == b"#09.14 V\n"
    assert board.patterns == latched


@given(noise=st.binary(max_size=40))
def test_opensourceris_outlives_noise(ris, noise):
    assert ask(ris[1], noise.replace(b"\n", b"\r\n") + b"\r\n?Vext\n") == b"#09.14 V\n"


def test_opensourceris_has_no_queue(ris):
    _, port = ris
    assert ask(port, b"?Vext\n?Pattern\n") == b"#09.14 V\n"
    assert ask(port, b"?SerialNo\n").startswith(b"#SerNo")


def test_opensourceris_hears_nothing_at_another_line_rate():
    with serial.Serial(emulate(OPENSOURCERIS).serve(), 9600, timeout=0.1) as port:
        assert ask(port, b"?Vext\n") == b""


def test_opensourceris_is_no_faster_than_its_line(ris):
    start = time.monotonic()
    ask(ris[1], b"!0x" + b"0" * 64 + b"\n")
    assert time.monotonic() - start >= 72 * 10 / 115_200


def test_boards_differ_from_each_other_but_not_from_run_to_run():
    first, again, second, other = (
        emulate(OPENSOURCERIS, *which).coefficients(5.53e9).tolist()
        for which in [(0, 0), (0, 0), (1, 0), (0, 1)]
    )
    assert first == again
    assert first not in (second, other)
