"""No-data values, such as -9999: one number, repeated, far from all the others."""

import math

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array

_FEWEST = 4
_GAP = 2  # times the range of the other values


def find(samples: Array, solid: bool, scattered: bool) -> list[np.ndarray | None]:
    """For each image, its low and its high no-data value, with NaN for one that it lacks; or None.

    The flags say which values may be one: those that fill whole areas, and those that do not.
    """
    xp, count = arrays.namespace(samples), samples.shape[0]
    values = xp.reshape(samples, (count, -1))
    found: list[np.ndarray | None] = [None] * count
    least, most = xp.min(values, axis=1, keepdims=True), xp.max(values, axis=1, keepdims=True)
    if not xp.all(xp.isfinite(least) & xp.isfinite(most)):
        least, most = _extremes(values, xp.isfinite(values))
    for part in values[:, :: values.shape[1] // 256 + 1], values:  # a few values clear most images
        low, high = _extremes(part, (part > least) & (part < most))
        with np.errstate(invalid="ignore", over="ignore"):
            far = xp.concat([low - least, most - high], axis=1) / _GAP > high - low
        if not xp.any(far):
            return found
    for image in np.flatnonzero(arrays.to_host(xp.any(far & (high > low), axis=1))).tolist():
        own = samples[image, ...]
        # Counts and drawings have few values, so the next ones are common too.
        if _share((own == low[image, 0]) | (own == high[image, 0])) > 0.05 * _share(
            (own > least[image, 0]) & (own < most[image, 0])
        ):
            continue
        ends = np.full(2, np.nan)
        for end, value in enumerate((least[image, 0], most[image, 0])):
            marked = own == value
            fills = own.shape[1] > 1 and (
                _share(marked[:, 1:, :, :] & marked[:, :-1, :, :]) > 0.7 * _share(marked)
            )
            repeated = _share(marked) * math.prod(own.shape) > _FEWEST - 0.5
            if bool(far[image, end]) and repeated and (solid if fills else scattered):
                ends[end] = float(value)
        found[image] = None if np.isnan(ends).all() else ends
    return found


def hidden(images: Array, found: list[np.ndarray | None]) -> Array:
    """`images` with NaN for the no-data values that were `found`."""
    if all(own is None for own in found):
        return images
    table = np.array([np.full(2, np.nan) if own is None else own for own in found])
    low, high = (arrays.asarray_like(end, images)[:, None, None, None, None] for end in table.T)
    return arrays.namespace(images).where((images == low) | (images == high), math.nan, images)


def _extremes(values: Array, among: Array) -> tuple[Array, Array]:
    xp = arrays.namespace(values)
    return (
        xp.min(xp.where(among, values, math.inf), axis=1, keepdims=True),
        xp.max(xp.where(among, values, -math.inf), axis=1, keepdims=True),
    )


def _share(flags: Array) -> float:
    xp = arrays.namespace(flags)
    return float(xp.mean(xp.astype(flags, xp.float32)))
