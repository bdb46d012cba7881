"""A capture's raw IQ as a SigMF archive, with a segment and an annotation for each probe."""

from __future__ import annotations

from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sigmf import SigMFFile

from testbed.capture.reader import Capture
from testbed.capture.schema import Header, Row
from testbed.files.outputs import drafted
from testbed.rig.links.power import centre_offset_hz

_EXTENSION = {"name": "irs", "version": "1.0.0", "optional": True}
_WITHOUT_IQ = {
    "trace": "a network analyser gives traces",
    "response": "this run evaluated its scene directly, with no radio",
    "power": "this bench read one power for each probe",
    None: "an imported capture holds only responses",
}


def write_sigmf(capture: Capture, out: Path) -> None:
    header = capture.header
    if header.raw_kind != "iq" or header.bench is None:
        raise ValueError(
            f"{capture.path}: SigMF holds IQ samples, and {_WITHOUT_IQ[header.raw_kind]}. "
            "Export it as NPZ or MAT"
        )
    segments, annotations, start = [], [], 0
    with TemporaryDirectory(dir=out.parent, prefix=".") as folder, drafted(out) as draft:
        samples = Path(folder) / "iq.sigmf-data"
        with samples.open("wb") as file:
            for index, row in enumerate(capture.rows()):
                assert row.shot is not None
                file.write(row.shot.raw.transpose(1, 0, 2).tobytes())  # channels interleaved
                segments.append(
                    {
                        "core:sample_start": start,
                        "core:frequency": header.bench.bench.carrier + centre_offset_hz(header.bench.bench),
                        "core:datetime": f"{datetime.fromtimestamp(row.time, UTC):%Y-%m-%dT%H:%M:%S.%fZ}",
                    }
                )
                annotations.append({"core:sample_start": start, **_annotation(row, index)})
                start += row.shot.raw.shape[1]
        metadata = {"global": _description(header), "captures": segments, "annotations": annotations}
        recording = SigMFFile(metadata=metadata, data_file=samples)
        with draft.open("wb") as file:
            recording.archive(name=out.stem, fileobj=file)


def _description(header: Header) -> dict[str, Any]:
    assert header.bench is not None
    bench = header.bench.bench
    assert bench.radio is not None
    reference = [] if bench.rx.reference_channel is None else [bench.rx.reference_channel]
    return {
        "core:datatype": "ci16_le",
        "core:sample_rate": bench.radio.sample_rate,
        "core:num_channels": len(bench.rx.channels) + len(reference),
        "core:description": f"IRS channel sounding on {bench.name}, method {header.plan.method}",
        "core:hw": f"{(bench.rx_radio or bench.radio).model} ({header.backend})",
        "core:recorder": f"irs-testbed {header.software.get('irs-testbed', '')}".strip(),
        "core:extensions": [_EXTENSION],
        "irs:rx_channels": [*bench.rx.channels, *reference],
        "irs:reference_channels": reference,
        "irs:radio_frequency": bench.radio_hz + centre_offset_hz(bench),
        "irs:pilots": [] if header.pilots is None else _pairs(header.pilots),
    }


def _annotation(row: Row, index: int) -> dict[str, Any]:
    assert row.setting is not None
    assert row.shot is not None
    kind, setting, shot = row.kind.name.lower(), row.setting, row.shot
    return {
        "core:sample_count": shot.raw.shape[1],
        "core:label": kind,
        "core:comment": f"probe {index}",
        "irs:stage": row.measurement.probe.stage,
        "irs:epoch": row.epoch,
        "irs:states": setting.states.tolist(),
        "irs:tx_codes": setting.tx_codes.tolist(),
        "irs:rx_codes": setting.rx_codes.tolist(),
        "irs:tx_digital": _pairs(setting.tx_digital),
        "irs:rx_digital": _pairs(setting.rx_digital),
        "irs:tx_gain_db": shot.tx_gain_db,
        "irs:rx_gain_db": shot.rx_gain_db,
        "irs:backoff": shot.backoff,
    }


def _pairs(values: NDArray[Any]) -> Any:
    """JSON has no complex numbers."""
    return np.stack([values.real, values.imag], axis=-1).tolist()
