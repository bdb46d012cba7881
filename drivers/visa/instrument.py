"""What the SCPI drivers share: identification, and settings that are watched and then put back."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import ClassVar

from drivers.loans import Loan
from drivers.roles import DeviceError, LimitError
from drivers.visa.connection import Connection, Silence, is_serial
from drivers.visa.dialogue import Dialogue

NOT_A_NUMBER = 9.9e37  # SCPI's infinity; its NaN is larger still
TRIES_TO_TURN_OFF = 3

_BOOLEANS = {"ON": "1", "OFF": "0"}


class Instrument:
    """A setting is read before it is first changed, and `restore` writes it back."""

    kind = "instrument"
    telltale: str | None = None  # a harmless query that other kinds of instrument do not know
    overlaps: ClassVar[bool] = True  # whether a command may go on in the background

    def __init__(
        self, name: str, address: str, timeout_s: float, backend: str, baud: int | None = None
    ) -> None:
        self.name, self.address = name, address
        self.loan = Loan()
        self.on_loan: Callable[[Loan], None] = lambda _loan: None
        self._connection = Connection(name, address, backend, timeout_s, baud)
        self._dialogue = Dialogue(self._connection, self.kind, self.overlaps)
        self._identity: dict[str, str] = {}
        self._sent: dict[str, str] = {}
        self._watched: dict[str, str] = {}  # what each header of `loan.left` is called
        self._warnings: list[str] = []
        self._modes: Mapping[str, str] = {}  # settings that make it one instrument of several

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

    def verify(self) -> None:
        if self._sent and self.loan.left:
            self._require_unchanged(self._dialogue.ask(*self._watching))

    def take_warnings(self) -> list[str]:
        warnings, self._warnings = self._warnings, []
        return warnings

    def inherit(self, loan: Loan) -> bool:
        if loan.serial != self._identity["serial"] or self._differences(loan.left):
            return False
        self.loan = loan
        return True

    def restore(self) -> None:
        loan = self.loan
        if not loan or loan.serial != self._identity.get("serial"):
            return
        self.make_safe()  # the level that comes back may be above the bench's limit
        self._sent.clear()
        if changes := self._changes(self._differences(loan.left)):
            self._warnings.append(f"{changes}, so its last readings may be wrong")
        loan.left.clear()
        for command in loan.undo:
            self._dialogue.attempt(command)
        modes = {header: value for header, value in loan.found.items() if header in self._modes}
        self._put_back({header: value for header, value in loan.found.items() if header not in modes})
        loan.found = modes  # in another mode the same headers mean other settings, even at a second try
        self._put_back(modes)
        self.loan = Loan()
        self.on_loan(self.loan)

    def _put_back(self, found: Mapping[str, str]) -> None:
        wanted = dict(reversed(list(found.items())))
        for _ in range(2):  # one setting can move another, as a centre does a span
            for header, value in wanted.items():
                if self._read(header) != value:
                    self._dialogue.attempt(self._command(header, value))
            if not (left := self._differences(wanted)):
                return
        commands = "; ".join(self._command(header, wanted[header]) for header in left)
        self._warnings.append(f"it would not take back these settings of its own: {commands}")

    def _identify(self) -> None:
        # Opening a socket succeeds even where nothing listens, so this is also the test of the address.
        try:
            reply = self._connection.query("*IDN?", timeout_s=min(self._connection.timeout_s, 5.0))
        except Silence as silence:
            if is_serial(self.address):
                hint = "Check its line rate, which is 9600 unless options = { baud = ... } says otherwise"
                raise self._connection.error(f"{silence.cause}. {hint}") from None
            raise
        fields = ["".join(filter(str.isprintable, field)).strip() for field in reply.split(",", 3)]
        if len(fields) < 2:
            raise self._connection.error(
                f"{reply[:80]!r} is not a SCPI identity. Check the address", "wrong device"
            )
        self._identity = {"serial": ""} | dict(
            zip(("maker", "model", "serial", "firmware"), fields, strict=False)
        )
        self._dialogue.model = self._identity["model"]
        self._begin()
        if self.telltale and self._dialogue.ask_if_known(self.telltale) is None:
            self._ask(self.telltale)  # for the instrument's own words

    def _begin(self) -> None:
        """Learn how this instrument wants to be spoken to, now that it has named itself."""
        self._dialogue.begin()

    def _made_by(self, *makers: str) -> bool:
        return any(maker in self._identity.get("maker", "").lower() for maker in makers)

    def _command(self, header: str, value: str) -> str:
        return f"{header} {value}"

    def _question(self, header: str) -> str:
        return f"{header}?"

    def _read(self, header: str) -> str | None:
        return self._dialogue.ask_if_known(self._question(header))

    def _do(self, *commands: str, timeout_s: float | None = None) -> None:
        self._dialogue.do(*commands, timeout_s=timeout_s)

    def _ask(self, query: str) -> str:
        return self._dialogue.ask(query)[0]

    def _numbers(self, *queries: str) -> list[float]:
        answers = self._dialogue.ask(*queries)
        values = [as_number(answer) for answer in answers]
        if not all(abs(value) < NOT_A_NUMBER for value in values):
            raise self._dialogue.garbled(";:".join(queries), ";".join(answers))
        return values

    def _borrow(self, *headers: str) -> None:
        """Note these settings as they are. They are put back in the opposite order."""
        found = {
            header: value
            for header in headers
            if header not in self.loan.found and (value := self._read(header)) and value.strip("'\"")
        }
        if found:
            self.loan.found |= found
            self._note_loan()

    def _undo_with(self, command: str) -> None:
        """Note a command that takes back what is no setting, such as a trace of ours."""
        if command not in self.loan.undo:
            self.loan.undo.append(command)
            self._note_loan()

    def _note_loan(self) -> None:
        self.loan.serial = self._identity.get("serial", "")
        self.on_loan(self.loan)

    def _set(self, settings: Mapping[str, str]) -> bool:
        """Send those settings, by header, that have changed, and say whether any had."""
        changed = {header: value for header, value in settings.items() if self._sent.get(header) != value}
        if changed:
            self._borrow(*changed)
            self.loan.left.clear()
        return self._switch(changed)

    def _set_if_known(self, settings: Mapping[str, str]) -> None:
        """For settings that only some makers have, or that each spells in its own way."""
        self._borrow(*settings)
        for header, value in settings.items():
            if header in self.loan.found and self._sent.get(header) != value:
                self.loan.left.clear()
                self._dialogue.attempt(self._command(header, value))
                self._sent[header] = value

    def _switch(self, settings: Mapping[str, str]) -> bool:
        """As `_set`, for what is never put back: an output stays off."""
        changed = {header: value for header, value in settings.items() if self._sent.get(header) != value}
        if changed:
            for header in changed:  # unknown, should this fail halfway
                self._sent.pop(header, None)
            self._do(*(self._command(header, value) for header, value in changed.items()))
            self._sent |= changed
        return bool(changed)

    def _watch(self, names: Mapping[str, str]) -> None:
        """From here on, a change of these settings by anyone else is an error."""
        if not self.loan.left:
            self._watched = dict(names)
            self.loan.left = {header: value for header in names if (value := self._read(header))}
            self._note_loan()

    @property
    def _watching(self) -> tuple[str, ...]:
        return tuple(map(self._question, self.loan.left))

    def _do_watched(self, command: str, timeout_s: float) -> None:
        """Take a reading, and in the same exchange make sure that it was taken with our settings."""
        try:
            answers = self._dialogue.do(command, then=self._watching, timeout_s=timeout_s)
        except DeviceError as error:
            if error.problem == "refused":  # as a trigger is, once someone has set the sweep running
                self.verify()
            raise
        self._require_unchanged(answers)

    def _require_unchanged(self, answers: list[str]) -> None:
        now = zip(self.loan.left.items(), answers, strict=True)
        if changes := self._changes({header: new for (header, old), new in now if new != old}):
            self.loan.left.clear()
            self._sent.clear()
            with suppress(DeviceError):  # it is tried again as the work ends
                self.make_safe()
            raise self._connection.error(f"{changes}. Leave its settings alone during a run", "changed")

    def _differences(self, settings: Mapping[str, str]) -> dict[str, str]:
        """What those of these settings are that differ."""
        return {
            header: now for header, value in settings.items() if (now := self._read(header) or "") != value
        }

    def _changes(self, now: Mapping[str, str]) -> str:
        listed = [
            f"{self._watched.get(header, header)} from {_plain(self.loan.left[header])} to {_plain(value)}"
            for header, value in now.items()
        ]
        return f"the front panel or another program changed its {', its '.join(listed)}" if listed else ""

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


def as_number(answer: str | None) -> float:
    """NaN if it is none. ON and OFF are 1 and 0."""
    try:
        return float(_BOOLEANS.get(answer.upper(), answer)) if answer else math.nan
    except ValueError:
        return math.nan


def _plain(answer: str) -> str:
    value = as_number(answer)
    return ascii(answer.strip("'\"")[:40]) if math.isnan(value) else f"{value:.11g}"
