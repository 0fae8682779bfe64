"""The kernels in the array API. They make few, large calls and never wait for the device."""

import math

import numpy as np

from .. import _arrays
from .._arrays import Array, arange, take
from .interface import Groups, Kernels, Patch, Search, Sums, Window


class PortableKernels(Kernels):
    name = "portable"
    float32_range = 200

    def match(
        self, guide: Array, rows: np.ndarray, columns: np.ndarray, search: Search, ordered: bool
    ) -> Groups:
        """Neighbouring references form a cell and share its candidates, so that the distances
        are one matrix product per cell: ``|c - r|^2 = |c|^2 - 2 r.c + constant``.
        """
        xp = _arrays.namespace(guide)
        images, height, width = guide.shape
        down = _Cells(rows, height, search.patch[0], search, guide)
        across = _Cells(columns, width, search.patch[1], search, guide)
        cells = images * down.count * across.count

        pixels = down.pixels[:, None, :, None] * width + across.pixels[None, :, None, :]
        regions = xp.reshape(take(xp.reshape(guide, (images, -1)), pixels, 1), (cells, -1))
        regions = regions - _middle_value(regions)  # or the sum would cancel
        pitch = across.pixels.shape[1]
        inside = _offsets(search.patch, pitch, guide)
        corners = _offsets((down.span, across.span), pitch, guide)
        candidates = take(regions, inside[:, None] + corners[None, :], 1)

        # From here on, the leading axes are (image, reference row, reference column).
        cell = (arange(images, guide) * down.count)[:, None, None] + down.cell[None, :, None]
        cell = cell * across.count + across.cell[None, None, :]
        first = (arange(cells, guide) * regions.shape[1])[:, None]
        own = down.own[:, None, :, None] * pitch + across.own[None, :, None, :]
        own = xp.tile(xp.reshape(own, (down.count * across.count, -1)), (images, 1)) + first
        references = take(xp.reshape(regions, (-1,)), own[..., None] + inside, 0)
        distances = (-2 * references) @ candidates
        candidates *= candidates
        distances += xp.sum(candidates, axis=1, keepdims=True)
        del candidates

        slot = (cell * down.size + down.slot[None, :, None]) * across.size + across.slot
        start = (slot * down.span + down.start[None, :, None]) * across.span + across.start
        window = _offsets((down.window, across.window), across.span, guide)
        distances = take(xp.reshape(distances, (-1,)), start[..., None] + window, 0)
        # The reference comes first whatever the rounding, and what is out of reach last.
        shift = down.shift[:, None, :, None], across.shift[None, :, None, :]
        bias = xp.maximum(down.beyond[:, None, :, None], across.beyond[None, :, None, :])
        bias = xp.where((shift[0] == 0) & (shift[1] == 0), -math.inf, bias)
        distances += xp.reshape(bias, (*bias.shape[:2], -1))
        distances = xp.reshape(distances, (-1, window.shape[0]))
        nearest = _arrays.k_smallest(distances, search.k)
        order = xp.argsort(xp.take_along_axis(distances, nearest, axis=1), axis=1)
        nearest = xp.take_along_axis(nearest, order, axis=1)

        top = (arange(images, guide) * height)[:, None, None] + down.first[None, :, None]
        origin = xp.reshape(top * width + across.first, (-1, 1))
        steps = _offsets((down.window, across.window), width, guide)
        return Groups(origin + take(steps, nearest, 0), search.patch)

    def gather(self, planes: Array, groups: Groups) -> Array:
        flat = _arrays.namespace(planes).reshape(planes, (-1,))
        return take(flat, _pixels(planes, groups), 0)

    def aggregate(self, patches: Array, weights: Array, groups: Groups, sums: Sums) -> None:
        xp = _arrays.namespace(patches)
        window = xp.tile(xp.reshape(sums.window, (-1, 1)), (sums.total.shape[0], 1))
        weighted = patches * weights[:, None, :]
        weighted *= window
        _arrays.scatter_add(sums.total, _pixels(sums.total, groups), weighted)
        _arrays.scatter_add(sums.weight, groups.corners, weights)

    def window_sums(self, image: Array, window: Window, backward: bool = False) -> Array:
        xp = _arrays.namespace(image)
        for factors in reversed(window):  # each turn sums across, then transposes
            size, length = factors.shape[0], image.shape[2]
            margin = _arrays.zeros((*image.shape[:2], size - 1), image)
            padded = xp.concat([margin, image] if backward else [image, margin], axis=2)
            taps = arange(length, image)[:, None] + arange(size, image)[None, :]
            image = (take(padded, taps, 2) @ (xp.flip(factors) if backward else factors)).mT
        return image

    def inverse(self, matrices: Array) -> Array:
        return _arrays.inverse(matrices)

    def groups_per_tile(self, planes: Array, search: Search, work: float) -> int:
        n, k = search.patch[0] * search.patch[1], search.k
        size = _cell_size(search)
        span = [
            min(2 * search.radius + 1 + (size - 1) * search.stride, side)
            for side in planes.shape[2:]
        ]
        references = math.prod(min(size, -(-side // search.stride)) for side in span)
        candidates = math.prod(span)
        # Values alive at once for each group; an index or a sort key counts as two.
        matching = candidates * (1 + n / references) + 8 * min(candidates, 4 * search.radius**2)
        filtering = 8 * planes.shape[0] * n * k + 8 * k * k + 4 * n * n
        itemsize = _arrays.namespace(planes).finfo(planes.dtype).bits // 8
        return max(1, int(_arrays.batch_bytes(planes) / (itemsize * max(matching, filtering))))


class _Cells:
    """One axis of the references, cut into runs of `size` that share `span` candidates."""

    def __init__(
        self, references: np.ndarray, side: int, patch: int, search: Search, like: Array
    ) -> None:
        positions, radius = side - patch + 1, search.radius
        self.count = -(-len(references) // _cell_size(search))
        self.size = -(-len(references) // self.count)
        self.window = min(2 * radius + 1, positions)
        first = np.clip(references - radius, 0, positions - self.window)
        cell, slot = np.divmod(np.arange(len(references)), self.size)
        members = np.minimum(np.arange(self.count * self.size), len(references) - 1)
        members = members.reshape(self.count, self.size)
        self.span = int((first[members[:, -1]] - first[members[:, 0]]).max()) + self.window
        origin = np.minimum(first[members[:, 0]], positions - self.span)

        # One transfer carries all the tables.
        own = (references[members] - origin[:, None]).ravel()
        tables = [cell, slot, first, first - origin[cell], first - references, origin, own]
        packed = _arrays.beside(np.concatenate(tables), arange(1, like))
        ends = np.cumsum([0, *map(len, tables)]).tolist()
        self.cell, self.slot, self.first, self.start, lead, origins, owns = (
            packed[ends[i] : ends[i + 1]] for i in range(len(tables))
        )
        xp = _arrays.namespace(like)
        self.own = xp.reshape(owns, (self.count, self.size))
        self.pixels = origins[:, None] + arange(self.span + patch - 1, like)[None, :]
        self.shift = lead[:, None] + arange(self.window, like)[None, :]
        self.beyond = xp.where(xp.abs(self.shift) > radius, math.inf, _arrays.zeros((), like))


def _cell_size(search: Search) -> int:
    """References along a cell's side. Wider cells copy fewer patches, but compare more in vain."""
    return min(max(2 * search.radius // search.stride, 1), 9)


def _middle_value(rows: Array) -> Array:
    """The median of a few entries of each row. One star would drag a mean along."""
    few = _arrays.namespace(rows).sort(rows[:, :: rows.shape[1] // 32 + 1], axis=1)
    return few[:, few.shape[1] // 2, None]


def _offsets(shape: Patch, pitch: int, like: Array) -> Array:
    """The flat indices of a rectangle's pixels, from its corner."""
    offsets = (arange(shape[0], like) * pitch)[:, None] + arange(shape[1], like)[None, :]
    return _arrays.namespace(like).reshape(offsets, (-1,))


def _pixels(planes: Array, groups: Groups) -> Array:
    """The flat index in `planes` of each entry of the similarity matrices."""
    channels = arange(planes.shape[0], planes) * math.prod(planes.shape[1:])
    rows = channels[:, None] + _offsets(groups.patch, planes.shape[3], planes)[None, :]
    return groups.corners[:, None, :] + _arrays.namespace(planes).reshape(rows, (1, -1, 1))
