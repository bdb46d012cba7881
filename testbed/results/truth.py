"""The scene behind an emulated run, for scoring its result. Nothing that estimates may use this."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from estimators import Channel
from sims.devices.faults import Faults
from sims.impairments import Impairments
from sims.scene import Fields, Scene
from sims.studies.direct import true_channel
from testbed.bench import wiring
from testbed.bench.schema import Bench
from testbed.capture.schema import Header
from testbed.files.scenes import format_scene, parse_scene
from testbed.rig.emulation import grids_of


def embedded_scene(header: Header) -> Scene | None:
    if header.scene == format_scene(Scene(())):  # a turntable has turned the surface away from every ray
        return Scene(())
    return parse_scene(header.scene, "the capture's scene") if header.scene else None


def scene_fields(bench: Bench, scene: Scene) -> Fields:
    return scene.fields(*grids_of(bench))


def scene_channel(bench: Bench, scene: Scene) -> Channel:
    """The true channel, with the elements that share a control summed into one."""
    channel, groups = true_channel(scene_fields(bench, scene)), wiring.element_groups(bench)
    summed = np.zeros((groups.max() + 1, channel.irs.shape[1]), dtype=np.complex128)
    np.add.at(summed, groups, channel.irs)
    return replace(channel, irs=summed)


def has_known_scale(header: Header) -> bool:
    """Whether the estimate is in the scene's own unit, rather than that times some gain and phase."""
    if header.bench is None or header.backend == "direct":
        return True
    bench = header.bench.bench
    ideal = (bench.emulation.impairments, bench.emulation.faults) == (Impairments(), Faults())
    one_oscillator = not bench.rx_radio and bench.tx.channels[0] < 2 and bench.rx.channels[0] < 2
    return (
        ideal
        and one_oscillator
        and not (header.calibration or bench.irs.states or wiring.is_opensourceris(bench))
    )
