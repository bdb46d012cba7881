"""A bench's open devices: retry what may pass, and turn everything off however the work ends."""

from __future__ import annotations

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import TypeVar, cast

from drivers import Device, DeviceError, Source, Supply
from testbed.bench.schema import Bench
from testbed.control import RunControl
from testbed.events import DeviceChanged, Notice, Observer, RfChanged, ignore
from testbed.rig.borrowing import Borrowing, is_on_loan
from testbed.rig.devices import build_devices
from testbed.rig.dispatch import Dispatcher
from testbed.rig.identities import Identities
from testbed.rig.left_on import is_noted_on, note_off, note_on
from testbed.rig.locks import device_key, exclusive

Result = TypeVar("Result")

TRIES = 5
_TRIES_WHILE_GONE = 9  # five seconds, in which a USB device that restarted comes back
_FIRST_CONTACT_S = 5.0  # after this long, a device that has never answered gets no third try
_VERIFY_S = 1.0  # between two looks at the instruments' settings
_LASTING = ("wrong device", "missing channel", "changed", "missing library", "no firmware")
_RADIATORS = ("radio", "vna", "link", "generator")
_SWITCHED = (*_RADIATORS, "supply")


class Rack:
    def __init__(
        self, bench: Bench, devices: dict[str, Device], observer: Observer, control: RunControl
    ) -> None:
        self.devices = devices
        self.reconnections: Counter[str] = Counter()
        self.unsafe: list[str] = []  # why a device may still be on
        self._bench, self._observer, self._control = bench, observer, control
        self._wanted: list[str] = []
        self._connected: set[str] = set()
        self._reached: list[str] = []
        self._setups: dict[str, Callable[[], None]] = {}
        self._ready: set[str] = set()
        self._safe = False
        self._lock = threading.RLock()
        self._dispatcher = Dispatcher()
        self._identities = Identities(devices, bench.board_names)
        self._borrowing = Borrowing(devices, observer, noted=not bench.starts_emulators)
        self._verified = time.monotonic()

    def open(self, *names: str) -> None:
        """Connect to these devices, or else to all. One that fails is given up."""
        for name in names or self.devices:
            self._wanted.append(name)
            try:
                self.attempt(lambda: None)
            except DeviceError:
                self._wanted.remove(name)
                raise

    def identities(self) -> dict[str, dict[str, str]]:
        return {name: self.devices[name].identity() for name in self._reached}

    def switch_on(self, setups: Mapping[str, Callable[[], None]]) -> None:
        """Power the surface and the converters, then run `setups`, now and after each reconnection."""
        supply, generator = self._bench.supply, self._bench.generator
        if supply:
            bias = cast(Supply, self.devices["supply"])
            self._setups["supply"] = partial(bias.power, supply.voltage, supply.current_limit)
        if generator:
            source = cast(Source, self.devices["generator"])
            self._setups["generator"] = partial(source.emit, self._bench.generator_hz, generator.power)
        self._setups |= setups
        self._ready -= self._setups.keys()
        self._control.stop_if_aborted()
        note_on(self._bench)
        self._observer(RfChanged("on"))
        self.attempt(lambda: None)

    def attempt(self, action: Callable[[], Result]) -> Result:
        """Carry out an exchange, reconnecting and trying again after a fault that may pass."""
        failures: Counter[str] = Counter()
        began, reconnected = time.monotonic(), self.reconnections.copy()
        while True:
            with self._lock, self._control.shielded():
                self._control.stop_if_aborted()
                try:
                    self._restore()
                    if failures:
                        self._identities.require_distinct(self.reconnections - reconnected)
                    self._verify()
                    return action()
                except DeviceError as error:
                    failures[error.name] += 1
                    self._give_up_or_drop(error, failures[error.name], time.monotonic() - began)
            time.sleep(0.01 * 2 ** max(failures.values()))

    def wait(self, seconds: float) -> None:
        """Sleep inside an `attempt`, but not past an abort."""
        until = time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0:
            self._control.stop_if_aborted()
            time.sleep(min(left, 0.05))

    def together(self, steps: Sequence[Callable[[], None]]) -> None:
        """Run steps on different devices, inside an `attempt`."""
        failed = self._dispatcher.run(steps)
        for error in failed:
            if isinstance(error, DeviceError):
                self._disconnect(error.name)
        if failed:
            raise failed[0]

    def make_safe(self, even_unreached: bool = False) -> None:
        """Turn the devices off, what radiates first. One failure does not stop the rest.

        Those that were never reached are tried too if a killed run has left this bench on.
        """
        with self._lock:
            if self._safe:
                return
            if even_unreached or is_noted_on(self._bench):
                self._reached += [
                    name for name in self.devices if name in _SWITCHED and name not in self._reached
                ]
            backward = self._reached[::-1]
            for name in sorted(backward, key=lambda name: name not in _RADIATORS):
                self._turn_off(name)
            self._safe = True
            if self.surely_off:
                note_off(self._bench)
            self._observer(RfChanged("unknown" if self.unsafe else "off"))

    @property
    def surely_off(self) -> bool:
        """Whether all that the bench can switch on has been turned off."""
        untouched = set(_SWITCHED) & self._bench.addresses.keys() - set(self._reached)
        return self._safe and not self.unsafe and (not untouched or self._bench.starts_emulators)

    def close(self, even_unreached: bool = False) -> None:
        with self._control.shielded(), self._lock:
            self.make_safe(even_unreached)
            self._give_back(even_unreached)
            for name in reversed(dict.fromkeys([*self._reached, *self.devices])):
                if name in self._connected:
                    self._disconnect(name)
                    self._observer(DeviceChanged(name, self.devices[name].address, "closed"))
            self._dispatcher.close()

    def _restore(self) -> None:
        for name in self._wanted:
            device = self.devices[name]
            if name not in self._connected:
                device.open()
                if doubt := self._identities.opened(name):
                    self._observer(Notice(doubt, warning=True))
                self._borrowing.take_over(name)
                self._connected.add(name)
                if name in self._reached:
                    self.reconnections[name] += 1
                else:
                    self._reached.append(name)
                self._observer(
                    DeviceChanged(name, device.address, "ready", device.identity().get("model", ""))
                )
            if name in self._setups and name not in self._ready:
                self._setups[name]()
                self._ready.add(name)
                self._borrowing.pass_on_warnings()

    def _verify(self) -> None:
        if time.monotonic() - self._verified > _VERIFY_S:
            for name in self._ready & self._borrowing.devices.keys():
                self._borrowing.devices[name].verify()
            self._verified = time.monotonic()

    def _give_back(self, even_unreached: bool) -> None:
        """Put back the instruments' own settings, once and only after all RF is off."""
        borrowing = self._borrowing
        for name in [name for name in borrowing.devices if even_unreached or name in self._reached]:
            failure = next((why for why in self.unsafe if why.startswith(f"{name} ")), None)
            if borrowing.owed(name):
                if failure := failure or self._insist(name, self._return, TRIES):
                    borrowing.give_up(name, failure)
            elif name in self._connected:  # merely opening it may have locked its front panel
                self._insist(name, self._return, 1)
            borrowing.pass_on_warnings()
            del borrowing.devices[name]

    def _return(self, name: str) -> None:
        self._borrowing.take_over(name)
        self._borrowing.devices[name].restore()

    def _give_up_or_drop(self, error: DeviceError, failures: int, elapsed_s: float) -> None:
        self._disconnect(error.name)
        gone = error.problem == "unreachable" and error.name in self._reached
        absent = error.name not in self._reached and elapsed_s > _FIRST_CONTACT_S
        if error.problem in _LASTING or failures >= (_TRIES_WHILE_GONE if gone else 2 if absent else TRIES):
            self._observer(DeviceChanged(error.name, error.address, "failed", error.cause))
            raise error
        self._observer(DeviceChanged(error.name, error.address, "retrying", error.cause))
        if error.name in self._reached:
            self._observer(Notice(f"{error}; reconnecting"))

    def _disconnect(self, name: str) -> None:
        self._connected.discard(name)
        self._ready.discard(name)
        with suppress(Exception):  # a plug-in's close may break its promise
            self.devices[name].close()

    def _turn_off(self, name: str) -> None:
        matters = name in _SWITCHED
        if matters or name in self._connected:
            failure = self._insist(name, lambda name: self.devices[name].make_safe(), TRIES if matters else 1)
            if failure and matters:
                self.unsafe.append(f"{name} may still be on: {failure}")

    def _insist(self, name: str, action: Callable[[str], None], tries: int) -> str | None:
        """Try over a new connection if need be, whatever goes wrong. Returns why the last try failed."""
        for tries_left in reversed(range(tries)):
            try:
                if name not in self._connected:
                    self.devices[name].open()
                    self._connected.add(name)
                action(name)
                break
            except Exception as error:
                self._disconnect(name)
                if not tries_left:
                    return str(error) or repr(error)
                time.sleep(0.8 / 2**tries_left)
        return None


@contextmanager
def locked_rack(
    bench: Bench, addresses: Mapping[str, str], observer: Observer, control: RunControl
) -> Iterator[Rack]:
    """A rack that no other run is using. Leaving it turns RF off."""
    rack = Rack(bench, build_devices(bench, addresses), observer, control)
    with ExitStack() as locks:
        for key, name in {device_key(address): name for name, address in addresses.items()}.items():
            busy = DeviceError(name, addresses[name], "another irs-testbed is using it", "refused")
            locks.enter_context(exclusive(key, busy))
        control.when_aborted(rack.make_safe)
        try:
            try:
                yield rack
            finally:
                rack.close()
        finally:
            rack.close()  # again, in case the run's one interrupt came just before the first
            control.when_aborted(None)


@contextmanager
def safe_rack(
    bench: Bench, addresses: Mapping[str, str], observer: Observer, control: RunControl
) -> Iterator[Rack]:
    """As `locked_rack`, for work that must not go on, or end quietly, while a device may still be on."""
    rack = None
    try:
        with locked_rack(bench, addresses, observer, control) as rack:
            yield rack
    finally:
        if rack and rack.unsafe:
            raise DeviceError("bench", bench.name, unsafe_warning(rack.unsafe), "refused")


def unsafe_warning(unsafe: Sequence[str]) -> str:
    return f"{'; '.join(unsafe)}. Turn it off by hand, or run: irs-testbed off"


def turn_off(bench: Bench, observer: Observer = ignore) -> list[str]:
    """Turn off and put back what a killed run left, and return why any device may still be on.

    No lock is taken: turning RF off must work even while another run holds the bench.
    """
    addresses = {name: at for name, at in bench.addresses.items() if name in _SWITCHED or is_on_loan(at)}
    control = RunControl()
    rack = Rack(bench, build_devices(bench, addresses), observer, control)
    with control.catching_signals():
        rack.close(even_unreached=True)
    if bench.is_emulated:  # emulators that no longer answer have stopped
        note_off(bench)
    return rack.unsafe
