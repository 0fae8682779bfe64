"""NL-Bayes: ``f(Y) = Theta Y + beta 1'``, one affine map for all patches (section 3.1)."""

from .._kernels.interface import Kernels, Sums, Tile
from .filter import GroupFilter


class BayesFilter(GroupFilter):
    """``Theta = I - sigma^2 inverse(C)`` and ``beta = (I - Theta) mu``.

    Step 1 minimises SURE: C and mu are the covariance and mean of Y, and the noisier risk keeps
    C regular. Step 2 minimises the pilot's risk: they are those of X, with sigma^2 added to C.
    """

    def __init__(self, weighted: bool) -> None:
        self.weighted = weighted  # see Kernels.bayes

    def accumulate(self, kernels: Kernels, tile: Tile, sums: Sums) -> None:
        kernels.bayes(tile, self.weighted, sums)

    def products(self, n: int, k: int) -> float:
        return n * n * (1.5 * k + 0.5 * n)


BAYES, WEIGHTED_BAYES = BayesFilter(weighted=False), BayesFilter(weighted=True)
