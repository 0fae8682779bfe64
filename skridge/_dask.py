"""Denoises Dask arrays lazily, chunk by chunk, with the result of doing it in one piece."""

import itertools
from typing import Any

import numpy as np

from . import _arrays, _images, _presets, _survey
from ._arrays import Array
from ._images import Stack
from ._job import Batch, Job
from ._noise.models import GaussianNoise
from ._optional import require


def transform_lazily(job: Job, stack: Stack) -> Array:
    """The denoised frames of `stack`, in the same chunks."""
    da = require("dask.array", "dask")
    job, sigma_map = job.for_stack(stack)
    frames = stack.frames
    *stack_axes, down, across, _ = range(frames.ndim)
    # Dask has a task on every core already.
    job = job._replace(n_threads=job.n_threads or 1, verbose=False)
    if sigma_map is not None:
        sigma_map = da.asarray(sigma_map)
        job = job._replace(noise=GaussianNoise([[1.0]]))  # the map itself travels in chunks
    plans = _plans(da, job, frames, sigma_map)

    depth = _presets.overlap(job.method.table, job.method.choices)
    chunks = {axis: _at_least(frames.chunks[axis], depth) for axis in (down, across)}
    depths = {axis: depth if len(sizes) > 1 else 0 for axis, sizes in chunks.items()}

    def with_margins(x: Array, first: int) -> Array:
        x = x.rechunk({first: chunks[down], first + 1: chunks[across], first + 2: -1})
        margins = dict.fromkeys(range(x.ndim), 0) | {first: depths[down], first + 1: depths[across]}
        return da.overlap.overlap(x, margins, boundary="none", allow_rechunk=False)

    def spans(axis: int) -> Array:
        """Where each chunk starts in the image, and where its own pixels lie within it."""
        edges = itertools.pairwise([0, *itertools.accumulate(chunks[axis])])
        rows = [(max(a - depth, 0), min(a, depth), min(a, depth) + b - a) for a, b in edges]
        return da.from_array(np.array(rows), chunks=(1, 3))

    axes, extra = tuple(range(frames.ndim)), frames.ndim
    margined_map = None if sigma_map is None else with_margins(sigma_map, 0)
    result = da.blockwise(
        _denoise_chunk, axes,
        with_margins(frames, down), axes,
        plans, tuple(stack_axes),
        spans(down), (down, extra),
        spans(across), (across, extra + 1),
        margined_map, None if sigma_map is None else (down, across, extra + 2),
        job=job,
        adjust_chunks=chunks,
        align_arrays=False,
        concatenate=True,
        meta=da.utils.meta_from_array(frames, dtype=_images.result_type(frames)),
        token="skridge-denoise",
    )  # fmt: skip
    return result.rechunk(frames.chunks)


def _plans(da: Any, job: Job, frames: Array, sigma_map: Array | None) -> Array:
    """One plan for each image, from the same sample as in memory."""
    whole = {-3: -1, -2: -1, -1: -1}
    samples = _survey.sample(frames).rechunk(whole)
    axes = tuple(range(frames.ndim))
    sigma_sample = None if sigma_map is None else _survey.sample(sigma_map).rechunk(whole)
    plans = da.blockwise(
        _plan_chunk, axes[:-3],
        samples, axes,
        sigma_sample, None if sigma_map is None else tuple(range(frames.ndim, frames.ndim + 3)),
        job=job,
        shape=tuple(frames.shape[-3:-1]),
        concatenate=True,
        meta=np.empty((0,) * (frames.ndim - 3), dtype=object),
        token="skridge-plan",
    )  # fmt: skip
    if plans.size == 1:
        # Left in the graph, the chunks read for the sample would stay in memory until their turn.
        return da.from_array(plans.compute(), chunks=-1)
    return plans


def _plan_chunk(
    samples: Array, sigma_sample: Array | None, job: Job, shape: tuple[int, int]
) -> np.ndarray:
    plans = np.empty(samples.shape[:-3], dtype=object)
    for index in np.ndindex(*plans.shape):
        sample = job.load(samples[(*index, None, ...)])
        with _arrays.on_device_of(sample):
            (plans[index],) = job.plan(sample, shape, sigma_sample)
    return plans


def _denoise_chunk(
    frames: Array,
    plans: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    sigma_map: Array | None,
    job: Job,
) -> Array:
    (top, *rows), (left, *columns) = down[0].tolist(), across[0].tolist()
    own = (..., slice(*rows), slice(*columns), slice(None))
    if sigma_map is not None:
        GaussianNoise(sigma_map)._check()
    with _arrays.on_device_of(frames):
        result = _arrays.empty(frames[own].shape, frames, _images.result_type(frames))
        for index in np.ndindex(*plans.shape):
            batch = Batch(job.load(frames[(*index, None, ...)]), [plans.item(*index)], sigma_map)
            result[index] = _arrays.beside(job.denoise(batch, (top, left))[0][own], result)
    return _images.keep_mask(result, frames[own])


def _at_least(sizes: tuple[int, ...], least: int) -> tuple[int, ...]:
    """Merge neighbouring chunks until each can lend its neighbours `least` pixels."""
    merged = [0]
    for size in sizes:
        if merged[-1] >= least:
            merged.append(0)
        merged[-1] += size
    if len(merged) > 1 and merged[-1] < least:
        merged[-2:] = [sum(merged[-2:])]
    return tuple(merged)
