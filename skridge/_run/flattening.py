"""Warns if denoising has flattened many peaks that are significant in the data."""

import math
from collections.abc import Sequence

import numpy as np

from .._corrections.peak_detection import WIDTHS, Noise, ScaleSpace
from .._input import nodata, sampling, stacks
from .._input.stacks import Stack
from .._normalise import normaliser_for
from .._normalise.peaks import PeakFinder
from .._utils import arrays
from .._utils.arrays import Array
from .._utils.warnings import DenoisingWarning, Notice, warn
from .plan import SMALL, Plan

_SAMPLE = 128**2, 512**2  # the least and the most pixels that are searched
_MOST_IMAGES, _MOST_SETS = 8, 4
# In standard errors: the least loss and prominence of a flattened peak, in space and in time.
_IN_SPACE, _IN_TIME = (3.5, 5), (2.5, 4.5)
_BRIEF, _LOST_SHARE = 2, 0.3  # the frames to a brief peak's baseline, and its least share lost
# So many are too many. Photographs lose some peaks too, so more are allowed for each pixel.
_MANY_IN_SPACE, _MORE_A_PIXEL, _MANY_IN_TIME = 8, 80e-6, 3


def check(stack: Stack, denoised: Array, plans: Sequence[Plan], pixels: float) -> None:
    """Search about so many `pixels` of the `stack`, in the middle of some of its images."""
    shape = tuple(stack.images.shape[-4:-1])
    if math.prod(shape) * len(plans) < SMALL:
        return
    pixels = min(max(pixels, _SAMPLE[0]), _SAMPLE[1])
    n_images = min(_MOST_IMAGES, max(1, int(pixels / math.prod(shape))))
    found, searched = np.zeros(2, int), 0
    for image in sampling.spread_out(range(len(plans)), n_images):
        if n_sets := min(len(plans[image].channel_sets), _MOST_SETS):
            window = _middle(shape, pixels / n_images / n_sets)
            found += _count(stack, denoised, image, plans[image], window)
            searched += n_sets * math.prod(part.stop - part.start for part in window)
    if found[1] >= _MANY_IN_TIME:
        seen = "Brief peaks, such as spikes and transients, were flattened."
    elif found[0] >= _MANY_IN_SPACE + _MORE_A_PIXEL * searched:
        seen = "Many compact peaks, such as stars and spots, were flattened."
    else:
        return
    warn(Notice(seen, "To keep their height, use `preserve_peaks=True`."), DenoisingWarning)


def _middle(shape: Sequence[int], pixels: float) -> list[slice]:
    """A window of about so many `pixels`. It spans many slices before it grows wide."""
    width = min(shape[2], max(128, math.isqrt(int(pixels / shape[0]))))
    height = min(shape[1], max(128, int(pixels / shape[0] / width)))
    sides = min(shape[0], max(1, int(pixels / height / width))), height, width
    return [slice((n - own) // 2, (n + own) // 2) for n, own in zip(shape, sides, strict=True)]


def _count(
    stack: Stack, denoised: Array, image: int, plan: Plan, window: list[slice]
) -> np.ndarray:
    index = (*map(int, np.unravel_index(image, stack.images.shape[:-4])), None, *window, ...)
    noisy, result = (stacks.load(images[index], "auto") for images in (stack.images, denoised))
    noisy, xp = nodata.hidden(noisy, [plan.nodata]), arrays.namespace(noisy)
    normaliser, origin = normaliser_for(stack.pattern), tuple(part.start for part in window)
    field = normaliser.seen_from(plan.field.window(*window), origin)
    if plan.outlier_threshold is not None:  # those were meant to go
        images = field.stabilise(noisy)
        kept = images == normaliser.without_outliers(images, field, plan.outlier_threshold, origin)
        noisy = xp.where(kept, noisy, math.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        finder = PeakFinder(noisy, result, field, normaliser, origin)
        bases = [basis for basis, _ in plan.channel_sets[:_MOST_SETS]]
        planes = (finder.planes(list(basis.channels), basis.forward[:1]) for basis in bases)
        return np.sum([_flattened(*own) for own in planes], axis=0)


def _flattened(y: Array, x: Array, noise: Noise) -> tuple[int, int]:
    """How many peaks of the planes `y` have lost much height in `x`: in space, and in time."""
    xp, space, frames = arrays.namespace(y), ScaleSpace(y - x, None, noise), y.shape[1]
    in_space = in_time = 0
    opposite, change = -x, None
    if frames > 2 * _BRIEF:
        times = (
            arrays.clip(arrays.arange(frames, x) + s, 0, frames - 1) for s in (-_BRIEF, _BRIEF)
        )
        change = x - sum(arrays.take(x, own, 1) for own in times) / 2
    for level in range(len(WIDTHS)):
        lost = space.peaks(level, _IN_SPACE[0] if change is None else _IN_TIME[0])
        if lost.index.shape[0] == 0:
            continue
        # In fine texture, noise meets many peaks by chance, and as often those of the other sign.
        met, by_chance = (
            (lost.height > _IN_SPACE[0])
            & (space.added_to(own, lost, level).prominence > _IN_SPACE[1])
            for own in (x, opposite)
        )
        in_space += int(xp.count_nonzero(met)) - 2 * int(xp.count_nonzero(by_chance & ~met))
        if change is not None:  # motion changes a peak's surroundings too
            brief = space.added_to(change, lost, level)
            flags = brief.prominence - brief.unevenness / 2 > _IN_TIME[1]
            in_time += int(xp.count_nonzero(flags & (lost.height > _LOST_SHARE * brief.prominence)))
    return in_space, in_time
