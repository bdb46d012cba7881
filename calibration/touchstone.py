"""S-parameters from Touchstone files, and a surface's states from one such file for each."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.surface import state_checks
from calibration.tables import Calibration, SurfaceTable
from estimators import System
from estimators.arrays import Complex, Real


def parse_touchstone(text: str, source: str, parameter: str) -> tuple[Real, Complex]:
    """The frequencies in Hz, and a parameter such as "S21" at each. `source` is the file's name."""
    # Not skrf.Network, which tries to unpickle whatever it is given.
    from skrf.io.touchstone import Touchstone

    ports = re.fullmatch(r"[sS]([1-9])([1-9])", parameter)
    if not ports:
        raise ValueError(f"an S-parameter is written like S11 or S21, not {parameter!r}")
    if re.search(r"\[number of ports\]\s*\+?[0-9_]{3}", text, re.IGNORECASE):
        raise ValueError(f"{source}: it declares more than the limit of 99 ports")
    file = io.StringIO(text)
    file.name = source.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies, matrices = Touchstone(file).get_sparameter_arrays()
    except Exception as error:  # the parser fails in many ways
        raise ValueError(f"{source}: not a Touchstone file that can be read ({error})") from None
    row, column = int(ports[1]) - 1, int(ports[2]) - 1
    if not len(frequencies) or max(row, column) >= matrices.shape[1]:
        raise ValueError(f"{source}: it holds no {parameter.upper()}")
    values = matrices[:, row, column]
    if not (
        np.isfinite(values).all() and np.isfinite(frequencies).all() and (np.diff(frequencies) > 0).all()
    ):
        raise ValueError(f"{source}: its frequencies must rise, and all its values be finite")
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
    calibration: Calibration, system: System, files: Sequence[tuple[str, str]], parameter: str = "S11"
) -> Calibration:
    """Take the states from `(name, text)` files, in the order of the states. Elements stay as they were."""
    nominal = system.states
    assert nominal is not None
    if len(files) != len(nominal):
        raise ValueError(
            f"the surface has {len(nominal)} states, and needs a file for each, not {len(files)}"
        )
    states = np.array(
        [
            value_at(*parse_touchstone(text, name, parameter), calibration.carrier_hz, name)
            for name, text in files
        ]
    )
    if len(np.unique(states)) < 2:
        raise ValueError("the Touchstone files give the same coefficient for every state")
    # A file's reference plane is its own, so only the phases between states mean anything.
    states = states * np.exp(1j * np.angle(np.vdot(states, nominal)))
    table = calibration.surface or SurfaceTable(states, np.ones(system.irs.size, dtype=np.complex128))
    return replace(
        calibration.with_checks(state_checks(states, nominal)), surface=replace(table, states=states)
    )
