"""Home-made boards: what is sent, and boards that answer in their own ways."""

import socket
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from drivers import DeviceError
from drivers.irs import Template, TemplateBoard, homemade
from sims.devices.boards.ports import TerminalPort
from sims.devices.loopback import serve_tcp
from tests.drivers.instruments import failure

STATES = np.array([1, 0, 1, 1, 0, 0, 0, 0, 1, 1])
SET = Template(b"SET {digits}\n", (0, 1), b"OK")


@pytest.fixture(autouse=True)
def short_boot(monkeypatch):
    monkeypatch.setattr(homemade, "BOOT_S", 0.2)


@pytest.mark.parametrize(
    ("message", "options", "sent"),
    [
        (b"{digits}", {}, b"1011000011"),
        (b"{digits}", {"bit_order": "reversed"}, b"1100001101"),
        (b"[{list}]", {"codes": (7, 255), "separator": b", "}, b"[255, 7, 255, 255, 7, 7, 7, 7, 255, 255]"),
        (b"0x{hex}", {}, b"0xb0c0"),
        (b"{HEX}", {"bit_order": "lsb-first", "separator": b":"}, b"0D:03"),
        (b"{hex}", {"bit_order": "reversed"}, b"%04x" % sum(int(bit) << n for n, bit in enumerate(STATES))),
        (b"\xaa{bytes}\x55", {}, b"\xaa\xb0\xc0\x55"),
        (b"{bytes}", {"bits_per_state": 8}, bytes(STATES.tolist())),
        (b"{bits}", {"codes": (0, 2)}, b"10001010000000001010"),
        (b"{bits}", {"codes": (0, 2), "bit_order": "lsb-first"}, b"01000101000000000101"),
        (b'{"t": {tile}, "p": "{hex}"}', {}, b'{"t": 1, "p": "b0c0"}'),
        (b'{"a":{},"p":{cmd:1}{0}%s{hex}}', {}, b'{"a":{},"p":{cmd:1}{0}%sb0c0}'),
        (b"GET /s?p={bytes}", {}, b"GET /s?p=%B0%C0"),
    ],
)
def test_each_form_of_a_pattern(message, options, sent):
    assert Template(message, **{"codes": (0, 1)} | options).fill(STATES) == sent


def test_a_pattern_that_spells_a_field_is_not_filled_in_again():
    assert Template(b"{bytes}", range(256)).fill(np.frombuffer(b"{tile}", np.uint8)) == b"{tile}"


def board_that(reply, hangs_up=False):
    """The address of a board that gives `reply(line)` to each line, and the lines that it has heard."""
    heard = []

    def converse(client):
        with client.makefile("rb") as lines:
            for line in lines:
                heard.append(line)
                client.sendall(reply(line))
                if hangs_up:
                    return

    return f"tcp://127.0.0.1:{serve_tcp(converse)}", heard


def driver(address, template=SET, wait_s=5):
    return TemplateBoard("irs", address, template=template, lines=10, wait_s=wait_s)


@pytest.mark.parametrize("hangs_up", [False, True])
@pytest.mark.parametrize("reply", [b"OK", b"OK 10\r\n", b"shifting...\r\n\0OK\r\n", b"%sOK\n"])
def test_an_acknowledgement_is_found_in_what_boards_say(opened, reply, hangs_up):
    address, heard = board_that(lambda line: reply.replace(b"%s", line), hangs_up)
    board = opened(driver(address))
    for _ in range(3):
        board.show(STATES)
    assert heard == [b"SET 0000000000\n"] + [b"SET 1011000011\n"] * 3


@pytest.mark.parametrize("reply", [b"NOT OK\n", b"ERR \x1b[2J\n", b"%s", b""])
def test_anything_else_is_quoted_and_is_no_acknowledgement(reply):
    address, _ = board_that(lambda line: reply.replace(b"%s", line))
    cause = failure(driver(address, wait_s=0.2).open).cause
    assert cause.isprintable()
    assert ("it answered a pattern with" if len(reply) > 2 else "no reply to a pattern") in cause


@pytest.mark.parametrize(
    ("acknowledgement", "good", "bad"),
    [
        (b"\xaa\r", b"\xaa\r", b"\xaa\x0e"),
        (b"\x0c\x01", b"\x0c\x01", b"\x01"),
        (b"ok", b'{"status": "ok"}\n', b'{"error": "bad token, not ok"}\n'),
        (b"ok", b'{"ok": true}\n', b'{"ok": false}\n'),
        (b"OK", b"<p>OK</p>", b"<p>NOT OK</p>"),
    ],
)
def test_a_refusal_that_resembles_the_acknowledgement_is_none(opened, acknowledgement, good, bad):
    address, _ = board_that(lambda line: bad if b"1" in line else good)
    board = opened(driver(address, Template(b"{digits}\n", (0, 1), acknowledgement)))
    board.timeout_s = 0.1
    failure(board.show, STATES)


def test_a_late_acknowledgement_never_passes_for_a_later_pattern(opened, monkeypatch):
    monkeypatch.setattr(homemade, "BOOT_S", 5)
    latched = []

    def slowly(line):
        time.sleep(0.4 if latched else 0.8)
        latched.append(line)
        return b"OK\n"

    board = opened(driver(board_that(slowly)[0], wait_s=0.3))
    with suppress(DeviceError):
        board.show(STATES)
        assert latched[-1] == b"SET 1011000011\n"


@pytest.mark.parametrize("template", [SET, Template(b"{hex}\n", (0, 1), identity_query=b"ID?\n")])
def test_a_silent_port_is_not_a_board(template):
    assert "no reply" in failure(driver(TerminalPort().address, template, 0.05).open).cause


def test_a_greeting_is_not_taken_for_the_identity(opened):
    replies = iter([b"starting\n"])
    address, _ = board_that(lambda line: next(replies, b"ID 12\n"))
    board = driver(address, Template(b"{hex}\n", (0, 1), identity_query=b"ID\n"))
    board.timeout_s = 0.5
    assert opened(board).identity() == {"model": "template", "serial": "ID 12"}


def test_another_device_is_known_by_its_answer():
    address, _ = board_that(lambda line: b"GPS 7\n")
    error = failure(driver(address, Template(b"{hex}\n", (0, 1), b"OK", b"ID?\n", b"RIS"), 0.2).open)
    assert (error.problem, "'GPS 7', not 'RIS'" in error.cause) == ("wrong device", True)


@pytest.mark.parametrize(("scheme", "message"), [("tcp", b"{hex}"), ("http", b"GET /{hex}")])
def test_an_address_where_nothing_listens_is_unreachable(scheme, message):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{reserved.getsockname()[1]}"
        assert failure(driver(address, Template(message, (0, 1))).open).problem == "unreachable"


@pytest.fixture
def web_server():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.heard = (
                self.path,
                self.headers["Content-Type"],
                self.rfile.read(int(self.headers["Content-Length"])),
            )
            self.send_response(server.status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(server.body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.status, server.body = 200, b'{"result": "done"}'
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(
    ("body", "kind", "sent"),
    [
        (b'{"p": "{hex}"}', "application/json", b'{"p": "b0c0"}'),
        (b"p={hex}", "application/x-www-form-urlencoded", b"p=b0c0"),
        (b"{bytes}", "application/octet-stream", b"\xb0\xc0"),
    ],
)
def test_an_http_board_gets_its_body_and_must_accept_it(opened, web_server, body, kind, sent):
    address = f"http://127.0.0.1:{web_server.server_port}/api/"
    board = opened(driver(address, Template(b"POST /set " + body, (0, 1), b"done")))
    board.show(STATES)
    assert web_server.heard == ("/api/set", kind, sent)
    web_server.body = b'{"result": "busy"}'
    assert "busy" in failure(board.show, STATES).cause
    for web_server.status in (302, 404, 500):
        assert f"status {web_server.status}" in failure(board.show, STATES).cause
