"""Smoothing on any array library."""

import itertools
from collections.abc import Sequence

import numpy as np

from . import arrays
from .arrays import Array


def spread(x: Array, step: int) -> Array:
    """Add to each value half of those `step` away, along both of the last axes in turn.

    That is a binomial filter times 4. Zeros lie beyond the edges.
    """
    wide = arrays.copy(x)
    if step < (width := x.shape[-1]):
        wide[..., step:] += x[..., : width - step] / 2
        wide[..., : width - step] += x[..., step:] / 2
    if step < (height := x.shape[-2]):
        half = wide / 2
        wide[..., step:, :] += half[..., : height - step, :]
        wide[..., : height - step, :] += half[..., step:, :]
    return wide


def blur(x: Array, steps: Sequence[int], axes: Sequence[int]) -> Array:
    """A nearly Gaussian blur that keeps the total: a binomial filter for each of `steps`.

    Each adds ``step ** 2 / 2`` to the variance. The image is mirrored at its edges.
    """
    for axis, step in itertools.product(axes, steps):
        side = x.shape[axis]
        mirrored = np.pad(np.arange(side), step, "symmetric")
        padded = arrays.take(x, arrays.asarray_like(mirrored, arrays.arange(1, x)), axis % x.ndim)
        rest = (slice(None),) * (x.ndim - 1 - axis % x.ndim)
        x = x + x
        x += padded[(..., slice(0, side), *rest)]
        x += padded[(..., slice(2 * step, 2 * step + side), *rest)]
        x /= 4
    return x


def steps_for(width: float) -> list[int]:
    """The `steps` of a blur whose standard deviation is about `width`."""
    steps = [1]
    while sum(step**2 for step in steps) < 2 * width**2:
        steps.append(steps[-1] + (steps[-1] + 1) // 2)
    return steps
