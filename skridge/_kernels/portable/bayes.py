"""NL-Bayes's equations. src/bayes.hpp is their compiled twin."""

from ..._utils import arrays
from ..._utils.arrays import Array
from ..interface import Tile
from .algebra import add_to_diagonal


def residual(Y: Array, X: Array | None, D: Array, tile: Tile) -> tuple[Array, Array]:
    """Return ``Y - f(Y)``, and equal weights for aggregation. `D` (groups, n) is ``k sigma^2``."""
    xp, k = arrays.namespace(Y), Y.shape[2]
    ridge, penalty = tile.quadratic

    mu = (Y if X is None else X) @ xp.full_like(Y[:1, :1, :].mT, 1 / k)
    Y = Y - mu
    X = Y if X is None else X - mu
    kC = add_to_diagonal(X @ X.mT, ridge * D)
    complement = (penalty * D[:, :, None]) * arrays.inverse(kC)  # I - Theta
    return complement @ Y, xp.ones_like(Y[:, 0, :])
