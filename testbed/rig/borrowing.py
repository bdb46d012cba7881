"""Instruments go back to their operators as they were found. A note of each loan outlives a killed run."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path

from pydantic import TypeAdapter

from drivers import Device
from drivers.loans import Borrowed, Loan
from testbed.events import Notice, Observer
from testbed.files.outputs import write_text
from testbed.rig.left_on import notes_folder
from testbed.rig.locks import device_key


class Borrowing:
    """Emulators that a run started die with it, and are not `noted`."""

    def __init__(self, devices: Mapping[str, Device], observer: Observer, noted: bool) -> None:
        self.devices = {name: device for name, device in devices.items() if isinstance(device, Borrowed)}
        self._observer = observer
        self._notes = {name: devices[name].address for name in self.devices if noted}
        self._unseen = set(self._notes)
        for name, address in self._notes.items():
            self.devices[name].on_loan = partial(_write_note, address)

    def owed(self, name: str) -> bool:
        """Whether this device has settings to be put back, by this run or after a killed one."""
        if name in self._unseen and is_on_loan(self._notes[name]):
            return True
        return name in self.devices and bool(self.devices[name].loan)

    def take_over(self, name: str) -> None:
        """Once a device is open, and before it is changed: inherit what a killed run owed."""
        if name not in self._unseen:
            return
        address = self._notes[name]
        if is_on_loan(address):
            loan = _read_note(address)
            if loan and self.devices[name].inherit(loan):
                text = "an earlier run left its own settings behind; those from before it are put back"
            else:
                text = "an earlier run left its own settings behind, but they are no longer the ones it has"
                _write_note(address, Loan())
            self._observer(Notice(f"{name}: {text}"))
        self._unseen.remove(name)

    def pass_on_warnings(self) -> None:
        for name, device in self.devices.items():
            for text in device.take_warnings():
                self._observer(Notice(f"{name}: {text}", warning=True))

    def give_up(self, name: str, why: object) -> None:
        was = "; ".join(f"{header} {value}" for header, value in self.devices[name].loan.found.items())
        text = f"{name} still has a run's settings ({why}). `irs-testbed off --bench FILE` puts its own back"
        self._observer(Notice(f"{text}. They were: {was}" if was else text, warning=True))


def is_on_loan(address: str) -> bool:
    with suppress(OSError, RuntimeError):
        return _note(address).exists()
    return False


def _write_note(address: str, loan: Loan) -> None:
    with suppress(OSError, RuntimeError):  # without a home folder, only a killed run loses by it
        if loan:
            _note(address).parent.mkdir(parents=True, exist_ok=True)
            write_text(_note(address), json.dumps(asdict(loan)))
        else:
            _note(address).unlink()


def _read_note(address: str) -> Loan | None:
    with suppress(OSError, ValueError):
        return TypeAdapter(Loan).validate_json(_note(address).read_bytes())
    return None


def _note(address: str) -> Path:
    key = hashlib.sha256(device_key(address).encode(errors="replace")).hexdigest()[:16]
    return notes_folder() / "settings" / f"{key}.json"
