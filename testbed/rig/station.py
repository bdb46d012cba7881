"""Where a bench's devices are to be found, with emulators started if it asks for them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from importlib import import_module

from drivers import DeviceError
from sims.devices import Control, Emulator
from sims.scene import Scene
from testbed.bench.loading import BenchFile
from testbed.bench.schema import Bench
from testbed.rig.devices import libraries_of
from testbed.rig.emulation import scene_of, spec_of


@dataclass(frozen=True)
class Station:
    """`emulator` is None on a real bench. Emulators add the addresses `turntable` and `control`."""

    bench: Bench
    addresses: dict[str, str]
    emulator: Control | None = None

    def addresses_without(self, *names: str) -> dict[str, str]:
        return {name: self.addresses[name] for name in self.bench.addresses if name not in names}


@contextmanager
def open_station(
    bench_file: BenchFile, seed: int = 0, scene: Scene | None = None, *, shared: bool = False
) -> Iterator[Station]:
    """`scene` replaces that of an emulated bench. `seed` draws its noise, and its scene if none is given.

    Emulators are `shared` if other processes are to use them.
    """
    bench = bench_file.bench
    with ExitStack() as stack:
        addresses, control = bench.addresses, bench.emulation.control
        if bench.starts_emulators:
            emulator = stack.enter_context(
                Emulator(spec_of(bench_file, scene or scene_of(bench_file, seed), seed))
            )
            _load_libraries(bench)
            served = emulator.addresses | {"irs": emulator.addresses["irs0"]}
            if not shared:
                stack.enter_context(emulator.sharing_a_core())
            addresses = {name: served[name] for name in (*addresses, "turntable", "control")}
            control, scene = served["control"], None
        hands = stack.enter_context(closing(Control(control))) if control else None
        if hands and control:
            _reach(hands, control, scene)
        yield Station(bench, addresses, hands)


def missing_library(bench: Bench) -> DeviceError | None:
    """Why one of this bench's devices cannot be driven here, if one cannot."""
    for library, name in libraries_of(bench).items():
        if problem := library.problem():
            return DeviceError(name, bench.addresses[name], problem, "refused")
    return None


def missing_libiio(bench: Bench) -> str | None:
    """The cause alone of `missing_library`, whichever library that is."""
    missing = missing_library(bench)
    return missing.cause if missing else None


def _reach(hands: Control, address: str, scene: Scene | None) -> None:
    try:
        hands.connect("scene")
        if scene:
            hands.set_scene(scene)
    except OSError:
        cause = "nothing answers. Start it with: irs-testbed emulate"
        raise DeviceError("emulator", address, cause, "unreachable") from None


def _load_libraries(bench: Bench) -> None:
    """Import what the drivers will need while the emulator's process starts."""
    for library in libraries_of(bench):
        if library.module and not library.problem():
            import_module(library.module)
