"""The autocorrelation of samples of noise, and tests of whether they hold anything else."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from .._noise.autocovariance import resized

_MAX_LAG = 8
_DOWN, _ACROSS = np.abs(np.indices((2 * _MAX_LAG + 1,) * 2) - _MAX_LAG)
_RING = np.maximum(_DOWN, _ACROSS)
_FAR = 6  # from this lag on, noise is correlated only along the axes, as stripes
_LEAST_CORRELATION, _MOST_FAR_CORRELATION = 0.04, 0.3
_MOST_KURTOSIS = 1.5  # the excess that a band of noise may have, beyond chance
_OUTLIER, _MOST_OUTLIERS = 6, 0.005  # in sigmas, and as a share: more are sparse counts


class Autocorrelation:
    """Pooled over `samples` (h, w, C) of zero mean, which are NaN where missing."""

    def __init__(self, samples: Sequence[np.ndarray]) -> None:
        products = sum(_lagged_sums(np.nan_to_num(z)) for z in samples)
        counts = sum(_lagged_sums(1.0 * np.isfinite(z)) for z in samples)
        covariance = np.where(counts > 0.5, products, 0) / np.maximum(counts, 1)
        centre = covariance[_MAX_LAG, _MAX_LAG]
        self.values = covariance / centre if centre > 0 else 1.0 * (_RING == 0)
        # Bartlett's formula. The channels may share their noise, so they do not count.
        pixels = max(np.max(counts) / samples[0].shape[-1], 1)
        self.error = np.sqrt(np.sum(self.values[_RING <= 2] ** 2) / pixels)

        self.errors = self.error * np.sqrt(np.max(counts) / np.maximum(counts, 1))  # at each lag

        far = _RING >= _FAR
        self.stripes = np.array(
            [
                self.values[far & (x == 0)].mean() - self.values[far & (x == 1)].mean()
                for x in (_DOWN, _ACROSS)
            ]
        )
        self.stripes *= self.stripes > max(_LEAST_CORRELATION / 2, 3 * self.error)
        self.local = self.values - self.stripes[0] * (_DOWN == 0) - self.stripes[1] * (_ACROSS == 0)
        # The rings that are kept: up to the first whose lags could all be zero by chance.
        bound = max(_LEAST_CORRELATION, 4 * self.error)
        peaks = [np.abs(self.local[ring == _RING]).max() for ring in range(1, _MAX_LAG)]
        self.radius = next((ring for ring, peak in enumerate(peaks) if peak < bound), len(peaks))
        self.is_white = self.radius == 0 and not self.stripes.any()

    def parameters(self, radius: int) -> tuple[np.ndarray, np.ndarray]:
        """`CorrelatedNoise`'s autocovariance, padded beyond this `radius`, and its stripes."""
        kept = resized(self.local * (self.radius + (self.radius > 0) >= _RING), _MAX_LAG)
        side = 8 * _MAX_LAG + 1
        # Chance and the cut leave dips in the spectrum. Alternating projections take them out.
        for _ in range(10):
            power = fft.fft2(fft.ifftshift(resized(kept, side // 2))).real
            kept = resized(fft.fftshift(fft.ifft2(power.clip(0)).real), radius + 2)
        power = fft.fft2(fft.ifftshift(resized(kept, side // 2))).real
        kept[radius + 2, radius + 2] -= min(power.min(), 0)
        return kept, np.sqrt(self.stripes)


def without_outliers(z: np.ndarray) -> np.ndarray:
    """Noise of variance 1, with NaN for its few hot pixels."""
    far = np.abs(z) > _OUTLIER
    return np.where(far, np.nan, z) if far.sum() < _MOST_OUTLIERS * np.isfinite(z).sum() else z


def holds_structure(samples: Sequence[np.ndarray]) -> bool:
    """Whether there is more than noise in `samples` (h, w, C) of variance 1.

    Noise becomes more Gaussian when it is smoothed, while edges and spots stand out the more. And
    noise does not repeat itself at a distance, as a pattern does.
    """
    correlation = Autocorrelation(samples)
    beyond_chance = np.abs(correlation.values) - 2.5 * correlation.errors
    if beyond_chance[(_RING >= _FAR) & (_DOWN > 0) & (_ACROSS > 0)].max() > _MOST_FAR_CORRELATION:
        return True
    own = max(_kurtosis(samples), 0)  # sparse counts and speckle have heavy tails of their own
    count = sum(np.isfinite(z).any(axis=-1).sum() for z in samples)
    for scale in 1, 2:
        band = [np.where(np.isnan(z), np.nan, _band_pass(np.nan_to_num(z), scale)) for z in samples]
        chance = 4 * np.sqrt(24 * 4 * scale**2 / count)
        if _kurtosis(band) > _MOST_KURTOSIS + chance + own / 4:
            return True
    return False


def block_energies(image: np.ndarray, step: tuple[int, int]) -> np.ndarray:
    """The finest and the coarser detail in each 16x16 block of `image` (h, w, C): (2, blocks).

    `step` is a mosaic's period. Blocks that have gaps, or are clipped, are left out.
    """
    image = image[:: step[0], :: step[1]]
    rows, columns = (side // 16 for side in image.shape[:2])
    x = image[: 16 * rows, : 16 * columns].reshape(rows, 16, columns, 16, image.shape[2])
    x = x.transpose(0, 2, 4, 1, 3).reshape(-1, image.shape[2], 16, 16)
    x = x[np.isfinite(x).all(axis=(1, 2, 3))]
    for end in (x.min(initial=np.inf), x.max(initial=-np.inf)):
        x = x[np.sum(x == end, axis=(1, 2, 3)) < 3]
    power, order = np.sum(fft.dctn(x, axes=(2, 3)) ** 2, axis=1), np.hypot(*np.indices((16, 16)))
    return np.array(
        [power[:, band].mean(axis=1) for band in (order > 10, (order > 2) & (order < 7))]
    )


def _band_pass(z: np.ndarray, scale: float) -> np.ndarray:
    fine, coarse = (
        ndimage.gaussian_filter(z, s, mode="constant", axes=(0, 1)) for s in (scale, 2 * scale)
    )
    return fine - coarse


def _kurtosis(samples: Sequence[np.ndarray]) -> float:
    """The excess over a Gaussian's."""
    values = np.concatenate([z[np.isfinite(z)] for z in samples])
    return float(np.mean(values**4) / np.mean(values**2) ** 2 - 3) if values.any() else 0.0


def _lagged_sums(x: np.ndarray) -> np.ndarray:
    shape = [fft.next_fast_len(side + 2 * _MAX_LAG, real=True) for side in x.shape[:2]]
    power = np.sum(np.abs(fft.rfft2(x, shape, axes=(0, 1))) ** 2, axis=-1)
    lags = np.arange(-_MAX_LAG, _MAX_LAG + 1)
    return fft.irfft2(power, shape)[lags[:, None], lags]
