"""Reference IRS board: MicroPython on an RP2040, driving a chain of 74HC595 shift registers.

Set the constants below, then copy this file to the board: mpremote cp main.py :main.py
Frames are printable ASCII, since a 0x03 byte on the USB port would interrupt MicroPython.
"""

import binascii
import sys

import machine

LINES = 256
PHASE_BITS = 2
HAS_OFF = True

CLOCK_PIN = 18  # to every SRCLK
DATA_PIN = 19  # to the first register's SER
LATCH_PIN = 17  # to every RCLK
ENABLE_PIN = 20  # to every /OE, with a pull-up
CLOCK_HZ = 4_000_000

LONGEST_FRAME = 6400  # 4096 lines of 9 bits in base64, with room to spare


class Registers:
    """The chain of shift registers. Its outputs change together, and only when latched."""

    def __init__(self, size: int) -> None:
        self.size = size
        clock, data = machine.Pin(CLOCK_PIN), machine.Pin(DATA_PIN)
        self.spi = machine.SPI(0, baudrate=CLOCK_HZ, polarity=0, phase=0, sck=clock, mosi=data)
        self.latch = machine.Pin(LATCH_PIN, machine.Pin.OUT, value=0)
        self.load(bytes(size))
        machine.Pin(ENABLE_PIN, machine.Pin.OUT, value=0)  # only now: they power up holding noise

    def load(self, pattern: bytes) -> None:
        self.spi.write(pattern)
        self.latch.value(1)
        self.latch.value(0)


class Controller:
    """Carries out requests."""

    def __init__(self, lines: int, phase_bits: int, has_off: bool, serial: bytes) -> None:
        off = 1 if has_off else 0
        self.registers = Registers((lines * (phase_bits + off) + 7) // 8)
        self.description = b"protocol=1 model=irs-board serial=" + serial
        self.description += b" lines=%d states=%d" % (lines, 2**phase_bits + off)
        self.identified = False

    def answer(self, request: bytes) -> bytes:
        if request == b"ID":
            self.identified = True
            return b"OK " + self.description
        if not self.identified:  # so that no host can miss a restart
            return b"ERR reset"
        if request == b"PING":
            return b"OK"
        if request.startswith(b"SHOW "):
            return self.show(request[5:])
        return b"ERR command"

    def show(self, encoded: bytes) -> bytes:
        try:
            pattern = binascii.a2b_base64(encoded)
        except ValueError:
            return b"ERR pattern"
        if len(pattern) != self.registers.size:
            return b"ERR pattern"
        self.registers.load(pattern)
        return b"OK"


def checksum(body: bytes) -> bytes:
    return b"*%08x" % binascii.crc32(body)


def respond(controller: Controller, line: bytes) -> bytes:
    """The reply to one line: nothing, unless it ends in a frame."""
    start = line.rfind(b">")  # whatever comes before is left over from a broken frame
    frame = line[start + 1 :].rstrip()
    if start < 0 or len(frame) < 19 or frame[8:9] != b" ":
        return b""
    body = frame[:-9]
    answer = controller.answer(body[9:]) if frame[-9:] == checksum(body) else b"ERR checksum"
    reply = body[:9] + answer
    return b"<" + reply + checksum(reply) + b"\n"


def run(lines: int, phase_bits: int, has_off: bool, serial: bytes) -> None:
    controller = Controller(lines, phase_bits, has_off, serial)
    while True:
        reply = respond(controller, sys.stdin.buffer.readline(LONGEST_FRAME))
        if reply:
            sys.stdout.buffer.write(reply)


if __name__ == "__main__":
    run(LINES, PHASE_BITS, HAS_OFF, binascii.hexlify(machine.unique_id()))
