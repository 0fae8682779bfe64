"""What a group filter is given, and what it returns."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from .. import _arrays
from .._arrays import Array
from .._kernels.interface import Groups, Kernels, Search, Sums


class Tile(NamedTuple):
    """Groups in a part of the image, which is centred and in units of the noise's deviation."""

    groups: Groups
    noisy: Array  # planes, like the next two
    pilot: Array | None  # None in step 1
    variance: Array | None  # None stands for 1
    variance_floor: Array  # (images,)
    offset: Array  # (images, channels): what centring subtracted
    unit: Array  # (images,): that deviation, in the image's own units
    noisier: float  # the share of noise that step 1's noisier risk adds
    kernels: Kernels

    @property
    def quadratic(self) -> tuple[float, float]:
        """``(ridge, penalty)``, for ``Q = X'X + ridge * D`` and ``penalty * D`` in place of D.

        Step 1 minimises the noisier risk's unbiased estimate, with Y as X; step 2 minimises the
        pilot's risk. They are one quadratic form but for these two numbers.
        """
        return (self.noisier, 1 + self.noisier) if self.pilot is None else (1, 1)

    def column_variances(self) -> Array:
        """The variance summed over each patch, (groups, k): the diagonal of the paper's D."""
        xp, (corners, patch) = _arrays.namespace(self.noisy), self.groups
        n = self.noisy.shape[0] * math.prod(patch)
        if self.variance is None:
            return _arrays.zeros(tuple(corners.shape), self.noisy) + n
        down, across = (_arrays.zeros((side,), self.noisy) + 1 for side in patch)
        sums = self.kernels.window_sums(xp.sum(self.variance, axis=0), (down, across))
        sums = xp.maximum(sums, n * self.variance_floor[:, None, None])
        return _arrays.take(xp.reshape(sums, (-1,)), corners, 0)

    def row_variances(self) -> Array:
        """The variance of each pixel of a patch, summed over the group: (groups, n)."""
        xp, (count, k) = _arrays.namespace(self.noisy), self.groups.corners.shape
        if self.variance is None:
            n = self.noisy.shape[0] * math.prod(self.groups.patch)
            return _arrays.zeros((count, n), self.noisy) + k
        sums = xp.sum(self.kernels.gather(self.variance, self.groups), axis=2)
        return xp.maximum(sums, k * self.per_group(self.variance_floor[:, None]))

    def per_group(self, values: Array) -> Array:
        """Repeat each image's row of `values` for each of its groups."""
        xp, (images, columns) = _arrays.namespace(values), values.shape
        shape = images, self.groups.corners.shape[0] // images, columns
        return xp.reshape(xp.broadcast_to(values[:, None, :], shape), (-1, columns))


class GroupFilter(ABC):
    """Finds the noise in groups of similar patches.

    A filter returns ``Y - f(Y)`` in place of the paper's ``f(Y)``. Aggregation is an average, so
    the two are equivalent, but rounding then scales with the noise and not with the image.
    """

    # Whether the order of a group's patches matters.
    ordered = False
    # Whether its denoiser takes noise that varies from pixel to pixel as it is.
    takes_any_noise = False
    # Another filter, which a preset may use for some passes of a chain.
    partner: "GroupFilter | None" = None

    @abstractmethod
    def __call__(self, Y: Array, X: Array | None, tile: Tile) -> tuple[Array, Array]:
        """Return what to remove from `Y` (groups, n, k), and each column's aggregation weight.

        `X` is the same group in the pilot. Step 1 has none, and minimises the risk's estimate.
        """

    def blocks(self, channels: int) -> list[slice]:
        """The runs of components that are stacked in one similarity matrix."""
        return [slice(channel, channel + 1) for channel in range(channels)]

    def products(self, n: int, k: int) -> float:
        """Roughly the multiplications for one n x k similarity matrix."""
        return 6 * n * k * (n + k)

    def work(self, search: Search, channels: int) -> float:
        """Roughly the time for one group, matching included, in multiplications."""
        n, k = math.prod(search.patch), search.k
        heights = [n * (block.stop - block.start) for block in self.blocks(channels)]
        matching = (1.5 * n + 35) * (2 * search.radius + 1) ** 2
        return matching + sum(self.products(rows, k) + 45 * rows * k for rows in heights)

    def accumulate(self, tile: Tile, sums: Sums) -> None:
        """Gather, filter and aggregate the groups of `tile`."""
        kernels, (corners, patch) = tile.kernels, tile.groups
        count, size = corners.shape[0], kernels.groups_per_batch(tile.noisy, tile.groups)
        for start in range(0, count, size):
            groups = Groups(corners[start : min(start + size, count), :], patch)
            Y = kernels.gather(tile.noisy, groups)
            X = None if tile.pilot is None else kernels.gather(tile.pilot, groups)
            kernels.aggregate(*self(Y, X, tile._replace(groups=groups)), groups, sums)


def add_to_diagonal(gram: Array, amount: Array) -> Array:
    """Add `amount`, or as much as outweighs the Gram matrices' rounding if that is more.

    The sum is positive definite by construction, which no GPU solver would check.
    """
    xp = _arrays.namespace(gram)
    size = gram.shape[-1]
    rounding = xp.linalg.diagonal(gram) * (size * float(xp.finfo(gram.dtype).eps))
    return gram + _arrays.identity(size, gram) * xp.maximum(amount, rounding)[:, None, :]


def clip(x: Array, low: float, high: float) -> Array:
    """The standard's ``clip``, which on CuPy would wait for the device."""
    xp, zero = _arrays.namespace(x), _arrays.zeros((), x)
    return xp.minimum(xp.maximum(x, zero + low), zero + high)
