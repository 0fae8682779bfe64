"""Everything that is decided once for each image, from a bounded sample of it."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from .._corrections import sparse
from .._estimation import frame_levels, mosaic, video
from .._estimation.video import Video
from .._input import nodata, sampling
from .._kernels.interface import Extent
from .._method.passes import Pass
from .._noise.anscombe import Anscombe
from .._noise.models import GaussianNoise, NoiseModel, Structure, is_known
from .._normalise import channels, normaliser_for, survey
from .._normalise.field import Basis, NoiseField
from .._normalise.measure import Measured, measure
from .._normalise.normaliser import Normaliser
from .._presets import depth, recipes, repetition
from .._presets.tables import TABLES, Recipe
from .._settings import Settings
from .._utils import arrays, threads
from .._utils.arrays import Array

_RANGE_IN_SIGMAS = 6  # of a typical image's values
SMALL = 96**2  # pixels; below this, checks would take a good part of a call
_FITTING = 1.25  # a factor between the finest detail and the noise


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
    normaliser: Normaliser
    roughness: np.ndarray  # each channel's finest detail over its noise: near 1 if that is right
    nodata: np.ndarray | None = None  # the low and the high no-data value
    mixtures: tuple[sparse.Mixture | None, ...] = ()  # for each channel, if any has sparse counts
    strengths: tuple[float, float] | None = None  # this and the next: see Settings
    preserve_peaks: bool = False
    video: Video | None = None
    restores_obvious_peaks: bool = False
    trusted: bool = False  # the result needs no check

    @property
    def passes(self) -> list[Pass]:
        return [this for _, parts in self.channel_sets for part in parts for this in part.passes]

    @property
    def batch_key(self) -> Hashable:
        """Images of one shape and key can go through the passes together."""
        sets = tuple((basis.channels, parts) for basis, parts in self.channel_sets)
        return sets, bool(self.mixtures), self.video and id(self.video)


@threads.sharing_cores()  # or BLAS's idle threads would still be spinning during the first pass
def plan_images(
    settings: Settings,
    noise: NoiseModel | None,
    samples: Array,
    shape: Extent,
    middles: Array | None = None,
    lazy: bool = False,
) -> list[Plan]:
    """Plan images of `shape` from `samples` (images, d, h, w, C): floats, not finite if missing.

    Images with depth have their `sampling.middles` too.
    Unknown noise is estimated from all the samples together; a map of it can be `lazy`.
    """
    given, normaliser = is_known(noise), normaliser_for(settings.layout.pattern)
    # Areas of no-data values mislead only the estimate. Scattered ones may be saturated hot pixels.
    marked = nodata.find(samples, solid=not given, scattered=settings.outlier_threshold is None)
    whole, samples = samples, nodata.hidden(samples, marked)
    if settings.strength > 0 and not given:
        normaliser.check(samples)
    period = settings.layout.period
    if settings.strength == 0 or (settings.separate_channels and samples.shape[-1] > 1):
        middles = None
    frames = [
        None if middles is None else video.read(middles[i, ...], whole[i, ...], own, period)
        for i, own in enumerate(marked)
    ]
    noise, blank = _completed(settings, noise, samples, shape, frames[0], lazy)
    known = normaliser.structure(noise)
    mixtures = _mixtures(known, samples)
    if any(mixtures) and not all(mixtures):  # only those images are stabilised
        each = (
            (whole[i : i + 1, ...], shape, None if middles is None else middles[i : i + 1, ...])
            for i in range(len(marked))
        )
        return [plan_images(settings, noise, *one)[0] for one in each]
    if not (any(mixtures) or _stabilises(settings, known, samples.shape[-1])):
        known = known._replace(stabiliser=None)

    seen = measure(settings, normaliser, noise, known, samples, shape, given)
    trusted = given and math.prod(samples.shape[:4]) < SMALL and _sigma_fits(noise, seen)
    if settings.strength > 0 and given and not trusted:
        normaliser.check(samples)
    schedule = functools.cache(functools.partial(recipes.schedule, settings))
    jumps = not given and frame_levels.jumps(noise)
    if settings.separate_channels:
        bases = channels.separate_bases(seen.noisy)
    else:
        bases = channels.choose_bases(seen.samples, seen.field, seen.noisy, known)
    return [
        Plan(
            noise,
            seen.field.of_image(i),
            tuple(
                _channel_set(settings, schedule, seen, shape, i, frames[i], jumps, *choice)
                for choice in own
            ),
            blank,
            settings.outlier_threshold,
            normaliser,
            seen.roughness[i],
            marked[i],
            mixtures[i],
            settings.strengths,
            settings.preserve_peaks,
            video.record(frames[i], shape, period),
            recipes.restores_obvious_peaks(settings),
            trusted,
        )
        for i, own in enumerate(bases)
    ]


def _sigma_fits(noise: NoiseModel, seen: Measured) -> bool:
    """Whether the noise is uniform and white, and about as strong as the finest detail."""
    plain = type(noise) is GaussianNoise and seen.field.known.sigma is not None
    return plain and all(1 / _FITTING < x < _FITTING for x in seen.roughness.ravel().tolist())


def _completed(
    settings: Settings,
    noise: NoiseModel | None,
    samples: Array,
    shape: Extent,
    frames: video.Frames | None,
    lazy: bool,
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
    if frames is not None and frames.pixels.shape[-1] < samples.shape[-1]:
        frames = None  # they lack some of the channels
    if frames is not None and (changing := video.noise_in_time(noise, frames)) is not None:
        return changing, False
    return video.between_frames(
        noise, slices, sampling.positions(shape, lazy), lambda: frames
    ), False


def _channel_set(
    settings: Settings,
    schedule: Callable[[Extent, Recipe, bool], tuple[Pass, ...]],
    seen: Measured,
    shape: Extent,
    image: int,
    frames: video.Frames | None,
    jumps: bool,
    basis: Basis,
    sigmas: np.ndarray | None,
) -> ChannelSet:
    """Give the components in `basis` their passes: together, or singly if there are many."""
    members = list(basis.channels)
    # The rows for correlated noise are sized for NL-Bayes.
    correlated = seen.field.known.covariance is not None and settings.group_filter.allows_bayes
    if frames is not None and (frames.corners.any() or frames.duplicates.any()):
        kind = _kind_of_frames(frames, seen.roughness[image, members].mean(), _lags(seen, basis))
        shape = len(frames.pixels), *shape[1:]
    else:
        kind = _kind(settings, seen, shape, image, basis)
    if kind == "burst" and settings.layout.pattern is not None:
        kind = "video"  # a burst's windows are too narrow to hold patches of the same colours
    kind = kind or ("colour" if len(members) > 1 and sigmas is None else "2-D")
    overstated = bool(seen.overstated[image, members].any())

    def part(start: int, stop: int, contrast: float) -> Part:
        level = round(255 / contrast, 6) if contrast > 0 else math.inf
        recipe = recipes.recipe(settings.table, kind, correlated, level)
        if jumps and kind == "video":  # step 1 takes the noise to be even within a patch
            recipe = recipe._replace(patch_depth=(1, *recipe.patch_depth[1:]))
        return Part(start, stop, schedule(shape, recipe, overstated))

    if sigmas is not None:
        parts = (part(i, i + 1, _RANGE_IN_SIGMAS * d) for i, d in enumerate(sigmas))
        return ChannelSet(basis, tuple(parts))
    # Related channels add up in their first component, where the noise counts for less.
    contrast = math.hypot(*(basis.forward @ np.minimum(seen.span[image, members], 1e30)))
    return ChannelSet(basis, (part(0, len(members), contrast),))


def _kind(
    settings: Settings, seen: Measured, shape: Extent, image: int, basis: Basis
) -> str | None:
    """The kind of image that the first component shows, unless it is an ordinary 2-D image."""
    least = TABLES[settings.table].widens_above
    may_repeat = least < math.inf and seen.field.known.covariance is None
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
        if shape[0] > 1 and (kind := depth.kind(first, shape[0], _lags(seen, basis))):
            return kind
        return "repetitive" if may_repeat and repetition.measure(first[0]) > least else None


def _kind_of_frames(frames: video.Frames, roughness: float, lags: np.ndarray | None) -> str | None:
    """As `_kind`, once the `frames` are aligned. Their finest detail is `roughness` sigmas."""
    if len(frames.pixels) == 1:
        return None
    grey = video.grey(frames.pixels)
    sigma = survey.survey(sampling.sample(grey[None, ..., None])).roughness.item() / (
        roughness or 1
    )
    return depth.kind(grey / (sigma or 1), len(grey), lags, frames.corners)


def _lags(seen: Measured, basis: Basis) -> np.ndarray | None:
    """The autocovariance of the first component's noise, as `depth.kind` takes it."""
    if (covariance := seen.field.known.covariance) is None:
        return None
    table = covariance(seen.samples.shape[-1], 2)[np.ix_(basis.channels, basis.channels)]
    return np.einsum("c,d,cdyx->yx", basis.forward[0], basis.forward[0], table)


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
    # Iterative refinement takes each pass's variance from the last estimate. Where that has no
    # photons it would see no noise, and keep it. Components of many channels need one noise level.
    iterates, many = recipes.n_iter(settings) > 1, n_channels > channels.FEW
    many &= not settings.separate_channels
    required = known.stabiliser is not None and known.stabiliser.required
    return required or settings.group_filter.stabilises or iterates or many
