"""What a covariance of the parameters means for the channel and for each path."""

from __future__ import annotations

import math

import numpy as np

from estimators.arrays import Complex, Real
from estimators.estimate import Direction, Path
from estimators.refined.geometry import RX, SIDES, TX, Aperture
from estimators.refined.model import Model


def _mixing(model: Model) -> Complex:
    """The channel's derivative in each free parameter as a sum of terms, `(free, kinds, pairs)`.

    A pair's term comes in kinds: as it is, then times each slope of the TX, the RX and the surface.
    """
    layout, (count_f, count_g) = model.layout, model.counts
    dims = [model.outer(side).shape[1] for side in SIDES]
    inner = np.arange(len(model.wavefront.basis)) + 1 + sum(dims)
    mixing = np.zeros((len(layout.limits), 1 + sum(dims) + len(inner), count_f, count_g), np.complex128)
    for side in SIDES:
        kinds = np.concatenate([np.arange(dims[side]) + 1 + side * dims[TX], inner])
        block = mixing[layout.sides[side]].reshape(model.counts[side], len(kinds), *mixing.shape[1:])
        oriented = block if side == TX else block.swapaxes(3, 4)
        paths = np.arange(model.counts[side])[:, None]
        oriented[paths, np.arange(len(kinds)), kinds, paths] = model.gains_from(side)[:, None]
    flat = mixing.reshape(*mixing.shape[:2], -1)
    flat[layout.gains, 0] = model.real_gain_tangent
    return flat[layout.free]


def channel_energy(model: Model) -> float:
    """The mean power of the cascaded channel's entries."""
    tx, rx, surface = (
        each.conj() @ each.T / each.shape[1] for each in (*model.steering, model.pair_fields())
    )
    return float(np.vdot(model.gains, (np.kron(tx, rx) * surface) @ model.gains.ravel()).real)


def channel_metric(model: Model) -> Real:
    """`Q`, such that a small error `δ` in the free parameters gives the channel an NMSE of `δᵀQδ`.

    Inner products of Kronecker products are products of inner products, so the channel is never formed.
    """
    count_f, count_g = model.counts
    factors = (
        (np.repeat(model.steering[TX], count_g, axis=0), model.geometry.ends[TX].slopes),
        (np.tile(model.steering[RX], (count_f, 1)), model.geometry.ends[RX].slopes),
        (model.pair_fields(), model.wavefront.basis),
    )
    mixing = _mixing(model)
    kinds, pairs = mixing.shape[1:]
    gram, first = np.ones((kinds, pairs, kinds, pairs), np.complex128), 1
    for responses, slopes in factors:
        vectors = np.concatenate([responses[None], slopes[:, None] * responses]).reshape(
            -1, responses.shape[1]
        )
        products = (vectors.conj() @ vectors.T).reshape(len(slopes) + 1, pairs, len(slopes) + 1, pairs)
        own = np.zeros(kinds, np.intp)
        own[first : first + len(slopes)] = np.arange(len(slopes)) + 1
        gram *= products[own][:, :, own]
        first += len(slopes)
    energy = np.vdot(model.gains.ravel(), gram[0, :, 0] @ model.gains.ravel()).real
    flat = mixing.reshape(len(mixing), -1)
    return np.asarray(
        (flat.conj() @ gram.reshape(kinds * pairs, -1) @ flat.T).real / (energy + 1e-200), np.float64
    )


def describe_paths(model: Model, covariance: Real, unit: float = 1.0) -> list[Path]:
    """Every pair of paths with its standard errors, in the order `i_F · L_G + i_G`."""
    geometry, layout = model.geometry, model.layout
    ends, surface, dims = geometry.ends, geometry.surface, len(geometry.surface.axes)
    full = np.zeros((len(layout.limits),) * 2)
    full[np.ix_(layout.free, layout.free)] = covariance
    index = [np.arange(len(full))[layout.sides[s]].reshape(model.angles[s].shape) for s in SIDES]
    splits = [len(end.axes) for end in ends]

    # A reported gain is that at the first element of each array, where the model's is at the centres.
    corner = np.concatenate([[1], ends[TX].slopes[:, 0], ends[RX].slopes[:, 0], surface.slopes[:, 0]])
    gradients = corner @ _mixing(model)[:, : len(corner)]
    gain_errors = unit * np.sqrt(np.abs(np.sum(gradients.conj() * (covariance @ gradients), axis=0)))

    paths = []
    for pair, (i, j) in enumerate(np.ndindex(*model.counts)):
        departure, arrival = model.outer(TX)[i], model.outer(RX)[j]
        wavefront = model.inner(TX)[i] + model.inner(RX)[j]
        turn = corner[1:] @ np.concatenate([departure, arrival, wavefront[:dims]])
        f, g = index[TX][i, splits[TX] :][:dims], index[RX][j, splits[RX] :][:dims]
        paths.append(
            Path(
                departure=_direction(ends[TX], departure),
                arrival=_direction(ends[RX], arrival),
                difference=_direction(surface, wavefront[:dims]),
                gain=complex(unit * model.gains[i, j] * np.exp(turn)),
                departure_error=_errors(ends[TX], full.diagonal()[index[TX][i, : splits[TX]]]),
                arrival_error=_errors(ends[RX], full.diagonal()[index[RX][j, : splits[RX]]]),
                difference_error=_errors(surface, full[f, f] + full[g, g] + 2 * full[f, g]),
                gain_error=float(gain_errors[pair]),
                curvature=_curvature(model, wavefront),
            )
        )
    return paths


def _on_axes(aperture: Aperture, values: Real) -> Direction:
    by_axis = dict(zip(aperture.axes, values.tolist(), strict=True))
    return by_axis.get(0, 0.0), by_axis.get(1, 0.0)


def _direction(aperture: Aperture, cosines: Real) -> Direction:
    return _on_axes(aperture, (cosines + aperture.periods / 2) % aperture.periods - aperture.periods / 2)


def _errors(aperture: Aperture, variances: Real) -> Direction:
    return _on_axes(aperture, np.sqrt(np.abs(variances)))


def _curvature(model: Model, wavefront: Real) -> float:
    """The `c` of the phase `-π c r²` along the most curved line: `1/d₁ + 1/d₂` for two point sources."""
    if not model.order:
        return 0.0
    dims = len(model.geometry.surface.axes)
    form = np.zeros((dims, dims))
    quadratic = [
        (powers, x)
        for powers, x in zip(model.wavefront.exponents, wavefront, strict=True)
        if sum(powers) == 2
    ]
    for powers, value in quadratic[: dims * (dims + 1) // 2]:
        first, second = np.repeat(np.arange(dims), powers)
        form[first, second] = value
    return float(max(np.linalg.eigvalsh((form + form.T) / 2), key=abs)) / math.pi
