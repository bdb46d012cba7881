"""S-parameters from Touchstone files, and a surface's states from one such file for each."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calibration.surface import scaled_to, state_checks
from calibration.tables import Calibration, SurfaceTable
from estimators import System
from estimators.arrays import Complex, Real
from estimators.checks import decibels
from estimators.traces import gate_weights

_NOISE_COLUMNS = 5  # of the noise parameters that may follow a two-port's sweep
_MOST_UNEVEN = 0.01  # of a step: what a file's rounding leaves of an even sweep
# A cell's strongest state, where the files give true reflection coefficients and not a link's loss as well.
_ABSOLUTE_DB = (-10.0, 0.5)


@dataclass(frozen=True)
class FreeSpace:
    """What turns a sweep between antennas into a reflection coefficient. The files are `(name, text)`.

    `plate` is the sweep with a metal plate in the surface's place, and `empty` that with nothing there.
    `gate_ns` keeps only the delays of the surface.
    """

    plate: tuple[str, str] | None = None
    empty: tuple[str, str] | None = None
    gate_ns: tuple[float, float] | None = None


def parse_matrices(text: str, source: str, most_ports: int = 99) -> tuple[Real, Complex]:
    """The frequencies in Hz, and the scattering matrix at each. `source` is the file's name."""
    # Not skrf.Network, which tries to unpickle whatever it is given.
    from skrf.io.touchstone import Touchstone

    declared = re.findall(r"\[number of ports\]\s*\+?([0-9_]+)", text, re.IGNORECASE)
    declared += re.findall(r"\.[a-z]([0-9]+)p$", source, re.IGNORECASE)
    if any(len(ports) > 9 or int(ports.replace("_", "") or 0) > most_ports for ports in declared):
        raise ValueError(f"{source}: it declares more than the limit of {most_ports} ports")
    file = io.StringIO(text)
    file.name = source.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            touchstone = Touchstone(file)
            frequencies, matrices = touchstone.get_sparameter_arrays()
    except Exception as error:  # the parser fails in many ways
        raise ValueError(f"{source}: not a Touchstone file that can be read ({error})") from None
    # In a two-port file, a step back in frequency is how the noise parameters begin.
    noise = touchstone.noise
    steps_back = noise is not None and np.shape(noise)[-1] != _NOISE_COLUMNS
    if steps_back or not (np.isfinite(frequencies).all() and (np.diff(frequencies) > 0).all()):
        raise ValueError(f"{source}: its frequencies must rise from each row to the next")
    return frequencies, matrices


def parse_touchstone(text: str, source: str, parameter: str) -> tuple[Real, Complex]:
    """The frequencies in Hz, and a parameter such as "S21" at each. `source` is the file's name."""
    ports = re.fullmatch(r"[sS]([1-9])([1-9])", parameter)
    if not ports:
        raise ValueError(f"an S-parameter is written like S11 or S21, not {parameter!r}")
    frequencies, matrices = parse_matrices(text, source)
    row, column = int(ports[1]) - 1, int(ports[2]) - 1
    if not len(frequencies) or max(row, column) >= matrices.shape[1]:
        raise ValueError(f"{source}: it holds no {parameter.upper()}")
    values = matrices[:, row, column]
    if not np.isfinite(values).all():
        raise ValueError(f"{source}: all its values must be finite")
    return frequencies, values


def value_at(frequencies: Real, values: Complex, frequency_hz: float, source: str) -> complex:
    """Interpolated in magnitude and phase, which keeps a delay from shrinking it."""
    if not frequencies[0] * (1 - 1e-9) <= frequency_hz <= frequencies[-1] * (1 + 1e-9):
        raise ValueError(
            f"{source}: it covers {frequencies[0] / 1e9:g} to {frequencies[-1] / 1e9:g} GHz, "
            f"not {frequency_hz / 1e9:g} GHz"
        )
    size, phase = (
        np.interp(frequency_hz, frequencies, part) for part in (abs(values), np.unwrap(np.angle(values)))
    )
    return complex(size * np.exp(1j * phase))


def with_touchstone_states(
    calibration: Calibration,
    system: System,
    files: Sequence[tuple[str, str]],
    parameter: str = "S11",
    free_space: FreeSpace | None = None,
    warn: Callable[[str], None] = lambda _text: None,
) -> Calibration:
    """Take the states from `(name, text)` files, in the order of the states. Elements stay as they were."""
    nominal, free_space = system.states, free_space or FreeSpace()
    assert nominal is not None
    if len(files) != len(nominal):
        raise ValueError(
            f"the surface has {len(nominal)} states, and needs a file for each, not {len(files)}"
        )
    read = partial(_at_carrier, parameter, calibration.carrier_hz, free_space)
    states = np.array([read(*file) for file in files])
    if len(np.unique(states)) < 2:
        raise ValueError("the Touchstone files give the same coefficient for every state")
    for (name, _), state, wanted in zip(files, states, nominal, strict=True):
        if wanted and not state:
            hint = "It must differ from the sweep of the empty room" if free_space.empty else "Check the file"
            raise ValueError(f"{name}: this state reflects nothing, and so has no phase. {hint}")
    if free_space.plate:
        if not (plate := read(*free_space.plate)):
            raise ValueError(f"{free_space.plate[0]}: the metal plate reflects nothing over the empty room")
        states = -states / plate
    strongest_db = decibels(float(np.abs(states).max()) ** 2)
    relative = scaled_to(states, nominal)
    if not relative.any():
        raise ValueError(
            "the Touchstone files give states with no likeness to the bench's: check their order"
        )
    if _ABSOLUTE_DB[0] <= strongest_db <= _ABSOLUTE_DB[1]:
        # A file's reference plane is its own, so only the phases between states mean anything.
        states = states * np.exp(1j * np.angle(np.vdot(states, nominal)))
    else:
        states = relative
        advice = (
            "Check that the plate had the surface's size and place"
            if free_space.plate
            else "For their true loss, add sweeps of a metal plate and of the empty room (--plate, --empty)"
        )
        warn(
            f"the strongest state reads {strongest_db:.0f} dB, which is no reflection coefficient, so the "
            f"states are taken relative to each other. {advice}"
        )
    table = calibration.surface or SurfaceTable(states, np.ones(system.irs.size, dtype=np.complex128))
    return replace(
        calibration.with_checks(state_checks(relative, nominal)), surface=replace(table, states=states)
    )


def _at_carrier(parameter: str, carrier_hz: float, free_space: FreeSpace, name: str, text: str) -> complex:
    """One sweep's value, less the empty room and through the gate."""
    frequencies, values = parse_touchstone(text, name, parameter)
    if free_space.empty:
        empty_name, empty_text = free_space.empty
        others, room = parse_touchstone(empty_text, empty_name, parameter)
        if len(others) != len(frequencies) or not np.allclose(others, frequencies, rtol=1e-7):
            raise ValueError(f"{empty_name}: the empty room must be swept at the frequencies of {name}")
        values = values - room
    ungated = value_at(frequencies, values, carrier_hz, name)
    if free_space.gate_ns is None:
        return ungated
    steps = np.diff(frequencies)
    if len(steps) < 2 or np.ptp(steps) > _MOST_UNEVEN * steps.mean():
        raise ValueError(f"{name}: a gate needs a sweep of evenly spaced frequencies")
    # The gate's window is centred on what it is given, so it is given as much on each side of the carrier.
    reach = min(carrier_hz - frequencies[0], frequencies[-1] - carrier_hz)
    kept = np.abs(frequencies - carrier_hz) <= reach + steps.mean() / 2
    (start, stop), longest = free_space.gate_ns, 1e9 / steps.mean()
    shortest = 1e9 / max(reach, 1.0)
    if shortest > longest:
        raise ValueError(f"{name}: a gate needs a sweep that reaches well to both sides of the carrier")
    if not shortest <= stop - start <= longest:
        raise ValueError(
            f"{name}: on this sweep, a gate must stop {shortest:.3g} to {longest:.3g} ns after its start"
        )
    return complex(gate_weights(frequencies[kept] - carrier_hz, start * 1e-9, stop * 1e-9) @ values[kept])
