"""Carries out plans: takes each channel set of a batch through the passes, as planes."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .. import _kernels
from .._kernels.interface import Extent, Kernels
from .._method.passes import Pass, Runner
from .._method.steps import find_residual
from .._noise.estimate import TOO_FEW_PIXELS
from .._noise.field import Whitening
from .._utils import arrays, threads
from .._utils.arrays import Array
from .plan import Plan
from .progress import Advance

_PORTABLE_THREADS = 8  # each holds a tile's matrices in memory, and they contend for the GIL


def denoise(
    batch: Array,
    plans: Sequence[Plan],
    n_threads: int | None,
    advance: Advance,
    origin: Extent = (0, 0, 0),
) -> Array:
    """Denoise a `batch` (images, D, H, W, C) of floats. Values that are not finite stay so.

    `origin` is where these pixels lie in the whole image, if they are a chunk of it.
    """
    xp, result = arrays.namespace(batch), None
    alike: dict[object, list[int]] = {}
    for index, plan in enumerate(plans):
        alike.setdefault(plan.layout, []).append(index)
    with arrays.on_device_of(batch), threads.sharing_cores():
        if len(alike) > 1:
            return _denoise_apart(batch, plans, list(alike.values()), n_threads, advance, origin)
        if plans[0].blank and xp.any(xp.isfinite(batch)):
            raise ValueError(TOO_FEW_PIXELS)
        field = plans[0].field.joined([plan.field for plan in plans[1:]])
        images = field.stabilise(batch)
        for index, (basis, passes) in enumerate(plans[0].channel_sets):
            whitening = field.whitening(images, [plan.channel_sets[index].basis for plan in plans])
            residual = _residual(whitening, passes, n_threads, advance, origin)
            if result is None:  # not before, to keep the peak of memory down
                result = arrays.copy(images)
            for plane, channel in enumerate(basis.channels):
                result[..., channel] -= residual[plane, ...]
            del residual
        noisy = sum(len(basis.channels) for basis, _ in plans[0].channel_sets)
        advance((batch.shape[-1] - noisy) * math.prod(batch.shape[:-1]))
        return arrays.copy(batch) if result is None else field.unstabilise(result, batch)


def _denoise_apart(
    batch: Array,
    plans: Sequence[Plan],
    parts: list[list[int]],
    n_threads: int | None,
    advance: Advance,
    origin: Extent,
) -> Array:
    """Denoise each list of images in `parts` as a batch of its own."""

    def pick(images: Array, indices: Sequence[int] | np.ndarray) -> Array:
        return arrays.take(images, arrays.beside(indices, arrays.arange(1, batch)), 0)

    results = [
        denoise(pick(batch, part), [plans[i] for i in part], n_threads, advance, origin)
        for part in parts
    ]
    return pick(arrays.namespace(batch).concat(results, axis=0), np.argsort(np.concatenate(parts)))


def _residual(
    whitening: Whitening,
    passes: Sequence[Pass],
    n_threads: int | None,
    advance: Advance,
    origin: Extent,
) -> Array:
    """What to subtract from one channel set, in its images' units: (channels, images, D, H, W)."""
    kernels = _kernels.for_array(whitening.images)
    y = whitening.planes(kernels.float32_range)
    values_per_cost = math.prod(y.shape) / sum(this.cost(y.shape[0]) for this in passes)
    R = whitening.autocovariance(max(this.reach(axis) for this in passes for axis in (1, 2)))
    runner = Runner(
        kernels,
        variance_floor=arrays.beside(whitening.variance_floor, y),
        offset=arrays.beside(whitening.centre(), y, arrays.widest_float(y)),
        unit=arrays.beside(whitening.scale[:, 0], y, arrays.widest_float(y)),
        origin=origin,
        n_threads=_thread_count(y, kernels, n_threads),
        advance=lambda cost: advance(cost * values_per_cost),
        autocovariance=None if R is None else arrays.beside(R, y, arrays.widest_float(y)),
    )
    residual = find_residual(y, whitening.variance, passes, runner)
    del y, runner
    if not math.isfinite(float(arrays.namespace(residual).sum(residual))):
        raise ValueError("The result holds NaN or infinity. Do the constraint's weights?")
    return whitening.undo(residual)


def _thread_count(y: Array, kernels: Kernels, n_threads: int | None) -> Callable[[], int]:
    if not isinstance(y, np.ndarray):  # such libraries run each call in parallel themselves
        return lambda: 1
    if n_threads is not None:
        return lambda: n_threads
    cores = threads.usable_cores()
    if kernels.name == "portable":
        cores = min(cores, _PORTABLE_THREADS)
    return lambda: threads.share_of(cores)
