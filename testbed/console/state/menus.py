"""What the operator can measure, or steer the surface by.

They are chosen from lists, since a field for a file's name would swallow the key that turns RF off.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from testbed.bench.directions import Direction
from testbed.console.state.desk import Desk
from testbed.console.work.jobs import Aim

_PATTERN_FILES = (".csv", ".tsv", ".txt", ".hex", ".json", ".mat", ".npy", ".npz")
_MOST_FILES = 100
_RANDOM_PATTERNS = "64"  # enough to estimate a few paths


@dataclass(frozen=True)
class Blank:
    """A field. `default` holds while it is empty."""

    name: str
    label: str
    default: str = ""
    hint: str = ""
    in_hex: bool = False


@dataclass(frozen=True)
class Option:
    """`start` is given the value of each of its `blanks`, in turn."""

    label: str
    note: str
    start: Callable[..., None]
    blanks: tuple[Blank, ...] = ()

    def take(self, typed: Mapping[str, str]) -> None:
        self.start(*(typed.get(blank.name) or blank.default for blank in self.blanks))


@dataclass(frozen=True, eq=False)
class Menu:
    title: str
    options: tuple[Option, ...]


def measure_menu(desk: Desk) -> Menu:
    count = Blank("count", "Count", _RANDOM_PATTERNS)
    return Menu(
        "Measure patterns",
        (
            Option("random", "patterns, drawn by the seed", lambda n: desk.measure(f"random:{n}"), (count,)),
            Option("hadamard", "an orthogonal set", partial(desk.measure, "hadamard")),
            *(Option(name, "a file", partial(desk.measure, name)) for name in _files(_PATTERN_FILES)),
        ),
    )


def steer_menu(desk: Desk, capture: Path | None = None) -> Menu:
    """`capture` is the one that is open, which comes first."""
    irs, hint = desk.bench.bench.irs, "azimuth°, elevation°, and perhaps metres"
    ends = Blank("source", "Source", _typed(irs.source), hint), Blank("to", "To", _typed(irs.to), hint)
    digits = Blank("hex", "Hex", hint="type or paste it", in_hex=True)

    def by_design(name: str) -> Option:
        return Option(name, "its designed pattern", partial(desk.steer, Aim(capture=Path(name))))

    def by_directions(source: str, to: str) -> None:
        if not (source and to):
            raise ValueError("steering needs both directions, such as -30,0 or -30,0,2.5")
        desk.steer(Aim(source=source, to=to))

    first = [str(capture)] if capture else []
    return Menu(
        f"Steer the surface of {desk.bench.bench.name}",
        (
            *map(by_design, first),
            Option("directions", "seen from the surface", by_directions, ends),
            Option("hex", "in the board's own order", lambda text: desk.steer(Aim(pattern=text)), (digits,)),
            *(by_design(name) for name in _files([".h5"]) if name not in first),
            *(
                Option(name, "a file of one pattern", partial(desk.steer, Aim(pattern=name)))
                for name in _files(_PATTERN_FILES)
            ),
        ),
    )


def _typed(direction: Direction | None) -> str:
    return ",".join(f"{part:g}" for part in direction or () if part is not None)


def _files(suffixes: Iterable[str]) -> list[str]:
    """Of the working folder, the newest first."""
    found = [path for path in Path().iterdir() if path.suffix.lower() in suffixes and path.is_file()]
    found = [path for path in found if not path.name.endswith(".calibration.json")]
    return [path.name for path in sorted(found, key=lambda path: -path.stat().st_mtime)[:_MOST_FILES]]
