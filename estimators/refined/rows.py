"""Measurements as independent scalar observations with equal noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex, Real
from estimators.probes import Measurement, Probe, as_powers
from estimators.refined.detector import PowerDetector, static_alone
from estimators.refined.geometry import RX, TX, Geometry, geometry_of
from estimators.refined.intake import rounding_error, stacked, times_of, use_measured_noise
from estimators.refined.nuisance import Colour, SharedStatic, StaticPerSetting, Vectors
from estimators.refined.shifters import Shifters
from estimators.system import System

Index = NDArray[np.intp]

SMALL_STATIC = 64  # entries, up to which a static channel is fitted whole

# Directions of a combiner this far below its strongest, in power, carry only rounding errors.
_RANK_TOLERANCE = 1e-9
# Noise raises a mean amplitude as this share of its power would: from 1/2 on a strong signal to π/4 on none.
_PEDESTAL = 0.6
# Of the values' power. Under the first, what varies with the pattern is only the rounding of doubles, and the
# second keeps a noiseless fit from pursuing that.
_NOTHING_VARIES, _LEAST_NOISE = 1e-24, 1e-22
_AIMED_EXCESS = 100  # the most by which aimed probes are taken to raise the mean power over the median
_REPEATED_SHARE = 0.9  # of the probes that must share their beams: any other is lost to its own static term


@dataclass(frozen=True, eq=False)
class Rows:
    """Row `r` is `values[r] = beams[RX][:, r] @ (G diag(ω) F + static) @ beams[TX][:, r] + noise`.

    `ω` is column `pattern[r]` of `patterns`, which holds each distinct pattern once. Values are in
    `unit`s, so that no tolerance depends on the bench's scale. `noise` is the mean noise power of a row
    (None: unknown), and `levels` is the signal power to which a row's model error is proportional.
    `whitener` made the rows from the chains, and `setting` numbers their beams where those repeat.

    Rows that are not `coherent` hold amplitudes, whose power the noise raises by `pedestal`. Once the
    model has grown past its paths, `background` is the field that the rest adds to each row, and
    `colour` is the correlation that its uncertainty gives the errors.
    """

    geometry: Geometry
    beams: tuple[Complex, Complex]
    patterns: Complex
    pattern: Index
    probe: Index
    values: Complex
    levels: Real
    weights: Real
    noise: float | None
    model_error: float
    unit: float
    has_static: bool
    whitener: Complex
    setting: Index | None
    concentrated: bool = False  # its strongest rows are taken for paths, never for aimed probes or outliers
    coherent: bool = True
    pedestal: float = 0.0
    times: Real | None = None  # of each probe, where the measurements have them
    background: Complex | float = 0.0
    colour: Colour | None = None
    retrieved: Complex | None = None  # the static channel alone in rows much like these, to start from
    shifters: tuple[Shifters, ...] = ()  # of each end

    def __len__(self) -> int:
        return len(self.values)

    def weighted(self, weights: Real, noise: float | None) -> Rows:
        """The same rows with their powers multiplied by `weights`."""
        root = np.sqrt(weights)
        beams = (self.beams[TX], self.beams[RX] * root)
        return replace(
            self,
            beams=beams,
            values=self.values * root,
            weights=self.weights * weights,
            noise=noise,
            retrieved=None if self.coherent else self.static_alone.static,
        )

    def sample(self, enough: float) -> NDArray[np.bool_]:
        """All rows unless they are twice enough; else enough, from the last probe and others at random."""
        if len(self) < 2 * enough or self.setting is not None:
            return np.ones(len(self), np.bool_)
        chosen = np.random.default_rng(0).random(self.probe[-1] + 1) < enough / len(self)
        chosen[-1] = True  # the basis of drift is then the same
        return np.asarray(chosen[self.probe], np.bool_)

    def subset(self, chosen: NDArray[np.bool_]) -> Rows:
        """Some of the rows, in the same unit and with the same numbers for their probes."""
        if chosen.all():
            return self
        used, pattern = np.unique(self.pattern[chosen], return_inverse=True)
        return replace(
            self,
            beams=(self.beams[TX][:, chosen], self.beams[RX][:, chosen]),
            patterns=self.patterns[:, used],
            pattern=pattern,
            probe=self.probe[chosen],
            values=self.values[chosen],
            levels=self.levels[chosen],
            weights=self.weights[chosen],
            whitener=self.whitener[:, chosen],
            setting=None,
            background=self.background[chosen] if isinstance(self.background, np.ndarray) else 0.0,
        )

    @property
    def dimensions(self) -> float:
        """The complex dimensions of one row: an amplitude has half of one."""
        return 1.0 if self.coherent else 0.5

    @cached_property
    def static(self) -> SharedStatic | StaticPerSetting | None:
        if not (self.has_static and self.coherent):
            return None
        if self.setting is None:
            return SharedStatic(*self.beams)
        return StaticPerSetting(self.setting, self.whitener * np.sqrt(self.weights))

    def without_static(self, vectors: Complex) -> Complex:
        """What is left of `(..., rows)` after the best static channel, if the rows are coherent."""
        return vectors if self.static is None else vectors - self.static.project(vectors)

    def decorrelated(self, vectors: Vectors, adjoint: bool = False) -> Vectors:
        """`(..., rows)` with the errors' colour taken out."""
        return vectors if self.colour is None else self.colour.whiten(vectors, adjoint)

    @cached_property
    def echoes(self) -> Complex:
        """What each entry of a static channel adds to the rows, `(K·M, rows)`; none if there is none."""
        tx, rx = self.beams
        return (tx[: len(tx) * self.has_static, None] * rx).reshape(-1, len(self))

    @cached_property
    def static_alone(self) -> PowerDetector:
        """The best account of amplitudes that a static channel gives by itself."""
        return static_alone(replace(self))  # of a copy, as a cycle would keep these arrays long after use

    @cached_property
    def switched(self) -> Complex:
        """The values less all that a static channel, or for amplitudes a steady level, can explain."""
        if self.coherent:
            return self.without_static(self.values)
        steady = np.sqrt(self.weights)
        rests = [self.values - steady * (steady @ self.values) / (steady @ steady)]
        if self.has_static:
            rests.append(self.values - np.abs(self.static_alone.total))
        return np.asarray(min(rests, key=lambda rest: float(np.linalg.norm(rest))), np.complex128)

    @cached_property
    def freedom(self) -> float:
        """The complex dimensions that are left to the paths and the noise."""
        if not self.coherent:
            return (len(self) - max(2 * len(self.echoes) - 1, 0)) / 2  # the overall phase takes none
        return len(self) - (0 if self.static is None else self.static.rank)

    @cached_property
    def power(self) -> float:
        """The mean power of what the surface switches, noise included."""
        return float(np.vdot(self.switched, self.switched).real) / max(self.freedom, 1)

    @property
    def informative(self) -> bool:
        """Whether anything at all varies with the pattern."""
        return self.freedom > 0 and self.power > _NOTHING_VARIES

    @cached_property
    def floor(self) -> float:
        """The least residual power worth pursuing: the noise, or else the arithmetic's."""
        return max(
            self.noise or 0.0,
            _LEAST_NOISE * float(np.vdot(self.values, self.values).real) / len(self),
            1e-200,
        )

    @cached_property
    def declared(self) -> Real | None:
        """The error of each row by the bench's own account, where it gives the noise."""
        return None if self.noise is None else self.floor + self.model_error**2 * self.levels

    @cached_property
    def rounding(self) -> float:
        """The mean error of amplitudes that their meter is known to make, by its steps or as declared."""
        return 0.0 if self.coherent else self.model_error**2 * float(np.mean(self.levels * self.weights))

    @cached_property
    def reach(self) -> Real:
        """The power of each row that paths of unit gain give by chance."""
        tx, rx, patterns = (np.vecdot(each.T, each.T).real for each in (*self.beams, self.patterns))
        reach: Real = tx * rx * patterns[self.pattern]
        return reach

    @cached_property
    def coverage(self) -> float:
        """The share of the surface that the patterns switch, by the spread of their variance over it."""
        switched = self.patterns.var(axis=1) + 1e-100
        return float(switched.mean() ** 2 / np.mean(switched**2))

    @cached_property
    def gain_power(self) -> float:
        """Roughly the summed power of the path gains: the scale of their prior.

        A median, because aimed probes see far more than their share.
        """
        # An amplitude varies by only a quarter to a half of the field's power.
        seen, reach = (
            np.bincount(self.pattern, np.abs(self.switched / self.dimensions) ** 2),
            np.bincount(self.pattern, self.reach),
        )
        ratios = np.sort(seen[reach > 0] / reach[reach > 0])
        typical = ratios[len(ratios) // 2] if len(ratios) else 0.0
        mean = float(seen.sum() / max(reach.sum(), 1e-200))
        return max(float(typical), mean if self.concentrated else mean / _AIMED_EXCESS, 1e-100)


def whiten(system: System, measurements: Sequence[Measurement], noise_var: float | None) -> Rows:
    """Turn each measurement into rows whose noise is white, with the power it has at an antenna."""
    precoders, combiners, observations = stacked(system, measurements)
    shapes = combiners.conj().transpose(0, 2, 1) @ combiners
    noise_var = use_measured_noise(shapes, measurements) or noise_var
    model_error = system.model_error
    if system.coherent:
        powers, vectors = np.linalg.eigh(shapes)
    else:  # each beam has a detector of its own, so beams cannot be mixed
        observations = np.sqrt(as_powers(observations)).astype(np.complex128)
        powers, vectors = np.einsum("uqq->uq", shapes).real, np.eye(shapes.shape[1])[None]
        model_error = math.hypot(model_error, rounding_error(observations.real))
    kept = powers > _RANK_TOLERANCE * powers.max(axis=1, keepdims=True)
    if not kept.any():
        raise ValueError("every combiner is zero, so nothing was measured")
    whitener = vectors.conj().transpose(0, 2, 1) / np.sqrt(np.where(kept, powers, 1))[:, :, None]
    values = (whitener @ observations[:, :, None])[kept][:, 0]
    levels = (np.abs(whitener) ** 2 @ np.abs(observations[:, :, None]) ** 2)[kept][:, 0]
    rx = (whitener @ combiners.conj().transpose(0, 2, 1))[kept]
    probe = np.nonzero(kept)[0]
    patterns, pattern = _distinct(
        [measurements[use].probe.reflection for use in np.flatnonzero(kept.any(axis=1)).tolist()]
    )
    if not np.isfinite(patterns).all():
        raise ValueError("a pattern has a reflection coefficient that is not finite")
    unit = float(np.sqrt(np.mean(np.abs(values) ** 2))) or 1.0
    noise = None if noise_var is None else noise_var / unit**2
    return Rows(
        geometry=geometry_of(system),
        beams=(np.ascontiguousarray(precoders[probe].T), np.ascontiguousarray(rx.T)),
        patterns=patterns,
        pattern=np.repeat(pattern, kept.sum(axis=1)[kept.any(axis=1)]),
        probe=probe,
        values=values / unit,
        levels=levels / unit**2,
        noise=noise,
        weights=np.ones(len(values)),
        model_error=model_error,
        unit=unit,
        has_static=system.static_path,
        whitener=whitener[kept].T,
        setting=_repeated_settings(system, precoders, combiners, probe),
        coherent=system.coherent,
        pedestal=_PEDESTAL * (noise or 0.0),
        times=times_of(measurements),
        shifters=(
            Shifters([each.probe.tx for each in measurements]),
            Shifters([each.probe.rx for each in measurements]),
        ),
    )


def _repeated_settings(system: System, precoders: Complex, combiners: Complex, probe: Index) -> Index | None:
    """The setting of each row, if a large static channel is best removed setting by setting."""
    if not system.static_path or system.tx.size * system.rx.size <= SMALL_STATIC:
        return None
    setting = _distinct(list(np.hstack([precoders, combiners.reshape(len(combiners), -1)])))[1]
    if np.mean(np.bincount(setting)[setting] > 1) < _REPEATED_SHARE:
        return None
    return np.unique(setting[probe], return_inverse=True)[1]


def _distinct(vectors: Sequence[Complex]) -> tuple[Complex, Index]:
    """Each distinct vector once, as columns, and the column of each given."""
    seen: dict[bytes, int] = {}
    index = np.array([seen.setdefault(each.tobytes(), len(seen)) for each in vectors], np.intp)
    first = np.unique(index, return_index=True)[1]
    return np.stack([vectors[use] for use in first], axis=1).astype(np.complex128), index


def rows_of(system: System, probes: Sequence[Probe]) -> Rows:
    """The rows that these probes would give, before anything is observed."""
    silent = [Measurement(probe, np.zeros(probe.combiner.shape[1], np.complex128)) for probe in probes]
    return whiten(system, silent, None)
