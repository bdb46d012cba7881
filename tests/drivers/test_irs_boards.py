import socket
import time
from contextlib import ExitStack, closing, suppress
from types import SimpleNamespace

import numpy as np
import pytest
import serial
import serial.rfc2217
from hypothesis import given
from hypothesis import strategies as st

from drivers.irs import IrsBoard, OpenSourceRis, Template, TemplateBoard
from drivers.irs.frames import decode_reply, encode_request
from drivers.irs.lines import SerialLine
from drivers.irs.opensourceris import BAND_HZ, format_pattern, nominal_states, parse_pattern
from drivers.roles import DeviceError, LimitError
from sims.devices.boards import make_board
from sims.devices.boards.ports import SocketPort
from sims.devices.faults import FaultInjector, Faults
from sims.devices.loopback import serve_tcp
from sims.devices.spec import SurfaceSpec

both_models = pytest.mark.parametrize("model", ["irs-board", "opensourceris"])
LEFT, RIGHT = parse_pattern("FF00" * 16), parse_pattern("00FF" * 16)


def emulate(model="irs-board", lines=256, bits=1, off=False, powered=lambda: True):
    spec = SurfaceSpec(model, (), (lines, 1), phase_bits=bits, has_off=off)
    return make_board(spec, 0, FaultInjector(Faults(), 0, "irs0"), 0, powered)


def driver_for(model, address, lines=256, states=2):
    if model == "opensourceris":
        return OpenSourceRis("irs", address, timeout_s=5)
    return IrsBoard("irs", address, lines=lines, states=states, timeout_s=5)


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def connect(model="irs-board", lines=256, bits=1, off=False, port=None, powered=lambda: True):
            board = emulate(model, lines, bits, off, powered)
            driver = driver_for(model, board.serve(port), lines, 2**bits + off)
            stack.callback(driver.close)
            driver.open()
            return board, driver

        yield connect


def failure(action, *arguments):
    with pytest.raises(DeviceError) as caught:
        action(*arguments)
    return caught.value


def fail_to_show(board, driver, pattern, **faults):
    board.injector.faults, driver.timeout_s = Faults(**faults), 0.05
    error = failure(driver.show, pattern)
    while faults.keys() - {"late_s"} - board.injector.struck.keys():  # on a busy machine
        time.sleep(0.01)
    board.injector.faults, driver.timeout_s = Faults(), 5
    return error


def restart(board, driver):
    """Reset the board while its driver is not looking."""
    board.injector.faults = Faults(board_reset=1)
    with serial.Serial(driver.address, 115_200) as intruder:
        intruder.write(b"x\n")
    while board.states.any():
        time.sleep(0.005)
    board.injector.faults = Faults()


@pytest.mark.parametrize(
    ("lines", "bits", "off"), [(1, 1, False), (5, 0, True), (37, 2, True), (256, 8, False), (4096, 8, True)]
)
def test_every_state_reaches_the_pins(connect, lines, bits, off):
    board, driver = connect(lines=lines, bits=bits, off=off)
    for first in range(3):
        pattern = (first + np.arange(lines)) % (2**bits + off)
        before = board.states
        driver.show(pattern)
        assert np.array_equal(board.states, pattern)
        assert np.array_equal(board.previous_states, before)
    assert driver.identity()["serial"].startswith("EMU")


@both_models
def test_a_socket_serves_where_there_is_no_terminal(connect, model):
    board, driver = connect(model, port=SocketPort())
    driver.show(LEFT)
    assert driver.address.startswith("socket://127.0.0.1:")
    assert np.array_equal(board.states, LEFT)


@both_models
def test_a_pattern_is_sent_once_for_each_connection(connect, model):
    board, driver = connect(model)
    pattern = LEFT.copy()
    driver.show(pattern)
    driver.show(pattern)
    assert board.patterns == 1
    pattern[:] = RIGHT  # the caller's array, changed in place
    driver.show(pattern)
    driver.open()
    driver.show(pattern)
    assert board.patterns == 3


@both_models
@pytest.mark.parametrize("pattern", [LEFT[:-1], LEFT * 2, -LEFT, LEFT * 1.0])
def test_an_impossible_pattern_is_not_sent(connect, model, pattern):
    board, driver = connect(model)
    with pytest.raises(LimitError):
        driver.show(pattern)
    assert board.patterns == 0


@both_models
@pytest.mark.parametrize("fault", ["serial_lost", "serial_corrupt", "serial_partial", "board_reset"])
def test_a_fault_is_reported_and_reconnecting_mends_it(connect, model, fault):
    board, driver = connect(model)
    assert fail_to_show(board, driver, LEFT, **{fault: 1}).problem == "no reply"
    driver.close()
    driver.open()
    driver.show(RIGHT)
    assert np.array_equal(board.states, RIGHT)


@both_models
@pytest.mark.parametrize("reopen", [True, False])
def test_a_late_reply_does_not_acknowledge_the_next_pattern(connect, model, reopen):
    board, driver = connect(model)
    fail_to_show(board, driver, LEFT, serial_late=1, late_s=0.5)
    if reopen:
        driver.close()
        driver.open()
    driver.show(RIGHT)
    assert np.array_equal(board.states, RIGHT)
    board.injector.faults, driver.timeout_s = Faults(board_dies_after=2), 0.1
    failure(driver.show, LEFT)  # a driver one reply behind would have an acknowledgement to spare


@both_models
@pytest.mark.parametrize("pattern", [LEFT, RIGHT], ids=["same", "new"])
def test_a_restart_between_patterns_is_noticed(connect, model, pattern):
    board, driver = connect(model)
    driver.show(LEFT)
    restart(board, driver)
    assert "restarted" in str(failure(driver.show, pattern))
    driver.show(pattern)
    assert np.array_equal(board.states, pattern)


@both_models
def test_an_acknowledged_pattern_is_on_the_pins_whatever_goes_wrong(connect, model):
    board, driver = connect(model)
    chances = dict.fromkeys(["serial_lost", "serial_late", "serial_corrupt", "serial_partial"], 0.04)
    board.injector.faults, driver.timeout_s = Faults(**chances, board_reset=0.02, late_s=0.07), 0.05
    rng, acknowledged = np.random.default_rng(0), 0
    while acknowledged < 40:
        pattern = [LEFT, RIGHT, LEFT & rng.integers(0, 2, 256)][rng.integers(3)]
        try:
            driver.show(pattern)
        except DeviceError:
            with suppress(DeviceError):
                driver.open()
        else:
            acknowledged += 1
            assert np.array_equal(board.states, pattern)
    assert board.injector.struck


@both_models
def test_half_a_request_from_a_killed_client_does_no_harm(connect, model):
    board, driver = connect(model)
    driver.close()
    with serial.Serial(driver.address, 115_200) as killed:
        killed.write(b"!0xFF" if model == "opensourceris" else encode_request(1, "SHOW AAAA")[:15])
    driver.open()
    driver.show(LEFT)
    assert np.array_equal(board.states, LEFT)


@both_models
def test_a_port_has_one_owner(connect, model):
    _, driver = connect(model)
    error = failure(driver_for(model, driver.address).open)
    assert (error.problem, "another program" in error.cause) == ("refused", True)


@both_models
def test_a_missing_port_is_unreachable(tmp_path, model):
    (tmp_path / "file").touch()
    for address in (tmp_path / "absent", tmp_path / "file", "nonsense://"):
        driver = driver_for(model, str(address))
        assert failure(driver.open).problem == "unreachable"
        assert failure(driver.show, LEFT).problem == "unreachable"


def test_a_port_that_vanishes_is_unreachable():
    def hang_up(client):
        client.recv(100)
        client.shutdown(socket.SHUT_WR)
        client.recv(100)

    assert (
        failure(driver_for("irs-board", f"socket://127.0.0.1:{serve_tcp(hang_up)}").open).problem
        == "unreachable"
    )


@pytest.mark.parametrize(("lines", "states"), [(128, 2), (256, 3)])
def test_a_board_of_another_size_is_refused(lines, states):
    error = failure(driver_for("irs-board", emulate().serve(), lines, states).open)
    assert (error.problem, "256 lines of 2 states" in error.cause) == ("wrong device", True)


@pytest.mark.parametrize(("model", "other"), [("irs-board", "opensourceris"), ("opensourceris", "irs-board")])
def test_the_other_kind_of_board_is_left_untouched(model, other):
    board = emulate(other)
    driver = driver_for(model, board.serve())
    driver.timeout_s = 0.03
    assert "Check the port" in str(failure(driver.open))
    assert board.patterns == 0


@pytest.mark.parametrize(("lines", "states"), [(0, 2), (4097, 2), (8, 1), (8, 258)])
def test_sizes_beyond_the_protocol_are_refused(lines, states):
    with pytest.raises(ValueError, match="a board has"):
        IrsBoard("irs", "unused", lines=lines, states=states)


def test_opensourceris_reports_its_supply(connect):
    power = [True]
    _, driver = connect("opensourceris", powered=lambda: power[0])
    assert driver.supply_volts() == 9.14
    power[0] = False
    assert driver.supply_volts() == 0


def test_nominal_states_meet_the_published_points():
    def step_deg(hz):
        first, second = nominal_states(hz)
        return abs(np.angle(second / first, deg=True))

    assert (step_deg(5.53e9), step_deg(5.875e9)) == pytest.approx((180, 92))
    assert 20 * np.log10(abs(nominal_states(5.56e9)[0])) == pytest.approx(-5.2)
    assert 20 * np.log10(abs(nominal_states(5.15e9)[1])) == pytest.approx(-4.8)


def test_an_emulated_board_is_near_the_nominal_states_but_not_on_them():
    board = emulate("opensourceris")
    errors = [abs(board.coefficients(hz) / nominal_states(hz) - 1).max() for hz in np.linspace(*BAND_HZ, 30)]
    assert 0.005 < min(errors) <= max(errors) < 0.25


@given(st.binary(min_size=32, max_size=32), st.sampled_from(["", "0x", "!0x", "#0X", " 0X"]))
def test_hex_patterns_round_trip(data, prefix):
    assert format_pattern(parse_pattern(f"{prefix}{data.hex()}\r\n")) == "0x" + data.hex().upper()


@pytest.mark.parametrize("text", ["", "0x" + "F" * 63, "F" * 65, "G" * 64, "F" * 31 + "_" + "F" * 32])
def test_bad_hex_patterns_are_explained(text):
    with pytest.raises(ValueError, match="64 hex digits"):
        parse_pattern(text)


REPLY = b"<00000001 OK*6befe3e8"


@given(st.binary(max_size=60))
def test_noise_is_no_frame_and_hides_none(noise):
    assert decode_reply(noise) is None
    assert decode_reply(noise + REPLY[:12] + REPLY) == (1, "OK")


def test_no_reply_with_one_wrong_byte_is_accepted():
    for position in range(len(REPLY)):
        for byte in set(range(256)) - {REPLY[position]}:
            assert decode_reply(REPLY[:position] + bytes([byte]) + REPLY[position + 1 :]) is None


@both_models
@pytest.mark.parametrize("port", [None, SocketPort])
def test_a_board_that_restarts_when_its_port_opens_is_waited_for(model, port):
    board = emulate(model)
    board.injector.faults = Faults(restart_on_open_s=1.6 if port is None else 0.6)
    with closing(driver_for(model, board.serve(port and port()))) as driver:
        driver.timeout_s = 0.5
        driver.open()
        driver.timeout_s = 5
        driver.show(LEFT)
    assert (board.states.tolist(), board._port.openings) == (LEFT.tolist(), 1)


@both_models
def test_a_pico_at_its_repl_is_told_that_its_firmware_is_not_running(model):
    board = emulate(model)
    board.injector.faults = Faults(board_at_repl=True)
    error = failure(driver_for(model, board.serve()).open)
    assert (error.problem, "firmware is not running" in error.cause) == ("no firmware", True)


def test_another_board_is_not_taken_up_after_a_fault(connect):
    board, driver = connect()
    board.serial += 1
    fail_to_show(board, driver, LEFT, board_reset=1)
    error = failure(driver.show, LEFT)
    assert (error.problem, "/dev/serial/by-id" in error.cause, board.patterns) == ("wrong device", True, 0)


def serial_server(answer):
    """The address of an RFC 2217 server, behind which a board gives `answer(line)` to each line."""

    def converse(client):
        with serial.serial_for_url("loop://") as port:
            telnet, unread = serial.rfc2217.PortManager(port, SimpleNamespace(write=client.sendall)), b""
            while data := client.recv(4096):
                *lines, unread = (unread + b"".join(telnet.filter(data))).split(b"\n")
                client.sendall(b"".join(map(answer, lines)))

    return f"rfc2217://127.0.0.1:{serve_tcp(converse)}"


@pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")  # pyserial's own
@pytest.mark.parametrize("model", ["opensourceris", "template"])
def test_a_board_can_be_behind_a_serial_server(model):
    replies, heard = {b"": b"", b"?Vext": b"#09.00 V\n", b"?SerialNo": b"#SerNo: 7\n"}, []
    address = serial_server(lambda line: heard.append(line) or replies.get(line, b"#OK\n"))
    template = Template(b"!0x{HEX}\n", (0, 1), acknowledgement=b"#OK")
    driver = TemplateBoard("irs", address, template=template, lines=256, timeout_s=5)
    with closing(driver if model == "template" else driver_for(model, address)) as driver:
        driver.open()
        driver.show(LEFT)
    assert heard[-1] == b"!0x" + b"FF00" * 16


def test_a_long_pattern_on_a_slow_line_is_given_time_to_leave():
    """pyserial's loop times out where a wire would: these bytes take over three seconds."""
    with closing(SerialLine("loop://", 9600)) as line:
        line.exchange(b"ID?\n", lambda _heard: True, 0.1)
        line.exchange(b"1," * 1600, lambda _heard: True, 0.1)
