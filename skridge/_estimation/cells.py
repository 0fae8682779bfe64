"""Measure white noise cell by cell across the image, to see whether it varies with position.

The scene only adds to the noise, and adds more to the middle frequencies than to the fine ones.
So each cell brackets its noise: no more than its fine power, and no less than that minus the
excess of its middle power. A model is wrong where it lies outside the bracket.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import distance_transform_edt

from .blocks import FINE, SIZE, Blocks

_SMALLEST_CELL = 16
_MOST_CELLS = 16  # along each axis
_FLAT_SHARE = 0.5
_UNDER_READ = 1.1  # where noise varies within a cell, its flat blocks are also its quiet ones
_RADIUS = 3  # of the smoothing, in cells
_JUMP = 1.5  # in the log of the variance; a larger one is an edge of the map, and is kept sharp


class Bands(NamedTuple):
    """The power of each block, over the variance that some model gives it."""

    middle: np.ndarray
    fine: np.ndarray
    finest: np.ndarray
    usable: np.ndarray


class Cells:
    """A grid of cells over samples of one `shape`. Its arrays hold logs of variances."""

    def __init__(self, blocks: Blocks, bands: Bands, shape: tuple[int, ...]) -> None:
        grid = np.clip(np.array(shape[:2]) // _SMALLEST_CELL, 1, _MOST_CELLS)
        self.centres = [
            (np.arange(n) + 0.5) * side / n - 0.5 for n, side in zip(grid, shape[:2], strict=True)
        ]
        row, column = (blocks.place[1:].T + SIZE // 2).T * grid[:, None] // np.c_[list(shape[:2])]
        self._cell, self._grid = row * grid[1] + column, tuple(grid)

        usable = bands.usable & (bands.fine > 0)
        index = np.flatnonzero(usable)
        index = index[np.lexsort((bands.middle[index], self._cell[index]))]
        cell = self._cell[index]
        first, count = np.searchsorted(cell, cell), np.bincount(cell)[cell]
        # A cell that straddles a jump speaks for its quieter side.
        quiet = bands.middle[index] <= 3 * bands.middle[index[first + count // 8]]
        flat = index[quiet & (np.arange(len(index)) - first <= _FLAT_SHARE * count)]
        fine, middle = self._mean(bands.fine, flat), self._mean(bands.middle, flat)
        self._known = fine > 0
        fine[~self._known] = 1
        # Close stripes can fill the fine frequencies more than the middle ones, but not the finest.
        finest = np.maximum(self._mean(bands.finest, flat), fine / 100)
        excess = np.maximum(middle / fine - 1, self._known * fine / finest - 1.3).clip(0)
        self._upper, self._excess = np.log(fine), excess
        self._lower = self._upper + np.log(np.maximum(1 - 2 * excess, 0.01))
        self._best = self._upper - 0.3 * np.log1p(excess)
        if np.any(white := self._known & (excess < 0.5)):  # no edge or star may outdo them all
            self._best = np.minimum(self._best, self._best[white].max() + _JUMP)
        n_free = np.bincount(self._cell[flat], minlength=fine.size).reshape(fine.shape)
        chance = 2 / FINE.sum() / (0.5 + n_free / blocks.overlap)
        self._weight = self._known / (chance + 0.01 + np.minimum(excess, 3) ** 2 / 2)

    def unevenness(self) -> float:
        """The mean square by which the best constant misses the cells' brackets."""
        if np.sum(self._known & (self._excess < 0.3)) < max(4, self._known.sum() / 10):
            return 0.0
        lower, upper = (self._smooth(bound)[self._known] for bound in (self._lower, self._upper))
        levels = np.quantile(upper, np.linspace(0, 1, 21))[:, None]
        white = self._excess[self._known] < 1
        miss = np.maximum((lower - levels) * white, levels - upper).clip(0, 2)
        return float(np.square(miss).mean(axis=1).min())

    def variance(self) -> np.ndarray:
        """A smooth map of the variance, at the cells' centres."""
        if not self._known.any():
            return np.ones(self._grid)
        nearest = distance_transform_edt(~self._known, return_distances=False, return_indices=True)
        smooth = self._smooth(self._best)
        for _ in range(2):  # Tukey's twicing gives back the peaks that smoothing flattens
            smooth += self._smooth(np.where(self._known, self._best - smooth, 0))
        return _UNDER_READ * np.exp(smooth[tuple(nearest)])

    def _mean(self, values: np.ndarray, index: np.ndarray) -> np.ndarray:
        cell, size = self._cell[index], np.prod(self._grid)
        total, count = np.bincount(cell, values[index], size), np.bincount(cell, minlength=size)
        return (total / np.maximum(count, 1)).reshape(self._grid)

    def _smooth(self, values: np.ndarray) -> np.ndarray:
        """Average each cell with its neighbours, each as far as it is sure and near."""

        def around(array: np.ndarray) -> np.ndarray:
            return sliding_window_view(np.pad(array, _RADIUS), (2 * _RADIUS + 1,) * 2)

        distance = np.square(np.mgrid[-_RADIUS : _RADIUS + 1, -_RADIUS : _RADIUS + 1]).sum(axis=0)
        gap = np.maximum(
            around(self._lower) - self._upper[..., None, None],
            self._lower[..., None, None] - around(self._upper),
        ).clip(0)
        weight = around(self._weight) * np.exp(-np.sqrt(distance) * 2 - (gap / _JUMP) ** 4)
        return (weight * around(values)).sum(axis=(2, 3)) / (weight.sum(axis=(2, 3)) + 1e-300)
