"""Smoothing and padding on any array library."""

import functools
import itertools
from collections.abc import Sequence
from typing import Literal

import numpy as np

from . import arrays
from .arrays import Array

Mode = Literal["edge", "reflect", "symmetric"]


def padded(x: Array, width: int, axes: Sequence[int], mode: Mode) -> Array:
    """`x` with so many more values at both ends of `axes`, as by `numpy.pad`."""
    axes = [axis % x.ndim for axis in axes]
    more = [width * (axis in axes) for axis in range(x.ndim)]
    wide = arrays.empty(tuple(n + 2 * m for n, m in zip(x.shape, more, strict=True)), x)
    wide[tuple(slice(m, m + n) for n, m in zip(x.shape, more, strict=True))] = x
    for axis in axes if width else ():
        lead = (slice(None),) * axis
        sources = arrays.asarray_like(_border(x.shape[axis], width, mode), arrays.arange(1, x))
        border = arrays.take(wide, sources, axis)
        for end in slice(width), slice(-width, None):
            wide[(*lead, end, ...)] = border[(*lead, end, ...)]
    return wide


@functools.lru_cache(maxsize=256)
def _border(side: int, width: int, mode: Mode) -> np.ndarray:
    """Where in a padded axis its two ends come from."""
    sources = np.pad(np.arange(side) + width, width, mode)
    return np.concatenate([sources[:width], sources[-width:]])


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
    xp = arrays.namespace(x)
    for axis, step in itertools.product(axes, steps):
        side, lead = x.shape[axis], (slice(None),) * (axis % x.ndim)
        step = min(step % (2 * side), -step % (2 * side))  # the mirrored image is periodic
        rest = side - step
        head, tail, early, late = (
            (*lead, part, ...)
            for part in (slice(step), slice(rest, None), slice(rest), slice(step, None))
        )
        total = x + x
        total[late] += x[early]
        total[head] += xp.flip(x[head], axis=axis)
        total[early] += x[late]
        total[tail] += xp.flip(x[tail], axis=axis)
        total /= 4
        x = total
    return x


@functools.cache
def taps(steps: tuple[int, ...]) -> np.ndarray:
    """The weights of `blur` along one axis."""
    return blur(np.pad([1.0], sum(steps)), steps, [0])


def steps_for(width: float) -> list[int]:
    """The `steps` of a blur whose standard deviation is about `width`."""
    steps = [1]
    while sum(step**2 for step in steps) < 2 * width**2:
        steps.append(steps[-1] + (steps[-1] + 1) // 2)
    return steps
