"""Keeps a mosaic's colours apart while it is filtered as one plane.

A group may hold patches that start on different sites of the pattern. Where the colours differ
by no more than the noise, such a group pulls them towards grey. So whatever the passes remove of
a colour's local mean is put back.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._input.pattern import Pattern
from ..._kernels.interface import Extent
from ..._method import steps
from ..._method.passes import Pass, Runner
from ..._utils import arrays
from ..._utils.arrays import Array
from ..._utils.smoothing import spread
from ..gaps import fill_gaps
from ..whitening import Whitening

# Means are taken over triangles, 2 and 8 cells from the middle to the edge.
_NARROW, _WIDE = (1,), (2, 4)
_NARROW_GAIN = (3 / 8) ** 2  # the share of a cell's noise variance that the narrow mean keeps
_SIGNIFICANT = 1.5  # times the noise's share in a narrow mean


def find_residual(
    y: Array,
    whitening: Whitening,
    passes: Sequence[Pass],
    runner: Runner,
    pattern: Pattern,
) -> Array:
    """Take a mosaic, as one plane `y`, through the `passes`. `y` is overwritten."""
    xp, present = arrays.namespace(y), whitening.present
    cells, added_back = ColourCells(y, pattern, runner.origin), None
    greyed = _lacks_patches(pattern, passes)
    if present is not None or greyed:
        chroma = chroma_of(y, present, cells)
        y -= chroma
        if present is not None:  # only now can a neighbour of any colour stand in
            y[...] = fill_gaps(y * present, present)
        if not greyed:
            y += chroma
        elif whitening.field.follows_signal:
            added_back = chroma
        del chroma

    def variance(estimate: Array) -> Array | None:
        return whitening.variance(estimate if added_back is None else estimate + added_back)

    residual = steps.find_residual(y, variance, passes, runner)
    weight = variance(y - residual)
    if weight is not None:  # or the noise of one region would spill into a quieter one
        weight = xp.astype(weight > 0, y.dtype) / arrays.clip(weight, 1e-8, math.inf)
    residual -= cells.to_pixels(_means(cells.sums(residual, weight), _NARROW + _WIDE))
    return residual


def halo(pattern: Pattern) -> int:
    """How many pixels further a pixel's influence goes in a mosaic."""
    return (2 + sum(_NARROW + _WIDE)) * _cell_side(pattern) * 2


def _lacks_patches(pattern: Pattern, passes: Sequence[Pass]) -> bool:
    """Whether no pass after step 1 has a good choice of patches that start on one site."""
    sites = math.prod(pattern.period)
    searches = [this.search for this in passes[1:]]
    return sites > 4 and all((2 * s.radius[-1] + 1) ** 2 < 2 * s.k * sites for s in searches)


def chroma_of(y: Array, present: Array | None, cells: "ColourCells") -> Array:
    """How far each pixel's colour lies from grey. Without that, patches of any site are alike.

    What is taken out is not denoised. So it is a wide mean, and a narrow one only where that
    differs by more than its noise.
    """
    xp, sums = arrays.namespace(y), cells.sums(y, present)
    counts = np.bincount(np.ravel(cells.pattern.colours))
    shares = arrays.asarray_like(counts / counts.sum(), y)[:, None, None, None, None, None]
    narrow, wide = _means(sums, _NARROW), _means(sums, _NARROW + _WIDE)
    narrow -= xp.sum(shares * narrow, axis=0)
    wide -= xp.sum(shares * wide, axis=0)
    narrow -= wide
    power = spread(xp.sum(shares * narrow * narrow, axis=0), 1) / 4
    noise = _SIGNIFICANT * (len(counts) - 1) * _NARROW_GAIN / cells.side**2
    wide += narrow * (1 - noise / arrays.clip(power, noise, math.inf))
    return cells.to_pixels(wide)


def _means(sums: tuple[Array, Array], distances: tuple[int, ...]) -> Array:
    total, weight = sums
    for step in distances:
        total, weight = spread(total, step), spread(weight, step)
    return total / arrays.namespace(total).where(weight > 0, weight, 1.0)


def _cell_side(pattern: Pattern) -> int:
    return 3 if pattern.period[0] % 3 == 0 else 4


class ColourCells:
    """Small squares of the whole image, each with one value for each colour."""

    def __init__(self, y: Array, pattern: Pattern, origin: Extent) -> None:
        self.pattern, self.side, self.shape = pattern, _cell_side(pattern), tuple(y.shape)
        self.before = [start % self.side for start in origin[1:]]
        sides = zip(self.shape[-2:], self.before, strict=True)
        self.counts = [-(-(length + before) // self.side) for length, before in sides]
        rows, columns = (
            np.arange(n) % p for n, p in zip(y.shape[-2:], pattern.period, strict=True)
        )
        colours = np.array(pattern.colours, np.uint8)[:, columns][rows]
        self.colours = arrays.asarray_like(colours, y, arrays.namespace(y).uint8)

    def sums(self, x: Array, weight: Array | None) -> tuple[Array, Array]:
        """The weighted sums of `x` and the sums of the weights: (colours, ..., rows, columns)."""
        xp = arrays.namespace(x)
        totals, weights = [], []
        for colour in range(self.pattern.n_colours):
            own = xp.astype(self.colours == colour, x.dtype)[None, None, None, ...]
            own = own if weight is None else own * weight
            totals.append(self._summed(x * own))
            weights.append(self._summed(own))
        return xp.stack(totals), xp.stack(weights)

    def to_pixels(self, values: Array) -> Array:
        """Give each pixel its cell's value for its colour."""
        xp, pixels = arrays.namespace(values), arrays.zeros(self.shape, values)
        rows, columns = (
            (arrays.arange(length, values) + before) // self.side
            for length, before in zip(self.shape[-2:], self.before, strict=True)
        )
        for colour, own in enumerate(xp.unstack(values)):
            own = arrays.take(arrays.take(own, columns, 4), rows, 3)
            own *= xp.astype(self.colours == colour, own.dtype)
            pixels += own
        return pixels

    def _summed(self, x: Array) -> Array:
        for axis, before, count in zip((3, 4), self.before, self.counts, strict=True):
            total = arrays.zeros((*x.shape[:axis], count, *x.shape[axis + 1 :]), x)
            lead, rest = (slice(None),) * axis, (slice(None),) * (4 - axis)
            for start in range(min(self.side, x.shape[axis])):
                part = x[(*lead, slice(start, None, self.side), *rest)]
                first = (start + before) // self.side
                total[(*lead, slice(first, first + part.shape[axis]), *rest)] += part
            x = total
        return x
