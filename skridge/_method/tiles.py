"""Cuts a pass into tiles, each one task. Their number never depends on that of the threads."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from .._kernels.interface import Extent, Search


class Place(NamedTuple):
    """Where a tile lies: the pixels that its groups can touch, and its references among them."""

    region: tuple[slice, ...]  # along images, depth, height and width
    references: tuple[np.ndarray, ...]  # along the last three


@functools.lru_cache(maxsize=32)  # frames of a video come one after another
def places(shape: Extent, search: Search, shift: Extent, size: int) -> list[Place]:
    """Tiles of about `size` groups over planes of `shape` (images, depth, height, width)."""
    images, *sides = shape
    grid = list(map(reference_positions, sides, search.patch, search.stride, shift))
    slices, rows, columns = map(len, grid)
    together = max(1, size // (slices * rows * columns))

    # Compact tiles have the smallest halo. They are a little wider than high, to suit the cache.
    deep = math.ceil(slices / max(size ** (1 / 3), size / (rows * columns)))
    size = max(1, size // math.ceil(slices / deep))
    across = math.ceil(columns / max(1.5 * math.sqrt(size), size / rows))
    down = math.ceil(rows / max(1, size // math.ceil(columns / across)))
    if 1 < down < rows:  # an odd number of tiles would leave a core idle at the end
        down += deep * down * across % 2

    def cut(axis: int, parts: int) -> list[tuple[slice, np.ndarray]]:
        spans = []
        for part in np.array_split(grid[axis], parts):
            start = max(int(part[0]) - search.radius[axis], 0)
            stop = min(int(part[-1]) + search.radius[axis] + search.patch[axis], sides[axis])
            spans.append((slice(start, stop), part - start))
        return spans

    boxes = list(itertools.product(cut(0, deep), cut(1, down), cut(2, across)))
    return [
        Place((slice(first, min(first + together, images)), zs, ys, xs), (z, y, x))
        for first in range(0, images, together)
        for (zs, z), (ys, y), (xs, x) in boxes
    ]


def reference_positions(side: int, patch: int, stride: int, shift: int) -> np.ndarray:
    """Every `stride`-th patch position from `shift`, with the first and the last."""
    last = side - patch
    return np.array(sorted({0, *range(shift % stride, last, stride), last}))
