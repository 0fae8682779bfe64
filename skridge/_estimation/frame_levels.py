"""Noise that changes in time: one model for some frames, and a factor for each of the others."""

from collections.abc import Callable

import numpy as np

from .._noise import maps
from .._noise.correlated import CorrelatedNoise
from .._noise.models import GaussianNoise, NoiseModel, PoissonGaussianNoise, model_variance

_BLOCK, _MOST_BLOCKS = 8, 16  # the side of a block, and how many of them along a frame's
_FEWEST_BLOCKS = 8
_CHANGE = np.log(1.15)  # of sigma: less does no harm
_JUMP = 1.5  # a factor between the sigmas of successive frames
_MOST_FRAMES = 6  # for one estimate
# The power of sigma that each parameter is proportional to.
_SCALING = {
    GaussianNoise: {"sigma": 1},
    PoissonGaussianNoise: {"a": 2, "b": 2},
    CorrelatedNoise: {"sigma": 1, "slope": 2},
}


def in_time(
    frames: np.ndarray, index: np.ndarray, estimate: Callable[[np.ndarray], NoiseModel]
) -> NoiseModel | None:
    """A model with values for each of ``frames[index]``; None if one for all of them will do.

    The finest detail says which `frames` (d, h, w, C) differ. As that holds texture too, and says
    little of smoothed noise, the `estimate` for some indices says by how much they do.
    """
    with np.errstate(all="ignore"):
        detail, means = map(np.array, zip(*map(_blocks, frames), strict=True))
        levels, error = _levels(detail)
    if np.isnan(levels).all() or np.nanmax(levels) - np.nanmin(levels) < _CHANGE + 8 * error:
        return None
    # The filter suffers more from a spectrum that is too low, so the noisier frames give the model.
    usual = _like(levels, np.nanquantile(levels, 0.8, method="higher"), error)
    other = _like(levels, levels[np.nanargmax(np.abs(levels - levels[usual].mean()))], error)
    model, other_model = estimate(usual), estimate(other)
    if type(model) not in _SCALING:
        return None

    with np.errstate(all="ignore"):
        signal = np.nan_to_num(means)[:, None]
        expected = model_variance(model, signal)[:, 0]
        levels, error = _levels(detail / np.fmax(expected, 0.01 * np.median(expected[usual])))
        levels = np.nan_to_num(levels - np.nanmean(levels[usual]))
        ratio = np.median(model_variance(other_model, signal[other])[:, 0] / expected[other])
        change = np.log(ratio) / 2 if ratio > 0 else levels[other].mean()
        share = np.clip(change / levels[other].mean(), 0, 1.5)
    factors = np.exp(np.nan_to_num(share) * levels * (np.abs(levels) > 3 * error))
    if np.abs(np.log(factors)).max() < _CHANGE:
        return None if type(model) is type(other_model) else model
    factors = factors[index, None, None, None]
    given = ((name, getattr(model, name), power) for name, power in _SCALING[type(model)].items())
    return maps.replaced(model, {n: factors**p * x for n, x, p in given if x is not None})


def jumps(model: NoiseModel) -> bool:
    """Whether a `model` from `in_time` changes abruptly."""
    for name, power in _SCALING.get(type(model), {}).items():
        if np.shape(values := getattr(model, name))[1:3] == (1, 1) and values.all():
            return bool(
                np.abs(np.diff(np.log(np.abs(values)), axis=0)).max() > power * np.log(_JUMP)
            )
    return False


def _blocks(frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power of the finest detail in some blocks, and their means: (blocks, C) each."""
    rows, columns = (side // _BLOCK for side in frame.shape[:2])
    x = frame[: rows * _BLOCK, : columns * _BLOCK]
    x = x.reshape(rows, _BLOCK, columns, _BLOCK, frame.shape[2])
    x = x[:: 1 + rows // (_MOST_BLOCKS + 1), :, :: 1 + columns // (_MOST_BLOCKS + 1)].astype(float)
    detail = np.square(np.diff(np.diff(x, 2, axis=1), 2, axis=3)).mean(axis=(1, 3))
    return detail.reshape(-1, frame.shape[2]), x.mean(axis=(1, 3)).reshape(-1, frame.shape[2])


def _levels(detail: np.ndarray) -> tuple[np.ndarray, float]:
    """Each frame's log sigma, up to a constant and NaN if unknown, and its standard error."""
    usable = (detail > 0) & np.isfinite(detail)
    logs = np.log(np.where(usable, detail, 1)).sum(axis=2) / usable.sum(axis=2) / 2
    even, odd = _flatter(logs[:, ::2]), _flatter(logs[:, 1::2])
    differences = np.abs(even - odd)[np.isfinite(even - odd)]
    # At least what chance gives so many blocks, since few frames say little about it.
    least = 0.25 / np.sqrt(max(detail.shape[1], 1))
    return (even + odd) / 2, max(0.74 * np.median(differences) if len(differences) else 0, least)


def _flatter(logs: np.ndarray) -> np.ndarray:
    """The mean of the lower half of each row."""
    half = np.isfinite(logs).sum(axis=1) // 2
    lower = np.where(np.arange(logs.shape[1]) < half[:, None], np.sort(logs, axis=1), 0)
    return np.where(4 * half >= _FEWEST_BLOCKS, lower.sum(axis=1) / half, np.nan)


def _like(levels: np.ndarray, level: float, error: float) -> np.ndarray:
    """A few of the frames at about this `level`."""
    near = np.flatnonzero(np.abs(levels - level) <= _CHANGE / 3 + 2 * error)
    return near[max(len(near) - _MOST_FRAMES, 0) // 2 :][:_MOST_FRAMES]
