"""Photon counts so low that most patches are empty.

Matching then groups the empty patches, and the filter takes the few photons for outliers. So where
counts are low the estimate comes from blurs of many widths instead. They are mixed to minimise an
unbiased estimate of the risk, as in Luisier, Blu and Unser's PURE-LET (2011). The filter's result
takes over as the counts rise, and each part of the image keeps its flux.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .._utils import arrays
from .._utils.arrays import Array
from .._utils.smoothing import blur, steps_for

# Each rung blurs the last one further, to sigmas of 1, 1.4, 2.1, 3.3, 4.8, 7.3, 11, 17 and 25.
_LADDER = (1, 1), (1, 1), (1, 2), (2, 3), (3, 4), (5, 6), (8, 9), (12, 13), (18, 19)
HALO = 72  # beyond three sigmas of the widest
_BLOCK = 16
_EVEN_COUNT = 1.5  # at this count the blurs and the filter weigh the same
_BRIGHT_COUNT = 6  # above this the filter is alone, and the blurs are not lit by it
_FITTED_VALUES = 2**18


class Mixture(NamedTuple):
    """For one channel, the weight of each of the `_candidates`."""

    weights: np.ndarray
    level: float  # the typical count


def is_sparse(counts: Array) -> np.ndarray:
    """Which channels of `counts` (images, D, H, W, C) would lose flux to the filter alone."""
    xp, (images, depth, height, width, channels) = arrays.namespace(counts), counts.shape
    rows, columns = height // _BLOCK, width // _BLOCK
    if rows * columns * depth < 4:
        return np.zeros((images, channels), bool)
    blocks = counts[:, :, : rows * _BLOCK, : columns * _BLOCK, :]
    blocks = xp.reshape(
        xp.where(xp.isfinite(blocks), blocks, 0.0), (images, -1, _BLOCK, columns, _BLOCK, channels)
    )
    means = xp.reshape(xp.sum(xp.sum(blocks, axis=2), axis=3), (images, -1, channels)) / _BLOCK**2
    means = arrays.clip(means, 0, math.inf)
    # Measured: the filter loses about 0.03 / (count + 0.03) of the flux.
    lost = xp.sum(means * 0.03 / (means + 0.03), axis=1) > 0.035 * xp.sum(means, axis=1)
    faint = xp.mean(xp.astype((means > 0) & (means < 0.12), means.dtype), axis=1) > 0.25
    return arrays.to_host(lost | faint)


def fit(counts: np.ndarray, channels: int) -> Mixture:
    """The mixture with the least risk on a sample (d, h, w) of one of so many `channels`."""
    side = max(64, math.isqrt(_FITTED_VALUES // (len(counts) * max(1, channels // 3))))
    top, left = (max(0, length - side) // 2 for length in counts.shape[1:])
    counts, dim = _dim_part(counts[:, top : top + side, left : left + side].astype(np.float32))
    total = max(float(counts.sum(dtype=np.float64)), 1.0)
    level = total / max(float(dim.sum()), 1.0)
    # A Poisson count times f(counts) has the mean of the clean value times f with that photon gone.
    lit = counts != 0
    products = [x[lit] @ counts[lit] for x in _candidates(counts, dim, level, leave_one_out=True)]
    F = np.array([(x * dim).ravel() for x in _candidates(counts, dim, level)], np.float64)
    gram, flux = F @ F.T, F.sum(axis=1) / total
    # The ridge steadies weights that few photons decide, and a stiff penalty keeps their total.
    stiffness = 30 * gram.diagonal().mean() + 1e-30
    gram += np.diag(gram.diagonal() * (3 / total + 1e-6) + 1e-9 * stiffness)
    root = np.linalg.cholesky(gram + stiffness * np.outer(flux, flux))
    weights, _ = nnls(root.T, np.linalg.solve(root, products + stiffness * flux), maxiter=9999)
    return Mixture(weights, level)


def estimate(counts: Array, filtered: Array, mixture: Mixture) -> Array:
    """The clean counts of one channel (D, H, W), given the filter's estimate of them."""
    xp, present = arrays.namespace(counts), arrays.namespace(counts).isfinite(counts)
    faint, dim = _dim_part(counts)
    counts, filtered = xp.where(present, counts, 0.0), xp.where(present, filtered, 0.0)
    filtered = arrays.clip(filtered, 0, math.inf)
    pairs = zip(mixture.weights.tolist(), _candidates(faint, dim, mixture.level), strict=True)
    smooth = sum((weight * x for weight, x in pairs if weight), xp.zeros_like(counts))
    lit = _with_flux_of(smooth, (filtered + 0.02 * smooth) * dim, 5, dim)
    count = blur(xp.maximum(smooth, lit), _LADDER[0], (1, 2))
    mixed = smooth + (lit - smooth) * count / (count + _EVEN_COUNT)
    return xp.where(dim > 0, _with_flux_of(faint, mixed * dim, 16, dim), filtered)


def _dim_part(counts: Array) -> tuple[Array, Array]:
    """`counts` with zeros where they are missing or bright, and 1 where they are neither."""
    xp = arrays.namespace(counts)
    present = xp.isfinite(counts)
    counts = xp.where(present, counts, 0.0)
    dim = present & (blur(counts, _LADDER[0], (1, 2)) < _BRIGHT_COUNT)
    return xp.where(dim, counts, 0.0), xp.astype(dim, counts.dtype)


def _candidates(
    counts: Array, dim: Array, level: float, leave_one_out: bool = False
) -> Iterator[Array]:
    """Blurs of `counts` where `dim` is 1, and from them images of more contrast.

    With `leave_one_out`, each pixel gets the value that it would have with one photon fewer.
    """
    tiny = 1e-6 * level
    for axes in [(1, 2), (0, 1, 2)][: 1 + (counts.shape[0] > 1)]:
        total, weight = counts, dim
        rungs: list[Array] = []
        responses = {axis: np.eye(counts.shape[axis]) for axis in axes if leave_one_out}
        for steps in _LADDER:
            total, weight = blur(total, steps, axes), blur(weight, steps, axes)
            responses = {axis: blur(matrix, steps, [0]) for axis, matrix in responses.items()}
            own = math.prod(
                matrix.diagonal().astype(np.float32).reshape(-1, *(1,) * (2 - axis))
                for axis, matrix in responses.items()
            )
            rest = total - own if leave_one_out else total
            rungs = [*rungs[-2:], arrays.clip(rest, 0, math.inf) / (weight + 1e-6)]
            yield rungs[-1]
            if len(rungs) == 3:
                fine, _, coarse = rungs
                yield 2 * fine**2 / (fine + coarse + tiny)  # raised where it stands out
                yield fine**3 / (fine**2 + (1.5 * level) ** 2)  # lowered in the background


def _with_flux_of(target: Array, x: Array, width: float, weight: Array) -> Array:
    """`x`, scaled smoothly to hold as much flux as `target` over about `width` pixels."""
    steps = steps_for(width)
    wanted, held = (blur(image * weight, steps, (1, 2)) for image in (target, x))
    return x * arrays.clip(wanted, 0, math.inf) / (held + 1e-20)
