"""No-data values, such as -9999: one number, repeated, far from all the others."""

import math

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array

_MOST = 3  # at each end of the range
_FEWEST = 4  # pixels
# How far, in ranges of the other values. Zero is the usual mark of a hole, and needs less.
_GAP, _GAP_OF_ZERO = 2, 0.25


def find(samples: Array, solid: bool, scattered: bool) -> list[np.ndarray | None]:
    """The no-data values of each image, or None.

    The flags say which values may be one: those that fill whole areas, and those that do not.
    """
    xp, count = arrays.namespace(samples), samples.shape[0]
    values = xp.reshape(samples, (count, -1))
    found: list[np.ndarray | None] = [None] * count
    least, most = xp.min(values, axis=1, keepdims=True), xp.max(values, axis=1, keepdims=True)
    if not xp.all(xp.isfinite(least) & xp.isfinite(most)):
        least, most = _extremes(values, xp.isfinite(values))
    # A few values clear most images: without their own extremes, they span too much.
    low, high, few = least, most, values[:, :: values.shape[1] // 256 + 1]
    for _ in range(_MOST):
        low, high = _extremes(few, (few > low) & (few < high))
    with np.errstate(invalid="ignore", over="ignore"):
        below = (low - least) / _GAP > high - low
        if solid:
            below |= (least == 0) & (low / _GAP_OF_ZERO > high - low)
        suspect = below | ((most - high) / _GAP > high - low)
    for image in np.flatnonzero(arrays.to_host(suspect)).tolist():
        own = arrays.to_host(samples[image, ...])
        values = [
            value
            for value in _far_values(own, solid)
            if (solid if _fills_areas(own == value) else scattered)
        ]
        found[image] = np.array(values) if values else None
    return found


def hidden(images: Array, nodata: list[np.ndarray | None]) -> Array:
    """`images` with NaN for the `nodata` values of each."""
    if all(own is None for own in nodata):
        return images
    table = np.full((max(len(own) for own in nodata if own is not None), len(nodata)), np.nan)
    for image, own in enumerate(nodata):
        table[: 0 if own is None else len(own), image] = own
    for values in table:
        marked = images == arrays.asarray_like(values, images)[:, None, None, None, None]
        images = arrays.namespace(images).where(marked, math.nan, images)
    return images


def _far_values(image: np.ndarray, with_zero: bool) -> list[float]:
    """The repeated values that a gap parts from all the rest."""
    values, counts = np.unique(image[np.isfinite(image)], return_counts=True)
    values = values.astype(float)
    # The most that can go from the two ends, so that one no-data value does not hide another.
    for start, stop in sorted(np.ndindex(_MOST + 1, _MOST + 1), key=sum, reverse=True):
        stop = len(values) - stop
        # Counts and drawings have few values, so those at the ends of the rest are common too.
        if stop - start < 2 or counts[[start, stop - 1]].sum() > 0.05 * counts[start:stop].sum():
            continue
        with np.errstate(over="ignore"):
            span, steps = values[stop - 1] - values[start], np.r_[np.inf, np.diff(values), np.inf]
            gap = _GAP_OF_ZERO if with_zero and start == 1 and values[0] == 0 else _GAP
            if steps[start] > gap * span and steps[stop] > _GAP * span:
                outside = np.r_[:start, stop : len(values)]
                return list(values[outside[counts[outside] >= _FEWEST]])
    return []


def _fills_areas(marked: np.ndarray) -> bool:
    return marked.shape[1] > 1 and np.mean(marked[:, 1:] & marked[:, :-1]) > 0.7 * marked.mean()


def _extremes(values: Array, among: Array) -> tuple[Array, Array]:
    xp = arrays.namespace(values)
    return (
        xp.min(xp.where(among, values, math.inf), axis=1, keepdims=True),
        xp.max(xp.where(among, values, -math.inf), axis=1, keepdims=True),
    )
