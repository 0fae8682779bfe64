"""NL-Bayes: ``f(Y) = Theta Y + beta 1'``, one affine map for all patches (section 3.1)."""

from .. import _arrays
from .._arrays import Array
from .base import GroupFilter, Tile, add_to_diagonal


class BayesFilter(GroupFilter):
    """``Theta = I - sigma^2 inverse(C)`` and ``beta = (I - Theta) mu``.

    Step 1 minimises SURE: C and mu are the covariance and mean of Y, and the noisier risk keeps
    C regular. Step 2 minimises the pilot's risk: they are those of X, with sigma^2 added to C.
    """

    def __call__(self, Y: Array, X: Array | None, D: Array, tile: Tile) -> tuple[Array, Array]:
        xp = _arrays.namespace(Y)
        _, n, k = Y.shape
        variance = xp.mean(D, axis=1, keepdims=True) / n
        ridge, penalty = (tile.noisier, 1 + tile.noisier) if X is None else (1, 1)

        mu = (Y if X is None else X) @ xp.full_like(Y[:1, :1, :].mT, 1 / k)
        Y = Y - mu
        X = Y if X is None else X - mu
        kC = add_to_diagonal(X @ X.mT, (k * ridge) * variance)
        complement = tile.kernels.inverse(kC) * ((k * penalty) * variance[:, :, None])
        return complement @ Y, xp.ones_like(D)
