"""What a group filter is given, and what it returns."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from .. import _arrays
from .._arrays import Array
from .._kernels.interface import Groups, Kernels, Search, Sums


class Tile(NamedTuple):
    """A part of the image, centred and in units of the noise's typical deviation."""

    noisy: Array  # planes
    pilot: Array | None  # planes; None in step 1
    groups: Groups
    D: Array  # (groups, k): the noise's variance, summed over each patch
    offset: Array  # (images, channels): what centring subtracted
    unit: Array  # (images,): that deviation in the image's own units
    noisier: float  # the share of noise that step 1's noisier risk adds
    kernels: Kernels


class GroupFilter(ABC):
    """Finds the noise in groups of similar patches.

    A filter returns ``Y - f(Y)`` in place of the paper's ``f(Y)``. Aggregation is an average, so
    the two are equivalent, but rounding then scales with the noise and not with the image.
    """

    # Whether the components after the first are stacked to share one filter.
    stacks_channels = False
    # Whether the order of a group's patches matters.
    ordered = False
    # Whether it takes noise that varies from pixel to pixel.
    takes_any_noise = False

    @abstractmethod
    def __call__(self, Y: Array, X: Array | None, D: Array, tile: Tile) -> tuple[Array, Array]:
        """Return what to remove from `Y` (groups, n, k), and each column's aggregation weight.

        `X` is the same group in the pilot. Step 1 has none, and minimises the risk's estimate.
        """

    def work(self, search: Search, channels: int) -> float:
        """Roughly the multiplications for one group, matching included."""
        n, k = search.patch[0] * search.patch[1], search.k
        return 2 * n * (2 * search.radius + 1) ** 2 + channels * n * k * 2 * (n + k)

    def accumulate(self, tile: Tile, sums: Sums) -> None:
        """Gather, filter and aggregate the groups of `tile`."""
        kernels, (corners, patch) = tile.kernels, tile.groups
        count, size = corners.shape[0], kernels.groups_per_batch(tile.noisy, tile.groups)
        for start in range(0, count, size):
            batch = slice(start, min(start + size, count))
            groups = Groups(corners[batch, :], patch)
            Y = kernels.gather(tile.noisy, groups)
            X = None if tile.pilot is None else kernels.gather(tile.pilot, groups)
            kernels.aggregate(*self(Y, X, tile.D[batch, :], tile), groups, sums)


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
