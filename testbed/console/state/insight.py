"""What the training so far says of the channel. It is too slow to work out between two frames."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from estimators import Measurement, Path, estimate_channel
from estimators.methods import known_methods
from estimators.paper import sampling_order
from estimators.spectra import Spectrum, angle_spectra
from sims.studies.direct import true_paths
from testbed.capture.schema import Header
from testbed.results.truth import embedded_scene

_MOST_MEASUREMENTS = 512


@dataclass(frozen=True, eq=False)
class Insight:
    """From the first `uses` of the training. `paths` are the running estimate's, once it fits.

    `sampled_after` is `sampling_order`, where the training has the paper's Stage 1.
    """

    uses: int | None = None
    spectra: tuple[Spectrum, ...] = ()
    paths: tuple[Path, ...] = ()
    true_paths: tuple[Path, ...] = ()
    sampled_after: NDArray[np.int64] | None = None


def updated(before: Insight, header: Header, training: Sequence[Measurement], with_paths: bool) -> Insight:
    known = _fixed_by(header) if before.uses is None else before
    found = replace(known, uses=len(training), spectra=(), paths=())
    if is_search(header):  # its probes are not made to find directions
        return found
    if len(training) > _MOST_MEASUREMENTS:
        chosen = np.random.default_rng(0).choice(len(training), _MOST_MEASUREMENTS, replace=False)
        training, with_paths = [training[index] for index in np.sort(chosen)], False
    # The first few probes determine nothing, and then there is nothing to show.
    with np.errstate(all="ignore"), suppress(ValueError, np.linalg.LinAlgError):
        found = replace(found, spectra=angle_spectra(header.system, training))
        if with_paths:
            estimate = estimate_channel(header.system, training, header.plan, "refined")
            found = replace(found, paths=estimate.paths if estimate.verdict == "ok" else ())
    return found


def is_search(header: Header) -> bool:
    method = known_methods().get(header.plan.method)
    return header.experiment == "sounding" and method is not None and not method.gives_channel


def _fixed_by(header: Header) -> Insight:
    system, scene = header.system, embedded_scene(header)
    two_stage = header.bench is not None and header.plan.method in ("paper", "refined")
    has_mask = two_stage and header.plan.stage1_uses and system.tx.size * system.rx.size > 1
    return Insight(
        true_paths=true_paths(scene, system) if scene else (),
        sampled_after=sampling_order(system, header.plan) if has_mask else None,
    )
