"""NL-Bayes's equations. src/bayes.hpp is their compiled twin."""

from ..._utils import arrays
from ..._utils.arrays import Array
from ..interface import Tile
from .algebra import add_noise, between_pixels, limit_to_scatter


def residual(Y: Array, X: Array | None, variances: Array, tile: Tile) -> tuple[Array, Array]:
    """Return ``Y - f(Y)``, and equal weights for aggregation."""
    xp, k = arrays.namespace(Y), Y.shape[2]
    ridge, penalty = tile.quadratic
    D = between_pixels(limit_to_scatter(variances, Y, tile), tile)  # k sigma^2, if white

    mu = (Y if X is None else X) @ xp.full_like(Y[:1, :1, :].mT, 1 / k)
    Y = Y - mu
    X = Y if X is None else X - mu
    kC = add_noise(X @ X.mT, ridge * D)
    inverse = arrays.inverse(kC)
    complement = penalty * D @ inverse if D.ndim == 3 else penalty * D[:, :, None] * inverse
    return complement @ Y, xp.ones_like(Y[:, 0, :])  # the complement is I - Theta
