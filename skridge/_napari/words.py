"""Noise in the words of someone who takes images."""

from typing import Any

import numpy as np

import skridge

from .._estimation.pooling import coarse_map

# By the name that noise_model takes.
NOISE_KINDS = {
    None: "find out",
    "gaussian": "uniform (Gaussian)",
    "poisson-gaussian": "photon and read noise",
    "poisson": "pure photon counts",
    "correlated": "grain or stripes",
    "local": "varies across the image",
    "rician": "MRI magnitude (Rician)",
    "speckle": "speckle",
}


def in_words(noise: Any) -> str:
    """One sentence on an estimated model."""
    if isinstance(noise, skridge.PoissonNoise):
        return "Photon noise, with one count for each photon."
    if isinstance(noise, skridge.PoissonGaussianNoise):
        return f"Photon noise, which grows with brightness: gain {_values(noise.a)}."
    if isinstance(noise, skridge.CorrelatedNoise):
        return f"Grain, shared by neighbouring pixels: deviation {_values(noise.sigma)}."
    if isinstance(noise, skridge.SpeckleNoise):
        return f"Speckle, as in the mean of {_values(noise.looks)} looks."
    if isinstance(noise, skridge.RicianNoise):
        return f"Rician noise: deviation {_values(noise.sigma)}."
    if (sigmas := coarse_map(noise)) is not None:
        least, most = _values(sigmas.min()), _values(sigmas.max())
        return f"Noise that varies across the image: deviation from {least} to {most}."
    if not np.any(noise.sigma):
        return "No noise was found."
    return f"Uniform noise: deviation {_values(noise.sigma)}."


def _values(values: Any) -> str:
    """One figure for each channel."""
    return ", ".join(f"{float(f'{value:.3g}'):g}" for value in np.ravel(values))
