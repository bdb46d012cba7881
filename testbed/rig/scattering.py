"""A field solver's scattering matrix of a surface and its antennas, as the scene of an emulated bench."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.touchstone import parse_matrices
from sims.coupling import MAX_ELEMENTS
from sims.scene import Complex
from testbed.bench import wiring
from testbed.bench.schema import Bench
from testbed.errors import InputError
from testbed.files import read_text

_MOST_PORTS = 2 * MAX_ELEMENTS
_MOST_GAIN = 1.05  # a solver's error can take a lossless surface a little over 1
_SPACING_TOLERANCE = 0.02
_CARRIER_TOLERANCE = 0.01  # from a Touchstone file's nearest frequency


def read_scattering(path: Path, bench: Bench) -> NDArray[np.complex64]:
    """The ports of the elements, then of the bench's TX and RX antennas, as `Scene.scattering` has them.

    Both hops are scaled to unit mean power, so that the bench's `loss` and `pnr` keep their meaning.
    """
    matrix = _touchstone(path, bench.carrier) if _is_touchstone(path) else _array(path, bench)
    elements, senders = math.prod(bench.irs_shape), math.prod(bench.tx.antennas)
    needed = senders + math.prod(bench.rx.antennas)
    antennas = bench.emulation.scattering_antennas or range(needed)
    if len(matrix) <= elements + max(antennas):
        raise InputError(
            f"{path}: it has {len(matrix)} ports, and the bench needs {elements} for its elements and then "
            f"antennas 0 to {max(antennas)}"
        )
    if len(matrix) - elements > max(elements, needed) and not bench.emulation.scattering_antennas:
        raise InputError(
            f"{path}: it has {len(matrix)} ports, so it seems of a larger surface than these {elements} "
            "elements. If the rest are antennas, choose among them with emulation.scattering_antennas"
        )
    ports = [*range(elements), *(elements + antenna for antenna in antennas)]
    kept = matrix[np.ix_(ports, ports)].astype(np.complex128)
    if not np.isfinite(kept).all():
        raise InputError(f"{path}: the matrix holds NaN or infinity")
    if np.linalg.norm(kept[:elements, :elements], 2) > _MOST_GAIN:
        raise InputError(
            f"{path}: its elements would give out more than they take in. Is it S, and not Z or dB?"
        )
    tx, rx = slice(elements, elements + senders), slice(elements + senders, None)
    incident, reflected = (
        np.sqrt(np.mean(np.abs(hop) ** 2)) for hop in (kept[:elements, tx], kept[rx, :elements])
    )
    if not (incident and reflected):
        raise InputError(f"{path}: nothing passes between these antennas and the elements")
    kept[:, tx] /= incident
    kept[rx] /= reflected
    return kept.astype(np.complex64)


def _is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.(s[0-9]+p|ts)", path.suffix.lower()) is not None


def _touchstone(path: Path, carrier_hz: float) -> Complex:
    """At the nearest frequency: between two, phases that turn quickly could not be interpolated."""
    frequencies, matrices = parse_matrices(read_text(path), str(path), _MOST_PORTS)
    distances = np.abs(frequencies / carrier_hz - 1)
    if not len(distances) or distances.min() > _CARRIER_TOLERANCE:
        raise InputError(f"{path}: it has no frequency within 1% of the carrier, {carrier_hz / 1e9:g} GHz")
    return np.asarray(matrices[distances.argmin()])


def _array(path: Path, bench: Bench) -> NDArray[Any]:
    from testbed.files.data.reading import read_file  # loads HDF5

    arrays = {
        name.rpartition(".")[2].lower(): np.squeeze(each) for name, each in read_file(path, ())[1].items()
    }
    square = {
        name: each
        for name, each in arrays.items()
        if each.ndim == 2 and len(each) == len(each.T) and each.dtype.kind in "fc"
    }
    if "s" not in square and len(square) != 1:
        raise InputError(f"{path}: it needs one square matrix named S, in an NPZ, MAT or Touchstone file")
    _check_geometry(path, arrays, bench)
    return square["s"] if "s" in square else next(iter(square.values()))


def _check_geometry(path: Path, arrays: Mapping[str, NDArray[Any]], bench: Bench) -> None:
    surface = wiring.surface_array(bench)
    for name, key, own, tolerance in (
        ("shape", "elements", surface.shape, 0.0),
        ("spacing", "spacing", surface.spacing, _SPACING_TOLERANCE),
    ):
        given = arrays.get(name, np.empty(0))
        if given.shape == (2,) and given.dtype.kind in "iuf" and not np.allclose(given, own, rtol=tolerance):
            raise InputError(
                f"{path}: its surface needs irs.{key} = [{given[0]:g}, {given[1]:g}] in the bench"
            )
