"""The surface that imported patterns were set on, from a bench file or from options."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drivers.irs import layout
from drivers.roles import Integers
from estimators import Array, System
from estimators.arrays import Complex
from testbed.bench import wiring
from testbed.bench.schema import Bench
from testbed.errors import InputError, quoted
from testbed.files import parse_quantity
from testbed.files.data.fields import Note
from testbed.files.documents import check_document

MAX_STATES = 257
# In the `options` of an imported surface whose patterns set whole columns or rows, element by element.
LINE_PER_ELEMENT = "line_per_element"

_SOURCE = "the surface's options"


@dataclass(frozen=True, eq=False)
class SurfaceOptions:
    """`irs` holds keys of a bench's [irs] table, which go on top of those of `bench`."""

    bench: Bench | None = None
    irs: Mapping[str, Any] = field(default_factory=dict)
    states: Complex | None = None
    carrier_hz: float | None = None

    @property
    def given(self) -> bool:
        return bool(self.bench or self.irs.keys() & {"model", "elements"})

    @property
    def carrier(self) -> float | None:
        return self.carrier_hz or (self.bench.carrier if self.bench else None)


@dataclass(frozen=True, eq=False)
class Surface:
    """`listed` is the order of a list of states. Hex strings always follow the bench's own order."""

    bench: Bench
    states: Complex
    listed: str | tuple[int, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.bench.irs_shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def wirings(self, is_hex: bool = False) -> dict[int, Integers]:
        """For each length that a pattern can have, the entry of it that sets each element."""
        irs = self.bench.irs
        order = irs.order if is_hex else self.listed
        found = {}
        for control in {irs.control, "element"}:
            lines = self.size // {"row": self.shape[0], "column": self.shape[1]}.get(control, 1)
            if isinstance(order, str) or len(order) * math.prod(irs.tiles) >= lines >= len(order):
                entries = layout.wiring(
                    self.shape, tiles=irs.tiles, order=order, mirror=irs.mirror, control=control
                )
                found[int(entries.max()) + 1] = entries
        return found

    def system(self, reflections: Complex, static_path: bool, note: Note) -> tuple[System, Complex]:
        """One antenna at each end. Patterns that only set whole columns or rows see a line of those."""
        array, what = wiring.surface_array(self.bench), self._control(reflections)
        if lumped := what != "element":
            axis, grids = ("column", "row").index(what), reflections.reshape(-1, *self.shape)
            note(f"the patterns set whole {what}s, so the estimate is of {self.shape[axis]} {what}s")
            array, reflections = (
                Array.linear(self.shape[axis], array.spacing[axis]),
                (grids[:, 0] if axis else grids[:, :, 0]),
            )
        states = self.states if np.isin(reflections, self.states).all() else None
        single = Array.linear(1)
        system = System(single, single, array, irs_states=states, static_path=static_path, irs_lumped=lumped)
        return system, reflections

    def irs_table(self, reflections: Complex, is_hex: bool) -> dict[str, Any]:
        """The keys of an [irs] table under which the `system` of these patterns is written as they were."""
        irs, control = self.bench.irs, self._control(reflections)
        keys = irs_keys(self.bench) | {"control": control}
        keys |= {} if is_hex or self.listed == irs.order else {"order": self.listed}
        if control not in ("element", irs.control):
            keys["options"] = {**irs.options, LINE_PER_ELEMENT: True}
        if not np.array_equal(self.states, wiring.nominal_states(self.bench)):
            keys["states"] = states_key(self.states)
        return keys

    def _control(self, reflections: Complex) -> str:
        grids = reflections.reshape(-1, *self.shape)
        wholes = (("column", grids[:, :, :1]), ("row", grids[:, :1, :])) if min(self.shape) > 1 else ()
        return next((what for what, lines in wholes if (grids == lines).all()), "element")


def irs_keys(bench: Bench) -> dict[str, Any]:
    """What `surface_bench` needs, as JSON can hold it."""
    return bench.irs.model_dump(mode="json", exclude_unset=True, exclude_none=True, exclude={"address"})


def states_key(states: Complex) -> list[list[float]]:
    """Each state in dB and degrees. The key has no word for off, which is its lowest level."""
    levels = 20 * np.log10(np.abs(states).clip(1e-10, 1e10))
    return list(np.column_stack([levels, np.angle(states, deg=True)]).tolist())


def surface_bench(irs: Mapping[str, Any], carrier_hz: float | None) -> Bench:
    """A bench that has nothing but these keys of an [irs] table, so that they are checked as any would be."""
    irs = {**irs, "address": ["none"] * min(math.prod(irs.get("tiles", ())) or 1, 4096)}
    analyser = {"model": "pna", "address": "none", "span": 1.0}
    return check_document({"carrier": carrier_hz or 1e9, "vna": analyser, "irs": irs}, Bench, _SOURCE)


def describe_surface(options: SurfaceOptions, carrier_hz: float | None, note: Note) -> Surface:
    irs = options.bench.irs.model_dump(exclude_unset=True, exclude_none=True) if options.bench else {}
    if options.irs.keys() & {"spacing", "pitch"}:
        irs = {key: value for key, value in irs.items() if key not in ("spacing", "pitch")}
    irs = {"model": "unnamed", **irs, **options.irs}
    bench = surface_bench(irs, carrier_hz)

    known = options.bench is not None or wiring.is_opensourceris(bench)
    if carrier_hz is None and (known or bench.irs.pitch):
        raise InputError("the surface's spacing in wavelengths depends on the frequency; give --carrier")
    if not (known or bench.irs.pitch or bench.irs.spacing):
        note("took the elements to be half a wavelength apart. Otherwise: --spacing or --pitch")
    if not known and options.states is None:
        note("took the surface to have two states, 180° apart. Otherwise: --states")
    states = wiring.nominal_states(bench) if options.states is None else options.states
    surface = Surface(bench, states, bench.irs.order if known or "order" in irs else "columns")
    if not surface.wirings():
        raise InputError(f"{_SOURCE}: the bench's irs.order does not list each of its lines")
    return surface


def parse_states(text: str) -> Complex:
    """A count of evenly spaced phases, or a list such as `0,180` or `-1dB@0,-3dB@150,off`."""
    if text.strip().isdecimal() and 2 <= float(text) < MAX_STATES:
        return np.asarray(np.exp(2j * np.pi * np.arange(int(text)) / int(text)))
    states, phases = [], []
    try:
        for entry in re.split(r"[,;]", text):
            if entry.strip().lower() == "off":
                states.append(0j)
                continue
            gain, _, phase = entry.rpartition("@")
            if gain and not gain.strip().lower().endswith("db"):
                raise InputError(f"the gain {quoted(gain)} needs its unit, dB")
            level = min(parse_quantity(gain or 0, "dB"), 200)
            phases.append(parse_quantity(phase, "deg"))
            states.append(10 ** (level / 20) * np.exp(1j * math.radians(phases[-1])))
        if not 2 <= len(set(states)) <= len(states) <= MAX_STATES:
            raise InputError(f"a surface has from 2 to {MAX_STATES} different states")
        if 0 < np.ptp(phases) < 2 * math.pi:
            raise InputError("these phases are in degrees, and would be nearly alike")
    except InputError as error:
        raise InputError(f"--states: {error}; write such as 4, or 0,180, or 0dB@0,-3dB@150,off") from None
    return np.array(states, np.complex128)
