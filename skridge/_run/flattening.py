"""Warns if denoising has flattened many peaks that are significant in the data."""

import math
from collections.abc import Sequence

import numpy as np

from .._corrections import peaks
from .._input import nodata, sampling, stacks
from .._input.stacks import Stack
from .._normalise import normaliser_for
from .._normalise.peaks import PeakFinder
from .._utils import arrays
from .._utils.arrays import Array
from .._utils.warnings import DenoisingWarning, Notice, warn
from .plan import Plan

_SAMPLE = 128**2, 512**2  # the least and the most pixels that are searched
_MOST_IMAGES, _MOST_SETS = 8, 4
# How many are too many: a number, and more for each pixel searched. Photographs lose some too.
_MANY, _MANY_IN_DEPTH = (8, 40e-6), (3, 6e-6)


def check(stack: Stack, denoised: Array, plans: Sequence[Plan], pixels: float) -> None:
    """Search about so many `pixels` of the `stack`, in the middle of some of its images."""
    shape = tuple(stack.images.shape[-4:-1])
    pixels = min(max(pixels, _SAMPLE[0]), _SAMPLE[1])
    n_images = min(_MOST_IMAGES, max(1, int(pixels / math.prod(shape))))
    found = searched = 0
    for image in sampling.spread_out(range(len(plans)), n_images):
        if n_sets := min(len(plans[image].channel_sets), _MOST_SETS):
            window = _middle(shape, pixels / n_images / n_sets)
            found += _count(stack, denoised, image, plans[image], window)
            searched += n_sets * math.prod(part.stop - part.start for part in window)
    least, density = _MANY if shape[0] == 1 else _MANY_IN_DEPTH
    if found >= least + density * searched:
        examples = "stars or spots" if shape[0] == 1 else "spots, or brief spikes and transients"
        seen = f"Many peaks that stand out from the noise were flattened, such as {examples}."
        warn(Notice(seen, "To keep their height, use `preserve_peaks=True`."), DenoisingWarning)


def _middle(shape: Sequence[int], pixels: float) -> list[slice]:
    """A window of about so many `pixels`. It spans many slices before it grows wide."""
    width = min(shape[2], max(128, math.isqrt(int(pixels / shape[0]))))
    height = min(shape[1], max(128, int(pixels / shape[0] / width)))
    sides = min(shape[0], max(1, int(pixels / height / width))), height, width
    return [slice((n - own) // 2, (n + own) // 2) for n, own in zip(shape, sides, strict=True)]


def _count(stack: Stack, denoised: Array, image: int, plan: Plan, window: list[slice]) -> int:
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
        return sum(
            peaks.count_flattened(*finder.planes(list(basis.channels), basis.forward[:1]))
            for basis, _ in plan.channel_sets[:_MOST_SETS]
        )
