"""What the group filters' equations share."""

import math

from ..._utils import arrays
from ..._utils.arrays import Array
from ..interface import Tile


def regularised_gram(X: Array, D: Array) -> Array:
    """``X'X + D``, positive definite in spite of rounding, which no GPU solver would check.

    A diagonal `D`, given as a vector, is raised where the product's rounding error outweighs it.
    A full one can be all but singular whatever its diagonal, so there that error is always added.
    """
    xp, gram, identity = arrays.namespace(X), X.mT @ X, arrays.identity(X.shape[-1], X)
    rounding = xp.linalg.diagonal(gram) * (sum(X.shape[-2:]) * float(xp.finfo(X.dtype).eps))
    if D.ndim == gram.ndim:
        return gram + D + identity * rounding[:, None, :]
    return gram + identity * xp.maximum(D, rounding)[:, None, :]


def limit_to_scatter(variances: Array, Y: Array, tile: Tile) -> Array:
    """Scale a group's row or column `variances` down to what its patches' differences can hold.

    With more noise stated than there is, step 1 would subtract more than all of it.
    """
    xp, k = arrays.namespace(Y), Y.shape[2]
    if not tile.usual_scatter or k == 1:
        return variances
    scatter = xp.sum((Y - xp.mean(Y, axis=2, keepdims=True)) ** 2, axis=(1, 2))
    usual = xp.sum(variances, axis=1) * (tile.usual_scatter * (k - 1) / k)
    return variances * arrays.clip(scatter / usual, 1e-6, 1)[:, None]


def between_patches(variances: Array, tile: Tile) -> Array:
    """NL-Ridge's D, from its column `variances`: they themselves, if the noise is white."""
    return _covariance(variances, tile.groups.corners, tile.noisy.shape[-2:], tile)


def between_pixels(variances: Array, tile: Tile) -> Array:
    """NL-Bayes's D, from its row `variances`: they themselves, if the noise is white."""
    pixels = arrays.arange(tile.n, variances)[None, :]
    return _covariance(variances, pixels, tile.groups.patch[1:], tile)


def _covariance(variances: Array, places: Array, shape: tuple[int, ...], tile: Tile) -> Array:
    """The noise's covariance between `places`: flat indices into slices of `shape`."""
    if tile.autocovariance is None:
        return variances
    xp, side = arrays.namespace(variances), tile.autocovariance.shape[0]
    slices, within = places // math.prod(shape), places % math.prod(shape)
    spot = within // shape[1] * side + within % shape[1]
    offset = spot[:, :, None] - spot[:, None, :] + side * side // 2
    R = arrays.take(xp.reshape(tile.autocovariance, (-1,)), offset, 0)
    R = xp.where(slices[:, :, None] == slices[:, None, :], R, 0.0)
    sigma = xp.sqrt(variances)
    return sigma[:, :, None] * R * sigma[:, None, :]
