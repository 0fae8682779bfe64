"""The white noise of all channels together: its level, and what it varies with."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .blocks import cut_blocks
from .cells import Bands, Cells
from .white import WhiteNoiseMeter, rician_variance

# The least unevenness that earns a map: about that of a sigma that rises by 70 % across the image.
_UNEVEN = 0.04
Map = tuple[np.ndarray, list[np.ndarray]]  # variances, (h, w) or (h, w, C); their rows and columns


class WhiteNoise:
    """That of some (H, W, C) `samples`. Each measure is taken when it is first needed."""

    def __init__(self, samples: Sequence[np.ndarray]) -> None:
        self.blocks, self._shape = cut_blocks(samples), samples[0].shape
        self.meters = [
            WhiteNoiseMeter(self.blocks, c, [sample[..., c] for sample in samples])
            for c in range(len(self.blocks.unit))
        ]
        self.noisy = np.flatnonzero([not meter.is_silent for meter in self.meters])
        self.is_sparse = any(meter.is_sparse for meter in self.meters)
        self.sigma = np.array([meter.sigma() for meter in self.meters])

    @cached_property
    def grows(self) -> bool:
        """Whether white noise grows with the signal."""
        return any(meter.grows_with_signal() for meter in self.meters)

    @cached_property
    def is_speckle(self) -> bool:
        """Whether white noise is a multiple of the signal."""
        return self.grows and all(self.meters[channel].is_speckle() for channel in self.noisy)

    @cached_property
    def rician_sigma(self) -> np.ndarray:
        return np.array([meter.rician_sigma() for meter in self.meters])

    def is_uneven(self) -> bool:
        """Whether the noise varies with position more than its growth with the signal explains."""
        uneven = self._cells(self.sigma**2).unevenness()
        if uneven < _UNEVEN or not self.grows:
            return uneven >= _UNEVEN
        # A line that explains most of the unevenness is simpler than a map.
        a, b = np.array([meter.line() for meter in self.meters]).T[..., None]
        return self._cells(a * self.blocks.mean + b).unevenness() >= max(uneven / 2, _UNEVEN)

    def variance_map(self) -> Map:
        return _spread(self._cells(self.sigma**2), self.sigma**2)

    def rician_map(self) -> Map | None:
        """That of the complex noise, if it varies with position."""
        sigma = np.where(self.rician_sigma > 0, self.rician_sigma, 1)[:, None]
        cells = self._cells(rician_variance(self.blocks.mean, sigma))
        return _spread(cells, self.rician_sigma**2) if cells.unevenness() >= _UNEVEN else None

    def _cells(self, variance: np.ndarray) -> Cells:
        """Of all channels together, each over its `variance`: one number, or one for each block."""
        variance = np.broadcast_to(variance.reshape(len(variance), -1), self.blocks.mean.shape)
        each = [self.meters[c].bands(variance[c]) for c in self.noisy]
        *powers, count = (np.sum(column, axis=0) for column in zip(*each, strict=True))
        middle, fine, finest = np.divide(powers, np.maximum(count, 1))
        return Cells(self.blocks, Bands(middle, fine, finest, count > 0), self._shape)


def _spread(cells: Cells, level: np.ndarray) -> Map:
    """One map for all channels if their `level` is alike, or else one each."""
    if level.max() < 1.3 * level.min():
        return cells.variance() * level.mean(), cells.centres
    return cells.variance()[..., None] * level, cells.centres


def plain(values: Any) -> float | list[float]:
    """One value per channel as Python numbers: a float for grey, else a list."""
    return float(values[0]) if len(values) == 1 else [float(value) for value in values]
