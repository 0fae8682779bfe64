"""Plans a call, and carries it out in memory or in chunks."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .._input import containers, stacks
from .._noise.models import NoiseModel, is_known
from .._settings import Settings
from .._utils import allocator, arrays, threads
from .._utils.warnings import Notice, one_denoising_warning
from . import eager, lazy
from .check import Check
from .description import describe
from .plan import Plan
from .prepare import Prepared, prepare
from .progress import Advance, Progress, meter


class Result(NamedTuple):
    denoised: Any  # in the form of the input
    plans: list[Plan]  # one for each image, in order; a lazy stack's are not known yet


def run(X: Any, settings: Settings, progress: Progress | None = None) -> Result:
    """Denoise all the images in `X`. Lazy ones stay lazy, and report no `progress`."""
    given = stacks.read(X, settings.layout)
    for stack in given.stacks:  # every stack is checked before the work on any begins
        stack.align(settings.noise)
        _check_is_rgb(stack, settings)
    pixels = sum(math.prod(s.images.shape) for s in given.stacks if not arrays.is_lazy(s.images))
    results, plans = [], []
    allocator.expect_planes()
    with (
        one_denoising_warning() as held,
        meter(pixels * settings.n_runs, settings.verbose, progress) as advance,
    ):
        check = Check(held)
        for stack in given.stacks:
            parts = prepare(stack, settings, remark=settings.probes is None)
            done = [_run_part(part, settings, check, advance) for part in parts]
            shape = tuple(stack.images.shape)
            results.append(stack.restore(stacks.joined([part.denoised for part in done], shape)))
            plans += [plan for part in done for plan in part.plans]
    restored = given.restore(results)
    each = restored if stacks.is_list_of_images(X) else [restored]
    for index, result in enumerate(each):
        own_plans = plans[index : index + 1] if len(plans) == len(each) else plans
        containers.record(result, functools.partial(describe, settings, own_plans))
    return Result(restored, plans)


def _run_part(part: Prepared, settings: Settings, check: Check, advance: Advance) -> Result:
    """The result is laid out like the part's images."""
    stack = part.stack._replace(restore=lambda result: result)
    settings = dataclasses.replace(settings, noise=part.noise)
    if settings.separate_channels and _goes_by_channel(part.noise, stack.images.shape[-4]):
        stack = stack.by_channel()
    if arrays.is_lazy(stack.images):
        denoised, plans = lazy.denoise_stack(stack, settings)
    else:
        with arrays.on_device_of(stack.images), threads.sharing_cores():
            denoised, plans = eager.denoise_stack(stack, settings, advance)
            check.of_stack(stack, denoised, plans, settings)
    if part.camera is not None:
        plans = [plan._replace(noise=part.camera) for plan in plans]
    with arrays.on_device_of(denoised):
        return Result(stack.restore(denoised), plans)


def _check_is_rgb(stack: stacks.Stack, settings: Settings) -> None:
    if (
        settings.strengths
        and (settings.probes is None or any(settings.strengths))
        and (count := stack.images.shape[-1]) != 3
    ):
        raise ValueError(
            Notice(f"`chroma_strength` is for RGB images, but this one has {count} channel(s).")
        )


def _goes_by_channel(noise: NoiseModel | None, depth: int) -> bool:
    """Whether noise or motion is to be found, and `noise` is not tied to the image's channels."""
    if noise is None or (is_known(noise) and depth == 1):
        return noise is None
    return all(np.ndim(value) == 0 for value in vars(noise).values())
