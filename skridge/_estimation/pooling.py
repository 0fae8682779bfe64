"""One noise model for many images."""

import copy
import functools
import math
from collections.abc import Callable

import numpy as np

from .._input import nodata, sampling, stacks
from .._input.stacks import Stack
from .._noise import maps
from .._noise.camera import CameraNoise
from .._noise.models import NoiseModel, is_known
from .._utils import arrays, threads
from . import camera, mosaic, video

# Noise is estimated from about this many pixels, however many images there are.
_POOLED_PIXELS = 2**20
# Completes a model from what the user knows of the images; None if that turns out not to hold.
Informed = Callable[[NoiseModel | None, list[Stack]], NoiseModel | None]


def pooled_noise(
    noise: NoiseModel | None, given: list[Stack], informed: Informed | None = None
) -> NoiseModel:
    """Complete `noise` from a bounded sample of all the images."""
    channels = {stack.images.shape[-1] for stack in given}
    if len(channels) > 1:
        raise ValueError(
            f"One noise model cannot describe images with {sorted(channels)} channels. Fit on "
            "images of one kind, or call transform without fit."
        )
    given[0].align(noise)
    if noise is not None:
        noise = given[0].unwrap(noise)
    if is_known(noise):
        return copy.deepcopy(noise)
    if noise is not None and (isinstance(noise, CameraNoise) or maps.of(noise)):
        return camera.complete(noise, given, functools.partial(pooled_noise, informed=informed))
    if informed is not None and (found := informed(noise, given)) is not None:
        return found

    def pixels(side: int) -> int:
        return sum(s.n_images * sampling.sample_size(s.images.shape[-4:-1], side) for s in given)

    side = next((s for s in (sampling.SAMPLE_SIDE, 256, 128) if pixels(s) <= _POOLED_PIXELS), 64)
    every = math.ceil(pixels(side) / _POOLED_PIXELS)
    samples, seen = [], 0
    for stack in given:
        for flat in range(-seen % every, stack.n_images, every):
            index = tuple(map(int, np.unravel_index(flat, stack.images.shape[:-4])))
            with arrays.on_device_of(stack.images):
                image = stack.images[(*index, None, ...)]
                part = arrays.computed(sampling.sample(image, side, stack.pattern))
            with arrays.on_device_of(part):  # that of a lazy array shows only now
                part = stacks.as_float(part)
                part = nodata.hidden(part, nodata.find(part, solid=True, scattered=True))
                samples += sampling.as_slices(part)
        seen += stack.n_images
    shapes = {tuple(stack.images.shape[-4:-1]) for stack in given}
    lazy = any(arrays.is_lazy(stack.images) for stack in given)
    layout = sampling.positions(shapes.pop(), lazy, side) if len(shapes) == 1 else None
    with threads.sharing_cores():
        if (pattern := given[0].pattern) is not None:
            return mosaic.estimate(noise, samples, pattern)
        return video.between_frames(noise, samples, layout, lambda: _first_video(given[0]))


def noise_in_time(noise: NoiseModel | None, stack: Stack) -> NoiseModel | None:
    """`noise` with values for each frame of the first video, or None if one will do for all."""
    frames = None if stack.pattern is not None else _first_video(stack)
    return None if frames is None else video.noise_in_time(noise, frames)


def _first_video(stack: Stack) -> video.Frames | None:
    """None if it has no depth, or too many channels."""
    first = stack.images[(*(0,) * (stack.images.ndim - 4), None, ...)]
    with arrays.on_device_of(first):
        middles = sampling.middles(first)
        if first.shape[1] == 1 or middles.shape[-1] < first.shape[-1]:
            return None
        parts = [arrays.computed(x) for x in (middles, sampling.sample(first))]
    with arrays.on_device_of(parts[0]):
        middles, sample = map(stacks.as_float, parts)
        (marked,) = nodata.find(sample, solid=True, scattered=True)
        return video.read(middles[0, ...], sample[0, ...], marked, (1, 1))
