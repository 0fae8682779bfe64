"""All that some samples show of their noise."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .blocks import SIZE, cut_blocks
from .cells import Bands, Cells
from .floor import MOST_COLOURS, Floor, measure_floors
from .patterns import without_peaks
from .reading import Reading
from .stripes import take_stripes
from .white import WhiteNoiseMeter

# In fewer separate blocks, or in thumbnails, texture cannot be told from correlated noise.
_FEWEST_BLOCKS = 32
_SLACK = 1.5  # of the bound that the whole spectrum sets
_SHARED = 0.6  # a mean correlation between channels


class Measures:
    """Each measure is taken when it is first needed."""

    def __init__(self, samples: Sequence[np.ndarray]) -> None:
        samples, self.stripes = take_stripes(list(samples))
        self.blocks, self._samples = cut_blocks(samples), samples
        self._bounds: dict[int, np.ndarray] = {}
        self._tiny = max(min(sample.shape[:2]) for sample in samples) < 2 * SIZE
        channels = range(len(self.blocks.unit))
        self.meters = [WhiteNoiseMeter(self.blocks, c) for c in channels]
        self.noisy = np.flatnonzero([not meter.is_silent for meter in self.meters])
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
        if any(meter.is_sparse for meter in self.meters):
            return False
        readings = [self._read(floor) for floor in self._judges]
        # Patterns are looked for only if that could change the answer.
        return bool(
            np.mean([own.colouring() for own in readings]) > 0
            and np.mean([own.colouring(self._bound(own.floor)) for own in readings]) > 0
        )

    @cached_property
    def is_shared(self) -> bool:
        """Whether some channels have much of their finest noise in common."""
        mixings = [floor.fine_mixing() for floor in self._judges if len(floor.channels) > 1]
        pairs = [np.abs(m @ m.T)[np.triu_indices(len(m), 1)] for m in mixings]
        return bool(self.sigma[self.noisy].all()) and any(pair.mean() > _SHARED for pair in pairs)

    @cached_property
    def floors(self) -> list[Floor]:
        """Those of all the channels that have noise."""
        return measure_floors(self.blocks, self.noisy)

    def spectrum(self, floor: Floor) -> np.ndarray:
        """The variances of the noise in `floor`: (components, 63)."""
        return self._read(floor).spectrum(self._bound(floor))

    def unevenness(self, under_lines: bool = False) -> float:
        """How much white noise varies with position, perhaps beyond its growth with the signal."""
        return self._cells(under_lines).unevenness()

    def variance_map(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """The variance of white noise, (h, w) or (h, w, C), and at which rows and columns."""
        cells, level = self._cells(False), self.sigma**2
        if level.max() < 1.3 * level.min():
            return cells.variance() * level.mean(), cells.centres
        return cells.variance()[..., None] * level, cells.centres

    @cached_property
    def _judges(self) -> list[Floor]:
        """The floors of a few channels, which decide the kind of noise for all."""
        if len(self.noisy) <= MOST_COLOURS:
            return self.floors
        few = self.noisy[np.linspace(0, len(self.noisy) - 1, MOST_COLOURS).astype(int)]
        return [measure_floors(self.blocks, channel[None])[0] for channel in few]

    def _read(self, floor: Floor) -> Reading:
        """The full scale is the picture's range, or 255 of its steps if that is more."""
        brightness = self.blocks.mean[floor.channels].mean(axis=0)
        values = self._samples[len(self._samples) // 2][::5, ::5, floor.channels]
        gaps = np.diff(np.unique(values[np.isfinite(values)]))
        step = np.quantile(gaps, 0.1) if len(gaps) else 0
        extent = 1.2 * np.ptp(np.quantile(brightness, [0.05, 0.95]))
        return Reading(floor, max(extent, 255 * step))

    def _bound(self, floor: Floor) -> np.ndarray:
        """The most that a few of the samples allow of each component's noise."""
        if (key := int(floor.channels[0])) not in self._bounds:
            usable = [x for x in self._samples if min(x.shape[:2]) >= SIZE]
            few = usable[:: -(-len(usable) // 4)]
            unmixing = np.linalg.pinv(floor.mixing).T
            images = (np.moveaxis(x[..., floor.channels] @ unmixing, -1, 0) for x in few)
            spectra = [[without_peaks(plane) for plane in image] for image in images]
            self._bounds[key] = _SLACK * np.max(spectra, axis=0) / floor.share
        return self._bounds[key]

    def _cells(self, under_lines: bool) -> Cells:
        """The cells of all channels together, each over its line or its uniform variance."""
        noisy = (self.meters[channel] for channel in self.noisy)
        each = [m.bands(*(m.line() if under_lines else (0, m.sigma() ** 2))) for m in noisy]
        *powers, count = (np.sum(column, axis=0) for column in zip(*each, strict=True))
        middle, fine, finest = np.divide(powers, np.maximum(count, 1))
        return Cells(self.blocks, Bands(middle, fine, finest, count > 0), self._samples[0].shape)
