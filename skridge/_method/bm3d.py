"""BM3D: ``f(Y) = P' (Theta * (P Y Q)) Q'``, shrinkage in a 3-D transform (section 3.2)."""

import functools

import numpy as np
import scipy.fft

from .._kernels.interface import Extent, Kernels, Sums, Tile
from .._kernels.portable.algebra import between_pixels
from .._utils import arrays
from .._utils.arrays import Array
from .filter import GroupFilter


class ShrinkageFilter(GroupFilter):
    """Step 1 keeps the coefficients above ``threshold * sigma``; SURE is least at sqrt(2).

    Step 2 minimises the pilot's risk, which is Wiener's filter. Both keep the group's mean, so
    the result follows the image's offset.
    """

    ordered = True
    largest_residual = 10  # a lone pixel spreads thinly over all coefficients, and so is dropped

    def __init__(self, threshold: float) -> None:
        self.threshold = threshold

    def accumulate(self, kernels: Kernels, tile: Tile, sums: Sums) -> None:
        kernels.apply(functools.partial(self.equations, kernels), tile, sums)

    def equations(
        self, kernels: Kernels, Y: Array, X: Array | None, tile: Tile
    ) -> tuple[Array, Array]:
        xp = arrays.namespace(Y)
        _, n, k = Y.shape
        D = kernels.column_variances(tile)
        variance = xp.mean(D, axis=1)[:, None, None] * (tile.noise_left / n)
        P = arrays.asarray_like(patch_transform(tile.groups.patch), Y)
        Q = arrays.asarray_like(group_transform(k), Y)
        if tile.autocovariance is not None:  # each frequency of a patch has its own variance
            R = between_pixels(xp.ones_like(Y[:1, :, 0]), tile)
            variance = variance * xp.sum((P @ R) * P, axis=2, keepdims=True)

        PYQ = P @ Y @ Q
        if X is None:
            Theta = xp.astype(self.threshold**2 * variance < PYQ * PYQ, Y.dtype)
        else:
            Theta = (P @ X @ Q) ** 2
            Theta /= Theta + variance
        Theta[:, 0, 0] = 1

        flat = xp.reshape(Theta, (-1, 1, n * k))
        noise_left = (flat @ flat.mT)[:, 0, :]
        return P.mT @ ((1 - Theta) * PYQ) @ Q.mT, xp.ones_like(D) / noise_left


@functools.cache
def patch_transform(patch: Extent) -> np.ndarray:
    """P: the cosine transform of a flattened patch."""
    return functools.reduce(np.kron, map(_cosines, patch))


@functools.cache
def group_transform(k: int) -> np.ndarray:
    """Q: Haar's transform along the group, for any k. Each column compares the halves of a run."""
    columns, runs = [np.ones(k)], [(0, k)]
    for start, stop in runs:
        if stop - start > 1:
            middle, column = (start + stop) // 2, np.zeros(k)
            column[start:middle], column[middle:stop] = stop - middle, start - middle
            columns.append(column)
            runs += [(start, middle), (middle, stop)]
    Q = np.stack(columns, axis=1)
    return Q / np.linalg.norm(Q, axis=0)


def _cosines(size: int) -> np.ndarray:
    return scipy.fft.dct(np.eye(size), norm="ortho", axis=0)
