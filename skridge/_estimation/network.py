"""The one fitted part of skridge: a small network from an image's statistics to its noise's level.

It sees no pixels and makes none. ``make fit-estimator`` fits it anew, on simulated images.
"""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from .features import N_LEVELS
from .periodogram import N_BANDS

WEIGHTS = Path(__file__).with_name("weights.npz")
QUANTILES = 0.1, 0.5, 0.9
N_OUTPUTS = len(QUANTILES) * N_BANDS + N_LEVELS + 1


class Prediction(NamedTuple):
    """Logarithms, for each component."""

    share: Any  # (components, quantiles, bands): the noise's power over the flattest blocks'
    curve: Any  # (components, levels): what multiplies it at each level of brightness
    odds: Any  # (components,): that the noise is correlated


def predict(features: np.ndarray) -> Prediction:
    *hidden, last = _layers()
    x = features
    for layer in hidden:
        x = x @ layer[:-1] + layer[-1]
        x *= expit(x)
    return split(x @ last[:-1] + last[-1])


def split(output: Any) -> Prediction:
    share = output[:, : -N_LEVELS - 1].reshape(len(output), len(QUANTILES), N_BANDS)
    return Prediction(share, output[:, -N_LEVELS - 1 : -1], output[:, -1])


@functools.cache
def _layers() -> list[np.ndarray]:
    """Each layer's weights, with its biases as the last row."""
    with np.load(WEIGHTS) as file:
        return [layer.astype(float) for layer in file.values()]
