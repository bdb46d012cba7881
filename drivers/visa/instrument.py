"""What the SCPI drivers share: identification, and commands that are checked against the error queue."""

from __future__ import annotations

import math
import re

from drivers.roles import DeviceError, LimitError, Problem
from drivers.visa.connection import Connection

LAST_ERROR = re.compile(r'(?:^|;)\s*([+-]?[0-9]{1,6})\s*,\s*("(?:[^"]|"")*"|[^";]*)\Z')
NOT_A_NUMBER = 9.9e37  # SCPI's infinity; its NaN is larger still
TRIES_TO_TURN_OFF = 3


class Instrument:
    kind = "instrument"
    telltale: str | None = None  # a harmless query that other kinds of instrument do not know

    def __init__(self, name: str, address: str, timeout_s: float, backend: str) -> None:
        self.name, self.address = name, address
        self._connection = Connection(name, address, backend, timeout_s)
        self._identity: dict[str, str] = {}
        self._sent: dict[str, str] = {}

    def open(self) -> None:
        self.close()
        try:
            self._identify()
        except BaseException:
            self.close()
            raise

    def identity(self) -> dict[str, str]:
        return dict(self._identity)

    def make_safe(self) -> None:
        """Nothing to turn off, unless a subclass says otherwise."""

    def close(self) -> None:
        self._connection.close()
        self._sent.clear()

    def _identify(self) -> None:
        # Opening a socket succeeds even where nothing listens, so this is also the test of the address.
        reply = self._connection.query("*CLS", "*IDN?", timeout_s=min(self._connection.timeout_s, 5.0))
        fields = ["".join(filter(str.isprintable, field)).strip() for field in reply.split(",", 3)]
        if len(fields) < 2:
            raise self._connection.error(
                f"{reply[:80]!r} is not a SCPI identity. Check the address", "wrong device"
            )
        self._identity = {"serial": ""} | dict(
            zip(("maker", "model", "serial", "firmware"), fields, strict=False)
        )
        if self.telltale is None:
            return
        try:
            self._ask(self.telltale)
        except DeviceError:
            # An unknown query gets no reply at all: only the error queue tells it from a lost one.
            self._checked(self.telltale, self._connection.query("SYST:ERR?"))
            raise

    def _do(self, *commands: str, timeout_s: float | None = None) -> None:
        """Carry out commands, and wait until they have taken effect."""
        message = ";:".join(commands)
        # The question is a message of its own, since a mistake would drop the rest of the same one.
        self._checked(message, self._connection.query(message, "*OPC?;:SYST:ERR?", timeout_s=timeout_s))

    def _set(self, settings: dict[str, str]) -> bool:
        """Send those settings, by header, that have changed, and say whether any had."""
        changed = {header: value for header, value in settings.items() if self._sent.get(header) != value}
        if changed:
            for header in changed:  # unknown, should this fail halfway
                self._sent.pop(header, None)
            self._do(*(f"{header} {value}" for header, value in changed.items()))
            self._sent |= changed
        return bool(changed)

    def _ask(self, *queries: str) -> str:
        message = ";:".join(queries)
        return self._checked(message, self._connection.query(f"{message};:SYST:ERR?"))

    def _numbers(self, *queries: str) -> list[float]:
        reply = self._ask(*queries)
        try:
            values = [float(field) for field in reply.split(";")]
        except ValueError:
            values = []
        if len(values) != len(queries) or not all(abs(value) < NOT_A_NUMBER for value in values):
            raise self._garbled(";:".join(queries), reply)
        return values

    def _turn_off(self, command: str) -> None:
        """The one command worth insisting on. It needs no open connection."""
        self._sent.clear()
        for tries_left in reversed(range(TRIES_TO_TURN_OFF)):
            try:
                return self._do(command)
            except DeviceError:
                if not tries_left:
                    raise
        return None

    def _checked(self, message: str, reply: str) -> str:
        """A reply without the entry of the error queue that ends it. Raises if that entry is an error."""
        found = LAST_ERROR.search(reply)
        if found is None:
            raise self._garbled(message, reply)
        code, text = int(found[1]), found[2].strip('"')[:200]
        if code == 0:
            return reply[: found.start()]
        self._connection.query("*CLS", "*OPC?")  # later entries would be blamed on later commands
        if code == -113:
            model = self._identity.get("model", "the instrument")
            cause = f"{model} does not know {message}. Check that this is the address of the {self.kind}"
            raise self._connection.error(cause, "wrong device")
        # Up to -299 the command is at fault. Beyond, the instrument or the exchange is, which may pass.
        problem: Problem = "no reply" if code <= -300 else "refused"
        raise self._connection.error(f"{message} gave error {code}, {text!r}", problem)

    def _garbled(self, message: str, reply: str) -> DeviceError:
        self._connection.distrust()
        return self._connection.error(f"the reply to {message} makes no sense: {reply[:80]!r}")

    def _within(
        self, what: str, value: float, unit: str, low: float = -math.inf, high: float = math.inf
    ) -> str:
        """A number as SCPI text, provided that it is within its limits."""
        if not math.isfinite(value):
            raise LimitError(f"{self.name}: the {what} must be a finite number, not {value}")
        if value < low:
            raise LimitError(f"{self.name}: a {what} of {value:g} {unit} is below the least, {low:g} {unit}")
        if not value <= high:
            raise LimitError(
                f"{self.name}: a {what} of {value:g} {unit} is above the limit of {high:g} {unit}. "
                "Lower it, or raise the limit in the bench file"
            )
        return f"{value:.15g}"
