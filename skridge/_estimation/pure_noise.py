"""Fits a model to samples that hold noise alone, as a flat region and repeated exposures give.

With no scene to tell apart, each parameter is a plain sample moment.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .._noise import maps
from .._noise.correlated import CorrelatedNoise
from .._noise.magnitudes import RicianNoise, SpeckleNoise
from .._noise.models import GaussianNoise, NoiseModel, PoissonGaussianNoise
from .._noise.per_colour import of_colour, per_colour
from . import stationarity
from .line import Points

_LEVEL_EDGES = *np.arange(1, 8) / 8, 0.95, 0.99  # quantiles; the brightest pixels show the slope
_FEWEST_IN_LEVEL = 200
_TOLERANCE = 0.15  # of the variance, beyond three standard errors: within it a model fits
_MOST_MIXED = 4  # channels, whose components each get a spectrum
_LEAST_CORRELATION = 0.1  # between channels


class PureNoise(NamedTuple):
    """Arrays (h, w, C), with NaN where there is no sample."""

    noise: np.ndarray
    level: np.ndarray  # the scene under it
    colour: int = 0  # if these pixels are one site of a mosaic

    def without(self, flags: np.ndarray) -> "PureNoise":
        """Less the pixels that are flagged, except in a channel that is flagged throughout."""
        flags = flags & ~flags.all(axis=(0, 1))
        noise, level = (np.where(flags, np.nan, x) for x in (self.noise, self.level))
        return PureNoise(noise, level, self.colour)


def fit(
    wanted: NoiseModel | None, samples: Sequence[PureNoise], level_noise: float = 0.0
) -> NoiseModel:
    """Complete `wanted`, or choose the simplest kind that fits.

    `level_noise` is the share of the noise's variance that the samples' levels have.
    """
    levels = [_by_level(samples, c) for c in range(samples[0].noise.shape[-1])]
    variance = np.nanmean(_pixels(samples, "noise") ** 2, axis=0)
    grows = any(not _fits(own, np.median(own.variance)) for own in levels if len(own.level))
    if wanted is None or isinstance(wanted, CorrelatedNoise):
        whitened = standardised(samples)
        found = _correlations(whitened) if _is_unset(wanted) else {}
        lines = _lines(levels, variance, grows, None, None)
        linear = all(map(_fits_line, levels, lines["a"], lines["b"]))
        if wanted is not None or found:
            return _correlated(wanted, found, samples, levels, lines if linear else None, grows)
        looks = _looks(samples, level_noise)
        if not grows:
            wanted = GaussianNoise()
        elif all(_fits(own, own.level**2 / n) for own, n in zip(levels, looks, strict=True)):
            wanted = SpeckleNoise()
        elif linear:
            wanted = PoissonGaussianNoise()
        else:
            return _correlated(None, {}, samples, levels, None, grows)

    if isinstance(wanted, GaussianNoise):
        found = {"sigma": np.sqrt(variance)}
    elif isinstance(wanted, PoissonGaussianNoise):
        found = _lines(levels, variance, grows, wanted.a, wanted.b)
    elif isinstance(wanted, RicianNoise):
        found = {"sigma": list(map(_rician_sigma, levels))}
    elif isinstance(wanted, SpeckleNoise):
        found = {"looks": _looks(samples, level_noise)}
    else:
        raise TypeError(f"The parameters of {wanted!r} cannot be estimated.")
    return _filled(wanted, found)


def fit_colours(
    wanted: NoiseModel, samples: Sequence[PureNoise], n_colours: int, level_noise: float = 0.0
) -> NoiseModel:
    """As `fit`, for a mosaic. The parameters are one per colour only if the colours differ."""
    if isinstance(wanted, CorrelatedNoise):
        raise ValueError("Correlated noise cannot be estimated on a mosaic.")
    colours = [[sample for sample in samples if sample.colour == c] for c in range(n_colours)]
    if not per_colour(wanted):
        model = fit(wanted, samples, level_noise)
        if not isinstance(model, GaussianNoise | PoissonGaussianNoise) or all(
            _fits(own, model.variance(own.level)) for own in (_by_level(x, 0) for x in colours)
        ):
            return model
    models = [fit(of_colour(wanted, c, n_colours), own) for c, own in enumerate(colours)]
    return _filled(wanted, {name: [vars(model)[name] for model in models] for name in vars(wanted)})


def standardised(samples: Sequence[PureNoise]) -> list[np.ndarray]:
    """The noise over its sigma at each level. A channel without noise is NaN."""
    result = [np.full(sample.noise.shape, np.nan) for sample in samples]
    for c in range(samples[0].noise.shape[-1]):
        if len((points := _by_level(samples, c)).level):
            # An area without a photon has no noise to scale up.
            variances = np.maximum(points.variance, 1e-2 * np.median(points.variance))
            for sample, scaled in zip(samples, result, strict=True):
                variance = np.interp(_smoothed(sample.level[..., c]), points.level, variances)
                scaled[..., c] = sample.noise[..., c] / np.sqrt(variance)
    return result


def _filled(model: NoiseModel, found: dict[str, Any]) -> NoiseModel:
    """`model` with its missing parameters as Python numbers: for one channel, not in a list."""
    values = {
        name: np.asarray(value[0] if len(value) == 1 else value).tolist()
        for name, value in found.items()
        if getattr(model, name) is None
    }
    return maps.replaced(model, values)


def _pixels(samples: Sequence[PureNoise], name: str) -> np.ndarray:
    return np.concatenate([getattr(x, name).reshape(-1, x.noise.shape[-1]) for x in samples])


def _smoothed(level: np.ndarray) -> np.ndarray:
    """Pixels are sorted by this. Sorted by their own noisy level, they would flatten the slope."""
    known = np.isfinite(level)
    total, count = (ndimage.uniform_filter(x, 3) for x in (np.where(known, level, 0), 1.0 * known))
    return np.divide(total, count, out=np.full(level.shape, np.nan), where=known)


def _by_level(samples: Sequence[PureNoise], channel: int) -> Points:
    """The noise level function of one channel, where it is above zero."""
    rows = [(_smoothed(x[..., channel]), x[..., channel], n[..., channel]) for n, x, _ in samples]
    guide, level, noise = (
        np.concatenate([x.ravel() for x in own]) for own in zip(*rows, strict=True)
    )
    order = np.flatnonzero(np.isfinite(noise))
    order = order[np.argsort(guide[order])]
    edges = [0]
    for edge in (int(share * len(order)) for share in _LEVEL_EDGES):
        if edges[-1] + _FEWEST_IN_LEVEL <= edge <= len(order) - _FEWEST_IN_LEVEL:
            edges.append(edge)
    # Neighbours that share their noise count for less.
    shared = np.nansum(noise[:-1] * noise[1:]) / (np.nansum(noise**2) or 1)
    points = []
    for part in np.split(order, edges[1:]):
        if len(part) and (variance := np.mean(squares := noise[part] ** 2)) > 0:
            error = np.std(squares / variance) / np.sqrt(len(part)) / max(1 - shared**2, 0.2)
            points.append((level[part].mean(), variance, np.hypot(error, 0.01)))
    return Points(*np.reshape(sorted(points), (-1, 3)).T)


def _fits(points: Points, predicted: Any) -> bool:
    ratio = np.maximum(predicted / points.variance, 1e-3)
    return bool(np.all(np.abs(np.log(ratio)) < 3 * points.error + _TOLERANCE))


def _fits_line(points: Points, a: float, b: float) -> bool:
    return _fits(points, a * points.level + b)


def _lines(
    levels: list[Points], variance: np.ndarray, grows: bool, a: Any, b: Any
) -> dict[str, Any]:
    """Poisson-Gaussian parameters. If the samples show no slope, and none is given, it is zero."""
    slopes, intercepts = (np.broadcast_to(np.array(x), len(levels)).tolist() for x in (a, b))
    lines = []
    for points, flat, slope, intercept in zip(levels, variance, slopes, intercepts, strict=True):
        line = 0.0, flat
        if len(points.level) and (
            slope is not None or intercept is not None or (grows and len(points.level) > 1)
        ):
            line = points.fit(slope, intercept)
        lines.append(line if line[0] >= 0 else (0.0, flat))
    return dict(zip("ab", np.transpose(lines), strict=True))


def _looks(samples: Sequence[PureNoise], level_noise: float) -> np.ndarray:
    noise, level = _pixels(samples, "noise"), _pixels(samples, "level")
    with np.errstate(all="ignore"):
        # The weights keep a few bright pixels from deciding alone.
        weights = 1 / (level**2 + 30 * np.nanmedian(level**2, axis=0))
        looks = np.nansum(weights * level**2, axis=0) / np.nansum(weights * noise**2, axis=0)
    return np.nan_to_num(looks - level_noise, nan=1e12, posinf=1e12).clip(0.01)


def _rician_sigma(points: Points) -> float:
    """By fixed-point iteration, since a magnitude's variance depends on its mean over sigma."""
    if not len(points.level):
        return 0.0
    # Near zero signal the iteration is ill-conditioned. But a background follows Rayleigh's law.
    weights = points.error**-2
    mean = np.average(points.level, weights=weights)
    power = np.average(points.level**2 + points.variance, weights=weights)
    is_rayleigh = mean / np.sqrt(power) < np.sqrt(np.pi) / 2 + 0.3 / np.sqrt(weights.sum())
    if is_rayleigh and np.ptp(points.level) < mean:
        return float(np.sqrt(power / 2))
    clean, unit = np.linspace(0, 10, 101), RicianNoise(1.0)
    sigma = np.sqrt(points.variance.mean())
    for _ in range(30):
        share = np.interp(points.level / sigma, unit._expected(clean), unit.variance(clean))
        sigma = np.sqrt(np.average(points.variance / share, weights=weights))
    return float(sigma)


def _is_unset(wanted: CorrelatedNoise | None) -> bool:
    """Whether the user has said nothing of how the noise is correlated."""
    names = "autocovariance", "stripes", "channel_correlation", "components"
    return all(getattr(wanted, name, None) is None for name in names)


def _correlations(whitened: list[np.ndarray]) -> dict[str, Any]:
    """The parameters of `CorrelatedNoise` that differ significantly from those of white noise."""
    count = whitened[0].shape[-1]
    pixels = np.nan_to_num(np.concatenate([z.reshape(-1, count) for z in whitened]))
    products = pixels.T @ pixels + 1e-3 * np.eye(count) * np.sum(pixels**2, axis=0).clip(1)
    correlation = products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
    each = stationarity.Autocorrelation(whitened)
    chance = (4 + np.log(count)) * each.error
    found: dict[str, Any] = {}
    if np.abs(correlation - np.eye(count)).max() > max(_LEAST_CORRELATION, chance):
        found["channel_correlation"] = correlation
    if each.is_white:
        return found
    if found and count <= _MOST_MIXED:
        # A channel without noise must not hide the others.
        filled = [np.where(np.isnan(z).all(axis=(0, 1)), 0, z) for z in whitened]
        powers, axes = np.linalg.eigh(correlation)
        found["components"] = (axes * np.sqrt(powers))[:, ::-1]
        own = [
            stationarity.Autocorrelation([z @ axis[:, None] for z in filled])
            for axis in axes.T[::-1]
        ]
        parts = [one.parameters(max(x.radius for x in own)) for one in own]
    else:
        parts = [each.parameters(each.radius)]
    found["autocovariance"], stripes = (np.array(x) for x in zip(*parts, strict=True))
    return found | ({"stripes": stripes} if stripes.any() else {})


def _correlated(
    wanted: CorrelatedNoise | None,
    found: dict[str, Any],
    samples: Sequence[PureNoise],
    levels: list[Points],
    lines: dict[str, Any] | None,
    grows: bool,
) -> NoiseModel:
    model = CorrelatedNoise() if wanted is None else wanted
    variance = np.nanmean(_pixels(samples, "noise") ** 2, axis=0)
    found = found | {"sigma": np.sqrt(variance)}
    if not _is_unset(wanted):  # sigma is the unit of what was given
        found["sigma"] /= np.sqrt(np.diagonal(model._covariance(len(levels), 0)[..., 0, 0]))
    elif grows and model.slope is None and model.curve is None:
        if lines is not None:
            found |= {"slope": lines["a"], "level": np.nanmean(_pixels(samples, "level"), axis=0)}
        else:
            found["curve"] = list(map(_curve, levels, variance))
    return _filled(model, found)


def _curve(points: Points, variance: float) -> np.ndarray:
    """One length for every channel, as the model needs."""
    if len(points.level) < 2:
        return np.array([np.arange(16), np.ones(16)])
    values = np.linspace(points.level[0], points.level[-1], 16)
    return np.array([values, np.interp(values, points.level, points.variance) / variance])
