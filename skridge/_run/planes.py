"""Carries out plans: takes each channel set of a batch through the passes, as planes."""

import functools
import math
import sys
from collections.abc import Callable, Sequence

import numpy as np

from .. import _kernels
from .._corrections import sparse
from .._estimation import TOO_FEW_PIXELS
from .._input import nodata
from .._kernels.interface import Extent, Kernels
from .._method import faint, guide
from .._method.passes import Runner
from .._method.ridge import RidgeFilter
from .._method.steps import Variance, find_residual
from .._noise.anscombe import Anscombe
from .._normalise.peaks import PeakFinder
from .._normalise.whitening import Whitening
from .._utils import arrays, threads
from .._utils.arrays import Array
from .plan import Part, Plan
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
    if plans[0].strengths is not None:
        return _denoise_luminance_and_chroma(batch, plans, n_threads, advance, origin)
    xp, result = arrays.namespace(batch), None
    alike: dict[object, list[int]] = {}
    for index, plan in enumerate(plans):
        alike.setdefault(plan.batch_key, []).append(index)
    with arrays.on_device_of(batch), threads.sharing_cores():
        if len(alike) > 1:
            return _denoise_apart(batch, plans, list(alike.values()), n_threads, advance, origin)
        if plans[0].blank and xp.any(xp.isfinite(batch)):
            raise ValueError(TOO_FEW_PIXELS)
        field, normaliser = plans[0].field.joined([p.field for p in plans[1:]]), plans[0].normaliser
        field = normaliser.seen_from(field, origin)
        given, batch = batch, nodata.hidden(batch, [plan.nodata for plan in plans])
        images = field.stabilise(batch)
        if (threshold := plans[0].outlier_threshold) is not None and plans[0].channel_sets:
            mended = normaliser.without_outliers(images, field, threshold, origin)
            # Or an outlier's flux would be given back.
            batch = xp.where(mended == images, batch, field.unstabilise(mended, batch))
            images = mended
        for index, (basis, parts) in enumerate(plans[0].channel_sets):
            whitening = Whitening(field, images, [plan.channel_sets[index].basis for plan in plans])
            residual = _residual(whitening, parts, n_threads, advance, origin, plans[0])
            if result is None:  # not before, to keep the peak of memory down
                result = arrays.copy(images)
            for plane, channel in enumerate(basis.channels):
                result[..., channel] -= residual[plane, ...]
            del residual
        noisy = sum(len(basis.channels) for basis, _ in plans[0].channel_sets)
        advance((batch.shape[-1] - noisy) * math.prod(batch.shape[:-1]))
        if result is None:
            return arrays.copy(given)
        del images
        result = field.unstabilise(result, batch)
        if plans[0].mixtures:
            _mend_sparse(result, batch, plans)
        if plans[0].preserve_peaks or plans[0].restores_obvious_peaks:
            result = _with_peaks(PeakFinder(batch, result, field, normaliser, origin), plans)
        return result if batch is given else xp.where(xp.isnan(batch), given, result)


def _denoise_luminance_and_chroma(
    batch: Array, plans: Sequence[Plan], n_threads: int | None, advance: Advance, origin: Extent
) -> Array:
    """Join the luminance of the result at one strength to the chroma of that at another."""

    @functools.cache
    def at(strength: float) -> Array:
        if strength == 0:
            return batch
        own = [p._replace(field=p.field.with_strength(strength), strengths=None) for p in plans]
        return denoise(batch, own, n_threads, advance, origin)

    xp, (luminance, chroma) = arrays.namespace(batch), map(at, plans[0].strengths or ())
    with arrays.on_device_of(batch), np.errstate(invalid="ignore"):
        known = xp.isfinite(nodata.hidden(batch, [plan.nodata for plan in plans]))
        change = xp.mean(xp.where(known, luminance - chroma, 0.0), axis=-1, keepdims=True)
        return xp.where(known, chroma + change, batch)


def _with_peaks(finder: PeakFinder, plans: Sequence[Plan]) -> Array:
    for index, (basis, parts) in enumerate(plans[0].channel_sets):
        n_components = len(parts) if parts[0].stop < len(basis.channels) else None
        bases = [plan.channel_sets[index].basis for plan in plans]
        finder.restore(bases, n_components, plans[0].preserve_peaks)
    return finder.result


def _mend_sparse(result: Array, batch: Array, plans: Sequence[Plan]) -> None:
    """Replace the `result` in the channels whose counts are sparse."""
    xp, anscombe = arrays.namespace(batch), plans[0].field.known.stabiliser
    assert isinstance(anscombe, Anscombe)
    for image, plan in enumerate(plans):
        counts, mended = anscombe.counts(batch[image, ...]), anscombe.counts(result[image, ...])
        for c, mixture in enumerate(plan.mixtures):
            if mixture is not None:
                mended[..., c] = sparse.estimate(counts[..., c], mended[..., c], mixture)
        result[image, ...] = xp.where(
            xp.isfinite(counts), anscombe.from_counts(mended), result[image, ...]
        )


def _denoise_apart(
    batch: Array,
    plans: Sequence[Plan],
    batches: list[list[int]],
    n_threads: int | None,
    advance: Advance,
    origin: Extent,
) -> Array:
    """Denoise each list of images in `batches` as a batch of its own."""

    def pick(images: Array, indices: Sequence[int] | np.ndarray) -> Array:
        return arrays.take(images, arrays.asarray_like(indices, arrays.arange(1, batch)), 0)

    results = [
        denoise(pick(batch, part), [plans[i] for i in part], n_threads, advance, origin)
        for part in batches
    ]
    return pick(
        arrays.namespace(batch).concat(results, axis=0), np.argsort(np.concatenate(batches))
    )


def _residual(
    whitening: Whitening,
    parts: Sequence[Part],
    n_threads: int | None,
    advance: Advance,
    origin: Extent,
    plan: Plan,
) -> Array:
    """What to subtract from one channel set, in its images' units: (channels, images, D, H, W)."""
    kernels = _kernels.for_array(whitening.images)
    y = whitening.planes(kernels.float32_range)
    cost = sum(this.cost(stop - start) for start, stop, passes in parts for this in passes)
    values_per_cost = math.prod(y.shape) / cost
    halos = (this.halo(axis) for part in parts for this in part.passes for axis in (1, 2))
    R = whitening.autocovariance(max(guide.MAX_LAG, *halos))
    floor, wide = arrays.asarray_like(whitening.variance_floor, y), arrays.widest_float(y)

    def runner(components: slice) -> Runner:
        own = None if R is None else R[components]
        return Runner(
            kernels,
            floor,
            arrays.asarray_like(whitening.centre()[:, components], floor, wide),
            arrays.asarray_like(whitening.scale[:, 0], floor, wide),
            origin,
            _thread_count(floor, kernels, n_threads),
            lambda cost: advance(cost * values_per_cost),
            own,
            plan.video and plan.video.alignment,
        )

    if parts[0].stop == y.shape[0]:
        residual = plan.normaliser.find_residual(y, whitening, parts[0].passes, runner(slice(None)))
    else:
        # Each component sums many channels, so its variance is known well from the noisy image.
        residual, variance = y, whitening.variance(y)
        for start, stop, passes in parts:
            own = slice(start, stop)
            v = None if variance is None else variance[own, ...]
            y[own, ...] = find_residual(y[own, ...], _constant(v), passes, runner(own))
        if stop < y.shape[0]:
            y[stop:, ...] -= faint.signal(
                y[stop:, ...], None if variance is None else variance[stop:, ...]
            )
    del y
    if not math.isfinite(float(arrays.namespace(residual).sum(residual))):
        filters = (this.group_filter for part in parts for this in part.passes)
        if any(isinstance(own, RidgeFilter) and own.solver is None for own in filters):
            raise ValueError("The result holds NaN or infinity. Do the constraint's weights?")
        raise ValueError("The result holds NaN or infinity: the computation overflowed.")
    return whitening.undo(residual)


def _constant(variance: Array | None) -> Variance:
    return lambda estimate: variance


def _thread_count(y: Array, kernels: Kernels, n_threads: int | None) -> Callable[[], int]:
    if not isinstance(y, np.ndarray):  # such libraries run each call in parallel themselves
        return lambda: 1
    if n_threads is not None:
        return lambda: n_threads
    most = _PORTABLE_THREADS if kernels.name == "portable" else sys.maxsize
    return lambda: threads.share_of(min(threads.usable_cores(), most))
