"""Denoises a very large image in strips of rows, each with a halo, to save memory."""

import itertools
from collections.abc import Sequence

from .._settings import Settings
from .._utils import arrays
from .._utils.arrays import Array
from . import error
from .halo import halos
from .plan import Plan
from .progress import Advance

# The passes hold about six copies of what they work on, so a larger slice goes in strips.
_LARGEST_SLICE, _STRIP_PIXELS = 2**24, 2**23
_LEAST_HALOS = 12  # in the height of a strip, since halos are denoised twice


def count(batch: Array, plans: Sequence[Plan], settings: Settings) -> int:
    """How many strips of rows to take `batch` in: several only if it is one very large image."""
    n_images, _, height, width, _ = batch.shape
    if n_images > 1 or height * width <= _LARGEST_SLICE:
        return 1
    halo = halos(settings, plans, tuple(batch.shape[1:]))[1]
    return max(1, min(-(-height * width // _STRIP_PIXELS), height // (_LEAST_HALOS * halo or 1)))


def denoise(batch: Array, plan: Plan, settings: Settings, strips: int, advance: Advance) -> Array:
    """As `planes.denoise`, for one image, in less memory."""
    halo = halos(settings, [plan], tuple(batch.shape[1:]))[1]
    result, height = arrays.empty(tuple(batch.shape), batch), batch.shape[2]
    share = height / (height + 2 * halo * (strips - 1))  # of the work that counts as progress
    for start, stop in itertools.pairwise(height * i // strips for i in range(strips + 1)):
        top, bottom = max(start - halo, 0), min(stop + halo, height)
        field = plan.field.window(slice(None), slice(top, bottom), slice(None))
        result[:, :, start:stop, ...] = error.operation(settings)(
            batch[:, :, top:bottom, ...],
            [plan._replace(field=field)],
            settings.n_threads,
            lambda values: advance(share * values),
            (0, top, 0),
        )[:, :, start - top : stop - top, ...]
    return result
