"""Denoising one image of a file: in place and a slab at a time, or lazily."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import _frontend
from .._files.frames import Frames
from .._files.limits import memory_size
from .._frontend import Progress, part_of
from . import noise
from .checks import Rounding
from .samples import middle

# Independent frames are handed to the library this many values at a time.
_BATCH_VALUES = 1 << 16
# A slab's halos are denoised twice, so it has at least this many values, and is this many halos
# deep, if memory allows.
_SLAB_VALUES, _SLAB_HALOS = 1 << 22, 8
_BYTES_PER_VALUE = 48  # while a volume is denoised
_LAZY_VALUES = 1 << 22


class Slab(NamedTuple):
    """A run of frames, and those among them that it is to denoise."""

    outer: tuple[int, ...]
    start: int
    own_start: int
    own_stop: int
    stop: int


class Job(NamedTuple):
    """The frames of one image: what is read, and where the results go."""

    noisy: Frames
    clean: Frames  # in the same memory, unless the type changes
    errors: Frames | None
    rounding: Rounding

    def of_channel(self, index: int) -> Job:
        errors = None if self.errors is None else self.errors.channel(index)
        return Job(self.noisy.channel(index), self.clean.channel(index), errors, self.rounding)

    def errors_of(self, denoiser: Any, values: Any, progress: Progress | None = None) -> Any:
        """Return the standard errors, in the units of the output."""
        errors, image = _frontend.estimate_error(denoiser, values, progress), self.clean.image
        return errors / abs(image.scale) if image.source and image.scale != 1 else errors


def denoise_image(job: Job, denoiser: Any, progress: Progress) -> list[Any]:
    """Return the noise models of the first frame and the last."""
    noisy = job.noisy
    slabs = list(_slabs(noisy, denoiser))
    # One image in one piece has its noise estimated in the run itself.
    whole = len(slabs) == 1 and (len(noisy) == 1 or noisy.has_depth) and not noisy.image.is_lazy
    n_channels, is_lazy = noisy.shape[-1], noisy.image.is_lazy
    apart = denoiser.separate_channels and n_channels > 1 and _is_all_unknown(denoiser)
    if apart and not (whole or is_lazy):  # one estimate for all would choose one kind of noise
        each = [
            denoise_image(job.of_channel(index), denoiser, part_of(progress, index, n_channels))
            for index in range(n_channels)
        ]
        return [each[0][0], each[-1][-1]]
    if not (whole or apart) and (model := noise.of_frames(denoiser, noisy)) is not None:
        denoiser = _frontend.changed(denoiser, sigma=None, noise_model=model)
    if is_lazy:
        return _denoise_lazily(job, denoiser)
    return _denoise_in_place(job, slabs, denoiser, progress)


def _is_all_unknown(denoiser: Any) -> bool:
    return denoiser.sigma is None and isinstance(denoiser.noise_model, str | None)


def _slabs(frames: Frames, denoiser: Any) -> Iterator[Slab]:
    *outer, length = frames.stack or (1,)
    halo, size = 0, max(1, _BATCH_VALUES // math.prod(frames.shape))
    if frames.has_depth:
        halo, n_values = _frontend.halo(denoiser).slices, math.prod(frames.shape)
        deepest = max(_SLAB_HALOS * halo, _SLAB_VALUES // n_values)
        deepest = int(min(deepest, max(4, memory_size() / 2 / _BYTES_PER_VALUE / n_values)))
        halo = min(halo, deepest // 4)
        n_slabs = max(1, math.ceil((length - 2 * halo) / (deepest - 2 * halo)))
        size = math.ceil(length / n_slabs)
    elif noise.has_map_for_each(denoiser, frames):
        size = 1
    for index in np.ndindex(*outer):
        for start in range(0, length, size):
            stop = min(start + size, length)
            yield Slab(index, max(0, start - halo), start, stop, min(stop + halo, length))


def _denoise_in_place(job: Job, slabs: list[Slab], denoiser: Any, progress: Progress) -> list[Any]:
    noisy, n_runs = job.noisy, 1 if job.errors is None else 1 + _frontend.ERROR_RUNS

    def index(slab: Slab, start: int, stop: int) -> tuple[Any, ...]:
        return (*slab.outer, slice(start, stop)) if noisy.stack else ()

    models: list[Any] = []
    overwritten = None  # the noisy frames before this slab's own, whose place now holds results
    for done, (slab, following) in enumerate(zip(slabs, [*slabs[1:], None], strict=True)):
        values = noisy[index(slab, slab.own_start, slab.stop)]
        if overwritten is not None:
            values = np.concatenate([overwritten, values])
        own = slice(slab.own_start - slab.start, slab.own_stop - slab.start) if noisy.stack else ...
        place, share = (
            index(slab, slab.own_start, slab.own_stop),
            part_of(progress, done, len(slabs)),
        )
        for_slab = noise.for_part(denoiser, noisy, index(slab, slab.start, slab.stop))
        run = _frontend.denoise(for_slab, values, part_of(share, 0, n_runs))
        models = [models[0] if models else run.noise_models[0], run.noise_models[-1]]
        if job.errors is not None:  # a view, since assigning to frames would skip NaN
            rest = part_of(share, 1, n_runs, n_runs - 1)
            job.errors[place][...] = job.errors_of(for_slab, values, rest)[own]
        overwritten = None
        if following and following.start < following.own_start:
            overwritten = values[following.start - slab.start : slab.own_stop - slab.start].copy()
        job.rounding.add(values[own], run.image[own])
        job.clean[place] = run.image[own]
        del values, run
    return models


def _denoise_lazily(job: Job, denoiser: Any) -> list[Any]:
    """Leave the work to the writing, after a trial on the middle that gives any warnings now."""
    noisy, n_axes = job.noisy, 3 + job.noisy.has_depth
    values: Any = noisy[()]
    depth, side = (12, 96) if noisy.has_depth else (1, 192)
    index = (*(n // 2 for n in noisy.stack[:-1]), *(middle(n, depth) for n in noisy.stack[-1:]))
    window = [middle(n, side) for n in noisy.shape[:2]]
    trial = np.asarray(values[(*index, *window)])
    run = _frontend.denoise(noise.for_part(denoiser, noisy, index, *window), trial)
    job.rounding.add(trial, run.image)

    # A chunk that is a whole large plane makes too large a task.
    parts = math.ceil(math.sqrt(math.prod(values.chunksize[-n_axes:]) / _LAZY_VALUES))
    sizes = {axis: max(128, math.ceil(values.chunksize[axis] / parts)) for axis in (-3, -2)}
    values = values.rechunk(sizes) if parts > 1 else values

    def of_each(function: Any, denoiser: Any, values: Any) -> Any:
        """Give the library large images singly, so that it plans each once, ahead of the work."""
        own_maps = np.ndim(denoiser.sigma) > n_axes
        if values.ndim == n_axes or (math.prod(values.numblocks[-n_axes:]) <= 4 and not own_maps):
            return function(denoiser, values)
        sigmas = denoiser.sigma if own_maps else [denoiser.sigma] * len(values)
        each = (_frontend.changed(denoiser, sigma=sigma) for sigma in sigmas)
        return np.stack([of_each(function, *pair) for pair in zip(each, values, strict=True)])

    if job.errors is not None:
        job.errors.assign_lazily(of_each(job.errors_of, denoiser, values))
    job.clean.assign_lazily(of_each(type(denoiser).transform, denoiser, values))
    shared = None if noise.has_map_for_each(denoiser, noisy) else _frontend.known_noise(denoiser)
    return [shared or run.noise_models[0]]
