"""Smoothing within slices, on any array library."""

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
