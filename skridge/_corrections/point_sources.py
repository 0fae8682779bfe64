"""Gives faint stars and spots back the light that shrinkage took from them.

A source of a few pixels is small beside a patch, so the filters take much of it for noise, even
where a matched filter finds it beyond doubt. Around each such peak on an even background, the
smooth part of the residual goes back into the result. Dark peaks count as bright ones do.
"""

import math

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array

HALO = 4
_BINOMIAL = np.array([1, 2, 1])  # along each axis: close to the matched filter of a sharp star
_FILTER = np.outer(_BINOMIAL, _BINOMIAL).ravel()
_OVERLAP = np.convolve(_BINOMIAL, _BINOMIAL) / _BINOMIAL.sum() ** 2
# In deviations of the filtered noise. Below the first value nothing goes back, and from the second
# all does. Noise alone reaches the second about once in two million pixels.
_FOUND = 4, 5
_LOST = 3  # what a peak's own pixel must have lost
_KEPT = 20, 30  # between these it fades out again, as the filters keep so bright a source anyway
# A peak counts for less by this many times the range of its background, which rules out texture.
_UNEVENNESS = 2
_ROOM = 1 / 8, 1 / 32  # on a device: the shares of the pixels that can be candidates, and sources


def _square(radius: int) -> np.ndarray:
    return np.indices((2 * radius + 1,) * 2).reshape(2, -1) - radius


_CORE, _WINDOW, _PATCH = map(_square, (1, 2, 3))
_AROUND = np.array([[0, 0, 4, -4, 3, 3, -3, -3], [4, -4, 0, 0, 3, -3, 3, -3]])


def _smoothing() -> np.ndarray:
    """The matrix that takes a patch of the residual to what goes back in the window."""
    along = np.array([np.roll(np.pad(_BINOMIAL / 4, (0, 4)), shift) for shift in range(5)])
    return np.kron(along, along).T * np.clip(3 - np.hypot(*_WINDOW), 0, 1)


_SMOOTHING = _smoothing()


def restore(
    y: Array, residual: Array, variance: Array | None, autocovariance: np.ndarray | None
) -> None:
    """Take the sources of the first plane out of every plane of `residual`, in place."""
    xp, (height, width) = arrays.namespace(y), y.shape[-2:]
    if min(height, width) <= 2 * HALO:
        return
    # Pixels go by their index in a flattened plane, where a shift by the width is a step down.
    noisy, removed = (xp.reshape(planes[0, ...], (-1,)) for planes in (y, residual))
    level = None if variance is None else xp.reshape(variance[0, ...], (-1,))
    deviation = _filtered_deviation(autocovariance)
    smooth = noisy
    for step in 1, 1, width, width:
        smooth = smooth[step:] + smooth[: smooth.shape[0] - step]
    smooth /= int(_FILTER.sum())
    corner = width + 1  # the pixel on which smooth[0] is centred

    def near(values: Array, centres: Array, offsets: np.ndarray) -> Array:
        steps = arrays.asarray_like(offsets[0] * width + offsets[1], centres)
        return arrays.take(values, centres[:, None] + steps, 0)

    promise = _promise(noisy, removed, smooth, level, deviation, width)
    found = arrays.positives(promise, math.ceil(promise.shape[0] * _ROOM[0]))
    if found.shape[0] == 0:
        return
    peaks = found + HALO * corner
    row, column = peaks // width % height, peaks % width
    inside = (row >= HALO) & (row < height - HALO) & (column >= HALO) & (column < width - HALO)
    around = near(noisy, peaks, _AROUND) - near(removed, peaks, _AROUND)
    high, low = xp.max(around, axis=1), xp.min(around, axis=1)
    heights = xp.abs(near(smooth, peaks - corner, _CORE) - ((high + low) / 2)[:, None])
    score = heights[:, len(_FILTER) // 2] - (_UNEVENNESS + 0.5) * (high - low)
    score /= deviation
    if level is not None:
        shares = arrays.asarray_like(_FILTER**2 / np.sum(_FILTER**2), y)
        score /= xp.sqrt(arrays.clip(near(level, peaks, _CORE) @ shares, 1e-12, math.inf))
    share = _ramp(score, *_FOUND) - _ramp(score, *_KEPT)
    valid = inside & (arrays.take(promise, found, 0) > 0) & (share > 0)
    valid &= xp.argmax(heights, axis=1) == len(_FILTER) // 2
    share = xp.where(valid, share, xp.zeros_like(share))
    chosen = arrays.positives(share, math.ceil(promise.shape[0] * _ROOM[1]))
    if chosen.shape[0] == 0:
        return
    peaks, share = arrays.take(peaks, chosen, 0), arrays.take(share, chosen, 0)

    starts = arrays.arange(y.shape[0], y)[:, None] * noisy.shape[0]
    peaks = xp.reshape(starts + peaks, (-1,))
    back = near(xp.reshape(residual, (-1,)), peaks, _PATCH) @ arrays.asarray_like(_SMOOTHING, y)
    back *= xp.tile(share, (y.shape[0],))[:, None]
    window = peaks[:, None] + arrays.asarray_like(_WINDOW[0] * width + _WINDOW[1], peaks)
    arrays.scatter_add(residual, window, -back)


def _promise(
    noisy: Array, removed: Array, smooth: Array, level: Array | None, deviation: float, width: int
) -> Array:
    """Positive at the few pixels that lost light, and stand out from two points beside them."""
    xp, first, result = arrays.namespace(noisy), HALO * (width + 1), noisy - removed

    def shifted(values: Array, step: int) -> Array:
        return values[first + step : noisy.shape[0] - first + step]

    left, below = shifted(result, -HALO), shifted(result, HALO * width)
    rise = xp.abs(shifted(smooth, -width - 1) - left)
    uneven = xp.abs(below - left)
    uneven *= _UNEVENNESS
    rise -= uneven
    del result, left, below, uneven  # a volume's peak of memory would be here
    local = deviation
    if level is not None:
        local = deviation * xp.sqrt(arrays.clip(shifted(level, 0), 0, math.inf))
    rise -= _FOUND[0] * local
    return xp.minimum(rise, xp.abs(shifted(removed, 0)) - _LOST * local)


def _filtered_deviation(autocovariance: np.ndarray | None) -> float:
    if autocovariance is None:
        return float(_OVERLAP[2])
    middle = autocovariance.shape[-1] // 2
    lags = slice(middle - 2, middle + 3)
    return math.sqrt(_OVERLAP @ autocovariance[0, lags, lags] @ _OVERLAP)


def _ramp(values: Array, start: float, stop: float) -> Array:
    return arrays.clip((values - start) / (stop - start), 0, 1)
