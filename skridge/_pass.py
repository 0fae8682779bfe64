"""One pass over an image: match, filter and aggregate, tile by tile (the paper's Algorithm 1)."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import _arrays, _threads
from ._arrays import Array
from ._filters.base import GroupFilter, Tile
from ._kernels.interface import Groups, Kernels, Search, Sums, Window

# Each pixel's noise variance, given an estimate of the clean planes. None stands for 1.
Variance = Callable[[Array], Array | None]


class Step(NamedTuple):
    """The settings of one pass."""

    search: Search
    taper: float = 0.0  # beta of the Kaiser window in aggregation; 0 is flat
    noisier: float = 0.05  # the share of noise that step 1's noisier risk adds
    shift: tuple[int, int] = (0, 0)  # of the reference grid
    by_partner: bool = False  # whether the group filter's partner, if it has one, takes this pass

    @property
    def reach(self) -> int:
        """How far a pixel's influence goes: across a patch, and from one candidate to another."""
        return 2 * self.search.radius + max(self.search.patch) - 1


class Place(NamedTuple):
    """A tile: the pixels that its groups can touch, and its references among them."""

    region: tuple[slice, slice, slice]
    rows: np.ndarray
    columns: np.ndarray


@dataclass
class Passes:
    """What the passes over one set of planes have in common."""

    group_filter: GroupFilter
    kernels: Kernels
    offset: Array  # (images, channels), and the next (images,): see Tile
    unit: Array
    variance_floor: Array  # (images,)
    origin: tuple[int, int]  # of these planes in the whole image, which anchors the grid
    n_threads: Callable[[], int]
    advance: Callable[[float], None]  # reports progress, in `cost`s
    _sums: tuple[Array, Array] | None = None

    def cost(self, step: Step) -> float:
        """The work per pixel."""
        return self._work(step) / step.search.stride**2

    def noise_in(
        self, noisy: Array, step: Step, guide: Array, pilot: Array | None, variance: Array | None
    ) -> Array:
        """Estimate the noise in `noisy`, from groups matched on `guide` (images, height, width).

        `variance` is each pixel's; None means 1. The next pass overwrites the result.
        """
        group_filter = self._group_filter(step)
        blocks = group_filter.blocks(noisy.shape[0])
        down, across = (
            _arrays.beside(_kaiser(side, step.taper), noisy) for side in step.search.patch
        )
        taper = down, across
        total, weight = self._cleared_sums(noisy)
        places = self._places(noisy, step)
        share = self.cost(step) / len(places)

        def denoise_tile(place: Place) -> list[tuple[Array, Array]]:
            groups = self.kernels.match(
                guide[place.region], place.rows, place.columns, step.search,
                group_filter.ordered,
            )  # fmt: skip
            planes = noisy, pilot, variance
            return [
                self._filter(planes, (block, *place.region), groups, step, taper)
                for block in blocks
            ]

        def collect(place: Place, results: list[tuple[Array, Array]]) -> None:
            for index, (patches, coverage) in enumerate(results):
                total[(blocks[index], *place.region)] += patches
                weight[(index, *place.region)] += coverage
            self.advance(share)

        _threads.for_each(denoise_tile, places, collect, self.n_threads())
        for index, block in enumerate(blocks):
            total[block, ...] /= weight[index, ...]
        return total

    def _cleared_sums(self, noisy: Array) -> tuple[Array, Array]:
        if self._sums is None:
            self._sums = (
                _arrays.empty(tuple(noisy.shape), noisy),
                _arrays.empty(tuple(noisy.shape), noisy),
            )
        for sums in self._sums:
            sums[...] = 0
        return self._sums

    def _group_filter(self, step: Step) -> GroupFilter:
        return (self.group_filter.partner if step.by_partner else None) or self.group_filter

    def _work(self, step: Step) -> float:
        return self._group_filter(step).work(step.search, self.offset.shape[1])

    def _filter(
        self,
        planes: tuple[Array, Array | None, Array | None],
        region: tuple[slice, ...],
        groups: Groups,
        step: Step,
        taper: Window,
    ) -> tuple[Array, Array]:
        """Filter one tile's groups; return the weighted sum of patches, and that of weights."""
        noisy = self.kernels.precise_enough(planes[0][region])
        xp, (block, images) = _arrays.namespace(noisy), region[:2]

        def cast(x: Array) -> Array:
            return xp.astype(x, noisy.dtype, copy=False)

        pilot, variance = (None if x is None else cast(x[region]) for x in planes[1:])
        down, across = cast(taper[0]), cast(taper[1])
        floor, offset = cast(self.variance_floor[images]), cast(self.offset[images, block])
        sums = Sums(
            _arrays.zeros(tuple(noisy.shape), noisy),
            _arrays.zeros(tuple(noisy.shape[1:]), noisy),
            down[:, None] * across[None, :],
        )
        tile = Tile(
            groups,
            noisy,
            pilot,
            variance,
            floor,
            offset,
            self.unit[images],
            step.noisier,
            self.kernels,
        )
        self._group_filter(step).accumulate(tile, sums)
        return sums.total, self.kernels.window_sums(sums.weight, (down, across), backward=True)

    def _places(self, noisy: Array, step: Step) -> list[Place]:
        """Cut the references into tiles. Their number never depends on that of the threads."""
        search, (_, images, *sides) = step.search, noisy.shape
        rows, columns = (
            reference_positions(side, patch, search.stride, shift - origin)
            for side, patch, shift, origin in zip(
                sides, search.patch, step.shift, self.origin, strict=True
            )
        )
        size = self.kernels.groups_per_tile(noisy, search, self._work(step))
        across = math.ceil(len(columns) / max(1.5 * math.sqrt(size), size / len(rows)))
        down = math.ceil(len(rows) / max(1, size // math.ceil(len(columns) / across)))
        if 1 < down < len(rows):  # an odd number of tiles would leave a core idle at the end
            down += down * across % 2
        together = max(1, size // (len(rows) * len(columns)))

        def cut(positions: np.ndarray, parts: int, axis: int) -> list[tuple[slice, np.ndarray]]:
            spans = []
            for part in np.array_split(positions, parts):
                start = max(int(part[0]) - search.radius, 0)
                stop = min(int(part[-1]) + search.radius + search.patch[axis], sides[axis])
                spans.append((slice(start, stop), part - start))
            return spans

        return [
            Place((slice(first, min(first + together, images)), ys, xs), tile_rows, tile_columns)
            for first, (ys, tile_rows), (xs, tile_columns) in itertools.product(
                range(0, images, together), cut(rows, down, 0), cut(columns, across, 1)
            )
        ]


@functools.cache
def _kaiser(side: int, beta: float) -> np.ndarray:
    return np.kaiser(side, beta)


def reference_positions(side: int, patch: int, stride: int, shift: int) -> np.ndarray:
    """Every `stride`-th patch position from `shift`, with the first and last, to cover all."""
    stride, last = min(stride, patch), side - patch
    return np.array(sorted({0, *range(shift % stride, last, stride), last}))
