"""Finds and replaces hot pixels, dead pixels and the hits of cosmic rays.

An outlier stands out along every line through it, as no pixel of an edge or a line does. Unlike a
corner it has at most one neighbour like it, and unlike a star it leaves its neighbours dark.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._utils import arrays
from .._utils.arrays import Array, fmax

_ROUNDS = 2  # each takes the ends off a short track
HALO = 2 * _ROUNDS
_LINES = (0, 1), (1, 0), (1, 1), (1, -1)
_DIRECTIONS = [(sign * down, sign * across) for down, across in _LINES for sign in (1, -1)]
# A star 1.5 pixels wide at half height is up to this many times higher above its neighbours than
# they are above theirs.
_SHARPEST_STAR = 12
_PER_ERROR = 0.3  # takes the sum of the six smallest of eight errors to about their sigma
_ERROR_CAP = 4  # times the least error, so that a track cannot hide among the errors it causes
_BAND_VALUES = 2**18


def replaced(
    images: Array, variance: Callable[[Array], Array], threshold: float, steepest: float = 2
) -> Array:
    """`images` (images, D, H, W, C) with their outliers replaced by what the neighbours predict.

    `variance` gives the noise's for a clean signal. The top of a slope may rise above its highest
    neighbour by `steepest` times that one's rise above the lowest pixel around.
    """
    xp = arrays.namespace(images)
    for _ in range(_ROUNDS):
        predicted = _in_bands(_prediction, images)
        sigma = xp.sqrt(arrays.clip(variance(predicted), 0, math.inf))
        # Among fine detail a prediction errs by more than the noise.
        with np.errstate(invalid="ignore"):
            cap = _ERROR_CAP * fmax(_in_bands(_least_error, images), sigma)
            errors = xp.minimum(abs(images - predicted), cap)
            error = fmax(_in_bands(_usual_error, errors), sigma)
        test = functools.partial(_outliers, threshold=threshold, steepest=steepest)
        found = _in_bands(test, images, predicted, error) & (sigma > 0)
        if xp is np and not found.any():  # a device is not asked
            break
        images = xp.where(found, predicted, images)
    return images


def _in_bands(function: Callable[..., Array], images: Array, *others: Array) -> Array:
    """Apply `function` to a few rows at a time, with 2 more pixels all round and NaN outside."""
    xp, (*lead, height, width, channels) = arrays.namespace(images), images.shape
    band, parts = max(16, _BAND_VALUES * height // math.prod(images.shape)), []
    for top in range(0, height, band):
        bottom = min(top + band, height)
        first, last = max(top - 2, 0), min(bottom + 2, height)
        padded = arrays.zeros((*lead, bottom - top + 4, width + 4, channels), images) + math.nan
        rows = images[..., first:last, :, :]
        inside = ..., slice(first - top + 2, last - top + 2), slice(2, -2), slice(None)
        padded[inside] = xp.where(xp.isfinite(rows), rows, math.nan)
        parts.append(function(padded, *(x[..., top:bottom, :, :] for x in others)))
    return xp.concat(parts, axis=-3)


def _shifted(padded: Array, down: int, across: int) -> Array:
    height, width = padded.shape[-3:-1]
    return padded[..., 2 + down : height - 2 + down, 2 + across : width - 2 + across, :]


def _neighbour(padded: Array, down: int, across: int) -> Array:
    """The next pixel in this direction or, if that is missing, the one after it."""
    xp, near = arrays.namespace(padded), _shifted(padded, down, across)
    return xp.where(xp.isnan(near), _shifted(padded, 2 * down, 2 * across), near)


def _line_means(padded: Array, distance: int | None = None) -> list[Array]:
    """Along each line, the mean of the two pixels at this `distance`, or else of the `_neighbour`s.

    If one of the two is missing, the other stands alone.
    """
    xp, means = arrays.namespace(padded), []
    for down, across in _LINES:
        a, b = (
            _neighbour(padded, s * down, s * across)
            if distance is None
            else _shifted(padded, distance * s * down, distance * s * across)
            for s in (1, -1)
        )
        means.append(xp.where(xp.isnan(a), b, xp.where(xp.isnan(b), a, a / 2 + b / 2)))
    return means


def _prediction(padded: Array) -> Array:
    """The median of the lines' means, which one other outlier nearby does not disturb."""
    xp = arrays.namespace(padded)
    a, b, c, d = _line_means(padded)
    low = fmax(-fmax(-a, -b), -fmax(-c, -d))
    high = -fmax(-fmax(a, b), -fmax(c, d))
    return xp.where(xp.isnan(low), _shifted(padded, 0, 0), low / 2 + high / 2)


def _least_error(padded: Array) -> Array:
    """How well the best line predicts each pixel. Beside a track, one line is still clear of it."""
    errors = (-abs(_shifted(padded, 0, 0) - mean) for mean in _line_means(padded))
    return -functools.reduce(fmax, errors)


def _neighbours(padded: Array) -> Iterator[Array]:
    return (_neighbour(padded, *direction) for direction in _DIRECTIONS)


def _two_largest(values: list[Array]) -> tuple[Array, Array]:
    """At each pixel, leaving out NaN."""
    xp = arrays.namespace(values[0])
    first = second = xp.full_like(values[0], -math.inf)
    for value in values:
        second = fmax(xp.minimum(value, first), second)
        first = fmax(value, first)
    return first, second


def _usual_error(errors: Array) -> Array:
    """A sigma from the neighbours' `errors`, without the two largest: they may be a track."""
    xp = arrays.namespace(errors)
    around = [xp.where(xp.isnan(error), 0.0, error) for error in _neighbours(errors)]
    _, second = _two_largest(around)
    return (sum(xp.minimum(error, second) for error in around) - 2 * second) * _PER_ERROR


def _outliers(padded: Array, predicted: Array, sigma: Array, **rule: float) -> Array:
    """As `_is_outlier`. On the host, only the few pixels that pass the threshold are tested."""
    if not isinstance(padded, np.ndarray):
        return _is_outlier(padded, predicted, sigma, **rule)
    found = abs(_shifted(padded, 0, 0) - predicted) > rule["threshold"] * sigma
    windows = np.moveaxis(sliding_window_view(padded, (5, 5), (-3, -2))[found], 0, -1)
    found[found] = _is_outlier(windows, predicted[found], sigma[found], **rule)[0, 0]
    return found


def _is_outlier(
    padded: Array, predicted: Array, sigma: Array, threshold: float, steepest: float
) -> Array:
    xp, limit = arrays.namespace(padded), threshold * sigma

    def is_bright(padded: Array, predicted: Array) -> Array:
        pixel, near = _shifted(padded, 0, 0), _line_means(padded)
        excess = pixel - functools.reduce(fmax, near)
        wings = -functools.reduce(fmax, [-mean for mean in _line_means(padded, 1)])
        wings -= functools.reduce(fmax, _line_means(padded, 2))
        star = _SHARPEST_STAR * (wings - sigma / 2) > excess
        # One neighbour may be on the same track. Where any is missing, that may be an edge or a
        # line that goes on unseen.
        others = list(_neighbours(padded))
        first, second = _two_largest(others)
        unseen = xp.isnan(sum(_shifted(padded, *direction) * 0 for direction in _DIRECTIONS))
        rival = xp.where(unseen, first, second)
        beyond = (_shifted(padded, 2 * down, 2 * across) for down, across in _DIRECTIONS)
        slope = rival + functools.reduce(fmax, [-x for x in (*others, *beyond)]) - limit / 2
        alone = pixel - rival > fmax(steepest * slope, limit / 2)
        return (pixel - predicted > limit) & (excess > limit / 2) & alone & ~star

    return is_bright(padded, predicted) | is_bright(-padded, -predicted)
