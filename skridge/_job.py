"""One call of a denoiser: takes stacks through planning and the engine, batch by batch."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from tqdm.auto import tqdm

from . import _arrays, _engine, _images, _survey, _threads
from ._arrays import Array
from ._images import Images, Stack
from ._noise.estimation import complete
from ._noise.models import GaussianNoise, NoiseModel
from ._plan import Method, Plan, host_samples, is_known, plan_images

# Noise is estimated from about this many pixels, however many images there are.
_POOLED_PIXELS = 2**20


class Batch(NamedTuple):
    """Images on the backend, with what was decided about them."""

    frames: Array  # (images, H, W, C), floats, not finite where missing
    plans: list[Plan]
    sigma_map: Array | None  # (H, W, 1 or C)


class Job(NamedTuple):
    method: Method
    noise: NoiseModel | None  # None, or a parameter left None: estimated for each image
    backend: str
    n_threads: int | None
    verbose: bool
    advance: Callable[[float], None] = lambda pixels: None

    @contextlib.contextmanager
    def showing_progress(self, images: Images, runs: int = 1) -> Iterator["Job"]:
        """This job, reporting to one bar if it is verbose."""
        eager = [stack.frames for stack in images.stacks if not _arrays.is_lazy(stack.frames)]
        if not self.verbose or not eager:
            yield self
            return
        total = runs * sum(math.prod(frames.shape) for frames in eager)
        layout = "{l_bar}{bar}| {elapsed}<{remaining}"
        with tqdm(total=total, desc="Denoising", bar_format=layout) as bar:
            yield self._replace(advance=lambda pixels: bar.update(min(pixels, total - bar.n)))
            bar.update(total - bar.n)  # what rounding left

    def for_stack(self, stack: Stack) -> tuple["Job", Array | None]:
        """Check the noise against `stack`. Returns the job for it and its map of sigma, if any."""
        if self.noise is None:
            return self, None
        noise, shape = self.noise, tuple(stack.frames.shape[-3:])
        sigma = noise._sigma_map()
        if sigma is not None:
            sigma = sigma if _arrays.is_array(sigma) else np.asarray(sigma)
            if sigma.ndim == 3 and stack.channel_axis not in (None, -1):
                moved = _arrays.namespace(sigma).moveaxis(sigma, stack.channel_axis, -1)
                sigma = moved if tuple(moved.shape) == shape else sigma
            noise = GaussianNoise(sigma)
        noise._check(shape)
        if sigma is None:
            return self, None
        return self._replace(noise=noise), sigma[..., None] if sigma.ndim == 2 else sigma

    def transform(self, stack: Stack) -> Array:
        """Denoise a stack that is in memory. The result is laid out like its frames."""
        frames, result = stack.frames, None
        for index, batch in self.batches(stack):
            part = self.denoise(batch)
            part = _arrays.beside(part, frames, _images.result_type(frames))
            if tuple(part.shape) == tuple(frames.shape):
                return _images.keep_mask(part, frames)
            if not _arrays.is_writable(frames):
                part = _arrays.to_host(part)
            if result is None:
                result = _arrays.empty(tuple(frames.shape), part)
            result[index] = part
            del part, batch
        return _images.keep_mask(
            _arrays.beside(result, frames, _images.result_type(frames)), frames
        )

    def batches(self, stack: Stack) -> Iterator[tuple[tuple[Any, ...], Batch]]:
        """Small images come many at a time, and large ones singly."""
        job, sigma_map = self.for_stack(stack)
        if sigma_map is not None and _arrays.is_lazy(sigma_map):
            sigma_map = _arrays.to_host(sigma_map)
            GaussianNoise(sigma_map)._check()
        sigma_sample = None if sigma_map is None else _survey.sample(sigma_map)
        shape = stack.frames.shape[-3:]
        size = _arrays.batch_bytes(self.load(stack.frames[..., :1, :1, :1])) // (
            512 * math.prod(shape)
        )
        for index in stack.batches(max(1, size) if is_known(self.noise) else 1):
            frames = self.load(stack.frames[index])
            with _arrays.on_device_of(frames):
                plans = job.plan(_survey.sample(frames), (shape[0], shape[1]), sigma_sample)
            yield index, Batch(frames, plans, sigma_map)
            del frames

    def load(self, frames: Array) -> Array:
        """`frames` as floats on the backend."""
        with _arrays.on_device_of(frames):
            return _arrays.to_backend(_images.as_float(frames), self.backend)

    def plan(
        self, samples: Array, shape: tuple[int, int], sigma_sample: Array | None
    ) -> list[Plan]:
        with _threads.sharing_cores():  # or BLAS's threads would spin on into the first pass
            return plan_images(self.method, self.noise, samples, shape, sigma_sample)

    def denoise(self, batch: Batch, origin: tuple[int, int] = (0, 0)) -> Array:
        work = _engine.Work(self.method.group_filter, self.n_threads, self.advance, origin)
        with _arrays.on_device_of(batch.frames):
            return _engine.denoise(batch.frames, batch.plans, batch.sigma_map, work)


def learn_noise(noise: NoiseModel | None, images: Images) -> NoiseModel:
    """Complete `noise` from a bounded sample of all `images`."""
    channels = {stack.frames.shape[-1] for stack in images.stacks}
    if len(channels) > 1:
        raise ValueError(
            f"One noise model cannot describe images with {sorted(channels)} channels. Fit on "
            "images of one kind, or call transform without fit."
        )
    if noise is not None:
        noise._check(tuple(images.stacks[0].frames.shape[-3:]))
        if is_known(noise):
            return copy.deepcopy(noise)

    def pixels(side: int) -> int:
        areas = (math.prod(min(n, side) for n in s.frames.shape[-3:-1]) for s in images.stacks)
        return sum(area * stack.n_images for area, stack in zip(areas, images.stacks, strict=True))

    side = next((s for s in (_survey.SAMPLE_SIDE, 256, 128) if pixels(s) <= _POOLED_PIXELS), 64)
    every = math.ceil(pixels(side) / _POOLED_PIXELS)
    samples, seen = [], 0
    for stack in images.stacks:
        for flat in range(-seen % every, stack.n_images, every):
            index = tuple(map(int, np.unravel_index(flat, stack.frames.shape[:-3])))
            with _arrays.on_device_of(stack.frames):
                part = _arrays.computed(_survey.sample(stack.frames[(*index, None, ...)], side))
                samples += host_samples(_images.as_float(part))
        seen += stack.n_images
    with _threads.sharing_cores():
        return complete(noise, samples)
