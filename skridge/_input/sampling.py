"""Bounded samples of images, from which all decisions about them are made."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array
from .pattern import Pattern

SAMPLE_SIDE = 512
RUN = 64  # a sample is made of runs of this many adjacent rows and columns
SLICE_RUN = 4  # and of this many adjacent slices
_MIDDLE_VALUES, _MIDDLE_CHANNELS = 2**23, 4  # they must fit a small Dask worker, a few times over


def sample(images: Array, side: int = SAMPLE_SIDE, pattern: Pattern | None = None) -> Array:
    """`images` (..., D, H, W, C) with each long axis cut down to evenly spaced runs.

    Those of a mosaic start on its `pattern`, and are longer, to serve each of its sites.
    """
    join = np.ma.concatenate if np.ma.isMaskedArray(images) else arrays.namespace(images).concat
    periods = (1, 1, 1) if pattern is None else (1, *pattern.period)
    runs = _runs(images.shape[-4], side)
    for axis, (run, most), period in zip((-4, -3, -2), runs, periods, strict=True):
        if period > 1:
            run = period * (run if period <= 3 else run // 2)
            most = max(2 * most, run)
        if images.shape[axis] > most:
            count = most // run
            starts = [(images.shape[axis] - run) * (2 * i + 1) // (2 * count) for i in range(count)]
            starts = [start - start % period for start in starts]
            rest = (slice(None),) * (-1 - axis)
            images = join([images[(..., slice(s, s + run), *rest)] for s in starts], axis=axis)
    return images


def middles(images: Array, period: tuple[int, int] = (1, 1)) -> Array:
    """The middle of every slice of `images` (..., D, H, W, C), in a few of the channels.

    Of a mosaic with this `period`, they are the pixels of the first site.
    """
    depth, *sides, channels = images.shape[-4:]
    pixels = _MIDDLE_VALUES // (depth * min(channels, _MIDDLE_CHANNELS))
    most, window = min(max(math.isqrt(pixels), RUN), SAMPLE_SIDE), []
    for side, step in zip(sides, period, strict=True):
        start = max(side - most * step, 0) // (2 * step) * step
        window.append(slice(start, min(start + most * step, side), step))
    return images[(..., *window, slice(None, None, -(-channels // _MIDDLE_CHANNELS)))]


def sample_size(shape: tuple[int, ...], side: int = SAMPLE_SIDE) -> int:
    """The pixels in the sample of an image of `shape` (D, H, W)."""
    return math.prod(
        min(n, most) for n, (_, most) in zip(shape, _runs(shape[0], side), strict=True)
    )


def _runs(depth: int, side: int) -> list[tuple[int, int]]:
    """For depth, height and width: the length of a run, and the most that a sample keeps."""
    side = side if depth <= SLICE_RUN else min(side, SAMPLE_SIDE // 2)
    return [(SLICE_RUN, 4 * SLICE_RUN), (RUN, side), (RUN, side)]


class Positions(NamedTuple):
    """Where the samples were taken, in images of one size."""

    shape: tuple[int, int]
    rows: np.ndarray  # of the image, for each row of a sample
    columns: np.ndarray
    lazy: bool  # the images may not fit in memory, so neither may their map


def positions(shape: tuple[int, ...], lazy: bool, side: int = SAMPLE_SIDE) -> Positions:
    """Where `sample` takes its pixels, in the slices of images of `shape` (D, H, W)."""
    side = _runs(shape[0], side)[1][1]
    rows, columns = (sample(np.arange(n)[None, :, None, None], side).ravel() for n in shape[1:])
    return Positions((shape[1], shape[2]), rows, columns, lazy)


def as_slices(samples: Array) -> list[np.ndarray]:
    """The slices of `samples` as noise estimation takes them: float64, NaN where missing."""
    host = arrays.to_host(samples).astype(np.float64).reshape(-1, *samples.shape[-3:])
    return list(np.where(np.isfinite(host), host, np.nan))


def spread_out(items: Sequence[int], most: int) -> list[int]:
    """At most so many `items`, each from the middle of an equal share."""
    count = min(most, len(items))
    return [items[len(items) * (2 * i + 1) // (2 * count)] for i in range(count)]
