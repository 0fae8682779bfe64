"""The kernels in C++ (see src/), for NumPy arrays. They release the GIL."""

from typing import Any

import numpy as np

from .._arrays import Array
from .interface import Groups, Kernels, Search, Sums, Window

# Beyond this range within a tile, in noise deviations, Q is too ill-conditioned for float32.
_FLOAT32_CONTRAST = 400
# Tasks of 2 to 10 ms are long against Python's share of them. Within that, an image is cut into
# enough of them to keep the threads level.
_TILE_WORK = 8e7, 4e8
_TILES = 16
_BATCH_VALUES = 2**17


class CompiledKernels(Kernels):
    float32_range = 1e5

    def __init__(self, native: Any, instruction_set: str) -> None:
        self.name = f"compiled ({instruction_set})"
        self._native = native
        self._instruction_set = instruction_set

    def _call(self, kernel: str, first: np.ndarray, *arguments: Any) -> Any:
        module = self._native.float32 if first.dtype == np.float32 else self._native.float64
        return getattr(module, kernel)(self._instruction_set, first, *arguments)

    def match(
        self, guide: Array, rows: np.ndarray, columns: np.ndarray, search: Search, ordered: bool
    ) -> Groups:
        grid = rows.astype(np.int32), columns.astype(np.int32)
        sizes = search.patch, search.radius, search.k
        return Groups(self._call("match", guide, *grid, *sizes, ordered), search.patch)

    def gather(self, planes: Array, groups: Groups) -> Array:
        return self._call("gather", planes, *groups)

    def aggregate(self, patches: Array, weights: Array, groups: Groups, sums: Sums) -> None:
        self._call("aggregate", patches, weights, *groups, sums.window, sums.total, sums.weight)

    def window_sums(self, image: Array, window: Window, backward: bool = False) -> Array:
        return self._call("window_sums", image, *window, backward)

    def inverse(self, matrices: Array) -> Array:
        return self._call("inverse", matrices)

    def fused(
        self, group_filter: str, problem: tuple[Any, ...], groups: Groups, sums: Sums
    ) -> None:
        """Gather, filter and aggregate without leaving the cache: see ridge.hpp and bayes.hpp."""
        self._call(group_filter, *problem, *groups, sums.window, sums.total, sums.weight)

    def groups_per_tile(self, planes: Array, search: Search, work: float) -> int:
        groups = planes.shape[2] * planes.shape[3] / search.stride**2
        least, most = (limit / work for limit in _TILE_WORK)
        return int(max(min(max(groups / _TILES, least), most), 16))

    def groups_per_batch(self, planes: Array, groups: Groups) -> int:
        count, k = groups.corners.shape
        if planes.shape[1] > 1:  # a batch holds equally many groups of each image
            return count
        rows = planes.shape[0] * groups.patch[0] * groups.patch[1]
        return 16 * max(1, _BATCH_VALUES // (16 * rows * k))

    def precise_enough(self, tile: Array) -> Array:
        dtype = np.float64 if tile.max() - tile.min() > _FLOAT32_CONTRAST else tile.dtype
        return np.ascontiguousarray(tile, dtype)
