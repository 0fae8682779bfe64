"""NL-Bayes: ``f(Y) = Theta Y + beta 1'``, one affine map for all patches (section 3.1)."""

from .. import _arrays
from .._arrays import Array
from .._kernels.compiled import CompiledKernels
from .._kernels.interface import Sums
from .base import GroupFilter, Tile, add_to_diagonal


class BayesFilter(GroupFilter):
    """``Theta = I - sigma^2 inverse(C)`` and ``beta = (I - Theta) mu``.

    Step 1 minimises SURE: C and mu are the covariance and mean of Y, and the noisier risk keeps
    C regular. Step 2 minimises the pilot's risk: they are those of X, with sigma^2 added to C.
    """

    def __call__(self, Y: Array, X: Array | None, tile: Tile) -> tuple[Array, Array]:
        xp, k = _arrays.namespace(Y), Y.shape[2]
        D = tile.row_variances()  # k sigma^2
        ridge, penalty = tile.quadratic

        mu = (Y if X is None else X) @ xp.full_like(Y[:1, :1, :].mT, 1 / k)
        Y = Y - mu
        X = Y if X is None else X - mu
        kC = add_to_diagonal(X @ X.mT, ridge * D)
        complement = (penalty * D[:, :, None]) * tile.kernels.inverse(kC)  # I - Theta
        return complement @ Y, xp.ones_like(Y[:, 0, :])

    def accumulate(self, tile: Tile, sums: Sums) -> None:
        if not isinstance(tile.kernels, CompiledKernels):
            return super().accumulate(tile, sums)
        images = tile.noisy, tile.noisy if tile.pilot is None else tile.pilot
        problem = *images, tile.quadratic, tile.variance, tile.variance_floor
        return tile.kernels.fused("bayes", problem, tile.groups, sums)

    def products(self, n: int, k: int) -> float:
        return n * n * (1.5 * k + 0.5 * n)
