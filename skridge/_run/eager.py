"""Denoises a stack that is in memory, batch by batch."""

import math
from collections.abc import Iterator
from typing import Any

from .._input import sampling, stacks
from .._input.stacks import Stack
from .._noise import maps
from .._noise.models import is_known, structure
from .._settings import Settings
from .._utils import arrays
from .._utils.arrays import Array
from . import chunks, error
from .plan import Plan, plan_images
from .progress import Advance

_BYTES_PER_VALUE = 512  # of a batch, while it is denoised


def denoise_stack(stack: Stack, settings: Settings, advance: Advance) -> tuple[Array, list[Plan]]:
    """The denoised images, laid out like those of `stack`, and their plans."""
    images, dtype = stack.images, stacks.result_type(stack.images)
    result, all_plans = None, []
    for index, batch, plans in batches(stack, settings):
        if parts := chunks.split(batch, plans, settings):
            part = chunks.denoise(batch, plans[0], settings, parts, advance)
        else:
            batch = stacks.load(batch, settings.backend)
            part = error.operation(settings)(batch, plans, settings.n_threads, advance)
        part = arrays.asarray_like(part, images, dtype)
        all_plans += plans
        if tuple(part.shape) == tuple(images.shape):
            return stacks.keep_mask(part, images), all_plans
        if not arrays.is_writable(images):
            part = arrays.to_host(part)
        if result is None:
            result = arrays.empty(tuple(images.shape), part)
        result[index] = part
        del part, batch
    return stacks.keep_mask(arrays.asarray_like(result, images, dtype), images), all_plans


def batches(
    stack: Stack, settings: Settings
) -> Iterator[tuple[tuple[Any, ...], Array, list[Plan]]]:
    """Each batch's index in the stack, its images, and their plans.

    Small images come many at a time if their noise is known, and others singly. Large ones are
    not yet floats on the backend, since `chunks` spares that copy.
    """
    noise, shape, size = settings.noise, stack.images.shape[-4:], 1
    if is_known(noise):
        if any(map(arrays.is_lazy, maps.of(noise).values())):
            noise = maps.apply(noise, arrays.computed)
            noise._check()
        room = arrays.batch_bytes(stacks.load(stack.images[..., :1, :1, :1], settings.backend))
        if structure(noise).covariance is None:  # or it would differ with each image's basis
            size = max(1, room // (_BYTES_PER_VALUE * math.prod(shape)))
    for index in stack.batches(size):
        batch = stack.images[index]
        batch = batch if chunks.may_split(shape) else stacks.load(batch, settings.backend)
        with arrays.on_device_of(batch):
            samples = stacks.load(sampling.sample(batch, pattern=stack.pattern), settings.backend)
            middles = sampling.middles(batch, stack.period) if shape[0] > 1 else None
        with arrays.on_device_of(samples):
            middles = middles if middles is None else stacks.load(middles, settings.backend)
            plans = plan_images(settings, noise, samples, tuple(shape[:3]), middles)
        yield index, batch, plans
        del batch
