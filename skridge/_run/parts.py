"""Denoises parts of an image, each with a margin, so that they join without seams."""

import dataclasses
import itertools
from collections.abc import Sequence

from .._corrections import outliers, sparse
from .._method import faint, guide
from .._normalise import channels
from .._normalise.mosaic import colours, hot_pixels
from .._presets import recipes
from .._settings import Settings
from .._utils import arrays
from .._utils.arrays import Array
from . import planes
from .plan import Plan
from .progress import Advance

# The passes hold about six copies of what they work on, so a larger slice goes in bands of rows.
_LARGEST_SLICE, _BAND_PIXELS = 2**24, 2**23
_LEAST_MARGINS = 12  # in the height of a band, since margins are denoised twice


def count_bands(batch: Array, plans: Sequence[Plan], settings: Settings) -> int:
    """How many bands of rows to take `batch` in: several only if it is one very large image."""
    count, _, height, width, _ = batch.shape
    if count > 1 or height * width <= _LARGEST_SLICE:
        return 1
    margin = margins(settings, plans, tuple(batch.shape[1:]))[1]
    return max(1, min(-(-height * width // _BAND_PIXELS), height // (_LEAST_MARGINS * margin or 1)))


def in_bands(batch: Array, plan: Plan, settings: Settings, bands: int, advance: Advance) -> Array:
    """As `planes.denoise`, for one image, in less memory."""
    margin = margins(settings, [plan], tuple(batch.shape[1:]))[1]
    result, height = arrays.empty(tuple(batch.shape), batch), batch.shape[2]
    share = height / (height + 2 * margin * (bands - 1))  # of the work that counts as progress
    for start, stop in itertools.pairwise(height * i // bands for i in range(bands + 1)):
        top, bottom = max(start - margin, 0), min(stop + margin, height)
        field = plan.field
        if field.sigma_map is not None and field.sigma_map.shape[1] > 1:
            field = dataclasses.replace(field, sigma_map=field.sigma_map[:, top:bottom, ...])
        result[:, :, start:stop, ...] = planes.denoise(
            batch[:, :, top:bottom, ...],
            [plan._replace(field=field)],
            settings.n_threads,
            lambda values: advance(share * values),
            (0, top, 0),
        )[:, :, start - top : stop - top, ...]
    return result


def margins(settings: Settings, plans: Sequence[Plan], shape: tuple[int, ...]) -> list[int]:
    """The margin that a part needs along each axis: for these `plans`, or else for any."""
    schedules = [part.passes for plan in plans for _, parts in plan.channel_sets for part in parts]
    schedules = schedules or recipes.every_schedule(settings, shape[:3])
    # Two steps get their whole reach. A chain gets that of its widest pass: what lies further
    # away arrives only through the edges of several search windows, and changes too little to see.
    reach = [
        max((max if len(own) > 2 else sum)(this.halo(axis) for this in own) for own in schedules)
        for axis in range(3)
    ]
    white = plans and plans[0].field.covariance is None
    for axis in 1, 2:
        reach[axis] = max(reach[axis], faint.HALO * (shape[3] > channels.FEW))
        reach[axis] += 0 if white else guide.HALO
        pattern = settings.layout.pattern
        reach[axis] += 0 if pattern is None else colours.halo(pattern)
        if settings.outlier_threshold is not None:
            reach[axis] += outliers.HALO if pattern is None else hot_pixels.halo(pattern)
        reach[axis] += max(
            (p.field.stabiliser.halo for p in plans if p.field.stabiliser), default=0
        )
    if any(plan.mixtures for plan in plans):
        reach = [max(own, sparse.HALO) for own in reach]
    return list(map(min, reach, shape))
