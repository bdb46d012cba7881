"""A campaign's folder. Its captures are the only record of what is done, so a crash cannot miscount."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from calibration import format_calibration
from drivers import DeviceError
from drivers.identities import STABLE_PORTS, label
from testbed.campaign.points import Campaign, Point
from testbed.campaign.readings import readings_of
from testbed.capture.reader import Capture, read_capture
from testbed.capture.schema import CaptureError, Header
from testbed.engine.resuming import bench_differences
from testbed.errors import InputError
from testbed.events import Notice, Observer
from testbed.files import read_text
from testbed.files.calibrations import read_calibration
from testbed.files.outputs import write_text
from testbed.files.scenes import format_scene
from testbed.results.analysis import unestimated
from testbed.results.replay import stored_summary
from testbed.results.summary import Summary
from testbed.rig.locks import exclusive
from testbed.signals.records import Kind

_OWNER = "campaign.txt"
_PLACING = ("positioner", "moves", "reversed", "room")  # labels that say what a position meant


@contextmanager
def claimed(campaign: Campaign) -> Iterator[None]:
    """Make the folder this campaign's, and keep every other process out of it."""
    folder, owner = campaign.folder.resolve(), campaign.folder / _OWNER
    with exclusive(
        f"campaign {folder}", InputError(f"{campaign.folder}: a campaign is running in it already")
    ):
        if owner.is_file():
            other = folder / read_text(owner).strip()
            if other.is_file() and not other.samefile(campaign.path):
                raise InputError(
                    f"{campaign.folder} belongs to {other.resolve()}. Give this campaign another folder"
                )
        elif folder.is_file() or any(not file.name.startswith(".") for file in folder.glob("*")):
            raise InputError(
                f"{campaign.folder} holds other data. Give {campaign.path} a new or empty folder"
            )
        folder.mkdir(parents=True, exist_ok=True)
        file = campaign.path.resolve()
        write_text(owner, f"{os.path.relpath(file, folder) if file.drive == folder.drive else file}\n")
        yield


def labels_of(campaign: Campaign, point: Point) -> dict[str, Any]:
    """What a point's capture says of its place. `room` stands for the scene before the turntable moves it."""
    labels = {
        "campaign": campaign.title,
        "position": point.position,
        "positioner": None if point.position is None else "turntable" if campaign.turntable else "operator",
        "moves": None if campaign.turns_surface else campaign.moves,
        "reversed": campaign.reversed or None,
        "repeat": point.repeat,
        "room": point.scene and hashlib.sha256(format_scene(point.scene).encode()).hexdigest()[:12],
    }
    return {name: value for name, value in labels.items() if value is not None}


def stored_summaries(campaign: Campaign, observer: Observer) -> list[Summary | None]:
    """For each point, what its capture holds. One that was measured with other settings is refused."""
    summaries: list[Summary | None] = []
    files = {point.calibration for point in campaign.points}
    calibrations = {file: file and format_calibration(read_calibration(file)) for file in files}
    makes_its_own = campaign.bench.bench.is_emulated and campaign.bench.bench.calibration.required
    recalibrated = 0
    for point in campaign.points:
        path = campaign.capture_of(point)
        try:
            capture = read_capture(path) if path.exists() else None
        except CaptureError as error:
            raise CaptureError(f"{error}. Move it away to measure that point again") from None
        if capture and (keys := _differences(campaign, point, capture)):
            raise InputError(
                f"{path} was measured with another {', '.join(keys)}. "
                f"Put that back as it was, or give {campaign.path} a new folder"
            )
        if capture and (point.calibration or not makes_its_own):
            recalibrated += capture.header.calibration != calibrations[point.calibration]
        summaries.append(stored_summary(capture) | stored_readings(campaign, capture) if capture else None)
    if recalibrated:  # a campaign of several days may well be calibrated each morning
        observer(
            Notice(
                f"the calibration has changed; {recalibrated} earlier captures keep their own", warning=True
            )
        )
    return summaries


def stored_readings(campaign: Campaign, capture: Capture) -> Summary:
    """What a complete point of held patterns adds to its summary."""
    if not campaign.held or capture.status != "complete":
        return {}
    return {"readings": readings_of(campaign.held, unestimated(capture).measurements[Kind.TRAINING])}


def require_unswapped(first: Header, now: Header) -> None:
    """A device may be replaced between two points, but two tiles must not take each other's place."""
    places = {label(identity): name for name, identity in first.devices.items()}
    for name, identity in now.devices.items():
        was = places.get(label(identity))
        if was and now.bench and label(first.devices.get(name, identity)) != label(identity):
            cause = f"{label(identity)} was {was} at earlier points, so ports have swapped. {STABLE_PORTS}"
            raise DeviceError(name, now.bench.bench.addresses.get(name, ""), cause, "wrong device")


def strays(campaign: Campaign) -> list[Path]:
    """Captures of points that the campaign no longer has."""
    return sorted(set(campaign.folder.glob("*.h5")) - set(map(campaign.capture_of, campaign.points)))


def set_aside(capture: Path) -> Path:
    folder = capture.parent / "set-aside"
    folder.mkdir(exist_ok=True)
    names = (folder / f"{capture.stem}.{number}.h5" for number in count(1))
    try:
        return capture.rename(next(name for name in names if not name.exists()))
    except PermissionError:  # as on Windows, while another program has it open
        raise InputError(
            f"{capture} cannot be moved to {folder}. Close any program that has it open, and continue"
        ) from None


def _differences(campaign: Campaign, point: Point, capture: Capture) -> list[str]:
    header, labels = capture.header, labels_of(campaign, point)
    if header.bench is None or header.bench.bench.is_emulated != point.bench.bench.is_emulated:
        return ["kind of bench: only one of the two is emulated"]
    if header.plan.seed != point.seed:
        return ["seed"]
    if campaign.held and not np.array_equal(np.asarray(header.patterns), campaign.held.listed):
        return ["list of patterns"]
    keys = bench_differences(header.bench.bench, point.bench.bench)
    if point.scene and header.bench.text != point.bench.text:  # emulated noise follows the file's own level
        keys += bench_differences(header.bench.written, campaign.bench.bench)
    keys = keys or [name for name in _PLACING if header.labels.get(name) != labels.get(name)]
    return list(dict.fromkeys(keys))
