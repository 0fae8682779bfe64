"""The kernels in the array API. They make few, large calls and never wait for the device."""

import math
from collections.abc import Sequence

import numpy as np

from ..._utils import arrays
from ..._utils.arrays import Array, arange, take
from ..interface import Groups, Kernels, Search, Solver, Sums, Tile, Window
from . import bayes, matching, ridge


class PortableKernels(Kernels):
    name = "portable"
    float32_range = 200

    def match(
        self, guide: Array, references: Sequence[np.ndarray], search: Search, ordered: bool
    ) -> Groups:
        return Groups(matching.nearest_patches(guide, references, search), search.patch)

    def ridge(self, tile: Tile, solver: Solver, sums: Sums) -> None:
        self.apply(
            lambda Y, X, tile: ridge.residual(Y, X, self.column_variances(tile), tile, solver),
            tile,
            sums,
        )

    def bayes(self, tile: Tile, weighted: bool, sums: Sums) -> None:
        self.apply(
            lambda Y, X, tile: bayes.residual(Y, X, self.row_variances(tile), tile, weighted),
            tile,
            sums,
        )

    def gather(self, planes: Array, groups: Groups) -> Array:
        flat = arrays.namespace(planes).reshape(planes, (-1,))
        return take(flat, _pixels(planes, groups), 0)

    def aggregate(self, patches: Array, weights: Array, groups: Groups, sums: Sums) -> None:
        xp = arrays.namespace(patches)
        window = xp.tile(xp.reshape(sums.window, (-1, 1)), (sums.total.shape[0], 1))
        weighted = patches * weights[:, None, :]
        weighted *= window
        arrays.scatter_add(sums.total, _pixels(sums.total, groups), weighted)
        arrays.scatter_add(sums.weight, groups.corners, weights)

    def window_sums(self, image: Array, window: Window, backward: bool = False) -> Array:
        xp = arrays.namespace(image)
        for factors in reversed(window):  # each turn sums along the last axis, then rolls the axes
            size, length = factors.shape[0], image.shape[3]
            if size == 1:
                image = image * factors
            else:
                padding = arrays.zeros((*image.shape[:3], size - 1), image)
                padded = xp.concat([padding, image] if backward else [image, padding], axis=3)
                taps = arange(length, image)[:, None] + arange(size, image)[None, :]
                image = take(padded, taps, 3) @ (xp.flip(factors) if backward else factors)
            image = xp.permute_dims(image, (0, 3, 1, 2))
        return image

    def groups_per_tile(self, planes: Array, search: Search, cost: float) -> int:
        n, k = math.prod(search.patch), search.k
        # Values alive at once for each group; an index or a sort key counts as two.
        filtering = 8 * planes.shape[0] * n * k + 8 * k * k + 4 * n * n
        values = max(matching.values_per_group(planes.shape[2:], search), filtering)
        itemsize = arrays.namespace(planes).finfo(planes.dtype).bits // 8
        return max(1, int(arrays.batch_bytes(planes) / (itemsize * values)))


def _pixels(planes: Array, groups: Groups) -> Array:
    """The flat index in `planes` of each entry of the similarity matrices."""
    rows = matching.offsets((planes.shape[0], 1, *groups.patch), planes.shape, planes)
    return groups.corners[:, None, :] + rows[None, :, None]
