"""Beyond two steps: remove the noise a share at a time, each time by step 2 on fresh groups.

The scheme follows S. Herbreteau and C. Kervrann, "Linear Combinations of Patches Are Unreasonably
Effective for Single-Image Denoising", IEEE TIP 33, 2024, doi:10.1109/TIP.2024.3436651. Here the
noise that is left is measured around each pixel and not in each group, so a pass of the chain is
plain step 2 with a map of variances, for any group filter.
"""

from collections.abc import Sequence

from . import _arrays
from ._arrays import Array
from ._filters.base import clip
from ._pass import Passes, Step, Variance

# Chosen on tuning images; the result is flat around each of them.
_FIRST_SHARE = 0.85  # of the noise to leave in, falling to 0 at the last pass
_GUIDE_SHARE = 0.7  # of what is still in, to match on
_CELL = 4  # the noise that is left is measured on cells of this side,
_CELLS = 6  # and smoothed over this many


def chain(y: Array, x: Array, variance: Variance, steps: Sequence[Step], passes: Passes) -> Array:
    """Return the noise in `y`, given the pilot `x`, which is overwritten.

    Arrays are updated in place: fresh memory costs a fast pass a fifth of its time.
    """
    cells = _Cells(y, passes)
    z, guide = _arrays.copy(y), _arrays.copy(y[0, ...])  # z is the partly denoised image
    for m, step in enumerate(steps, start=1):
        tau = _FIRST_SHARE * (1 - m / len(steps))  # the share of noise to leave in
        v = variance(x)
        t = clip(1 - cells.rms_ratio(y, z, v), tau + 0.01, 1)  # the share that is still in
        if m > 1:
            v = cells.to_pixels(t * t) if v is None else cells.to_pixels(t * t) * v
        guide[...] = z[0, ...]
        guide -= x[0, ...]
        guide *= _GUIDE_SHARE
        guide += x[0, ...]
        noise = passes.noise_in(z, step, guide, pilot=x, variance=v)
        del v
        x[...] = z
        x -= noise
        noise *= cells.to_pixels(1 - tau / t)
        z -= noise
    noise[...] = y
    noise -= z
    return noise


class _Cells:
    """A coarse grid over the planes, anchored like the references."""

    def __init__(self, y: Array, passes: Passes) -> None:
        self.xp, self.passes = _arrays.namespace(y), passes
        top, left = (origin % _CELL for origin in passes.origin)
        height, width = y.shape[2:]
        self.inside = ..., slice(top, top + height), slice(left, left + width)
        self.shape = -(-(top + height) // _CELL), -(-(left + width) // _CELL)
        self.row_of = (_arrays.arange(height, y) + top) // _CELL
        self.column_of = (_arrays.arange(width, y) + left) // _CELL
        self.ones, self.window = (_arrays.zeros((side,), y) + 1 for side in (_CELL, _CELLS))
        self.area = self.local_sums(self.xp.ones_like(y[:1, :1, ...]))

    def rms_ratio(self, y: Array, z: Array, variance: Array | None) -> Array:
        """The local size of ``y - z``, as a share of the noise's."""
        expected = self.area if variance is None else self.local_sums(variance)
        expected = self.xp.maximum(expected, self.area * self.passes.variance_floor[:, None, None])
        removed = y - z
        removed *= removed
        return self.xp.sqrt(self.local_sums(removed) / expected)

    def local_sums(self, planes: Array) -> Array:
        xp, (rows, columns) = self.xp, self.shape
        padded, shape = planes, (*planes.shape[:2], rows * _CELL, columns * _CELL)
        if tuple(planes.shape) != shape:
            padded = _arrays.zeros(shape, planes)
            padded[self.inside] = planes
        sums = xp.sum(xp.reshape(padded, (-1, _CELL, columns * _CELL)), axis=1)
        sums = xp.reshape(xp.reshape(sums, (-1, _CELL)) @ self.ones, (-1, rows, columns))
        for backward in False, True:
            sums = self.passes.kernels.window_sums(sums, (self.window, self.window), backward)
        return xp.reshape(sums, (*planes.shape[:2], rows, columns))

    def to_pixels(self, values: Array) -> Array:
        return _arrays.take(_arrays.take(values, self.column_of, 3), self.row_of, 2)
