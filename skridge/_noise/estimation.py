"""Choose a kind of noise for some images, and fill in a model's missing parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from .. import _arrays
from .blocks import cut_blocks
from .correlated import CorrelatedNoise
from .floor import FloorMeter
from .models import GaussianNoise, NoiseModel, PoissonGaussianNoise
from .white import WhiteNoiseMeter

# Channels that share all their noise have a singular correlation, which cannot be whitened.
_INDEPENDENT_SHARE = 1e-3


def complete(model: NoiseModel | None, samples: Sequence[np.ndarray]) -> NoiseModel:
    """Return a copy of `model` with its missing parameters estimated; choose one for ``None``.

    `samples` are float64 images (H, W, C) from one instrument, with NaN for missing pixels.
    """
    blocks = cut_blocks(samples)
    meters = [WhiteNoiseMeter(blocks, channel) for channel in range(len(blocks.unit))]
    noisy = [channel for channel, meter in enumerate(meters) if not meter.is_silent]
    may_be_correlated = model is None or isinstance(model, CorrelatedNoise)
    floor = FloorMeter(blocks, noisy) if noisy and may_be_correlated else None
    if model is None:
        model = _choose(meters, floor)

    if isinstance(model, GaussianNoise):
        found = {"sigma": _plain([meter.sigma() for meter in meters])}
    elif isinstance(model, PoissonGaussianNoise):
        found = _lines(meters, model.a, model.b)
    elif isinstance(model, CorrelatedNoise):
        covariance = np.zeros((len(meters), len(meters)))
        if floor is not None:
            covariance[np.ix_(noisy, noisy)] = floor.covariance()
        found = _split_covariance(covariance)
    else:
        raise TypeError(f"The parameters of {model!r} cannot be estimated.")
    missing = {name: value for name, value in found.items() if getattr(model, name) is None}
    return clone(model).set_params(**missing)


def _choose(meters: list[WhiteNoiseMeter], floor: FloorMeter | None) -> NoiseModel:
    """Return the simplest kind of noise that the data do not contradict."""
    if floor is not None and floor.is_correlated():
        return CorrelatedNoise()
    if any(meter.grows_with_signal() for meter in meters):
        return PoissonGaussianNoise()
    return GaussianNoise()


def _lines(meters: list[WhiteNoiseMeter], a: Any, b: Any) -> dict[str, Any]:
    def per_channel(value: Any) -> list[Any]:
        given = None if value is None else _arrays.to_host(value).astype(float)
        return np.broadcast_to(np.array(given), len(meters)).tolist()

    lines = map(WhiteNoiseMeter.line, meters, per_channel(a), per_channel(b))
    slopes, intercepts = zip(*lines, strict=True)
    return {"a": _plain(slopes), "b": _plain(intercepts)}


def _split_covariance(covariance: np.ndarray) -> dict[str, Any]:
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
