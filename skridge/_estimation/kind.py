"""Choose the simplest kind of noise that explains some samples, and say when that is in doubt."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._input.sampling import spread_out
from .._noise.correlated import CorrelatedNoise
from .._noise.magnitudes import SpeckleNoise
from .._noise.models import GaussianNoise, LocalNoise, NoiseModel, PoissonGaussianNoise
from .._utils.warnings import Notice
from . import periodogram
from .spectrum import Reading, whitened
from .stripes import take_stripes
from .white_channels import WhiteNoise, plain

MOST_COLOURS = 4  # more channels are read one by one
# All in decibels, and chosen on the simulator. The most that a choice may be expected to lose; a
# possible loss that is worth a warning; and one that is not to be risked.
_EXPECTED, _DOUBTFUL, _HARMFUL = 0.6, 1.8, 3.0
_SLIGHT, _NEEDLESS = 0.05, 1.0  # the least that a true spectrum gains, and a needless one loses
_FEW_BLOCKS = 20  # independent ones, as in about 80x80 pixels
_TEXTURED = 1.5  # a measured white sigma over the network's
_FAR = 6  # the network's over a measured one

_SETTLE = (
    "Measure the noise on a flat area, with `region of estimate_noise`.",
    "Or measure it on two exposures, with `repeat_axis`.",
    "Or give `sigma`.",
)


class Evidence:
    """What some (H, W, C) `samples` show of their noise. Each part is measured when needed."""

    def __init__(self, samples: Sequence[np.ndarray]) -> None:
        self._samples, self.stripes = take_stripes(list(samples))

    @cached_property
    def white(self) -> WhiteNoise:
        return WhiteNoise(self._samples)

    @cached_property
    def readings(self) -> list[Reading]:
        """The spectra of a few channels, which decide for all. None in a tiny image."""
        if len(self._noisy) <= MOST_COLOURS:
            return self._read(self._noisy)
        return self._read_singly(spread_out(self._noisy.tolist(), MOST_COLOURS))

    def all_readings(self) -> list[Reading]:
        """The spectra of all channels that have noise."""
        many = len(self._noisy) > MOST_COLOURS
        return self._read_singly(self._noisy.tolist()) if many else self.readings

    @property
    def chance(self) -> float:
        """That the noise is correlated between pixels."""
        return float(np.mean([reading.chance for reading in self.readings] or 0))

    @property
    def copies(self) -> list[periodogram.Periodograms]:
        """The sets in which some channels are made of the others, and not just outshone by them."""
        found = [x.blocks for x in self.readings if x.blocks.has_copies]
        return [] if found and self.is_small and self._is_far_above_white() else found

    @property
    def is_small(self) -> bool:
        """Whether there are too few pixels to measure a spectrum that is not obvious."""
        return all(x.blocks.quality.n_independent < _FEW_BLOCKS for x in self.readings)

    @cached_property
    def has_spectrum(self) -> bool:
        """Whether that is likely, and acting on it is safe and should gain more than it risks."""
        if self.chance < (0.95 if self.is_small else 0.5) or self._loss_if_texture() > _HARMFUL:
            return False
        if self.is_small and self._is_far_above_white():
            return False
        gain = self.chance * (self._loss_if_white() + _SLIGHT)
        return (1 - self.chance) * (self._loss_if_needless() + _NEEDLESS) < min(gain, _EXPECTED)

    def simplest_kind(self, may_be_local: bool) -> NoiseModel:
        """A model to complete."""
        if self.has_spectrum or (len(self._noisy) and self.stripes.any()):
            return CorrelatedNoise()
        if self._sigma_under_texture is not None:
            return GaussianNoise(plain(self._sigma_under_texture))
        white = self.white
        if self.copies or len(white.noisy) == 0:
            return CorrelatedNoise() if self.copies else GaussianNoise()
        if white.is_speckle:
            return SpeckleNoise()
        if may_be_local and not white.is_sparse and white.is_uneven():
            return LocalNoise()
        return PoissonGaussianNoise() if white.grows else GaussianNoise()

    def doubt(self) -> Notice | None:
        """What to tell the user, if a likely alternative would give a much better result."""
        unsure = "Noise cannot be told from texture here:"
        if self.is_small:
            return None
        if not self.has_spectrum:
            if self.chance * self._loss_if_white() < _EXPECTED or not self.white.sigma.any():
                return None
            named = "If the grain is noise, pass `noise_model='correlated'`."
            return Notice(f"{unsure} only white noise is removed.", named, *_SETTLE)
        if self._loss_if_texture() > _DOUBTFUL:
            return Notice(f"{unsure} fine texture may be removed with it.", *_SETTLE)
        return None

    def _is_far_above_white(self) -> bool:
        """In a small image only the white measure's smaller blocks may fit between the stars."""
        return any(
            np.any(x.white_sigma > _FAR * self.white.sigma[x.blocks.channels])
            for x in self.readings
        )

    def _loss_if_texture(self) -> float:
        """Of the spectrum, if the noise is at the low end."""
        return max(x.loss(x.median, x.low) for x in self.readings)

    def _loss_if_needless(self) -> float:
        """Of the spectrum, if the noise is white."""
        return max(x.loss(x.high, whitened(x.median)) for x in self.readings)

    def _loss_if_white(self) -> float:
        """Of a white model, if the noise is at the high end."""
        return max(x.loss(whitened(x.high), x.high) for x in self.readings)

    @cached_property
    def _sigma_under_texture(self) -> np.ndarray | None:
        """The network's white sigma, if a texture has no block flat enough to measure it on."""
        if self.is_small or len(self._noisy) > MOST_COLOURS or self.white.is_sparse:
            return None
        if not all(self.white.meters[c].is_textured for c in self._noisy):
            return None
        sigma, most = np.zeros((2, len(self.white.sigma)))
        for x in self.readings:
            sigma[x.blocks.channels] = x.white_sigma
            most[x.blocks.channels] = np.hypot(_TEXTURED * x.white_sigma, x.imperceptible)
        return sigma if np.all((self.white.sigma > most)[self._noisy]) else None

    @cached_property
    def _noisy(self) -> np.ndarray:
        """The channels that can have correlated noise: not drawings, and not sparse counts."""
        few = self._samples[len(self._samples) // 2][::7]
        differing = (few[:, 1:] < few[:, :-1]) | (few[:, 1:] > few[:, :-1])
        if differing.size and differing.mean(axis=(0, 1)).min() > 0.6:  # those have many ties
            return np.arange(few.shape[2])
        return self.white.noisy[: 0 if self.white.is_sparse else None]

    def _read(self, channels: np.ndarray) -> list[Reading]:
        cut = len(channels) and periodogram.cut([x[..., channels] for x in self._samples])
        sets = periodogram.channel_sets(cut[0]) if cut else []
        return [Reading(own._replace(channels=channels[own.channels])) for own in sets]

    def _read_singly(self, channels: list[int]) -> list[Reading]:
        return [reading for channel in channels for reading in self._read(np.array([channel]))]
