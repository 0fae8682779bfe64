"""Everything that is decided once for each image, from a bounded sample of it."""

import math
from typing import NamedTuple

import numpy as np

from . import _arrays, _channels, _presets, _survey
from ._arrays import Array
from ._filters.base import GroupFilter
from ._noise.anscombe import Anscombe
from ._noise.estimation import complete
from ._noise.models import GaussianNoise, NoiseModel
from ._pass import Step
from ._warn import warn

# A range read from the image falls short of the nominal one that Table 1 assumes, and varies
# with the picture. This moves the switches of rows from 15 and 35 to about 24 and 56.
_READ_RANGE_FACTOR = 1.6
# The least variance of a patch, as a share of the median. A model's line can cross zero where
# noise remains; a map is taken at its word.
_MODEL_FLOOR = 1e-3
_MAP_FLOOR = 1e-8


class Method(NamedTuple):
    """A denoiser's parameters, checked."""

    name: str
    group_filter: GroupFilter
    table: str
    choices: _presets.Choices
    data_range: float | None


class Family(NamedTuple):
    basis: _channels.Basis
    steps: tuple[Step, ...]


class Plan(NamedTuple):
    noise: NoiseModel | None  # if it depends on the signal; a map travels beside the image
    anscombe: Anscombe | None  # if set, all that follows describes the transformed image
    offset: np.ndarray  # (C,), like the next two
    scale: np.ndarray  # the noise's typical deviation
    variance_floor: np.ndarray  # in units of scale ** 2
    families: tuple[Family, ...]  # of the channels that have noise
    blank: bool  # the noise is unknown, and the whole sample was missing

    @property
    def layout(self) -> tuple[tuple[tuple[int, ...], tuple[Step, ...]], ...]:
        """Images of one shape and layout can go through the passes together."""
        return tuple((family.basis.channels, family.steps) for family in self.families)


def is_known(noise: NoiseModel | None) -> bool:
    return noise is not None and noise._is_complete()


def check_noise(method: Method, noise: NoiseModel | None) -> None:
    """Raise if `method` cannot take `noise`."""
    if noise is None or not is_known(noise) or method.group_filter.takes_any_noise:
        return
    if noise._uniform_sigma() is None and noise._gain_and_floor() is None:
        given = repr(noise) if noise._sigma_map() is None else "a map of sigma"
        raise ValueError(
            f"{method.name} takes uniform Gaussian, correlated, Poisson or Poisson-Gaussian "
            f"noise; got {given}. NLRidgeDenoiser takes any noise model."
        )


def plan_images(
    method: Method,
    noise: NoiseModel | None,
    samples: Array,
    shape: tuple[int, int],
    sigma_sample: Array | None,
) -> list[Plan]:
    """Plan images of `shape` from `samples` (images, h, w, C): floats, not finite if missing.

    Unknown noise is estimated from all the samples together. `sigma_sample` goes with a map.
    """
    count, channels = samples.shape[0], samples.shape[3]
    given, blank = is_known(noise), False
    if noise is None or not given:
        on_host = host_samples(samples)
        blank = bool(np.isnan(on_host).all())
        noise = GaussianNoise(0.0) if blank else complete(noise, on_host)
    anscombe, data_range = None, method.data_range
    gain_and_floor = noise._gain_and_floor()
    correlation = noise._channel_correlation()
    # A chain loses its way where the pilot says that there are no photons, and so no noise.
    chained = _presets.n_iter(method.table, method.choices) > 1
    if gain_and_floor is not None and (chained or not method.group_filter.takes_any_noise):
        anscombe, data_range = Anscombe(*gain_and_floor), None
        samples = anscombe.forward(widen(samples))
        noise = GaussianNoise(anscombe.noisy * 1.0)

    survey = _survey.survey(samples)
    sigma = noise._uniform_sigma()
    if sigma is not None:
        scale = np.broadcast_to(_arrays.to_host(sigma).astype(np.float64), (count, channels))
        floor = np.full((count, channels), _MODEL_FLOOR)
    else:
        scale, floor = _varying_scale(noise, samples, sigma_sample, survey)
    if given and anscombe is None and (sigma is not None or sigma_sample is not None):
        _check_units(scale, survey, math.prod(shape))

    noisy = scale > 0
    scale = np.where(noisy, scale, 1.0)
    with np.errstate(over="ignore"):
        span = (_READ_RANGE_FACTOR * survey.range if data_range is None else data_range) / scale
    if channels > 1:
        covariance, white = _survey.detail_covariance(samples, scale)

    varying = noise if sigma is None and sigma_sample is None else None
    plans = []
    for i in range(count):
        if channels > 1:
            bases = _channels.families(np.nan_to_num(covariance[i]), white, correlation, noisy[i])
        else:
            bases = [_channels.alone(0)] if noisy[i, 0] else []
        families = []
        for basis in bases:
            # Related channels add up in their first component, where the noise counts for less.
            strength = math.hypot(*(basis.forward @ np.minimum(span[i, basis.channels], 1e30)))
            level = round(255 / strength, 6) if strength > 0 else math.inf
            colour = len(basis.channels) > 1
            steps = _presets.schedule(method.table, method.choices, level, shape, colour)
            families.append(Family(basis, steps))
        plans.append(
            Plan(varying, anscombe, survey.centre[i], scale[i], floor[i], tuple(families), blank)
        )
    return plans


def host_samples(samples: Array) -> list[np.ndarray]:
    """`samples` as noise estimation takes them: float64 on the host, NaN where missing."""
    host = _arrays.to_host(samples).astype(np.float64)
    return list(np.where(np.isfinite(host), host, np.nan))


def widen(x: Array) -> Array:
    return _arrays.namespace(x).astype(x, _arrays.widest_float(x), copy=False)


def model_variance(noise: NoiseModel, signal: Array) -> Array:
    """Ask `noise` for the variance of `signal` (images, H, W, C), which must be finite."""
    xp = _arrays.namespace(signal)
    _, _, width, channels = signal.shape
    tile = xp.reshape(signal, (-1, width) if channels == 1 else (-1, width, channels))
    variance = _arrays.beside(noise.variance(tile), tile)
    try:
        return xp.reshape(xp.broadcast_to(variance, tile.shape), signal.shape)
    except (ValueError, RuntimeError):
        raise ValueError(
            f"{type(noise).__name__}.variance must return one value for each pixel of its "
            f"argument, of shape {tuple(tile.shape)}; got shape {tuple(variance.shape)}."
        ) from None


def _varying_scale(
    noise: NoiseModel, samples: Array, sigma_sample: Array | None, survey: _survey.Survey
) -> tuple[np.ndarray, np.ndarray]:
    """The typical deviation of noise that is not uniform, and the floor of its variance."""
    xp = _arrays.namespace(samples)
    if sigma_sample is not None:
        sigma = _arrays.beside(sigma_sample, samples)[None, ...]
        unit, share = float(xp.max(sigma)) or 1.0, _MAP_FLOOR
        variances = (sigma / unit) ** 2
    else:
        unit, share, finite = 1.0, _MODEL_FLOOR, xp.isfinite(samples)
        stand_in = _arrays.beside(survey.centre, widen(samples))[:, None, None, :]
        variances = model_variance(noise, xp.where(finite, widen(samples), stand_in))
        variances = xp.where(finite, variances, math.nan)
    mean, median = (
        np.broadcast_to(v, survey.centre.shape) for v in _survey.typical_variance(variances)
    )
    # With no noise in the sample there may still be some elsewhere: any small unit will do.
    fallback = np.where(survey.extent > 0, 1e-4 * survey.extent, 1e-4 * np.abs(survey.centre))
    scale = np.where(mean > 0, unit * np.sqrt(mean), np.where(fallback > 0, fallback, 1.0))
    return scale, share * np.where(mean > 0, median / np.where(mean > 0, mean, 1), 1)


def _check_units(sigma: np.ndarray, survey: _survey.Survey, pixels: int) -> None:
    """Warn if sigma cannot be in the image's units."""
    if pixels < 64 or not np.any(sigma > 0):
        return
    # Only what holds for every channel and image counts: some may well be empty.
    level, extent = sigma.max(), survey.extent.max()
    roughness = np.median(survey.roughness.min(axis=1))
    if extent > 0 and level > 2 * extent:
        problem = (
            "exceeds the whole range of the image's values. Is the image on a scale of 0 to 1, "
            "and sigma on one of 0 to 255?"
        )
    elif 0 < 50 * level < roughness:
        problem = (
            "is far below the noise that the image seems to have. Is sigma on a scale of 0 to 1, "
            "and the image on one of 0 to 255 or more?"
        )
    else:
        return
    # The text is the same for every frame of a stack, so Python shows it once.
    warn(f"sigma={level:.3g} {problem} sigma must be in the image's own units.")
