"""The operations that exist twice: compiled for the processor, and portable to any device.

Images are *planes*, of shape (channels, images, depth, height, width). A patch is named by the
flat index of its first corner within one channel.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array

# One size for each of depth, height and width. An image is a volume one slice deep.
Extent = tuple[int, ...]
# A separable window over a patch, as its factor along each of those axes.
Window = Sequence[Array]


class Search(NamedTuple):
    """The sizes of block matching."""

    patch: Extent
    k: int
    radius: Extent
    stride: Extent
    # A candidate that is s steps away, summed over the axes, has its distance multiplied by
    # ``(1 + s / 5) ** spatial_penalty``. Among many far ones, some would fit by their noise alone.
    spatial_penalty: float = 0.0


class Groups(NamedTuple):
    """Groups of similar patches, image after image. Each starts with its reference."""

    corners: Array  # (groups, k)
    patch: Extent


class Sums(NamedTuple):
    """What aggregation adds to."""

    total: Array  # planes: the patches, times their weights and the window
    weight: Array  # (images, depth, height, width): each patch's weight, at its corner
    window: Array  # shaped like a patch


class Solver(NamedTuple):
    """A built-in constraint, as the ridge kernels solve for it."""

    sums_to_one: bool
    iterations: int  # of Douglas-Rachford splitting, for weights that must not be negative
    stiffness: float = 2.5
    relaxation: float = 1.8


class Tile(NamedTuple):
    """Groups in a part of the image, which is centred and in units of the noise's sigma."""

    groups: Groups
    noisy: Array  # planes, like the next two
    pilot: Array | None  # None in step 1
    variance: Array | None  # None stands for 1
    variance_floor: Array  # (images,): the least that a patch's variance may average
    offset: Array  # (images, channels): what centring subtracted
    unit: Array  # (images,): that sigma, in the image's own units
    noisier: float  # the share of noise that step 1's noisier risk adds
    # What share of `variance` is usual between matched patches. A group that differs by
    # less has less noise than was stated, and is filtered for that. 0 trusts the statement.
    usual_scatter: float = 0.0
    # The noise's covariance by the offset within a slice, over `variance`: a centred square that
    # reaches across a patch, and across a window if the filter needs that. None for white noise.
    autocovariance: Array | None = None
    noise_left: float = 1.0  # multiplies the variance

    @property
    def quadratic(self) -> tuple[float, float]:
        """``(ridge, penalty)``, for ``Q = X'X + ridge * D`` and ``penalty * D`` in place of D.

        Step 1 minimises the noisier risk's unbiased estimate, with Y as X; step 2 minimises the
        pilot's risk. They are one quadratic form but for these two numbers.
        """
        if self.pilot is None:
            return self.noise_left * self.noisier, self.noise_left * (1 + self.noisier)
        return self.noise_left, self.noise_left

    @property
    def n(self) -> int:
        """The rows of a similarity matrix: a patch's pixels, in all channels."""
        return self.noisy.shape[0] * math.prod(self.groups.patch)

    def per_group(self, values: Array) -> Array:
        """Repeat each image's row of `values` for each of its groups."""
        xp, (images, columns) = arrays.namespace(values), values.shape
        shape = images, self.groups.corners.shape[0] // images, columns
        return xp.reshape(xp.broadcast_to(values[:, None, :], shape), (-1, columns))

    def row_offsets(self) -> Array:
        """What centring subtracted from each row of the similarity matrices: (groups, n, 1)."""
        xp, offset = arrays.namespace(self.offset), self.per_group(self.offset)[:, :, None]
        rows = xp.broadcast_to(offset, (*offset.shape[:2], math.prod(self.groups.patch)))
        return xp.reshape(rows, (-1, self.n, 1))


# From similarity matrices Y (groups, n, k) and the pilot's X, or None in step 1, to what to remove
# from Y and each column's weight in aggregation.
Equations = Callable[[Array, Array | None, Tile], tuple[Array, Array]]


class Kernels(ABC):
    name: str
    # Above this range of values, in units of sigma, whole images are held as float64.
    float32_range: float

    @abstractmethod
    def match(
        self, guide: Array, references: Sequence[np.ndarray], search: Search, ordered: bool
    ) -> Groups:
        """Group the patches of `guide` (images, depth, height, width) nearest to each reference.

        The references form a grid, given by its positions along each axis. With `ordered`,
        nearer patches come first.
        """

    @abstractmethod
    def ridge(self, tile: Tile, solver: Solver, sums: Sums) -> None:
        """Add to `sums` the residuals ``Y (I - Theta)`` of NL-Ridge."""

    @abstractmethod
    def bayes(self, tile: Tile, weighted: bool, sums: Sums) -> None:
        """Add to `sums` the residuals ``(I - Theta) (Y - mu)`` of NL-Bayes.

        A `weighted` group counts for more the less noise it leaves, as NL-Ridge's patches do.
        """

    @abstractmethod
    def gather(self, planes: Array, groups: Groups) -> Array:
        """The similarity matrices, of shape (groups, n, k)."""

    @abstractmethod
    def aggregate(self, patches: Array, weights: Array, groups: Groups, sums: Sums) -> None:
        """Add similarity matrices, with one weight per column, back to where they came from."""

    @abstractmethod
    def window_sums(self, image: Array, window: Window, backward: bool = False) -> Array:
        """Sum `image` (images, depth, height, width) over the patch that starts at each pixel.

        With `backward`, sum over the corners of the patches that cover each pixel instead.
        """

    @abstractmethod
    def groups_per_tile(self, planes: Array, search: Search, cost: float) -> int:
        """How many groups, of `cost` multiplications each, one task should take."""

    def groups_per_gather(self, tile: Tile) -> int:
        return tile.groups.corners.shape[0]

    def precise_enough(self, planes: Array) -> Array:
        """A tile's `planes`, in a type that can hold the algebra on them."""
        return planes

    def apply(self, equations: Equations, tile: Tile, sums: Sums) -> None:
        """Add to `sums` the residuals of any filter: gather, solve its `equations`, aggregate."""
        corners, patch = tile.groups
        count, size = corners.shape[0], self.groups_per_gather(tile)
        for start in range(0, count, size):
            groups = Groups(corners[start : min(start + size, count), :], patch)
            Y = self.gather(tile.noisy, groups)
            X = None if tile.pilot is None else self.gather(tile.pilot, groups)
            self.aggregate(*equations(Y, X, tile._replace(groups=groups)), groups, sums)

    def column_variances(self, tile: Tile) -> Array:
        """The variance summed over each patch, (groups, k): the diagonal of the paper's D."""
        xp, (corners, patch) = arrays.namespace(tile.noisy), tile.groups
        if tile.variance is None:
            return arrays.zeros(tuple(corners.shape), tile.noisy) + tile.n
        window = [arrays.zeros((side,), tile.noisy) + 1 for side in patch]
        sums = self.window_sums(xp.sum(tile.variance, axis=0), window)
        sums = xp.maximum(sums, tile.n * tile.variance_floor[:, None, None, None])
        return arrays.take(xp.reshape(sums, (-1,)), corners, 0)

    def row_variances(self, tile: Tile) -> Array:
        """The variance of each pixel of a patch, summed over the group: (groups, n)."""
        xp, (count, k) = arrays.namespace(tile.noisy), tile.groups.corners.shape
        if tile.variance is None:
            return arrays.zeros((count, tile.n), tile.noisy) + k
        sums = xp.sum(self.gather(tile.variance, tile.groups), axis=2)
        return xp.maximum(sums, k * tile.per_group(tile.variance_floor[:, None]))
