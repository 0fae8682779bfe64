"""All that some samples show of their noise."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .blocks import SIZE, cut_blocks, without_markers
from .cells import Bands, Cells
from .floor import MOST_COLOURS, Floor, measure_floors
from .reading import Reading, read
from .stripes import take_stripes
from .white import WhiteNoiseMeter

# In fewer separate blocks than this, or in thumbnails, texture cannot be told from correlated noise.
_FEWEST_BLOCKS = 32
_SHARED = 0.6  # a mean correlation between channels


class Measures:
    """Each measure is taken when it is first needed."""

    def __init__(self, samples: Sequence[np.ndarray]) -> None:
        samples, self.stripes = take_stripes(without_markers(samples))
        self.blocks, self._shape = cut_blocks(samples), samples[0].shape
        self._tiny = max(min(sample.shape[:2]) for sample in samples) < 2 * SIZE
        channels = range(len(self.blocks.unit))
        self.meters = self._all_meters = [WhiteNoiseMeter(self.blocks, c) for c in channels]
        self.noisy = np.flatnonzero([not meter.is_silent for meter in self.meters])
        if len(self.noisy) and all(sample.shape == self._shape for sample in samples):
            bars = self._all_cells.bars()
            if bars.any():
                self.meters = [WhiteNoiseMeter(self.blocks, c, bars) for c in channels]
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
    def is_coloured(self) -> bool:
        """Whether the noise is correlated between pixels."""
        if self.blocks.mean.shape[1] < _FEWEST_BLOCKS * self.blocks.overlap or self._tiny:
            return False
        return bool(np.mean([reading.evidence for _, reading in self._judges]) > 0)

    @cached_property
    def is_shared(self) -> bool:
        """Whether some channels have much of their finest noise in common."""
        mixings = [floor.fine_mixing() for floor, _ in self._judges if len(floor.channels) > 1]
        pairs = [np.abs(m @ m.T)[np.triu_indices(len(m), 1)] for m in mixings]
        return bool(self.sigma[self.noisy].all()) and any(pair.mean() > _SHARED for pair in pairs)

    @cached_property
    def readings(self) -> list[tuple[Floor, Reading]]:
        """The floors of all the channels that have noise, and what is read from each."""
        return [(floor, read(floor)) for floor in measure_floors(self.blocks, self.noisy)]

    def unevenness(self, under_lines: bool = False) -> float:
        """How much white noise varies with position, perhaps beyond its growth with the signal."""
        if self.meters is self._all_meters and not under_lines:
            return self._all_cells.unevenness()
        return self._cells(self.meters, under_lines).unevenness()

    def variance_map(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """The variance of white noise, (h, w) or (h, w, C), and at which rows and columns."""
        cells, level = self._all_cells, np.square([meter.sigma() for meter in self._all_meters])
        if level.max() < 1.3 * level.min():
            return cells.variance() * level.mean(), cells.centres
        return cells.variance()[..., None] * level, cells.centres

    @cached_property
    def _judges(self) -> list[tuple[Floor, Reading]]:
        """The readings of a few channels, which decide the kind of noise for all."""
        if len(self.noisy) <= MOST_COLOURS:
            return self.readings
        few = self.noisy[np.linspace(0, len(self.noisy) - 1, MOST_COLOURS).astype(int)]
        floors = [measure_floors(self.blocks, channel[None])[0] for channel in few]
        return [(floor, read(floor)) for floor in floors]

    @cached_property
    def _all_cells(self) -> Cells:
        return self._cells(self._all_meters, False)

    def _cells(self, meters: list[WhiteNoiseMeter], under_lines: bool) -> Cells:
        """The cells of all channels together, each over its line or its uniform variance."""
        noisy = (meters[channel] for channel in self.noisy)
        each = [m.bands(*(m.line() if under_lines else (0, m.sigma() ** 2))) for m in noisy]
        *powers, count = (np.sum(column, axis=0) for column in zip(*each, strict=True))
        whole, middle, fine, mean = np.divide(powers, np.maximum(count, 1))
        return Cells(self.blocks, Bands(whole, middle, fine, mean, count > 0), self._shape)
