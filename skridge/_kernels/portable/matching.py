"""Block matching as matrix products. src/matching.hpp is its compiled twin."""

import math
from collections.abc import Sequence

import numpy as np

from ..._utils import arrays
from ..._utils.arrays import Array, arange, take
from ..interface import Extent, Search


def nearest_patches(guide: Array, references: Sequence[np.ndarray], search: Search) -> Array:
    """The corners (groups, k) of the patches nearest to each reference, nearest first.

    Neighbouring references form a cell and share its candidates, so that the distances are one
    matrix product per cell: ``|c - r|^2 = |c|^2 - 2 r.c + constant``.
    """
    xp, (images, *shape) = arrays.namespace(guide), guide.shape
    axes = [_Cells(references[axis], shape[axis], search, axis, guide) for axis in range(3)]
    region = [a.pixels.shape[1] for a in axes]
    counts, sizes, spans, window = zip(
        *((a.count, a.size, a.span, a.window) for a in axes), strict=True
    )

    regions = take(xp.reshape(guide, (images, -1)), _grid([a.pixels for a in axes], shape), 1)
    regions = regions - _middle_value(regions)  # or the sum would cancel
    inside = offsets(search.patch, region, guide)
    candidates = take(regions, inside[:, None] + offsets(spans, region, guide)[None, :], 2)
    own = _grid([a.own for a in axes], region)
    own = own + (arange(own.shape[0], guide) * math.prod(region))[:, None]
    distances = (
        -2 * take(xp.reshape(regions, (images, -1)), own[..., None] + inside, 1)
    ) @ candidates
    candidates *= candidates
    distances += xp.sum(candidates, axis=2, keepdims=True)
    del candidates

    # Each reference picks its own window out of its cell's candidates.
    slot = _grid([a.cell for a in axes], counts) * math.prod(sizes)
    slot += _grid([a.slot for a in axes], sizes)
    start = slot * math.prod(spans) + _grid([a.start for a in axes], spans)
    distances = take(xp.reshape(distances, (images, -1)), start + offsets(window, spans, guide), 1)
    away = _grid([a.away for a in axes], (1, 1, 1))
    if search.spatial_penalty:  # this needs the constant too, which the reference's own entry gives
        distances -= xp.sum(xp.where(away == 0, distances, 0.0), axis=2, keepdims=True)
        distances *= (1 + xp.where(away == math.inf, 0.0, away) / 5) ** search.spatial_penalty
    # The reference comes first whatever the rounding, and what is out of reach last.
    distances = xp.where(away == 0, -math.inf, xp.where(away == math.inf, math.inf, distances))
    del away
    nearest = arrays.k_smallest(distances, search.k)
    order = xp.argsort(xp.take_along_axis(distances, nearest, axis=2), axis=2)
    nearest = xp.take_along_axis(nearest, order, axis=2)

    first = (arange(images, guide) * math.prod(shape))[:, None, None]
    first = first + _grid([a.first for a in axes], shape)
    return xp.reshape(first + take(offsets(window, shape, guide), nearest, 0), (-1, search.k))


def values_per_group(shape: Extent, search: Search) -> float:
    """How many values matching holds at once for each group; an index counts as two."""
    candidates = references = window = 1
    for axis, side in enumerate(shape):
        size, radius, stride = _cell_size(search, axis), search.radius[axis], search.stride[axis]
        span = min(2 * radius + 1 + (size - 1) * stride, side)
        candidates *= span
        references *= min(size, -(-span // stride))
        window *= max(2 * radius, 1)
    return candidates * (1 + math.prod(search.patch) / references) + 8 * min(candidates, window)


def offsets(box: Sequence[int], shape: Sequence[int], like: Array) -> Array:
    """The flat indices of the pixels of a `box` in an array of `shape`, from the box's corner."""
    return _grid([arange(side, like)[None, :] for side in box], shape)[0, :]


class _Cells:
    """One axis of the references, cut into `count` runs of `size` that share `span` candidates."""

    def __init__(
        self, references: np.ndarray, side: int, search: Search, axis: int, like: Array
    ) -> None:
        patch, radius = search.patch[axis], search.radius[axis]
        positions = side - patch + 1
        self.count = -(-len(references) // _cell_size(search, axis))
        self.size = -(-len(references) // self.count)
        self.window = min(2 * radius + 1, positions)
        first = np.clip(references - radius, 0, positions - self.window)
        cell, slot = np.divmod(np.arange(len(references)), self.size)
        members = np.minimum(np.arange(self.count * self.size), len(references) - 1)
        members = members.reshape(self.count, self.size)
        self.span = int((first[members[:, -1]] - first[members[:, 0]]).max()) + self.window
        origin = np.minimum(first[members[:, 0]], positions - self.span)

        # One transfer to the device carries all the tables, as columns.
        own = (references[members] - origin[:, None]).ravel()
        tables = [cell, slot, first, first - origin[cell], first - references, origin, own]
        packed = arrays.asarray_like(np.concatenate(tables), arange(1, like))
        ends = np.cumsum([0, *map(len, tables)]).tolist()
        self.cell, self.slot, self.first, self.start, lead, origins, owns = (
            packed[ends[i] : ends[i + 1], None] for i in range(len(tables))
        )
        xp = arrays.namespace(like)
        self.own = xp.reshape(owns, (self.count, self.size))
        self.pixels = origins + arange(self.span + patch - 1, like)[None, :]
        away = xp.astype(xp.abs(lead + arange(self.window, like)[None, :]), like.dtype)
        self.away = xp.where(away > radius, math.inf, away)  # from the reference


def _cell_size(search: Search, axis: int) -> int:
    """References along a cell's side. Wider cells copy fewer patches, but compare more in vain."""
    return min(max(2 * search.radius[axis] // search.stride[axis], 1), 9)


def _middle_value(rows: Array) -> Array:
    """The median of a few entries of each row. One bright pixel would drag a mean along."""
    few = arrays.namespace(rows).sort(rows[..., :: rows.shape[-1] // 32 + 1], axis=-1)
    return few[..., few.shape[-1] // 2, None]


def _grid(tables: Sequence[Array], shape: Sequence[int]) -> Array:
    """Combine one table of indices for each axis into flat indices in an array of `shape`.

    The result has a row for each combination of the tables' rows, and likewise for columns.
    """
    flat, xp = tables[0], arrays.namespace(tables[0])
    for table, side in zip(tables[1:], shape[1:], strict=True):
        rows = flat.shape[0] * table.shape[0]
        flat = xp.reshape(flat[:, None, :, None] * side + table[None, :, None, :], (rows, -1))
    return flat
