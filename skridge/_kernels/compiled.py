"""The kernels in C++ (see src/), for NumPy arrays. They release the GIL."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .interface import Groups, Kernels, Search, Solver, Sums, Tile, Window

# Beyond this range within a tile, in units of sigma, Q is too ill-conditioned for float32.
_FLOAT32_CONTRAST = 400
# A tile takes between these numbers of multiplications, 2 to 10 ms, so that Python's part in it is
# small. Within that, an image is cut into about _TILES of them, to keep all threads busy.
_TILE_COST = 8e7, 4e8
_TILES = 16
_GATHERED_VALUES = 2**17  # fit in the second-level cache


class CompiledKernels(Kernels):
    float32_range = 1e5

    def __init__(self, native: Any, instruction_set: str) -> None:
        self.name = f"compiled ({instruction_set})"
        self._native = native
        self._instruction_set = instruction_set

    def _kernel(self, name: str, like: np.ndarray) -> Any:
        module = self._native.float32 if like.dtype == np.float32 else self._native.float64
        return functools.partial(getattr(module, name), self._instruction_set)

    def match(
        self, guide: Array, references: Sequence[np.ndarray], search: Search, ordered: bool
    ) -> Groups:
        grid = [positions.astype(np.int32) for positions in references]
        sizes = search.patch, search.radius, search.k, search.spatial_penalty
        return Groups(self._kernel("match", guide)(guide, grid, *sizes, ordered), search.patch)

    def ridge(self, tile: Tile, solver: Solver, sums: Sums) -> None:
        self._kernel("ridge", tile.noisy)(
            _problem(tile), self.column_variances(tile), tile.offset, solver, *tile.groups, *sums
        )

    def bayes(self, tile: Tile, weighted: bool, sums: Sums) -> None:
        self._kernel("bayes", tile.noisy)(
            _problem(tile), tile.variance, tile.variance_floor, weighted, *tile.groups, *sums
        )

    def gather(self, planes: Array, groups: Groups) -> Array:
        return self._kernel("gather", planes)(planes, *groups)

    def aggregate(self, patches: Array, weights: Array, groups: Groups, sums: Sums) -> None:
        self._kernel("aggregate", patches)(patches, weights, *groups, *sums)

    def window_sums(self, image: Array, window: Window, backward: bool = False) -> Array:
        return self._kernel("window_sums", image)(image, window, backward)

    def groups_per_tile(self, planes: Array, search: Search, cost: float) -> int:
        groups = math.prod(planes.shape[2:]) / math.prod(search.stride)
        least, most = (limit / cost for limit in _TILE_COST)
        return int(max(min(max(groups / _TILES, least), most), 16))

    def groups_per_gather(self, tile: Tile) -> int:
        count, k = tile.groups.corners.shape
        if tile.noisy.shape[1] > 1:  # Tile.per_group needs equally many groups of each image
            return count
        return 16 * max(1, _GATHERED_VALUES // (16 * tile.n * k))

    def precise_enough(self, planes: Array) -> Array:
        dtype = np.float64 if planes.max() - planes.min() > _FLOAT32_CONTRAST else planes.dtype
        return np.ascontiguousarray(planes, dtype)


def _problem(tile: Tile) -> tuple[Any, ...]:
    pilot = tile.noisy if tile.pilot is None else tile.pilot
    return tile.noisy, pilot, *tile.quadratic, tile.usual_scatter, tile.autocovariance
