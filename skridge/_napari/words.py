"""Noise in the words of someone who takes images."""

from typing import Any

import numpy as np

import skridge

# By the name that noise_model takes.
NOISE_KINDS = {
    None: "find out",
    "gaussian": "uniform (Gaussian)",
    "poisson-gaussian": "photon and read noise",
    "poisson": "pure photon counts",
    "correlated": "grain or stripes",
}


def in_words(noise: Any) -> str:
    """One sentence on an estimated model."""
    if isinstance(noise, skridge.PoissonNoise):
        return "Photon noise, with one count for each photon."
    if isinstance(noise, skridge.PoissonGaussianNoise):
        return f"Photon noise, which grows with brightness: gain {_values(noise.a)}."
    if isinstance(noise, skridge.CorrelatedNoise):
        return f"Grain, shared by neighbouring pixels: deviation {_values(noise.sigma)}."
    if not np.any(noise.sigma):
        return "No noise was found."
    return f"Uniform noise: deviation {_values(noise.sigma)}."


def _values(values: Any) -> str:
    """One figure for each channel."""
    return ", ".join(f"{float(f'{value:.3g}'):g}" for value in np.ravel(values))
