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
from .plan import Plan
from .progress import Progress, meter


class Result(NamedTuple):
    denoised: Any  # in the form of the input
    plans: list[Plan]  # one for each image, in order; a lazy stack's are not known yet


def run(X: Any, settings: Settings, progress: Progress | None = None) -> Result:
    """Denoise all the images in `X`. Lazy ones stay lazy, and report no `progress`."""
    given = stacks.read(X, settings.layout)
    # Every stack is checked before the work on any begins.
    noises = [stack.align(settings.noise) for stack in given.stacks]
    for stack in given.stacks:
        _check_is_rgb(stack, settings)
    pixels = sum(math.prod(s.images.shape) for s in given.stacks if not arrays.is_lazy(s.images))
    results, plans = [], []
    allocator.expect_planes()
    with (
        one_denoising_warning() as held,
        meter(pixels * settings.n_runs, settings.verbose, progress) as advance,
    ):
        check = Check(held)
        for stack, noise in zip(given.stacks, noises, strict=True):
            own = dataclasses.replace(settings, noise=noise)
            if settings.separate_channels and _is_estimated_by_channel(noise):
                stack = stack.by_channel()
            if arrays.is_lazy(stack.images):
                denoised, found = lazy.denoise_stack(stack, own)
            else:
                with arrays.on_device_of(stack.images), threads.sharing_cores():
                    denoised, found = eager.denoise_stack(stack, own, advance)
                    check.of_stack(stack, denoised, found, own)
            results.append(stack.restore(denoised))
            plans += found
    restored = given.restore(results)
    each = restored if stacks.is_list_of_images(X) else [restored]
    for index, result in enumerate(each):
        own_plans = plans[index : index + 1] if len(plans) == len(each) else plans
        containers.record(result, functools.partial(_in_words, settings, own_plans))
    return Result(restored, plans)


def _in_words(settings: Settings, plans: list[Plan]) -> str:
    """The settings that bear on a result, and its noise model."""
    given = vars(settings) | settings.sizes._asdict() | settings.layout._asdict()
    skipped = ("table", "sizes", "layout", "backend", "n_threads", "verbose")
    words = [f"preset={settings.table}"]
    if constraint := getattr(settings.group_filter, "constraint", None):
        words.append(type(constraint).__name__)
    for name, value in given.items():
        if name not in skipped and isinstance(value, int | float | str | tuple) and value != ():
            words.append(f"{name}={value}")
    noise = plans[0].noise if plans else settings.noise
    if noise is None or any(plan.noise != noise for plan in plans):
        return f"{', '.join(words)}; noise estimated for each image"
    parameters = [
        f"{name}={np.array2string(arrays.to_host(value), precision=4, separator=',')}"
        if math.prod(np.shape(value)) <= 4
        else f"{name} of shape {tuple(np.shape(value))}"
        for name, value in noise.get_params().items()
        if value is not None
    ]
    return f"{', '.join(words)}; {type(noise).__name__}({', '.join(parameters)})"


def _check_is_rgb(stack: stacks.Stack, settings: Settings) -> None:
    if (
        settings.strengths
        and (settings.probes is None or any(settings.strengths))
        and (count := stack.images.shape[-1]) != 3
    ):
        raise ValueError(
            Notice(f"`chroma_strength` is for RGB images, but this one has {count} channel(s).")
        )


def _is_estimated_by_channel(noise: NoiseModel | None) -> bool:
    """Whether `noise` is unknown, and says nothing that ties it to the image's channels."""
    if noise is None or is_known(noise):
        return noise is None
    return all(np.ndim(value) == 0 for value in vars(noise).values())
