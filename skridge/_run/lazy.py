"""Denoises Dask arrays lazily, chunk by chunk, with the result of doing it in one piece."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from .._input import sampling, stacks
from .._input.stacks import Stack
from .._kernels.interface import Extent
from .._noise.models import GaussianNoise, check_parameter, is_known, structure
from .._normalise.fields import as_volume
from .._settings import Settings
from .._utils import arrays
from .._utils.allocator import reusing_memory
from .._utils.arrays import Array
from .._utils.optional import require
from . import check, parts, planes
from .plan import Plan, plan_images


def denoise_stack(stack: Stack, settings: Settings) -> tuple[Array, list[Plan]]:
    """The denoised images of `stack`, in the same chunks, and the plan if there is but one."""
    da, images = require("dask.array", "dask"), stack.images
    axes, first = tuple(range(images.ndim)), images.ndim - 4  # the first axis of one image
    sigma_map = structure(settings.noise).sigma_map if is_known(settings.noise) else None
    if sigma_map is not None:  # it travels in chunks, beside the images
        sigma_map = da.broadcast_to(as_volume(da.asarray(sigma_map)), images.shape[first:])
        settings = dataclasses.replace(settings, noise=None)
    plans, known = _plans(da, settings, images, sigma_map), []
    if plans.size == 1:
        # Left in the graph, the chunks read for the sample would stay in memory until their turn.
        plans = plans.compute()
        plans, known = da.from_array(plans, chunks=-1), [plans.item()]

    margins = parts.margins(settings, known, tuple(images.shape[first:]))
    # Each chunk must be able to lend its neighbours a whole margin.
    chunks = list(map(da.overlap.ensure_minimum_chunksize, margins, images.chunks[first:-1]))

    def with_margins(x: Array) -> Array:
        depth = [margin * (len(sizes) > 1) for margin, sizes in zip(margins, chunks, strict=True)]
        x = x.rechunk((*x.chunks[:-4], *chunks, -1))
        depths = (*(0,) * (x.ndim - 4), *depth, 0)
        return da.overlap.overlap(x, depths, boundary="none", allow_rechunk=False)

    spans = []
    for axis, (margin, sizes) in enumerate(zip(margins, chunks, strict=True)):
        # Where each chunk starts in the image, where its own pixels lie within it, and whether it
        # is the middle one.
        edges = itertools.pairwise([0, *itertools.accumulate(sizes)])
        rows: Any = [(max(a - margin, 0), min(a, margin), min(a, margin) + b - a) for a, b in edges]
        rows = np.column_stack([rows, _middle((len(rows),))])
        spans += [da.from_array(rows, chunks=(1, 4)), (first + axis, images.ndim + axis)]

    result = da.blockwise(
        _denoise_chunk, axes,
        with_margins(images), axes,
        plans, axes[:first],
        da.from_array(_middle(plans.shape), chunks=plans.chunks), axes[:first],
        *((None, None) if sigma_map is None else (with_margins(sigma_map), axes[first:])),
        *spans,
        settings=settings,
        adjust_chunks=dict(enumerate(chunks, first)),
        align_arrays=False,
        concatenate=True,
        meta=da.utils.meta_from_array(images, dtype=stacks.result_type(images)),
        token="skridge-denoise",
    )  # fmt: skip
    return result.rechunk(images.chunks), known


def _middle(shape: tuple[int, ...]) -> np.ndarray:
    flags = np.zeros(shape, bool)
    flags[tuple(side // 2 for side in shape)] = True
    return flags


def _plans(da: Any, settings: Settings, images: Array, sigma_map: Array | None) -> Array:
    """One plan for each image, from the same sample as in memory."""
    axes = tuple(range(images.ndim))

    def sample(x: Array) -> tuple[Array, tuple[int, ...]]:
        part = sampling.sample(x, pattern=settings.layout.pattern)
        return part.rechunk(dict.fromkeys(range(-4, 0), -1)), axes[-x.ndim :]

    return da.blockwise(
        _plan_chunk, axes[:-4],
        *sample(images),
        *((None, None) if sigma_map is None else sample(sigma_map)),
        settings=settings,
        shape=tuple(images.shape[-4:-1]),
        concatenate=True,
        meta=np.empty((0,) * (images.ndim - 4), dtype=object),
        token="skridge-plan",
    )  # fmt: skip


def _plan_chunk(
    samples: Array, sigma_sample: Array | None, settings: Settings, shape: Extent
) -> np.ndarray:
    noise = settings.noise if sigma_sample is None else GaussianNoise(sigma_sample)
    plans = np.empty(samples.shape[:-4], dtype=object)
    for index in np.ndindex(*plans.shape):
        sample = stacks.load(samples[(*index, None, ...)], settings.backend)
        with arrays.on_device_of(sample):
            (plans[index],) = plan_images(settings, noise, sample, shape, lazy=True)
    return plans


def _denoise_chunk(
    images: Array,
    plans: np.ndarray,
    middle_image: np.ndarray,
    sigma_map: Array | None,
    *spans: np.ndarray,
    settings: Settings,
) -> Array:
    origin, starts, stops, middle = zip(*(span[0].tolist() for span in spans), strict=True)
    backend = settings.backend
    n_threads = settings.n_threads or 1  # Dask has a task on every core already
    own = (..., *map(slice, starts, stops), slice(None))
    if sigma_map is not None:
        check_parameter("sigma", sigma_map, max_ndim=4)
    with arrays.on_device_of(images), reusing_memory():
        result = arrays.empty(images[own].shape, images, stacks.result_type(images))
        for index in np.ndindex(*plans.shape):
            plan, batch = plans.item(*index), stacks.load(images[(*index, None, ...)], backend)
            part = sigma_map
            if part is None and plan.field.sigma_map is not None:  # estimated, for the whole slice
                (_, top, left), (height, width) = origin, images.shape[-3:-1]
                part = plan.field.sigma_map[:, top : top + height, left : left + width]
                part = part.compute(scheduler="sync")
            plan = plan._replace(field=dataclasses.replace(plan.field, sigma_map=part))
            with arrays.sole_use_of_gpu(batch):  # each call budgets half of its free memory
                denoised = planes.denoise(batch, [plan], n_threads, lambda values: None, origin)
            if all(middle) and middle_image[index]:  # one chunk speaks for the call
                check.of_chunk(batch, denoised, plan, settings, origin)
            result[(*index, ...)] = arrays.asarray_like(denoised[0, ...][own], result)
    return stacks.keep_mask(result, images[own])
