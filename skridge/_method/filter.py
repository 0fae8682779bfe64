"""The one part in which NL-Ridge, NL-Bayes and BM3D differ."""

import math
from abc import ABC, abstractmethod

from .._kernels.interface import Kernels, Search, Sums, Tile


class GroupFilter(ABC):
    """Finds the noise in groups of similar patches.

    A filter gives the residual ``Y - f(Y)`` in place of the paper's ``f(Y)``. Aggregation is an
    average, so the two are equivalent, but rounding then scales with the noise and not the image.
    """

    # Whether the order of a group's patches matters.
    ordered = False
    # Whether it does better on a stabilised image than with each pixel's own variance.
    stabilises = True
    # Whether a preset may give some of its passes to NL-Bayes.
    allows_bayes = False
    # In sigmas, over all components. A pixel's residual beyond this is detail, and is given back.
    largest_residual = math.inf

    @abstractmethod
    def accumulate(self, kernels: Kernels, tile: Tile, sums: Sums) -> None:
        """Add the residuals of the groups of `tile` to `sums`."""

    def stacked(self, channels: int) -> list[slice]:
        """The runs of components that share one similarity matrix."""
        return [slice(channel, channel + 1) for channel in range(channels)]

    def products(self, n: int, k: int) -> float:
        """Roughly the multiplications for one n x k similarity matrix."""
        return 6 * n * k * (n + k)

    def cost(self, search: Search, channels: int) -> float:
        """Roughly the time for one group, matching included, in multiplications."""
        n, k = math.prod(search.patch), search.k
        deep, down, across = search.radius
        total = (1.5 * n + 35) * (2 * deep + 1) * (2 * down + 1) * (2 * across + 1)
        for run in self.stacked(channels):
            rows = n * (run.stop - run.start)
            total += self.products(rows, k) + 45 * rows * k
        return total
