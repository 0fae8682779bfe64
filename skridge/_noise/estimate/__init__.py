"""Choose a kind of noise for some images, and fill in a model's missing parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._utils import arrays
from ..correlated import CorrelatedNoise
from ..models import GaussianNoise, NoiseModel, PoissonGaussianNoise
from .blocks import TOO_FEW_PIXELS as TOO_FEW_PIXELS
from .blocks import Blocks, cut_blocks
from .floor import FloorMeter
from .white import WhiteNoiseMeter

# Channels that share all their noise have a singular correlation, which cannot be whitened.
_INDEPENDENT_SHARE = 1e-3
# A camera's tone curve keeps the variance within about this factor, from shadows to midtones.
_PHOTON_RISE = 8


def complete(model: NoiseModel | None, samples: Sequence[np.ndarray]) -> NoiseModel:
    """Return a copy of `model` with its missing parameters estimated; choose one for ``None``.

    `samples` are float64 images (H, W, C) from one instrument, with NaN for missing pixels.
    """
    blocks = cut_blocks(samples)
    meters = [WhiteNoiseMeter(blocks, channel) for channel in range(len(blocks.unit))]
    found = None
    if model is None:
        found = _correlated(blocks, meters, only_if_evident=True)
        if found is not None:
            model = CorrelatedNoise()
        elif any(meter.grows_with_signal() for meter in meters):
            model = PoissonGaussianNoise()
        else:
            model = GaussianNoise()

    if isinstance(model, GaussianNoise):
        found = {"sigma": _plain([meter.sigma() for meter in meters])}
    elif isinstance(model, PoissonGaussianNoise):
        found = _lines(meters, model.a, model.b)
    elif isinstance(model, CorrelatedNoise):
        found = found or _correlated(blocks, meters, only_if_evident=False)
        found = found or {"sigma": _plain(np.zeros(len(meters)))}
    else:
        raise TypeError(f"The parameters of {model!r} cannot be estimated.")
    missing = {name: value for name, value in found.items() if getattr(model, name) is None}
    return clone(model).set_params(**missing)


def _correlated(
    blocks: Blocks, meters: list[WhiteNoiseMeter], only_if_evident: bool
) -> dict[str, Any] | None:
    """Return the parameters of a `CorrelatedNoise`, or None if there is no such noise."""
    noisy = [channel for channel, meter in enumerate(meters) if not meter.is_silent]
    if not noisy:
        return None
    if all(meters[channel].grows_with_signal(_PHOTON_RISE) for channel in noisy):
        found = _correlated_photons(blocks, meters, noisy)
        if found is not None:
            return found
    floor = FloorMeter(blocks, noisy)
    if only_if_evident and not floor.is_correlated():
        return None
    return _split_covariance(floor.covariance(), noisy, len(meters))


def _correlated_photons(
    blocks: Blocks, meters: list[WhiteNoiseMeter], noisy: list[int]
) -> dict[str, Any] | None:
    """Look for photon noise that was blurred or resampled.

    Its variance still follows the line of its finest frequencies, up to a factor. It has a common
    floor only once that line is divided out.
    """
    a, b = np.array([meter.line() for meter in meters]).T
    level = blocks.mean.mean(axis=1)
    typical = a * level + b
    growth = a / np.where(typical > 0, typical, np.inf)
    equalised = blocks.equalised(1 + growth[:, None] * (blocks.mean - level[:, None]))
    if not growth[noisy].all() or not equalised.live.any():
        return None
    floor = FloorMeter(equalised, noisy)
    # The contrast of a texture grows with brightness too, so this takes more evidence.
    if not (floor.is_correlated() and floor.is_level()):
        return None
    found = _split_covariance(floor.covariance(), noisy, len(meters))
    return {**found, "slope": _plain(growth * np.square(found["sigma"])), "level": _plain(level)}


def _lines(meters: list[WhiteNoiseMeter], a: Any, b: Any) -> dict[str, Any]:
    def per_channel(value: Any) -> list[Any]:
        given = None if value is None else arrays.to_host(value).astype(float)
        return np.broadcast_to(np.array(given), len(meters)).tolist()

    lines = map(WhiteNoiseMeter.line, meters, per_channel(a), per_channel(b))
    slopes, intercepts = zip(*lines, strict=True)
    return {"a": _plain(slopes), "b": _plain(intercepts)}


def _split_covariance(measured: np.ndarray, noisy: list[int], n_channels: int) -> dict[str, Any]:
    """Turn the covariance of the `noisy` channels into deviations and correlations for all."""
    covariance = np.zeros((n_channels, n_channels))
    covariance[np.ix_(noisy, noisy)] = (measured + measured.T) / 2
    sigma = np.sqrt(np.diag(covariance))
    if len(sigma) == 1:
        return {"sigma": _plain(sigma)}
    scale = np.where(sigma > 0, sigma, 1)
    correlation = (1 - _INDEPENDENT_SHARE) * covariance / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1)
    return {"sigma": _plain(sigma), "channel_correlation": correlation.tolist()}


def _plain(values: Sequence[float] | np.ndarray) -> float | list[float]:
    """One value per channel as Python numbers: a float for grey, else a list."""
    return float(values[0]) if len(values) == 1 else [float(value) for value in values]
