"""Put what was measured together as the parameters of a `CorrelatedNoise`."""

from typing import Any

import numpy as np
from scipy.linalg import null_space
from sklearn.base import clone

from .._noise.autocovariance import resized
from .._noise.correlated import CorrelatedNoise
from .blocks import ORDER, SIZE
from .curve import N_LEVELS
from .measures import Measures
from .ranks import RADIUS
from .spectrum import REACH, autocovariance, block_variances

# Channels that share all their noise have a singular correlation, which cannot be whitened.
_INDEPENDENT_SHARE = 1e-3
# White noise of an estimated sigma is as strong at these frequencies, which decide the result.
_DECISIVE = (RADIUS > 2.1) & (RADIUS < 4.3)
# Matching favours patches on like stripes, so a group shows less of them than the image has.
_STRIPE_MARGIN = 1.15
_WHITE = resized(np.ones((1, 1)), REACH)


def parameters(seen: Measures, model: CorrelatedNoise) -> dict[str, Any]:
    """Return those that suit what is `seen`, and what `model` already says."""
    if len(seen.noisy) == 0:
        return {"sigma": plain(seen.sigma)}
    white = (seen.stripes.any() or seen.is_shared) and not seen.is_coloured
    found = _white(seen) if white else _spectral(seen)
    growth = {name: found.pop(name, None) for name in ("slope", "level", "curve")}
    if model.slope is not None or model.curve is not None:
        growth = {}
    if model.autocovariance is not None:
        count = len(seen.sigma)
        models = clone(model).set_params(sigma=1.0), CorrelatedNoise(**found)
        scale = _scale(*(np.einsum("ccyx->cyx", m._covariance(count, SIZE)) for m in models))
        return {"sigma": plain(scale * found["sigma"]), "curve": growth.get("curve")}
    if model.components is not None or model.channel_correlation is not None:
        return {"sigma": found["sigma"]} | growth  # spectra are read for other components
    return found | growth


def plain(values: Any) -> float | list[float]:
    """One value per channel as Python numbers: a float for grey, else a list."""
    return float(values[0]) if len(values) == 1 else [float(value) for value in values]


def _spectral(seen: Measures) -> dict[str, Any]:
    """Describe noise that is correlated between pixels."""
    count = len(seen.sigma)
    mixing, lags = np.zeros((count, count)), np.tile(_WHITE, (count, 1, 1))
    for floor in seen.floors:
        spectra = seen.spectrum(floor)
        level = spectra[:, _DECISIVE].mean(axis=1)
        mixing[np.ix_(floor.channels, floor.channels)] = _squared_up(floor.mixing * np.sqrt(level))
        for j, (spectrum, flat) in enumerate(zip(spectra, floor.covariance, strict=True)):
            lags[floor.channels[j]] = autocovariance(spectrum, flat) / level[j]
    lags = (lags if count > 1 else lags[0]).round(7)
    return _mixed(mixing, seen.stripes) | {"autocovariance": lags.tolist(), "curve": _curve(seen)}


def _white(seen: Measures) -> dict[str, Any]:
    """Describe noise that is white but for its stripes, or what its channels have in common."""
    sigma, growth = seen.sigma, {}
    if seen.grows:
        a, b = np.array([meter.line() for meter in seen.meters]).T
        level = np.median(seen.blocks.mean, axis=1)
        sigma = np.sqrt(np.maximum(a * level + b, sigma**2 / 4))
        level = np.divide(sigma**2 - b, a, out=level, where=a > 0)
        growth = {"slope": plain(a), "level": plain(level)}
    mixing = np.eye(len(sigma))
    for floor in seen.floors if seen.is_shared else []:
        mixing[np.ix_(floor.channels, floor.channels)] = _squared_up(floor.fine_mixing())
    return _mixed(sigma[:, None] * mixing, seen.stripes) | growth


def _mixed(mixing: np.ndarray, stripes: np.ndarray) -> dict[str, Any]:
    """Describe the noise that `mixing`, (C, C), makes of independent noises of level 1."""
    sigma = np.linalg.norm(mixing, axis=1)
    scale = np.where(sigma > 0, sigma, 1)
    components = mixing / scale[:, None] + np.diag(sigma == 0)
    found: dict[str, Any] = {"sigma": plain(sigma)}
    if np.count_nonzero(components) > len(components):
        found["components"] = components.tolist()
        found["channel_correlation"] = (components @ components.T).tolist()
    if stripes.any():
        unmixing = np.linalg.inv(components) / scale
        deviations = np.sqrt(np.einsum("jc,acd,jd->ja", unmixing, stripes, unmixing).clip(0))
        found["stripes"] = (
            _STRIPE_MARGIN * (deviations if len(sigma) > 1 else deviations[0])
        ).tolist()
    return found


def _scale(given: np.ndarray, found: np.ndarray) -> np.ndarray:
    """The deviation by which the `given` autocovariances (C, h, w) become the `found` ones."""
    wanted, seen = block_variances(given), block_variances(found)
    weight = np.sqrt(wanted.clip(0)) * (ORDER > 1)  # where the noise is strong, and shading is not
    return np.sqrt(np.vecdot(seen, weight) / np.maximum(np.vecdot(wanted, weight), 1e-300))


def _squared_up(mixing: np.ndarray) -> np.ndarray:
    """`mixing` with a faint component in place of each one that is missing or all but empty."""
    scale = np.linalg.norm(mixing, axis=1, keepdims=True)
    unit = mixing / scale
    unit = np.hstack([unit, np.sqrt(_INDEPENDENT_SHARE) * null_space(unit.T)])
    return scale * unit * np.maximum(np.sqrt(_INDEPENDENT_SHARE) / np.linalg.norm(unit, axis=0), 1)


def _curve(seen: Measures) -> list[Any] | None:
    """One curve if all channels are related, else one for each; None if all are level."""
    count = len(seen.sigma)
    curves = np.tile([np.arange(N_LEVELS), np.ones(N_LEVELS)], (count, 1, 1))
    for floor in seen.floors:
        if np.ptp(floor.curve) > 0:
            curves[floor.channels] = floor.brightness, floor.curve
    if np.all(curves[:, 1] == 1):
        return None
    curves = curves[0] if len(seen.floors[0].channels) == count else curves
    return list(curves.tolist())
