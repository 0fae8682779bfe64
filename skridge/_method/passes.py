"""One pass over an image: match, filter and aggregate, tile by tile (the paper's Algorithm 1)."""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernels.interface import Extent, Kernels, Search, Sums, Tile
from .._utils import arrays, threads
from .._utils.arrays import Array
from . import tiles
from .filter import GroupFilter
from .guide import whitened


class Pass(NamedTuple):
    group_filter: GroupFilter
    search: Search
    taper: float = 0.0  # beta of the Kaiser window in aggregation; 0 is flat
    noisier: float = 0.05  # the share of noise that step 1's noisier risk adds
    shift: Extent = (0, 0, 0)  # of the grid of references
    usual_scatter: float = 0.0  # see Tile
    restores_sources: bool = False  # after it, if it is the last

    def reach(self, axis: int) -> int:
        """How far a pixel's influence goes: across a patch, and from one candidate to another."""
        return 2 * self.search.radius[axis] + self.search.patch[axis] - 1

    def cost(self, channels: int) -> float:
        """Roughly the time for each pixel, in multiplications."""
        return self.group_filter.cost(self.search, channels) / math.prod(self.search.stride)


@dataclass
class Runner:
    """Runs passes over one set of planes."""

    kernels: Kernels
    variance_floor: Array  # this and the next two: see Tile
    offset: Array
    unit: Array
    origin: Extent  # of these planes in the whole image, which anchors the grid
    n_threads: Callable[[], int]
    advance: Callable[[float], None]  # reports progress, in units of `Pass.cost`
    autocovariance: Array | None = None  # of each plane: see Tile
    guide_kernel: Array | None = None  # goes with an autocovariance: see guide.py
    _sums: tuple[Array, Array] | None = None

    def residual(
        self, noisy: Array, this: Pass, guide: Array, pilot: Array | None, variance: Array | None
    ) -> Array:
        """Estimate the noise in `noisy`, from groups matched on `guide`, which is one plane.

        `variance` is each pixel's; None means 1. The next pass overwrites the result.
        """
        kernels, (group_filter, search, *_), channels = self.kernels, this, noisy.shape[0]
        if self.guide_kernel is not None:
            guide = whitened(guide, self.guide_kernel)
        runs = group_filter.stacked(channels)
        taper = [arrays.beside(_kaiser(side, this.taper), noisy) for side in search.patch]

        def filter_tile(place: tiles.Place) -> list[tuple[Array, Array]]:
            """For each run of channels, the weighted sum of patches and that of their weights."""
            groups = kernels.match(
                guide[place.region], place.references, search, group_filter.ordered
            )
            results, images = [], place.region[0]
            for run in runs:
                y = kernels.precise_enough(noisy[(run, *place.region)])
                x, v = (
                    p if p is None else _like(p[(run, *place.region)], y) for p in (pilot, variance)
                )
                floor, offset = (
                    _like(self.variance_floor[images], y),
                    _like(self.offset[images, run], y),
                )
                R = self.autocovariance
                R = R if R is None else _like(arrays.namespace(R).mean(R[run, ...], axis=0), y)
                deep, down, across = window = [_like(factor, y) for factor in taper]
                sums = Sums(
                    arrays.zeros(tuple(y.shape), y),
                    arrays.zeros(tuple(y.shape[1:]), y),
                    deep[:, None, None] * down[:, None] * across,
                )
                tile = Tile(
                    groups,
                    y,
                    x,
                    v,
                    floor,
                    offset,
                    self.unit[images],
                    this.noisier,
                    this.usual_scatter,
                    R,
                )
                group_filter.accumulate(kernels, tile, sums)
                results.append(
                    (sums.total, kernels.window_sums(sums.weight, window, backward=True))
                )
            return results

        size = kernels.groups_per_tile(noisy, search, group_filter.cost(search, channels))
        shift = tuple(map(operator.sub, this.shift, self.origin))
        places = tiles.places(tuple(guide.shape), search, shift, size)
        total, weight = self._cleared_sums(noisy)
        with threads.in_order(filter_tile, places, self.n_threads()) as results:
            for place, result in zip(places, results, strict=True):
                for index, (patches, coverage) in enumerate(result):
                    total[(runs[index], *place.region)] += patches
                    weight[(index, *place.region)] += coverage
                self.advance(this.cost(channels) / len(places))
        for index, run in enumerate(runs):
            total[run, ...] /= weight[index, ...]
        return total

    def _cleared_sums(self, noisy: Array) -> tuple[Array, Array]:
        if self._sums is None:
            shape = tuple(noisy.shape)
            self._sums = arrays.empty(shape, noisy), arrays.empty(shape, noisy)
        for sums in self._sums:
            sums[...] = 0
        return self._sums


def _like(x: Array, other: Array) -> Array:
    return arrays.namespace(x).astype(x, other.dtype, copy=False)


@functools.cache
def _kaiser(side: int, beta: float) -> np.ndarray:
    return np.kaiser(side, beta)
