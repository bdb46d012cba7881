"""What a capture holds. docs/capture-format.md describes the same for other readers."""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from drivers.roles import Integers
from estimators import Array, Measurement, Network, Plan, System
from estimators.arrays import Complex
from testbed.bench.loading import BenchFile
from testbed.files.outputs import CAPTURE_FORMAT
from testbed.signals.readings import RawKind, Shot
from testbed.signals.records import Kind, Setting

FORMAT = CAPTURE_FORMAT
FORMAT_VERSION = 2
STATUSES = ("partial", "complete", "failed")
EVENT = np.dtype([("time", "<f8"), ("text", "S376")])
RESULT_BYTES = 2**19

Backend = Literal["hardware", "emulated", "direct"]
Experiment = Literal["sounding", "patterns", "script"]
Columns = dict[str, tuple[tuple[int, ...], str]]


class CaptureError(ValueError):
    """A file that cannot be read or written as a capture."""


@dataclass(frozen=True, eq=False)
class Row:
    """One probe. Its phase can be compared directly only with rows of the same `epoch`.

    `measurement` is what the training was sent. Imported rows have no `setting` and no `shot`.
    """

    kind: Kind
    time: float
    measurement: Measurement
    epoch: int = 0
    setting: Setting | None = None
    shot: Shot | None = None


@dataclass(frozen=True, eq=False)
class Header:
    """What is fixed before the first probe. An imported capture has no `bench` and no `raw_kind`.

    `scene` and `calibration` are the texts of those files. `labels` are the caller's own. `patterns` are
    the `(T, N)` states that the experiment of that name is to measure. An import's `surface` holds the keys
    of a bench file's [irs] table that describe it. `scattering` belongs to the `scene`. With `has_leakage`,
    each row holds the leakage that is taken out of it, and with `has_focus` the weights on its sweep.
    Unless it `knows_sideband`, the phases that a generator's LO above the carrier mirrors were left so.
    """

    system: System
    plan: Plan
    backend: Backend
    bench: BenchFile | None = None
    raw_kind: RawKind | None = None
    pilots: Complex | None = None
    dwell_ms: float = 0.0
    scene: str | None = None
    calibration: str | None = None
    devices: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    software: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, Any] = field(default_factory=dict)
    created: datetime = field(default_factory=lambda: datetime.now(UTC))
    experiment: Experiment = "sounding"
    patterns: Integers | None = None
    surface: Mapping[str, Any] | None = None
    scattering: NDArray[np.complex64] | None = None
    has_leakage: bool = False
    has_focus: bool = False
    knows_sideband: bool = True

    @property
    def carrier_hz(self) -> float | None:
        """The bench's, or else what an import was told, if anything."""
        return self.bench.bench.carrier if self.bench else self.labels.get("carrier_hz")

    @property
    def is_resumable(self) -> bool:
        return self.experiment != "script"


def columns(header: Header) -> Columns:
    """The shape and type of one row of each dataset in `/probes`, but for `checksum` and `done`."""
    system = header.system
    k, m, n, qt, qr = system.tx.size, system.rx.size, system.irs.size, system.tx_chains, system.rx_chains
    found: Columns = {
        "kind": ((), "u1"),
        "stage": ((), "u1"),
        "epoch": ((), "<u4"),
        "time": ((), "<f8"),
        "beams": ((), "<u2"),
        "precoder": ((k,), "<c16"),
        "combiner": ((m, qr), "<c16"),
        "reflection": ((n,), "<c16"),
        "observation": ((qr,), "<c16"),
        "noise_cov": ((qr, qr), "<c16"),
    }
    if header.bench is None:
        return found
    bench = header.bench.bench
    if header.raw_kind == "trace" and bench.vna:
        found |= {"trace": ((bench.vna.points,), "<c16"), "trace_noise": ((), "<f8")}
        if header.has_focus:
            found["focus"] = found["trace"]
    elif header.raw_kind == "iq" and bench.radio:
        found["iq"] = ((qr + (bench.rx.reference_channel is not None), bench.radio.samples, 2), "<i2")
        if header.has_leakage:
            found |= {"leakage": ((qr, qt), "<c16"), "leakage_phase_var": ((), "<f8")}
        if not bench.is_coherent:
            found["offset"] = ((), "<f8")
    elif header.raw_kind == "power":
        found |= {"power": ((1,), "<f8"), "floor": ((2,), "<f8")}
    else:
        found["response"] = ((qr, qt + qr), "<c16")
    return found | {
        "tx_codes": ((k, qt), "i1"),
        "rx_codes": ((m, qr), "i1"),
        "states": ((n,), "<u2"),
        "tx_digital": ((qt, 1), "<c16"),
        "rx_digital": ((qr, qr), "<c16"),
        "tx_gain_db": ((), "<f8"),
        "rx_gain_db": ((), "<f8"),
        "backoff": ((), "u1"),
    }


def checksum(cells: Mapping[str, NDArray[Any]]) -> int:
    """CRC-32 of a row's bytes, in the order of the datasets' names."""
    total = 0
    for name in sorted(cells):
        total = zlib.crc32(cells[name].tobytes(), total)
    return total


def header_texts(header: Header) -> dict[str, str]:
    """The text datasets that hold a header, but for its arrays."""
    states = header.system.states
    system = asdict(header.system) | {
        "irs_states": None if states is None else [[z.real, z.imag] for z in states]
    }
    facts = {
        "created": header.created.isoformat(),
        "system": system,
        "plan": asdict(header.plan),
        "bench_source": header.bench and header.bench.source,
        "bench_changes": header.bench and header.bench.changes,
        **{name: getattr(header, name) for name in _PLAIN},
    }
    return {
        "header": json.dumps(facts, indent=1),
        "bench": header.bench.text if header.bench else "",
        "scene": header.scene or "",
        "calibration": header.calibration or "",
    }


def header_from(
    texts: Mapping[str, str],
    pilots: Complex | None,
    patterns: Integers | None = None,
    scattering: NDArray[np.complex64] | None = None,
) -> Header:
    facts = _SINCE_VERSION_2 | json.loads(texts["header"])
    bench = (
        BenchFile(texts["bench"], facts["bench_source"], facts["bench_changes"]) if texts["bench"] else None
    )
    return Header(
        system=_system(facts["system"]),
        plan=Plan(**{name: _tuples(value) for name, value in facts["plan"].items()}),
        bench=bench,
        pilots=pilots,
        patterns=None if patterns is None else patterns.astype(np.int64),
        scene=texts["scene"] or None,
        scattering=scattering,
        calibration=texts["calibration"] or None,
        created=datetime.fromisoformat(facts["created"]),
        **{name: facts[name] for name in _PLAIN},
    )


def header_checksum(
    texts: Mapping[str, str],
    pilots: Complex | None,
    patterns: Integers | None = None,
    scattering: NDArray[np.complex64] | None = None,
) -> int:
    cells = {name: np.frombuffer(text.encode(), np.uint8) for name, text in texts.items()}
    return checksum(cells | header_arrays(pilots, patterns, scattering))


def header_arrays(
    pilots: Complex | None, patterns: Integers | None, scattering: NDArray[np.complex64] | None = None
) -> dict[str, NDArray[Any]]:
    arrays = {"pilots": (pilots, "<c16"), "patterns": (patterns, "<u2"), "scattering": (scattering, "<c8")}
    return {name: array.astype(dtype) for name, (array, dtype) in arrays.items() if array is not None}


# As a capture of version 1 has them.
_SINCE_VERSION_2 = {
    "experiment": "sounding",
    "surface": None,
    "has_leakage": False,
    "has_focus": False,
    "knows_sideband": False,
}
_PLAIN = ("backend", "raw_kind", "dwell_ms", "devices", "software", "labels", *_SINCE_VERSION_2)


def _system(stored: dict[str, Any]) -> System:
    values = {each.name: stored[each.name] for each in fields(System) if each.name in stored}
    for names, kind in ((("tx", "rx", "irs"), Array), (("tx_network", "rx_network"), Network)):
        for name in names:
            values[name] = kind(**{key: _tuples(value) for key, value in stored[name].items()})
    values["irs_states"] = stored["irs_states"] and [complex(*pair) for pair in stored["irs_states"]]
    return System(**values)


def _tuples(value: Any) -> Any:
    return tuple(_tuples(item) for item in value) if isinstance(value, list) else value
