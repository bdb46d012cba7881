"""A lab's measurements from closed-form physics, and the files that its scripts would save."""

import itertools
from dataclasses import dataclass

import h5py
import numpy as np

CARRIER = 5.53e9
PITCH = (0.020, 0.013)
STATES = np.array([0.8, 0.7 * np.exp(1j * np.radians(165))])
SURFACE = ["--surface", "opensourceris", "--carrier", "5.53 GHz"]
SURFACE += ["--states", f"{20 * np.log10(0.8)}dB@0,{20 * np.log10(0.7)}dB@165"]
PATHS = [(1.0, 0.31, -0.22), (0.4j, -0.45, 0.35)]  # gain, and the direction cosines across and down


@dataclass(frozen=True)
class Measured:
    """`pictures` is (rows, down, across), as the surface is seen from the front."""

    pictures: np.ndarray
    responses: np.ndarray
    channel: np.ndarray

    @property
    def bits(self):
        return self.pictures.reshape(len(self.pictures), -1)

    @property
    def hexes(self):
        return [f"{int(''.join(map(str, row)), 2):064X}" for row in self.bits]

    @property
    def db(self):
        return 20 * np.log10(abs(self.responses))

    @property
    def degrees(self):
        return np.angle(self.responses, deg=True)


def measure(count=24, shape=(16, 16), states=STATES, seed=0, pictures=None, noise=0.03):
    rng = np.random.default_rng(seed)
    down, across = np.indices(shape[::-1])
    wavenumber = 2 * np.pi * CARRIER / 299_792_458
    channel = 1e-4 * sum(
        gain * np.exp(-1j * wavenumber * (across * PITCH[0] * u + down * PITCH[1] * v))
        for gain, u, v in PATHS
    )
    pictures = rng.integers(len(states), size=(count, *shape[::-1])) if pictures is None else pictures
    switched = np.sum(states[pictures] * channel, axis=(1, 2))
    noises = rng.normal(size=(len(pictures), 2)) @ [1, 1j] / np.sqrt(2)
    return Measured(pictures, switched + switched.std() * (5 * np.exp(2j) + noise * noises), channel)


def table(header, *columns, delimiter=","):
    rows = [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header] * bool(header) + rows) + "\n"


def save_touchstone(path, response, form="RI"):
    """S21 is `response` at the carrier alone, and the other parameters never are."""
    lines = ["! made by a script", f"# GHz S {form} R 50"]
    for step in range(-2, 3):
        values = np.array([0.1, response * np.exp(1j * step) + 1e-3 * step, 0.3j, 0.2])
        pairs = (values.real, values.imag)
        if form == "DB":
            pairs = (20 * np.log10(abs(values)), np.angle(values, deg=True))
        lines.append(" ".join(map(str, [round(5.53 + 0.01 * step, 2), *np.transpose(pairs).ravel()])))
    path.write_text("\n".join(lines) + "\n")


class Cell(list):
    """A MATLAB cell array of one column."""


class Structs(list):
    """A MATLAB struct array, from dicts."""


def save_mat73(path, **variables):
    """As MATLAB lays it out: a user block, reversed axes, UTF-16 text, and references into #refs#."""
    numbers = itertools.count()

    def references(group, name, values):
        refs = [put(file.require_group("#refs#"), f"r{next(numbers)}", each).ref for each in values]
        return group.create_dataset(name, data=np.array([refs], h5py.ref_dtype))

    def put(group, name, value):
        if isinstance(value, dict | Structs):
            item, kind = group.create_group(name), "struct"
            for key in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(item, key, value[key])
                else:
                    references(item, key, [each[key] for each in value])
        elif isinstance(value, Cell):
            item, kind = references(group, name, value), "cell"
        else:
            array = np.asarray(value)
            kind = {"U": "char", "b": "logical"}.get(array.dtype.kind, "double")
            if kind == "char":
                array = np.array([list(map(ord, text)) for text in array.ravel()], np.uint16)
            elif array.dtype.kind == "c":
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            else:
                array = array.astype(np.uint8 if kind == "logical" else float)
            stored = np.atleast_2d(array).T
            item = group.create_dataset(name, data=stored, compression="gzip" if stored.size > 99 else None)
            if kind != "double":
                item.attrs["MATLAB_int_decode"] = np.int32(2 if kind == "char" else 1)
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64, HDF5 schema 1.00 .".ljust(124) + b"\0\2IM")
