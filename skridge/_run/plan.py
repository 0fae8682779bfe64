"""Everything that is decided once for each image, from a bounded sample of it."""

import dataclasses
import functools
import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from .._kernels.interface import Extent
from .._method.passes import Pass
from .._noise import outliers, sparse
from .._noise.anscombe import Anscombe
from .._noise.correlated import CorrelatedNoise
from .._noise.estimate import complete
from .._noise.field import Basis, NoiseField
from .._noise.models import (
    GaussianNoise,
    NoiseModel,
    Structure,
    is_known,
    model_variance,
    structure,
)
from .._settings import Settings
from .._utils import arrays, threads
from .._utils.arrays import Array, widen
from .._utils.pattern import Pattern
from .._utils.warnings import DenoisingWarning, warn
from . import channels, depth, markers, presets, survey
from .mosaic import noise as mosaic_noise
from .mosaic.detection import warn_of_mosaic
from .survey import Survey

# A range read from the image falls short of the nominal one that Table 1 assumes, and varies
# with the picture. This moves the switches of rows from 15 and 35 to about 24 and 56.
_READ_RANGE_FACTOR = 1.6
_RANGE_IN_DEVIATIONS = 6  # of a typical picture's values
# The least variance of a patch, as a share of the median. A model's variance can reach zero where
# the image still has noise, so its floor is higher than that of a map, which is trusted.
_MODEL_FLOOR = 1e-3
_MAP_FLOOR = 1e-8


class Part(NamedTuple):
    """Components that share their groups."""

    start: int
    stop: int
    passes: tuple[Pass, ...]


class ChannelSet(NamedTuple):
    """Channels that are denoised together. Components beyond the last part are nearly all noise."""

    basis: Basis
    parts: tuple[Part, ...]


class Plan(NamedTuple):
    noise: NoiseModel  # as given, or as estimated
    field: NoiseField
    channel_sets: tuple[ChannelSet, ...]  # of the channels that have noise
    blank: bool  # the noise is unknown, and the whole sample was missing
    outlier_threshold: float | None
    pattern: Pattern | None  # of a mosaic
    roughness: np.ndarray  # each channel's finest detail over its noise: near 1 if that is right
    markers: np.ndarray | None = None  # values that stand for missing data
    mixtures: tuple[sparse.Mixture | None, ...] = ()  # for each channel, if any has sparse counts

    @property
    def layout(self) -> Hashable:
        """Images of one shape and layout can go through the passes together."""
        sets = tuple((basis.channels, parts) for basis, parts in self.channel_sets)
        return sets, bool(self.mixtures)


@threads.sharing_cores()  # or BLAS's idle threads would still be spinning during the first pass
def plan_images(
    settings: Settings, noise: NoiseModel | None, samples: Array, shape: Extent, lazy: bool = False
) -> list[Plan]:
    """Plan images of `shape` from `samples` (images, d, h, w, C): floats, not finite if missing.

    Unknown noise is estimated from all the samples together; a map of it can be `lazy`.
    """
    given, blank, pattern = is_known(noise), False, settings.layout.pattern
    # Whole areas of one value mislead only the estimate. Hot pixels often share the highest value.
    marked = markers.find(samples, solid=not given, scattered=settings.outlier_threshold is None)
    whole, samples = samples, markers.hidden(samples, marked)
    if pattern is None and settings.strength > 0:
        warn_of_mosaic(samples)
    if settings.strength == 0:
        noise = GaussianNoise(0.0)
    elif not is_known(noise):
        slices = survey.as_slices(samples)
        blank = bool(np.isnan(slices).all())
        if blank:
            noise = GaussianNoise(0.0)
        elif pattern is not None:
            noise = mosaic_noise.estimate(noise, slices, pattern)
        else:
            noise = complete(noise, slices, survey.layout(shape, lazy))
    known = structure(noise) if pattern is None else mosaic_noise.structure_of(noise, pattern)
    data_range = settings.data_range
    mixtures = _mixtures(known, samples) if pattern is None else [()] * len(marked)
    if any(mixtures) and not all(mixtures):  # only those images are stabilised
        each = (whole[i : i + 1, ...] for i in range(len(marked)))
        return [plan_images(settings, noise, sample, shape)[0] for sample in each]
    if (
        pattern is None
        and not any(mixtures)
        and not _stabilises(settings, known, samples.shape[-1])
    ):
        known = known._replace(stabiliser=None)
    if known.stabiliser is not None:
        samples, data_range = known.stabiliser.forward(widen(samples)), None
        known = known._replace(sigma=known.stabiliser.sigma)
    map_part = (
        None if known.sigma_map is None else _map_sample(known.sigma_map, samples, shape, pattern)
    )
    if pattern is not None:  # the rest is decided on one site, which shows no pattern
        site = pattern.sites(shape[1:])[0]
        samples = samples[site.of_images]
        map_part = None if map_part is None else mosaic_noise.map_at(map_part, site)

    seen = survey.survey(samples)
    field, noisy = _noise_field(noise, known, samples, seen, map_part, settings.strength or 1.0)
    if given and field.stabiliser is None and field.model is None:
        _check_units(field.scale / field.strength * noisy, seen, math.prod(shape))
    of_samples = dataclasses.replace(field, sigma_map=map_part)
    if settings.outlier_threshold is not None:  # or they would decide the channels' basis
        samples = outliers.replaced(samples, of_samples.variance, settings.outlier_threshold)
    overstated = _is_overstated(noise, of_samples, samples)
    with np.errstate(over="ignore"):
        roughness = seen.roughness / (field.scale / field.strength)
        span = (_READ_RANGE_FACTOR * seen.range if data_range is None else data_range) / field.scale
    schedule = functools.cache(functools.partial(presets.schedule, settings, shape))

    def channel_set(image: int, basis: Basis, deviations: np.ndarray | None) -> ChannelSet:
        members = list(basis.channels)
        kind = "colour" if len(members) > 1 and deviations is None else "picture"
        if shape[0] > 1:
            first = basis.forward[0] / field.scale[image, members]
            host = arrays.to_host(samples[image, ...])[..., members]
            with np.errstate(invalid="ignore", over="ignore"):
                kind = depth.kind(host @ first, shape[0]) or kind

        def part(start: int, stop: int, contrast: float) -> Part:
            level = round(255 / contrast, 6) if contrast > 0 else math.inf
            recipe = presets.recipe(settings.table, kind, field.covariance is not None, level)
            return Part(start, stop, schedule(recipe, bool(overstated[image, members].any())))

        if deviations is not None:
            parts = (part(i, i + 1, _RANGE_IN_DEVIATIONS * d) for i, d in enumerate(deviations))
            return ChannelSet(basis, tuple(parts))
        # Related channels add up in their first component, where the noise counts for less.
        contrast = math.hypot(*(basis.forward @ np.minimum(span[image, members], 1e30)))
        return ChannelSet(basis, (part(0, len(members), contrast),))

    bases = channels.choose_bases(samples, field, noisy, known.channel_correlation)
    sets = [tuple(channel_set(i, *found) for found in own) for i, own in enumerate(bases)]
    return [
        Plan(
            noise,
            field.of_image(i),
            own,
            blank,
            settings.outlier_threshold,
            pattern,
            roughness[i],
            marked[i],
            mixtures[i],
        )
        for i, own in enumerate(sets)
    ]


def _mixtures(known: Structure, samples: Array) -> list[tuple[sparse.Mixture | None, ...]]:
    """For each image, how to estimate those channels whose counts are sparse; empty if none is."""
    if not isinstance(known.stabiliser, Anscombe) or known.covariance is not None:
        return [()] * samples.shape[0]
    counts = known.stabiliser.counts(samples)
    found: list[tuple[sparse.Mixture | None, ...]] = []
    for image, flags in enumerate(sparse.is_sparse(counts)):
        own = np.moveaxis(arrays.to_host(counts[image, ...]), -1, 0) if flags.any() else ()
        found.append(
            tuple(sparse.fit(x, len(own)) if flags[c] else None for c, x in enumerate(own))
        )
    return found


def _stabilises(settings: Settings, known: Structure, n_channels: int) -> bool:
    """Whether to stabilise noise that allows it, or else to use each pixel's variance."""
    # A chain takes each pass's variance from the last estimate. Where that says no photons, it
    # would see no noise and never remove it. The components of many channels need one noise level.
    chained, many = presets.n_iter(settings) > 1, n_channels > channels.FEW
    required = known.stabiliser is not None and known.stabiliser.required
    return required or settings.group_filter.stabilises or chained or many


def _is_overstated(noise: NoiseModel, field: NoiseField, samples: Array) -> np.ndarray:
    """Whether each channel of each image has less noise, somewhere, than the field says."""
    if isinstance(noise, CorrelatedNoise):  # its sigma is above a pixel's deviation by design
        # A spectrum is easily too high at some frequency, and doubting a right one costs nothing.
        return np.full(field.scale.shape, field.covariance is not None)
    with np.errstate(over="ignore"):
        return survey.has_less_noise(samples, field.variance(samples) * field.strength**2)


def _map_sample(sigma_map: Array, samples: Array, shape: Extent, pattern: Pattern | None) -> Array:
    """The part of a map that goes with `samples`. A lazy array's plan gets that part alone."""
    sigma_map = as_volume(sigma_map)
    if tuple(sigma_map.shape[:3]) == tuple(samples.shape[1:4]):
        return sigma_map
    xp = arrays.namespace(sigma_map)
    return survey.sample(xp.broadcast_to(sigma_map, (*shape, sigma_map.shape[3])), pattern=pattern)


def as_volume(sigma_map: Array) -> Array:
    """A map of shape (H, W), (H, W, C) or (D, H, W, C), with all four axes."""
    sigma_map = sigma_map[..., None] if sigma_map.ndim == 2 else sigma_map
    return sigma_map[None, ...] if sigma_map.ndim == 3 else sigma_map


def _noise_field(
    noise: NoiseModel,
    known: Structure,
    samples: Array,
    seen: Survey,
    map_part: Array | None,
    strength: float,
) -> tuple[NoiseField, np.ndarray]:
    """The field of all the images, and which of their channels have any noise: (images, C)."""
    sigma_map = None if known.sigma_map is None else as_volume(known.sigma_map)
    if known.sigma is None:
        scale, floor = _varying_scale(noise, map_part, samples, seen)
    else:
        scale = np.broadcast_to(arrays.to_host(known.sigma).astype(np.float64), seen.centre.shape)
        floor = np.full(scale.shape, _MODEL_FLOOR)
    model = noise if known.sigma is None and sigma_map is None else None
    noisy = scale > 0
    scale = np.where(noisy, scale * strength, 1.0)
    kind = known.stabiliser, model, sigma_map, known.covariance, strength
    return NoiseField(seen.centre, scale, floor, *kind), noisy


def _varying_scale(
    noise: NoiseModel, sigma_map: Array | None, samples: Array, seen: Survey
) -> tuple[np.ndarray, np.ndarray]:
    """The typical deviation of noise that is not uniform, and the floor of its variance."""
    xp = arrays.namespace(samples)
    if sigma_map is not None:
        sigma = arrays.beside(sigma_map, samples)[None, ...]
        unit, share = float(xp.max(sigma)) or 1.0, _MAP_FLOOR
        variances = (sigma / unit) ** 2
    else:
        unit, share, finite = 1.0, _MODEL_FLOOR, xp.isfinite(samples)
        stand_in = arrays.beside(seen.centre, widen(samples))[:, None, None, None, :]
        variances = model_variance(noise, xp.where(finite, widen(samples), stand_in))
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
    roughness = np.median(seen.roughness.min(axis=1))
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
