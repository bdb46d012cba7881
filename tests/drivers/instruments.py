"""Emulated instruments in this process, for the tests of their drivers."""

import re

import pytest

from drivers.roles import DeviceError
from sims.devices.faults import FaultInjector, Faults


def emulate(kind, *arguments, model=None, **options):
    """An instrument that keeps the messages it hears in `heard`."""
    emulated = kind(
        *[model] * bool(model), FaultInjector(Faults(), 0, "instrument"), 0, *arguments, **options
    )
    emulated.heard, execute = [], emulated.execute

    def record(message):
        emulated.heard.append(message.strip())
        return execute(message)

    emulated.execute = record
    return emulated


def failure(action, *arguments):
    with pytest.raises(DeviceError) as caught:
        action(*arguments)
    return caught.value


def settings_of(emulated):
    """The answer to each query that the instrument knows, but for those of its readings and its output."""
    skipped = re.compile(r"^(\*|SYST|MEAS|FETC|READ|TRAC|STAT)|OUTP|:DATA\?|SDAT|MARKer#:")
    kept = [each for each in emulated._commands if each.endswith("?") and not skipped.search(each)]
    spelt = [re.sub(r"\|\w+|[][#]", "", each) for each in kept]
    return {query: emulated.execute(query) for query in spelt}
