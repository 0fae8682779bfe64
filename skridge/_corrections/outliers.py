"""Finds and replaces hot pixels, dead pixels and the hits of cosmic rays.

An outlier stands out along every line through it, as no pixel of an edge or a line does. Unlike a
corner it has at most one neighbour like it, and unlike a star it leaves its neighbours dark.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array

_ROUNDS = 2  # each takes the ends off a short track
HALO = 2 * _ROUNDS
_LINES = (0, 1), (1, 0), (1, 1), (1, -1)
# A star 1.5 pixels wide at half height is up to this many times higher above its neighbours than
# they are above theirs.
_SHARPEST_STAR = 12
_PER_ERROR = 0.3  # takes the sum of the six smallest of eight errors to about their deviation
_ERROR_CAP = 4  # times the least error, so that a track cannot hide among the errors it causes
_BAND_VALUES = 2**18


def replaced(images: Array, variance: Callable[[Array], Array], threshold: float) -> Array:
    """`images` (images, D, H, W, C) with their outliers replaced by what the neighbours predict.

    `variance` gives the noise's for a clean signal.
    """
    xp = arrays.namespace(images)
    for _ in range(_ROUNDS):
        predicted = _in_bands(_prediction, images)
        deviation = xp.sqrt(arrays.clip(variance(predicted), 0, math.inf))
        # Among fine detail a prediction errs by more than the noise.
        with np.errstate(invalid="ignore"):
            cap = _ERROR_CAP * _larger(_in_bands(_least_error, images), deviation)
            errors = xp.minimum(abs(images - predicted), cap)
            error = _larger(_in_bands(_usual_error, errors), deviation)
        test = functools.partial(_is_outlier, threshold=threshold)
        found = _in_bands(test, images, predicted, error) & (deviation > 0)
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


def _line_means(padded: Array, distance: int) -> list[Array]:
    """Along each line, the mean of the two pixels at this `distance`, or the one that exists."""
    xp, means = arrays.namespace(padded), []
    for down, across in _LINES:
        a, b = (_shifted(padded, s * down, s * across) for s in (distance, -distance))
        means.append(xp.where(xp.isnan(a), b, xp.where(xp.isnan(b), a, a / 2 + b / 2)))
    return means


def _prediction(padded: Array) -> Array:
    """The median of the lines' means, which one other outlier nearby does not disturb."""
    xp = arrays.namespace(padded)
    a, b, c, d = _line_means(padded, 1)
    low = _larger(-_larger(-a, -b), -_larger(-c, -d))
    high = -_larger(-_larger(a, b), -_larger(c, d))
    return xp.where(xp.isnan(low), _shifted(padded, 0, 0), low / 2 + high / 2)


def _least_error(padded: Array) -> Array:
    """How well the best line predicts each pixel. Beside a track, one line is still clear of it."""
    errors = (-abs(_shifted(padded, 0, 0) - mean) for mean in _line_means(padded, 1))
    return -functools.reduce(_larger, errors)


def _neighbours(padded: Array) -> Iterator[Array]:
    return (_shifted(padded, s * down, s * across) for down, across in _LINES for s in (1, -1))


def _usual_error(errors: Array) -> Array:
    """A deviation from the neighbours' `errors`, without the two largest: they may be a track."""
    xp = arrays.namespace(errors)
    total = first = second = xp.zeros_like(_shifted(errors, 0, 0))
    for error in _neighbours(xp.where(xp.isnan(errors), 0.0, errors)):
        runner_up, first = xp.minimum(error, first), xp.maximum(error, first)
        total, second = total + xp.minimum(runner_up, second), xp.maximum(runner_up, second)
    return total * _PER_ERROR


def _is_outlier(padded: Array, predicted: Array, deviation: Array, threshold: float) -> Array:
    xp, limit = arrays.namespace(padded), threshold * deviation

    def is_bright(padded: Array, predicted: Array) -> Array:
        pixel, near = _shifted(padded, 0, 0), _line_means(padded, 1)
        excess = pixel - functools.reduce(_larger, near)
        halo = -functools.reduce(_larger, [-mean for mean in near])
        halo -= functools.reduce(_larger, _line_means(padded, 2))
        alike = sum(xp.astype(other > pixel - limit / 2, xp.int8) for other in _neighbours(padded))
        star = _SHARPEST_STAR * (halo - deviation / 2) > excess
        return (pixel - predicted > limit) & (excess > limit / 2) & (alike <= 1) & ~star

    return is_bright(padded, predicted) | is_bright(-padded, -predicted)


def _larger(a: Array, b: Array) -> Array:
    """The larger of the two, or the one that is not NaN."""
    xp = arrays.namespace(a)
    return xp.where((a > b) | xp.isnan(b), a, b)
