"""The patterns that a campaign holds fixed while something else moves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.roles import Integers
from estimators import System
from testbed.bench import wiring
from testbed.bench.directions import Direction
from testbed.bench.loading import BenchFile
from testbed.campaign.campaign_file import HeldPattern, beside
from testbed.errors import InputError, quoted
from testbed.experiments.pattern_sets import named_patterns
from testbed.experiments.steering import designed_pattern, steered_pattern


@dataclass(frozen=True, eq=False)
class Held:
    """`states` are `(P, N)` state indices. Where the bench gives phase, each has one of `opposites`.

    `source` and `to` are where the antennas stand before anything moves, if that is known. `capture` is the
    first that a pattern was taken from.
    """

    names: tuple[str, ...]
    states: Integers
    opposites: Integers | None
    source: Direction | None
    to: Direction | None
    capture: Path | None

    @property
    def beam_key(self) -> str:
        """The level of a reading that is the nearest to the surface's own signal."""
        return "total_db" if self.opposites is None else "switched_db"

    @property
    def listed(self) -> Integers:
        """As they are measured: each opposite follows its pattern, so that both meet the same echoes."""
        if self.opposites is None:
            return self.states
        return np.stack([self.states, self.opposites], axis=1).reshape(-1, self.states.shape[1])


def held_patterns(
    entries: Sequence[HeldPattern], bench: BenchFile, path: Path, note: Callable[[str], None]
) -> Held:
    """They are designed once, at the bench file's own carrier. `path` is the campaign file's."""
    named: list[tuple[str, Integers]] = []
    for number, entry in enumerate(entries, 1):
        try:
            named += _patterns_of(entry, bench, path, note)
        except ValueError as error:
            raise InputError(f"patterns[{number}]: {error}") from None
    names, states = _numbered([name for name, _ in named]), np.array([each for _, each in named])
    irs, system = bench.bench.irs, wiring.system_of(bench.bench)
    return Held(
        names,
        states,
        _opposite_states(system)[states] if system.coherent else None,
        source=irs.source or next((entry.source for entry in entries if entry.source), None),
        to=irs.to or next((entry.to for entry in entries if entry.to), None),
        capture=next((beside(path, entry.capture) for entry in entries if entry.capture), None),
    )


def _patterns_of(
    entry: HeldPattern, bench: BenchFile, path: Path, note: Callable[[str], None]
) -> list[tuple[str, Integers]]:
    if entry.capture:
        file = beside(path, entry.capture)
        return [(entry.name or file.stem, designed_pattern(file, bench, note))]
    if entry.pattern:
        file = beside(path, entry.pattern)
        found = named_patterns(entry.pattern.replace("\\", "/"), bench.bench, 0, note, path.parent)
        name = entry.name or (file.stem if file.suffix else "pattern")
        if len(found.states) == 1:
            return [(name, found.states[0])]
        labels = found.labels or [str(row + 1) for row in range(len(found.states))]
        return [(f"{name} {label}", each) for label, each in zip(labels, found.states, strict=True)]
    states, to = steered_pattern(bench, entry.source, entry.to), entry.to or bench.bench.irs.to
    assert to is not None
    ends = (("from", entry.source), ("to", to))
    return [(entry.name or " ".join(f"{word} {_angles(end)}" for word, end in ends if end), states)]


def _angles(direction: Direction) -> str:
    elevation = f", {direction.elevation_deg:.4g}°" if direction.elevation_deg else ""
    return f"{direction.azimuth_deg:.4g}°{elevation}"


def _numbered(names: list[str]) -> tuple[str, ...]:
    """A name that is there twice gets its place in the list."""
    counts = Counter(names)
    distinct = tuple(name if counts[name] == 1 else f"{name} ({n})" for n, name in enumerate(names, 1))
    name, count = Counter(distinct).most_common(1)[0]
    if count > 1:
        raise InputError(f"patterns: two are named {quoted(name)}; rename one")
    return distinct


def _opposite_states(system: System) -> Integers:
    """For each state, the one nearest to its negative. Of two states it is the other, even if that is off."""
    states = system.states
    assert states is not None
    if len(states) == 2:
        return np.array([1, 0])
    return np.asarray(np.abs(states[:, None] + states).argmin(axis=1), np.int64)
