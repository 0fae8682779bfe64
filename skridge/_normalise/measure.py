"""Sets a noise model against samples of some images, and so resolves it into their field."""

import math
import statistics
from typing import NamedTuple

import numpy as np

from .._corrections import outliers
from .._input import sampling
from .._input.pattern import Pattern
from .._kernels.interface import Extent
from .._noise import maps
from .._noise.correlated import CorrelatedNoise
from .._noise.models import NoiseModel, Structure, model_variance, structure
from .._settings import Settings
from .._utils import arrays
from .._utils.arrays import Array, widen
from .._utils.warnings import DenoisingWarning, warn
from . import survey
from .field import NoiseField
from .normaliser import Normaliser
from .survey import Survey

# A range read from the image falls short of the nominal one that Table 1 assumes, and varies
# with the image. This moves the switches of rows from 15 and 35 to about 24 and 56.
_READ_RANGE_FACTOR = 1.6
# The least variance of a patch, as a share of the median. A model's variance can reach zero where
# the image still has noise, so its floor is higher than that of a map, which is trusted.
_MODEL_FLOOR = 1e-3
_MAP_FLOOR = 1e-8
_QUIET_SIDE = 320  # of the part of a sample that is searched for too little noise


class Measured(NamedTuple):
    """The last four are host arrays (images, C)."""

    field: NoiseField
    samples: Array  # as the passes will see them; of a mosaic, one site
    noisy: np.ndarray  # whether there is any noise
    overstated: np.ndarray  # whether there is less, somewhere, than the model says
    span: np.ndarray  # the range of values, in units of the noise
    roughness: np.ndarray  # the finest detail, likewise: near 1 if the model is right


def measure(
    settings: Settings,
    normaliser: Normaliser,
    model: NoiseModel,
    known: Structure,
    samples: Array,
    shape: Extent,
    given: bool,
) -> Measured:
    """Measure `samples` of images of `shape`, under a `model` that was `given` or estimated."""
    data_range, strength = settings.data_range, settings.strength or 1.0
    model = maps.apply(model, maps.as_volume)
    sampled = maps.apply(model, lambda x: _map_sample(x, samples, shape, settings.layout.pattern))
    if known.stabiliser is not None:
        stabiliser = structure(sampled).stabiliser if maps.of(model) else known.stabiliser
        assert stabiliser is not None
        samples, data_range = stabiliser.forward(widen(samples)), None
        known = known._replace(sigma=known.stabiliser.sigma)
    grid = normaliser.grid(sampled, shape[1:])
    samples = samples[grid.pixels]

    seen = survey.survey(samples)
    if known.sigma is None:
        scale, floor = _varying_scale(grid.model, samples, seen)
    else:
        scale = np.broadcast_to(arrays.to_host(known.sigma).astype(np.float64), seen.centre.shape)
        floor = np.full(scale.shape, _MODEL_FLOOR)
    noisy = scale > 0
    scale = np.where(noisy, scale * strength, 1.0)
    field = NoiseField(model, known, strength, seen.centre, scale, floor)
    if given and known.stabiliser is None and not field.follows_signal:
        _check_units(scale / strength * noisy, seen, math.prod(shape))

    of_samples = field.with_maps(grid.model)
    if settings.outlier_threshold is not None:  # or they would decide the channels' basis
        samples = outliers.replaced(samples, of_samples.variance, settings.outlier_threshold)
    overstated = _is_overstated(of_samples, samples)
    with np.errstate(over="ignore"):
        roughness = seen.roughness / (scale / strength)
        span = (_READ_RANGE_FACTOR * seen.range if data_range is None else data_range) / scale
    return Measured(field.with_maps(model), samples, noisy, overstated, span, roughness)


def _is_overstated(field: NoiseField, samples: Array) -> np.ndarray:
    """Whether each channel of each image has less noise, somewhere, than the field says."""
    if isinstance(field.model, CorrelatedNoise):  # its sigma is above a pixel's by design
        # A spectrum is easily too high at some frequency, and doubting a right one costs nothing.
        return np.full(field.scale.shape, field.known.covariance is not None)
    with np.errstate(over="ignore"):
        variance = field.variance(samples) * field.strength**2
    return survey.has_less_noise(*(sampling.sample(x, _QUIET_SIDE) for x in (samples, variance)))


def _map_sample(values: Array, samples: Array, shape: Extent, pattern: Pattern | None) -> Array:
    """The part of a map that goes with `samples`. A lazy array's plan gets that part alone."""
    if tuple(values.shape[:3]) == tuple(samples.shape[1:4]):
        return values
    whole = arrays.namespace(values).broadcast_to(values, (*shape, values.shape[3]))
    return sampling.sample(whole, pattern=pattern)


def _varying_scale(
    model: NoiseModel, samples: Array, seen: Survey
) -> tuple[np.ndarray, np.ndarray]:
    """The typical sigma of noise that is not uniform, and the floor of its variance."""
    xp = arrays.namespace(samples)
    if (sigma_map := structure(model).sigma_map) is not None:
        sigma = arrays.asarray_like(sigma_map, samples)[None, ...]
        unit, share = float(xp.max(sigma)) or 1.0, _MAP_FLOOR
        variances = (sigma / unit) ** 2
    else:
        unit, share, finite = 1.0, _MODEL_FLOOR, xp.isfinite(samples)
        stand_in = arrays.asarray_like(seen.centre, widen(samples))[:, None, None, None, :]
        variances = model_variance(model, xp.where(finite, widen(samples), stand_in))
        variances = xp.where(finite, variances, math.nan)
    mean, median = (
        np.broadcast_to(v, seen.centre.shape) for v in survey.typical_variance(variances)
    )
    # With no noise in the sample there may still be some elsewhere: any small unit will do.
    fallback = np.where(seen.extent > 0, 1e-4 * seen.extent, 1e-4 * np.abs(seen.centre))
    scale = np.where(mean > 0, unit * np.sqrt(mean), np.where(fallback > 0, fallback, 1.0))
    return scale, share * np.where(mean > 0, median / np.where(mean > 0, mean, 1), 1)


def _check_units(sigma: np.ndarray, seen: Survey, pixels: int) -> None:
    """Warn if sigma cannot be in the image's units."""
    if pixels < 64 or not np.any(sigma > 0):
        return
    # Only what holds for every channel and image counts: some may well be empty.
    level, extent = sigma.max(), seen.extent.max()
    roughness = statistics.median(seen.roughness.min(axis=1).tolist())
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
    warn(f"sigma={level:.3g} {problem} sigma must be in the image's own units.", DenoisingWarning)
