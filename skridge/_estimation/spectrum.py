"""How much of the flattest blocks' power spectrum is noise, and what a wrong answer would cost."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from . import network
from .features import describe
from .periodogram import BAND, Periodograms

# The filter loses more by a level that is too low than by one that is as much too high. So it is
# told one that lies this far from the median to the high quantile.
_TOWARDS_HIGH = 0.7
# A further margin rises with the noise's share of the coarser bands, as there is then less to
# erase: shares, then margins. Colour needs more, since one curve cannot follow every channel.
_GREY, _COLOUR = ((0.6, 0.9), (1.0, 1.6)), ((0.2, 0.7), (1.3, 2.1))
_IMPERCEPTIBLE = 0.01  # an error, as a share of the image's range


class Spectrum(NamedTuple):
    """The noise of one set of channels."""

    channels: np.ndarray
    mixing: np.ndarray  # takes the components to the channels
    power: np.ndarray  # (components, frequencies)
    brightness: np.ndarray  # the mean of the channels at some levels
    curve: np.ndarray  # what multiplies the power at each


def whitened(power: np.ndarray) -> np.ndarray:
    """White noise that is as strong as `power` (components, bands) is in the finest bands."""
    return power[:, -2:].mean(axis=1, keepdims=True)


class Reading:
    """What the network makes of some `blocks`.

    `low`, `median` and `high` are quantiles of the noise's power: (components, bands).
    """

    def __init__(self, blocks: Periodograms) -> None:
        seen = describe(blocks)
        share, curve, odds = network.predict(seen.features)
        self.blocks, self.chance = blocks, float(expit(odds[0]))  # that the noise is correlated
        quantiles = np.exp(np.sort(share, axis=1) + seen.flat[:, None])
        self.low, self.median, self.high = quantiles.swapaxes(0, 1)

        # Within a band, the flattest blocks give the noise its shape as far as they are noise.
        trust = np.exp(share[:, 1].clip(max=0))[:, BAND] * (BAND > 0)
        power = self.median * (self.high / self.median) ** _TOWARDS_HIGH
        of_all = np.mean(self.median[0, 1:5] / np.exp(seen.energy[0, :, 1:5]).mean(axis=0))
        power *= np.interp(of_all, *(_COLOUR if len(power) > 1 else _GREY))
        power = power[:, BAND] * np.exp(trust * seen.shape)
        counts = [len(level) for level in seen.levels]
        curve = np.exp(curve[0]) / np.average(np.exp(curve[0]), weights=counts)
        brightness = np.array([blocks.brightness[level].mean() for level in seen.levels])
        self.spectrum = Spectrum(blocks.channels, blocks.mixing, power, brightness, curve)

        self._energy = np.exp(seen.energy[:, np.concatenate(seen.levels)])
        self._factor = curve.repeat(counts)[:, None]
        self.imperceptible = _IMPERCEPTIBLE * np.ptp(np.quantile(blocks.brightness, [0.02, 0.98]))
        self._unit = np.abs(blocks.mixing).max()  # keeps the squares of any scale in range
        self._shares = np.square(blocks.mixing / self._unit)
        # In each channel, that of white noise as strong as the median is in the finest bands.
        self.white_sigma = self._unit * np.sqrt(self._shares @ whitened(self.median)[:, 0])

    def loss(self, assumed: np.ndarray, true: np.ndarray) -> float:
        """The decibels that a Wiener filter loses if it is told an `assumed` power of noise."""
        weights = self._shares.mean(axis=0)[:, None] * np.bincount(BAND)
        noise = np.minimum(true[:, None] * self._factor, self._energy)

        def error(told: np.ndarray) -> float:
            gain = np.maximum(1 - told[:, None] * self._factor / self._energy, 0.1)
            squares = (1 - gain) ** 2 * (self._energy - noise) + gain**2 * noise
            return float(np.sum(weights * squares.mean(axis=1)) / len(BAND))

        least = (self.imperceptible / self._unit) ** 2
        return float(10 * np.log10((error(assumed) + least) / (error(true) + least)))
