"""One device by itself, while the rest of its bench is still emulated, or not even written down."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import ExitStack
from functools import partial
from typing import cast

import numpy as np

from drivers import DeviceError, Surface
from testbed.bench import wiring
from testbed.bench.loading import BenchFile
from testbed.bench.parts import ABSENT
from testbed.bench.schema import Bench
from testbed.control import RunControl
from testbed.errors import InputError, fold, quoted, suggest
from testbed.events import Event, Notice, Observer
from testbed.experiments.doctor.devices import check_board_supply, check_device, check_libraries
from testbed.experiments.doctor.findings import Finding, warned
from testbed.rig.idle_keys import require_known_options
from testbed.rig.rack import safe_rack
from testbed.rig.station import open_station


def devices_named(bench: Bench, name: str) -> list[str]:
    """`irs` stands for all its tiles."""
    real = [each for each, at in bench.addresses.items() if not at.removeprefix("http://").startswith(ABSENT)]
    named = [each for each in bench.addresses if fold(name) in (fold(each), fold(bench.table_of(each)))]
    if not named:
        raise InputError(f"--only: this bench has no device {quoted(name)}; {suggest(name, real or ['irs'])}")
    if not set(named) & set(real):
        raise InputError(f"--only: give {bench.table_of(named[0])}.address the device's own address first")
    return [each for each in named if each in real]


def check_alone(
    bench_file: BenchFile, seed: int, observer: Observer, control: RunControl, only: str
) -> Generator[Finding, None, None]:
    """RF stays off. A board is sent one pattern, with every element in state 0."""
    bench = bench_file.bench
    names = devices_named(bench, only)
    require_known_options(bench_file, names)
    warnings: list[str] = []
    yield (libraries := check_libraries(bench, names))
    if libraries.status == "fail":
        return

    def observe(event: Event) -> None:
        if isinstance(event, Notice) and event.warning:
            warnings.append(event.text)
        observer(event)

    name = names[0]
    try:
        with ExitStack() as stack:
            station = stack.enter_context(open_station(bench_file, seed))
            addresses = {each: station.addresses[each] for each in names}
            rack = stack.enter_context(safe_rack(bench, addresses, observe, control))
            for name in names:
                finding = check_device(bench, rack, name)
                if finding.status != "fail" and name in bench.board_names:
                    blank = np.zeros(wiring.line_sources(bench).shape[1], np.int64)
                    rack.attempt(partial(cast(Surface, rack.devices[name]).show, blank))
                yield finding
                if finding.status != "fail":
                    yield from check_board_supply(rack, name)
    except DeviceError as error:
        yield Finding(name, "fail", str(error), "device fault", "Mend that, then run doctor again")
    yield from warned(warnings)
