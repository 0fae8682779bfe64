"""Everything that is decided once for each image, from a bounded sample of it."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from .._corrections import sparse
from .._estimation import complete, mosaic
from .._input import nodata, sampling
from .._input.mosaic_detection import warn_of_mosaic
from .._input.pattern import Pattern
from .._kernels.interface import Extent
from .._method.passes import Pass
from .._noise.anscombe import Anscombe
from .._noise.models import GaussianNoise, NoiseModel, Structure, is_known, structure
from .._normalise import channels, fields
from .._normalise.field import Basis, NoiseField
from .._normalise.mosaic import noise as mosaic_noise
from .._presets import depth, recipes, repetition
from .._presets.tables import TABLES, Recipe
from .._settings import Settings
from .._utils import arrays, threads
from .._utils.arrays import Array

_RANGE_IN_DEVIATIONS = 6  # of a typical picture's values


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
    given, pattern = is_known(noise), settings.layout.pattern
    # Whole areas of one value mislead only the estimate. Hot pixels often share the highest value.
    marked = nodata.find(samples, solid=not given, scattered=settings.outlier_threshold is None)
    whole, samples = samples, nodata.hidden(samples, marked)
    if pattern is None and settings.strength > 0:
        warn_of_mosaic(samples)
    noise, blank = _completed(settings, noise, samples, shape, lazy)
    known = structure(noise) if pattern is None else mosaic_noise.structure_of(noise, pattern)
    mixtures = _mixtures(known, samples) if pattern is None else [()] * len(marked)
    if any(mixtures) and not all(mixtures):  # only those images are stabilised
        each = (whole[i : i + 1, ...] for i in range(len(marked)))
        return [plan_images(settings, noise, sample, shape)[0] for sample in each]
    if not (pattern or any(mixtures) or _stabilises(settings, known, samples.shape[-1])):
        known = known._replace(stabiliser=None)

    seen = fields.measure(settings, noise, known, samples, shape, given)
    schedule = functools.cache(functools.partial(recipes.schedule, settings, shape))
    bases = channels.choose_bases(seen.samples, seen.field, seen.noisy, known)
    return [
        Plan(
            noise,
            seen.field.of_image(i),
            tuple(_channel_set(settings, schedule, seen, shape, i, *choice) for choice in own),
            blank,
            settings.outlier_threshold,
            pattern,
            seen.roughness[i],
            marked[i],
            mixtures[i],
        )
        for i, own in enumerate(bases)
    ]


def _completed(
    settings: Settings, noise: NoiseModel | None, samples: Array, shape: Extent, lazy: bool
) -> tuple[NoiseModel, bool]:
    """`noise` with all its parameters, and whether there was no pixel to estimate them from."""
    if settings.strength == 0:
        return GaussianNoise(0.0), False
    if is_known(noise):
        return noise, False
    slices = sampling.as_slices(samples)
    if all(np.isnan(one).all() for one in slices):
        return GaussianNoise(0.0), True
    if settings.layout.pattern is not None:
        return mosaic.estimate(noise, slices, settings.layout.pattern), False
    return complete(noise, slices, sampling.positions(shape, lazy)), False


def _channel_set(
    settings: Settings,
    schedule: Callable[[Recipe, bool], tuple[Pass, ...]],
    seen: fields.Measured,
    shape: Extent,
    image: int,
    basis: Basis,
    deviations: np.ndarray | None,
) -> ChannelSet:
    """Give the components in `basis` their passes: together, or singly if there are many."""
    members, correlated = list(basis.channels), seen.field.covariance is not None
    kind = _kind(settings, seen, shape, image, basis)
    kind = kind or ("colour" if len(members) > 1 and deviations is None else "picture")
    overstated = bool(seen.overstated[image, members].any())

    def part(start: int, stop: int, contrast: float) -> Part:
        level = round(255 / contrast, 6) if contrast > 0 else math.inf
        recipe = recipes.recipe(settings.table, kind, correlated, level)
        return Part(start, stop, schedule(recipe, overstated))

    if deviations is not None:
        parts = (part(i, i + 1, _RANGE_IN_DEVIATIONS * d) for i, d in enumerate(deviations))
        return ChannelSet(basis, tuple(parts))
    # Related channels add up in their first component, where the noise counts for less.
    contrast = math.hypot(*(basis.forward @ np.minimum(seen.span[image, members], 1e30)))
    return ChannelSet(basis, (part(0, len(members), contrast),))


def _kind(
    settings: Settings, seen: fields.Measured, shape: Extent, image: int, basis: Basis
) -> str | None:
    """The kind of image that the first component shows, unless it is an ordinary picture."""
    least = TABLES[settings.table].widens_above
    may_repeat = least < math.inf and seen.field.covariance is None
    may_repeat &= min(seen.samples.shape[2:4]) >= repetition.SMALLEST_SIDE
    if shape[0] == 1 and not may_repeat:
        return None
    members = list(basis.channels)
    shares = basis.forward[0] / seen.field.scale[image, members]
    host = arrays.to_host(seen.samples[image, ...])
    with np.errstate(invalid="ignore", over="ignore"):
        first = (
            host[..., members[0]] * shares[0] if len(shares) == 1 else host[..., members] @ shares
        )
        first -= seen.field.offset[image, members] @ shares
        if shape[0] > 1 and (kind := depth.kind(first, shape[0])):
            return kind
        return "repetitive" if may_repeat and repetition.measure(first[0]) > least else None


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
    chained, many = recipes.n_iter(settings) > 1, n_channels > channels.FEW
    required = known.stabiliser is not None and known.stabiliser.required
    return required or settings.group_filter.stabilises or chained or many
