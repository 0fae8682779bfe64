"""NL-Bayes's equations. src/bayes.hpp is their compiled twin."""

import math

from ..._utils import arrays
from ..._utils.arrays import Array
from ..interface import Tile
from .algebra import between_pixels, limit_to_scatter, regularised_gram


def residual(
    Y: Array, X: Array | None, variances: Array, tile: Tile, weighted: bool
) -> tuple[Array, Array]:
    """Return ``Y - f(Y)``, and each patch's weight in aggregation."""
    xp, k = arrays.namespace(Y), Y.shape[2]
    ridge, penalty = tile.quadratic
    D = between_pixels(limit_to_scatter(variances, Y, tile), tile)  # k sigma^2, if white

    mu = (Y if X is None else X) @ xp.full_like(Y[:1, :1, :].mT, 1 / k)
    Y = Y - mu
    X = Y if X is None else X - mu
    kC = regularised_gram(X.mT, ridge * D)
    inverse = arrays.inverse(kC)
    complement = penalty * D @ inverse if D.ndim == 3 else penalty * D[:, :, None] * inverse
    weights = xp.ones_like(Y[:, 0, :])
    if weighted:  # by the posterior variance, ``Theta D``, and that of the mean
        if D.ndim == 3:
            R = between_pixels(xp.ones_like(variances[:1, :]), tile)
            removed = xp.sum(complement * R, axis=2) / R[0, 0, 0]
        else:
            removed = xp.linalg.diagonal(complement)
        weights /= arrays.clip(1 - xp.mean(removed, axis=1, keepdims=True), 0, math.inf) + 1 / k
    return complement @ Y, weights  # the complement is I - Theta
