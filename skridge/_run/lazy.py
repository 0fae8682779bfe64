"""Denoises Dask arrays lazily, chunk by chunk, with the result of doing it in one piece."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from .._input import sampling, stacks
from .._input.stacks import Stack
from .._kernels.interface import Extent
from .._noise import maps
from .._settings import Settings
from .._utils import arrays
from .._utils.allocator import reusing_memory
from .._utils.arrays import Array
from .._utils.optional import require
from .._utils.warnings import DenoisingWarning, warn
from . import check, error
from .halo import halos
from .plan import Plan, plan_images


def denoise_stack(stack: Stack, settings: Settings) -> tuple[Array, list[Plan]]:
    """The denoised images of `stack`, in the same chunks, and the plan if there is but one."""
    da, images = require("dask.array", "dask"), stack.images
    axes, first = tuple(range(images.ndim)), images.ndim - 4  # the first axis of one image
    # Maps travel in chunks like the images, and not whole inside each task's settings.
    given = {name: maps.as_volume(da.asarray(x)) for name, x in maps.of(settings.noise).items()}
    if settings.noise is not None:
        bare = maps.replaced(settings.noise, dict.fromkeys(given))
        settings = dataclasses.replace(settings, noise=bare)
    plans, known = _plans(da, settings, images, given), []
    if plans.size == 1:
        # Left in the graph, the chunks read for the sample would stay in memory until their turn.
        plans = plans.compute()
        plans, known = da.from_array(plans, chunks=-1), [plans.item()]

    halo = halos(settings, known, tuple(images.shape[first:]))
    # Each chunk must be able to lend its neighbours a whole halo.
    chunks = list(map(da.overlap.ensure_minimum_chunksize, halo, images.chunks[first:-1]))
    if known:
        _warn_of_lost_motion(known[0], chunks[1:])

    def with_halo(x: Array) -> tuple[Array, tuple[int, ...]]:
        # Along an axis where a map is 1 long, its one chunk serves all those of the images.
        own = [c if n > 1 else (1,) for c, n in zip(chunks, x.shape[-4:], strict=False)]
        depth = [width * (len(sizes) > 1) for width, sizes in zip(halo, own, strict=True)]
        x = x.rechunk((*x.chunks[:-4], *own, -1))
        depths = (*(0,) * (x.ndim - 4), *depth, 0)
        return da.overlap.overlap(x, depths, boundary="none", allow_rechunk=False), axes[-x.ndim :]

    spans = []
    for axis, (width, sizes) in enumerate(zip(halo, chunks, strict=True)):
        # Where each chunk starts in the image, where its own pixels lie within it, and whether it
        # is the middle one.
        edges = itertools.pairwise([0, *itertools.accumulate(sizes)])
        rows: Any = [(max(a - width, 0), min(a, width), min(a, width) + b - a) for a, b in edges]
        rows = np.column_stack([rows, _middle((len(rows),))])
        spans += [da.from_array(rows, chunks=(1, 4)), (first + axis, images.ndim + axis)]

    result = da.blockwise(
        _denoise_chunk, axes,
        *with_halo(images),
        plans, axes[:first],
        da.from_array(_middle(plans.shape), chunks=plans.chunks), axes[:first],
        *spans,
        *itertools.chain(*map(with_halo, given.values())),
        names=list(given),
        settings=settings,
        adjust_chunks=dict(enumerate(chunks, first)),
        align_arrays=False,
        concatenate=True,
        meta=da.utils.meta_from_array(images, dtype=stacks.result_type(images)),
        token="skridge-denoise",
    )  # fmt: skip
    return result.rechunk(images.chunks), known


def _warn_of_lost_motion(plan: Plan, chunks: list[tuple[int, ...]]) -> None:
    """`chunks` are the sizes down and across."""
    alignment = plan.video and plan.video.alignment
    if alignment and np.any(np.array(alignment.wraps) & [len(sizes) > 1 for sizes in chunks]):
        warn(
            f"The scene moves by {alignment.corners.max()} pixels: that motion cannot be followed "
            "across chunks, whose edges may be left noisier. Use chunks of whole frames.",
            DenoisingWarning,
        )


def _middle(shape: tuple[int, ...]) -> np.ndarray:
    flags = np.zeros(shape, bool)
    flags[tuple(side // 2 for side in shape)] = True
    return flags


def _plans(da: Any, settings: Settings, images: Array, given: dict[str, Array]) -> Array:
    """One plan for each image, from the same sample as in memory."""
    axes = tuple(range(images.ndim))

    def sample(x: Array) -> tuple[Array, tuple[int, ...]]:
        part = sampling.sample(x, pattern=settings.layout.pattern)
        return part.rechunk(dict.fromkeys(range(-4, 0), -1)), axes[-x.ndim :]

    middles: tuple[Any, Any] = None, None
    if images.shape[-4] > 1:
        part = sampling.middles(images, settings.layout.period)
        middles = part.rechunk(dict.fromkeys(range(-4, 0), -1)), (*axes[:-4], *range(-4, 0))
    return da.blockwise(
        _plan_chunk, axes[:-4],
        *sample(images),
        *middles,
        *itertools.chain(*(sample(da.broadcast_to(x, images.shape[-4:])) for x in given.values())),
        names=list(given),
        settings=settings,
        shape=tuple(images.shape[-4:-1]),
        concatenate=True,
        meta=np.empty((0,) * (images.ndim - 4), dtype=object),
        token="skridge-plan",
    )  # fmt: skip


def _plan_chunk(
    samples: Array,
    middles: Array | None,
    *parts: Array,
    names: list[str],
    settings: Settings,
    shape: Extent,
) -> np.ndarray:
    noise = settings.noise and maps.replaced(settings.noise, dict(zip(names, parts, strict=True)))
    plans = np.empty(samples.shape[:-4], dtype=object)
    for index in np.ndindex(*plans.shape):
        sample = stacks.load(samples[(*index, None, ...)], settings.backend)
        middle = None if middles is None else stacks.load(middles[(*index, None, ...)], "auto")
        with arrays.on_device_of(sample):
            (plans[index],) = plan_images(settings, noise, sample, shape, middle, lazy=True)
    return plans


def _denoise_chunk(
    images: Array,
    plans: np.ndarray,
    middle_image: np.ndarray,
    *others: Array,
    names: list[str],
    settings: Settings,
) -> Array:
    """`others` are the chunk's three spans, then its part of the maps that have these `names`."""
    spans, given = others[:3], dict(zip(names, others[3:], strict=True))
    origin, starts, stops, middle = zip(*(span[0].tolist() for span in spans), strict=True)
    backend, operation = settings.backend, error.operation(settings)
    n_threads = settings.n_threads or 1  # Dask has a task on every core already
    own = (..., *map(slice, starts, stops), slice(None))
    window = [slice(at, at + n) for at, n in zip(origin, images.shape[-4:], strict=False)]
    with arrays.on_device_of(images), reusing_memory():
        result = arrays.empty(images[own].shape, images, stacks.result_type(images))
        for index in np.ndindex(*plans.shape):
            plan, batch = plans.item(*index), stacks.load(images[(*index, None, ...)], backend)
            if given:
                model = maps.replaced(plan.field.model, given)
                model._check()
            else:  # an estimated map is for the whole image
                model = maps.apply(maps.window(plan.field.model, *window), _computed_here)
            plan = plan._replace(field=plan.field.with_maps(model))
            with arrays.sole_use_of_gpu(batch):  # each call budgets half of its free memory
                denoised = operation(batch, [plan], n_threads, lambda values: None, origin)
            if all(middle) and middle_image[index]:  # one chunk speaks for the call
                check.of_chunk(batch, denoised, plan, settings, origin)
            result[(*index, ...)] = arrays.asarray_like(denoised[0, ...][own], result)
    return stacks.keep_mask(result, images[own])


def _computed_here(x: Array) -> Array:
    return x.compute(scheduler="sync") if arrays.is_lazy(x) else x
