"""One pass over an image: match, filter and aggregate, tile by tile (the paper's Algorithm 1)."""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._kernels.interface import Extent, Kernels, Search, Sums, Tile
from .._utils import arrays, threads
from .._utils.arrays import Array
from .._utils.smoothing import padded
from . import tiles
from .alignment import Alignment
from .filter import GroupFilter
from .guide import HALO, whitened, whitening_filters
from .scatter import usual_scatter

# The weight of the pilot in aggregation, where the references lie too far apart to cover all.
_STAND_IN = 2**-10


class NoiseSchedule(NamedTuple):
    """How much of the noise each pass of iterative refinement removes."""

    first_share: float = 0.85  # of the noise to leave in, falling to 0 at the last pass
    feedback: float = 1.0  # how far the share still in is measured, and not taken as planned
    damping: float = 0.0  # the share of what was removed that is not counted as noise
    extrapolation: float = 0.0  # how far each estimate is carried on, away from its pilot


class Pass(NamedTuple):
    group_filter: GroupFilter
    search: Search
    taper: float = 0.0  # beta of the Kaiser window in aggregation; 0 is flat
    noisier: float = 0.05  # the share of noise that step 1's noisier risk adds
    shift: Extent = (0, 0, 0)  # of the grid of references
    picked: float = 0.0  # the share of the candidates in a group, if the noise may be overstated
    margin: float = 1.0  # multiplies the variance in step 1, for a smoother pilot
    noise_schedule: NoiseSchedule = NoiseSchedule()

    def halo(self, axis: int) -> int:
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
    autocovariance: np.ndarray | None = None  # of each plane: see Tile
    alignment: Alignment | None = None  # of the frames, if the scene moves
    _sums: tuple[Array, Array] | None = None

    def residual(
        self,
        noisy: Array,
        this: Pass,
        guide: Array,
        pilot: Array | None,
        variance: Array | None,
        noise_left: float = 1.0,
    ) -> Array:
        """Estimate the noise in `noisy`, from groups matched on `guide`, which is one plane.

        Each pixel's variance is `noise_left` times `variance`; None means 1. A pixel that no group
        covers keeps the `pilot`'s value. The next pass overwrites the result.
        """
        if self.alignment is None:
            return self._residual(this, noise_left, noisy, guide, pilot, variance)
        laid_out = self.alignment.to_canvas
        others = (x if x is None else laid_out(x) for x in (pilot, variance))
        residual = self._residual(this, noise_left, laid_out(noisy), laid_out(guide), *others)
        return self.alignment.to_frames(residual, tuple(noisy.shape[-2:]))

    def _residual(
        self,
        this: Pass,
        noise_left: float,
        noisy: Array,
        guide: Array,
        pilot: Array | None,
        variance: Array | None,
    ) -> Array:
        kernels, (group_filter, search, *_), channels = self.kernels, this, noisy.shape[0]
        runs = group_filter.stacked(channels)
        filters = None
        if self.autocovariance is not None:
            filters = arrays.asarray_like(whitening_filters(self.autocovariance[0]), guide)
            guide = padded(guide, HALO, (2, 3), "symmetric")
        taper = [_kaiser(side, this.taper) for side in search.patch]

        @functools.cache
        def constants(dtype: Any) -> tuple[Array, ...]:
            """What all tiles share, in the type that a tile needs."""
            deep, down, across = taper
            tables = self.variance_floor, self.offset, deep[:, None, None] * down[:, None] * across
            return tuple(arrays.asarray_like(table, noisy, dtype) for table in (*tables, *taper))

        @functools.cache
        def noise_of(index: int, dtype: Any) -> tuple[float, Array | None]:
            """The usual scatter and the autocovariance in one run of channels."""
            R = None if self.autocovariance is None else self.autocovariance[runs[index]].mean(0)
            scatter = this.picked and noise_left * usual_scatter(this.picked, search.patch, R)
            return scatter, None if R is None else arrays.asarray_like(R, noisy, dtype)

        def filter_tile(place: tiles.Place) -> list[tuple[Array, Array]]:
            """For each run of channels, the weighted sum of patches and that of their weights."""
            seen = (
                guide[place.region]
                if filters is None
                else whitened(guide, place.region, filters, kernels)
            )
            groups = kernels.match(seen, place.references, search, group_filter.ordered)
            results, images = [], place.region[0]
            for index, run in enumerate(runs):
                y = kernels.precise_enough(noisy[(run, *place.region)])
                x, v = (
                    p if p is None else _like(p[(run, *place.region)], y) for p in (pilot, variance)
                )
                floor, offset, window, *factors = constants(y.dtype)
                planes = y, x, v, floor[images], offset[images, run], self.unit[images]
                tile = Tile(groups, *planes, this.noisier, *noise_of(index, y.dtype), noise_left)
                shape = tuple(y.shape)
                sums = Sums(arrays.zeros(shape, y), arrays.zeros(shape[1:], y), window)
                group_filter.accumulate(kernels, tile, sums)
                coverage = kernels.window_sums(sums.weight, factors, backward=True)
                results.append((sums.total, coverage))
            return results

        size = kernels.groups_per_tile(noisy, search, group_filter.cost(search, channels))
        shift = tuple(map(operator.sub, this.shift, self.origin))
        places = tiles.places(tuple(noisy.shape[1:]), search, shift, size)
        leaves_gaps = any(map(operator.gt, search.stride, search.patch))
        total, weight = self._first_sums(noisy, pilot if leaves_gaps else None)
        share = this.cost(channels) / len(places)
        n_threads = self.n_threads() if len(places) > 1 else 1
        with threads.in_order(filter_tile, places, n_threads) as results:
            for place, result in zip(places, results, strict=True):
                for index, (patches, coverage) in enumerate(result):
                    total[(runs[index], *place.region)] += patches
                    weight[(index, *place.region)] += coverage
                self.advance(share)
        for index, run in enumerate(runs):
            total[run, ...] /= weight[index, ...]
        if (largest := group_filter.largest_residual) < math.inf:
            total *= self._credible(total, largest, variance)
        return total

    def _credible(self, residual: Array, largest: float, variance: Array | None) -> Array:
        """1 up to the `largest` residual, then soon 0: a redescending rule, as Hampel's is."""
        xp, squares = arrays.namespace(residual), residual * residual
        if variance is not None:
            squares /= xp.maximum(variance, self.variance_floor[:, None, None, None])
        power = 1.0 if self.autocovariance is None else float(self.autocovariance.max())
        return arrays.clip(2 - xp.sum(squares, axis=0) / (largest**2 * power), 0, 1)

    def _first_sums(self, noisy: Array, stand_in: Array | None) -> tuple[Array, Array]:
        if self._sums is None:
            shape = tuple(noisy.shape)
            self._sums = arrays.empty(shape, noisy), arrays.empty(shape, noisy)
        total, weight = self._sums
        if stand_in is None:
            total[...], weight[...] = 0, 0
        else:
            total[...], weight[...] = noisy, _STAND_IN
            total -= stand_in
            total *= _STAND_IN
        return total, weight


def _like(x: Array, other: Array) -> Array:
    return arrays.namespace(x).astype(x, other.dtype, copy=False)


@functools.cache
def _kaiser(side: int, beta: float) -> np.ndarray:
    return np.kaiser(side, beta)
