"""Plans a call, and carries it out in memory or in chunks."""

import dataclasses
import math
from typing import Any, NamedTuple

from .._input import stacks
from .._settings import Settings
from .._utils import allocator, arrays, threads
from .._utils.warnings import one_denoising_warning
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
    pixels = sum(math.prod(s.images.shape) for s in given.stacks if not arrays.is_lazy(s.images))
    results, plans = [], []
    allocator.expect_planes()
    with one_denoising_warning() as held, meter(pixels, settings.verbose, progress) as advance:
        check = Check(held)
        for stack, noise in zip(given.stacks, noises, strict=True):
            own = dataclasses.replace(settings, noise=noise)
            if arrays.is_lazy(stack.images):
                denoised, found = lazy.denoise_stack(stack, own)
            else:
                with arrays.on_device_of(stack.images), threads.sharing_cores():
                    denoised, found = eager.denoise_stack(stack, own, advance)
                    check.of_stack(stack, denoised, found, own)
            results.append(stack.restore(denoised))
            plans += found
    return Result(given.restore(results), plans)
