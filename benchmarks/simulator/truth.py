"""The true noise of a case, in the estimator's own terms."""

import numpy as np

from skridge import CorrelatedNoise
from skridge._estimation import correlated, features, periodogram
from skridge._estimation.periodogram import BAND_MEAN, MEAN
from skridge._estimation.spectrum import Spectrum


def measure(case):
    """For each set of channels: what the estimator sees, and the `Spectrum` of the noise alone."""
    cut = periodogram.cut([case.noisy], [np.nan_to_num(case.noisy - case.clean)])
    for blocks in periodogram.channel_sets(cut[0]) if cut else []:
        seen, (channels, mixing, *_) = features.describe(blocks), blocks
        power = periodogram.periodograms(cut[1], channels, mixing).power.sum(axis=0)
        means = np.linalg.pinv(mixing) @ cut[1].mean[channels]
        for level in seen.levels:  # a bias is not noise
            means[:, level] -= means[:, level].mean(axis=1, keepdims=True)
        power[..., 0] = means**2 / (MEAN @ MEAN)
        spectra = power.mean(axis=1, dtype=float) + 1e-12
        energy = (power @ BAND_MEAN / (spectra @ BAND_MEAN)[:, None])[..., 1:6].mean(axis=2)
        energy = (energy[0] + energy.mean(axis=0)) / 2 + 1e-3
        brightness, curve = (
            np.array([x[level].mean() for level in seen.levels])
            for x in (blocks.brightness, energy)
        )
        yield seen, Spectrum(channels, mixing, spectra, brightness, curve / energy.mean())


def true_model(case):
    """The model that the noise was drawn from, or else its measured spectrum."""
    if case.model is not None:
        return case.model
    spectra, count = [spectrum for _, spectrum in measure(case)], case.noisy.shape[2]
    if not spectra:
        return CorrelatedNoise(np.std(case.noisy - case.clean))
    return CorrelatedNoise(**correlated.of_spectra(spectra, np.zeros((2, count, count))))
