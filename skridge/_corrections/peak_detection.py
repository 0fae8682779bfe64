"""Finds compact peaks, bright or dark, by matched filters in a Gaussian scale space.

Extrema of a difference of Gaussians are the candidates, as in SIFT (Lowe, IJCV 60(2), 2004). Each
is then measured against a ring of the denoised image around it, which is a background that has
next to no noise of its own.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array
from .._utils.smoothing import blur, padded, taps

# Each level of the scale space adds one binomial filter. The last two serve only as backgrounds.
_STEPS = 1, 1, 2, 3, 5, 8, 13
WIDTHS = np.sqrt(np.cumsum(np.square(_STEPS[:-2])) / 2).tolist()  # Gaussian sigmas: 0.7 to 4.5
MAX_LAG = 2 * sum(_STEPS[:-2])
_RING, _SIDES = 3, 8  # its radius in widths, and the pairs of opposite points on it
_DIAGONALS = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])
_NEIGHBOURS = np.hstack([_DIAGONALS, [[-1, 0, 0, 1], [0, -1, 1, 0]]])
_STRIP_VALUES = 2**15
_CANDIDATE = 0.55  # of a peak's height in one level, the least that is left in the difference
# Counts are skewed, so noise of a given height is as likely as Gaussian noise that has the variance
# at this share of that height (Cornish and Fisher's expansion, for a Gaussian filter).
_SKEW = 4 / 9


class Noise(NamedTuple):
    """The noise of planes (images, D, H, W)."""

    autocovariance: np.ndarray  # within a slice, over `variance`: a centred square
    variance: Array | None = None  # at each pixel; None stands for 1
    slope: Array | None = None  # of the variance against the signal


class Peaks(NamedTuple):
    """Candidates of one width. The scores are in standard errors of the matched filter."""

    index: Array  # into the flattened planes
    height: Array  # over the background
    prominence: Array  # over the highest two opposite sides: about 0 on an edge or a ridge
    unevenness: Array  # the range of the background
    error: Array  # the standard error itself

    def among(self, flags: Array) -> "Peaks":
        """Those that are flagged. A device keeps the others too, with a height of 0."""
        xp = arrays.namespace(flags)
        marked = self._replace(height=xp.where(flags, self.height, 0.0))
        return Peaks(*(own[flags] for own in self)) if xp is np else marked


class ScaleSpace:
    """Matched filters of several widths on the planes `y`.

    `x` holds their background; None means that it is zero. With `depth_steps`, the filters also
    extend over slices.
    """

    def __init__(
        self,
        y: Array,
        x: Array | None,
        noise: Noise,
        n_widths: int = len(WIDTHS),
        depth_steps: tuple[int, ...] = (),
    ) -> None:
        self.xp, self.shape, self.depth_steps = arrays.namespace(y), tuple(y.shape), depth_steps
        y, self.x, variance = (
            own if own is None else blur(own, depth_steps, [1]) for own in (y, x, noise.variance)
        )
        self.levels = _blurs(y, n_widths + 2 * (x is not None and n_widths > 1))
        # The square of a filter is about as wide as the filter before it.
        self.variances = None if variance is None else [variance, *_blurs(variance, n_widths - 1)]
        self.slope, gain = noise.slope, float(np.sum(taps(depth_steps) ** 2))
        self.gains = [gain * _filtered_variance(noise.autocovariance, i) for i in range(n_widths)]

    def peaks(self, level: int, least: float, least_prominence: float = 0.0) -> Peaks:
        """Those that reach both scores, and fit this level better than the levels next to it."""
        found = self._extrema(level, least)
        if found.index.shape[0] == 0:
            return found
        found = found.among((found.height > least) & (found.prominence > least_prominence))
        for other in {level - 1, level + 1} & set(range(len(self.gains))):
            found = found.among(found.prominence >= self._measure(found.index, other).prominence)
        return found

    def outstanding(self, least: float) -> Peaks:
        """The narrowest peaks that may clear their ring by `least`, and by its range on top.

        Four points of the ring rule out nearly every pixel, at a fraction of the cost of `peaks`.
        """
        xp, level, radius = self.xp, self.levels[0], int(_ring(0).max())
        (height, width), x = self.shape[2:], padded(self.x, radius, (2, 3), "edge")
        # On the host, strips of rows stay in the cache.
        step = max(_STRIP_VALUES * height // math.prod(self.shape), 16) if xp is np else height
        flags = arrays.empty(self.shape, level, xp.bool)
        for top in range(0, height, step):
            rows = slice(top, min(top + step, height))
            ring = (
                x[..., rows.start + down : rows.stop + down, across : across + width]
                for down, across in (radius + _ring(0)[:, :: _SIDES // 2].T).tolist()
            )
            variance = 1 if self.variances is None else self.variances[0][..., rows, :]
            bound = least * (self.gains[0] * variance) ** 0.5
            flags[..., rows, :] = _clearance(level[..., rows, :], *ring) > bound
        index = arrays.nonzero(flags, _room(self.shape, 0))
        if index.shape[0] == 0:
            return _none(level)
        near = _at(level, around(index, self.shape, _NEIGHBOURS)) - _at(level, index)
        is_top = xp.all(near * self._sign(index) <= 0, axis=0)
        return self._measure(index, 0).among(_at(flags, index) & is_top)

    def lost(self, peaks: Peaks) -> Array:
        """What the background lacks of `outstanding` peaks, in standard errors."""
        lost = _at(self.levels[0], peaks.index) - self._filtered(self.x, peaks.index, 0)
        return lost * self._sign(peaks.index) / peaks.error

    def _sign(self, index: Array) -> Array:
        beside = _at(self.x, around(index, self.shape, _ring(0)[:, :1]))[0, :]
        return self.xp.sign(_at(self.levels[0], index) - beside)

    def added_to(self, x: Array, peaks: Peaks, level: int) -> Peaks:
        """The `peaks` of a residual, measured in the sum of it and the denoised planes `x`.

        One that has the other sign there gets a prominence below zero.
        """
        kept, lost = self._filtered(x, peaks.index, level), _at(self.levels[level], peaks.index)
        scores = _over_ring(kept + lost, x, peaks.index, level, self.xp.sign(lost))
        height, prominence, unevenness = (own / peaks.error for own in scores)
        height = self.xp.where(peaks.height > 0, abs(height), 0.0)
        return Peaks(peaks.index, height, prominence, unevenness, peaks.error)

    def _filtered(self, x: Array, index: Array, level: int) -> Array:
        offsets, weights = _filter(level)
        return arrays.asarray_like(weights, x) @ _at(x, around(index, self.shape, offsets))

    def _extrema(self, level: int, least: float) -> Peaks:
        xp = self.xp
        if self.x is None:
            power = self.levels[level] * self.levels[level]
        else:
            power, least = self.levels[level] - self.levels[level + 2], _CANDIDATE * least
            power *= power
        bound = self.gains[level] * least**2
        flags = power > (bound if self.variances is None else bound * self.variances[level])
        if xp is np and not flags.any():  # as in most photographs; a device is not asked
            return _none(power)
        for axis in range(1 if self.depth_steps else 2, 4):
            early, late = ((*(slice(None),) * axis, s, ...) for s in (slice(-1), slice(1, None)))
            rises = power[late] > power[early]
            flags[late] &= rises
            flags[early] &= ~rises
        index = arrays.nonzero(flags, _room(self.shape, level))
        diagonal = xp.max(_at(power, around(index, self.shape, _DIAGONALS)), axis=0)
        return self._measure(index, level).among(
            _at(flags, index) & (_at(power, index) >= diagonal)
        )

    def _measure(self, index: Array, level: int) -> Peaks:
        xp, height = self.xp, _at(self.levels[level], index)
        prominence, unevenness = abs(height), xp.zeros_like(height)
        if self.x is not None:
            height, prominence, unevenness = _over_ring(height, self.x, index, level)
        variance = self.gains[level] * self._mirror_factor(index, level)
        if self.variances is not None:
            skew = 0.0 if self.slope is None else _SKEW * abs(height * _at(self.slope, index))
            variance *= _at(self.variances[level], index) + skew
        error = xp.sqrt(arrays.clip(variance, 1e-20, math.inf))
        return Peaks(index, abs(height) / error, prominence / error, unevenness / error, error)

    def _mirror_factor(self, index: Array, level: int) -> Array:
        """How many times more variance a filter has near an edge, where it sees pixels twice."""
        xp, factor = self.xp, arrays.zeros(tuple(index.shape), self.levels[0]) + 1
        squares = WIDTHS[level] ** 2, WIDTHS[level] ** 2, sum(s * s for s in self.depth_steps) / 2
        for side, square in zip(reversed(self.shape), squares, strict=False):
            if square:
                place = xp.astype(index % side, factor.dtype) + 0.5
                factor *= 1 + sum(xp.exp(-d * d / square) for d in (place, side - place))
            index = index // side
        return factor


def _clearance(value: Array, a: Array, b: Array, c: Array, d: Array) -> Array:
    """How far `value` lies outside the range of the others, less that range."""
    xp = arrays.namespace(value)
    high = xp.maximum(xp.maximum(a, b), xp.maximum(c, d))
    low = xp.minimum(xp.minimum(a, b), xp.minimum(c, d))
    return xp.maximum(value - high, low - value) - (high - low)


def _none(planes: np.ndarray) -> Peaks:
    return Peaks(np.zeros(0, int), *np.zeros((4, 0), planes.dtype))


def _room(shape: Sequence[int], level: int) -> int:
    """How many peaks of one width planes of `shape` can hold."""
    return min(math.prod(shape), 8 + int(math.prod(shape) / (12 * WIDTHS[level] ** 2)))


def around(index: Array, shape: Sequence[int], offsets: np.ndarray) -> Array:
    """The pixels at `offsets` (2, n) from each peak, or the nearest in its slice: (n, peaks)."""
    (height, width), radius = shape[-2:], int(np.abs(offsets).max())
    steps = arrays.arange(2 * radius + 1, index)[:, None] - radius
    row, column = index // width % height, index % width
    rows = index - column + (arrays.clip(row + steps, 0, height - 1) - row) * width
    columns = arrays.clip(column + steps, 0, width - 1)
    down, across = (arrays.asarray_like(own + radius, index) for own in offsets)
    return arrays.take(rows, down, 0) + arrays.take(columns, across, 0)


def _over_ring(
    value: Array, x: Array, index: Array, level: int, sign: Array | None = None
) -> tuple[Array, Array, Array]:
    """The height, prominence and unevenness of peaks that reach `value`, over a ring of `x`."""
    xp, ring = arrays.namespace(x), _at(x, around(index, x.shape, _ring(level)))
    sides = value - (ring[:_SIDES, :] + ring[_SIDES:, :]) / 2
    height = xp.mean(sides, axis=0)
    prominence = xp.min(sides * (xp.sign(height) if sign is None else sign), axis=0)
    return height, prominence, xp.max(ring, axis=0) - xp.min(ring, axis=0)


def _at(planes: Array, index: Array) -> Array:
    return arrays.take(arrays.namespace(planes).reshape(planes, (-1,)), index, 0)


def _blurs(planes: Array, count: int) -> list[Array]:
    steps = [[step] for step in _STEPS[:count]]
    return list(itertools.accumulate(steps, lambda x, s: blur(x, s, (2, 3)), initial=planes))[1:]


@functools.cache
def _ring(level: int) -> np.ndarray:
    """Offsets (2, n), whose second half lies opposite the first."""
    angles = np.arange(2 * _SIDES) * np.pi / _SIDES
    radius = max(_RING * WIDTHS[level], 3)
    return np.round(radius * np.array([np.sin(angles), np.cos(angles)])).astype(int)


@functools.cache
def _filter(level: int) -> tuple[np.ndarray, np.ndarray]:
    """The offsets (2, n) and weights of one level's filter, without its far tails."""
    line = taps(_STEPS[: level + 1])
    weights = np.outer(line, line)
    kept = weights > weights.max() / 100
    return np.array(np.nonzero(kept)) - len(line) // 2, weights[kept] / weights[kept].sum()


def _filtered_variance(autocovariance: np.ndarray, level: int) -> float:
    overlap = _overlap(level, len(autocovariance) // 2)
    return float(overlap @ autocovariance @ overlap)


@functools.cache
def _overlap(level: int, max_lag: int) -> np.ndarray:
    """The autocorrelation of one level's filter, along an axis."""
    line = taps(_STEPS[: level + 1])
    overlap = np.pad(np.convolve(line, line), max_lag)
    return overlap[len(overlap) // 2 - max_lag :][: 2 * max_lag + 1]
