"""The operations that exist twice: compiled for the processor, and portable to any device.

Images are *planes*, of shape (channels, images, height, width). A patch is named by the flat
index of its top left corner within one channel.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._arrays import Array

Patch = tuple[int, int]
# A separable window over a patch, as its factors down and across.
Window = tuple[Array, Array]


class Search(NamedTuple):
    """The sizes of block matching."""

    patch: Patch
    k: int
    radius: int
    stride: int


class Groups(NamedTuple):
    """Groups of similar patches, image after image. Each starts with its reference."""

    corners: Array  # (groups, k)
    patch: Patch


class Sums(NamedTuple):
    """What aggregation adds to."""

    total: Array  # planes: the patches, times their weights and the window
    weight: Array  # (images, height, width): each patch's weight, at its corner
    window: Array  # shaped like a patch


class Kernels(ABC):
    name: str
    # Above this range of values, in noise deviations, whole images are held as float64.
    float32_range: float

    @abstractmethod
    def match(
        self, guide: Array, rows: np.ndarray, columns: np.ndarray, search: Search, ordered: bool
    ) -> Groups:
        """Group the patches of `guide` (images, height, width) nearest to each reference.

        The references are at ``rows x columns``. With `ordered`, nearer patches come first.
        """

    @abstractmethod
    def gather(self, planes: Array, groups: Groups) -> Array:
        """The similarity matrices, of shape (groups, channels * n, k)."""

    @abstractmethod
    def aggregate(self, patches: Array, weights: Array, groups: Groups, sums: Sums) -> None:
        """Add similarity matrices, with one weight per column, back to where they came from."""

    @abstractmethod
    def window_sums(self, image: Array, window: Window, backward: bool = False) -> Array:
        """Sum `image` (images, height, width) over the patch that starts at each pixel.

        With `backward`, sum over the corners of the patches that cover each pixel instead.
        """

    @abstractmethod
    def inverse(self, matrices: Array) -> Array:
        """Invert a stack of symmetric positive definite matrices."""

    @abstractmethod
    def groups_per_tile(self, planes: Array, search: Search, work: float) -> int:
        """How many groups, of `work` multiplications each, one task should take."""

    def groups_per_batch(self, planes: Array, groups: Groups) -> int:
        """How many of a tile's groups to gather at once."""
        return groups.corners.shape[0]

    def precise_enough(self, tile: Array) -> Array:
        """`tile`, in a type that can hold the algebra on it."""
        return tile
