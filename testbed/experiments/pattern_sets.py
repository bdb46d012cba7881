"""The patterns that a user names: a file of them, `random:N`, or `hadamard`."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from drivers.roles import Integers
from estimators import System
from estimators.paper.patterns import sign_design
from estimators.sounding import most_uses
from testbed.bench import wiring
from testbed.bench.pattern_files import Patterns, load_patterns
from testbed.bench.schema import Bench
from testbed.errors import InputError, quoted


def named_patterns(
    name: str,
    bench: Bench,
    seed: int = 0,
    note: Callable[[str], None] = lambda _text: None,
    folder: Path = Path(),
) -> Patterns:
    """A file of that name, in `folder`, comes first. `note` is told what was inferred from it."""
    word = name.strip().lower()
    if (folder / name[:255]).is_file() or not re.fullmatch(r"hadamard|random\b[^./\\]*", word):
        return load_patterns(name, bench, note, folder)
    system = wiring.system_of(bench)
    if word == "hadamard":
        return Patterns(_hadamard(system), None)
    count = re.fullmatch(r"random\s*[:= ]\s*(\d{1,9})", word)
    if not count or not int(count[1]):
        raise InputError(f"{quoted(name)}: say how many random patterns, such as random:64")
    _require_room(int(count[1]), system)
    reflections = system.random_reflections(int(count[1]), np.random.default_rng([seed, 6]))
    states = np.zeros(reflections.shape, np.int64)
    for index, state in enumerate(system.irs_states or ()):
        states[reflections == state] = index
    return Patterns(states, None)


def _hadamard(system: System) -> Integers:
    """Orthogonal patterns of the two states that differ most, enough to tell each element from the echo."""
    assert system.states is not None
    size = system.irs.size
    order = 1 << (size - 1).bit_length()
    _require_room(order, system)
    if order > size:
        signs = sign_design(order, size + 1)[:, 1:]
    else:  # the first element never changes, so one more pattern must tell it from the echo
        signs = sign_design(order, size)
        signs = np.vstack([signs, -signs[:1]])
    apart = np.abs(system.states[:, None] - system.states).round(9)
    first, second = np.unravel_index(apart.argmax(), apart.shape)
    return np.where(signs > 0, first, second).astype(np.int64)


def _require_room(count: int, system: System) -> None:
    if count > (most := most_uses(system)):
        raise InputError(f"that is {count:,} patterns, and the limit for this surface is {most:,}")
