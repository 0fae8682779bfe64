"""Denoising one image of a file: in place and a slab at a time, or lazily."""

from __future__ import annotations

import math
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import skridge

from .._files.frames import Frames
from .._files.limits import memory_size
from .._files.record import FileError, Image
from . import axes, checks, noise
from .parser import METHODS, PARAMETERS
from .report import UsageError, cause
from .samples import middle

# Independent frames are handed to the library this many values at a time.
_BATCH_VALUES = 1 << 16
# A slab's margins are denoised twice, so it has at least this many values, and these many margins'
# worth of frames, if memory allows.
_SLAB_VALUES, _SLAB_MARGINS = 1 << 22, 8
_MARGIN = 8  # frames; those further away change a result too little to see
_BYTES_PER_VALUE = 48  # while a volume is denoised
_LAZY_VALUES = 1 << 22


class Slab(NamedTuple):
    """A run of frames, and those among them that it is to denoise."""

    outer: tuple[int, ...]
    start: int
    own_start: int
    own_stop: int
    stop: int


def build_denoiser(options: Namespace) -> Any:
    """Return the denoiser that the options describe, for frames with their channels last."""
    denoiser = getattr(skridge, METHODS[options.method])(channel_axis=-1)
    given = {
        name: value for name in PARAMETERS if (value := getattr(options, name, None)) is not None
    }
    for name in given:
        if name not in denoiser.get_params():
            raise UsageError(f"--method {options.method} has no --{name.replace('_', '-')}")
    try:
        # Once, on a few pixels, so that a mistake is not reported for every file.
        sigma = given.get("sigma", 1.0)
        trial = given | ({} if "sigma" in given else {"sigma": sigma, "noise_model": None})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pixels = np.zeros((2, 6, 6, 1 if "mosaic" in given else np.size(sigma)), np.float32)
            denoiser.set_params(depth_axis=0, **trial).transform(pixels)
    except (ValueError, TypeError, ImportError, RuntimeError) as error:
        raise UsageError(cause(error)) from error
    return denoiser.set_params(**{"sigma": None, "depth_axis": None} | given)


def changed(denoiser: Any, **parameters: Any) -> Any:
    return type(denoiser)(**denoiser.get_params(deep=False) | parameters)


def for_frames(denoiser: Any, frames: Frames) -> Any:
    """Return a denoiser that also knows what the file says of these frames."""
    parameters, image = denoiser.get_params(deep=False), frames.image
    if frames.has_depth:
        parameters["depth_axis"] = -4
    elif image.depth:  # a volume of one slice
        parameters |= {"patch_depth": None, "window_depth": None}
    elif parameters["patch_depth"] or parameters["window_depth"]:
        raise FileError("--patch-depth and --window-depth count slices, so they need --depth-axis")
    if image.mosaic is not None and parameters["mosaic"] is None:
        parameters["mosaic"] = image.mosaic
    if parameters["sigma"] is None and parameters["noise_model"] is None and image.noise_model:
        parameters["noise_model"] = noise.recorded(frames, parameters["mosaic"])
    return changed(denoiser, **parameters)


def shared_model(denoiser: Any, frames: Frames) -> Any:
    """Return the one model for all the frames, or None if each needs its own."""
    if (given := denoiser._settings().noise) is not None and given._is_complete():
        return given
    model = noise.pooled(denoiser, [noise.sample(frames)])
    return None if denoiser.mosaic is None and noise.differs_between(frames, model) else model


def denoise_image(
    image: Image,
    denoiser: Any,
    options: Namespace,
    rounding: checks.Rounding,
    progress: Callable[[float], None],
) -> str:
    """Denoise an image, and return its noise in words."""
    if image.bilevel:
        return "two colours only, left as it is"
    noisy, clean = axes.frames(image.source or image, options), axes.frames(image, options)
    denoiser = for_frames(denoiser, noisy)
    if options.depth_axis == "auto":
        checks.hint_at_depth(noisy)
    slabs = list(_slabs(noisy, denoiser))
    # One image in one piece has its noise estimated in the run itself.
    whole = len(slabs) == 1 and (len(noisy) == 1 or noisy.has_depth) and not image.is_lazy
    if not whole and (model := shared_model(denoiser, noisy)) is not None:
        denoiser.set_params(sigma=None, noise_model=model)
    if image.is_lazy:
        models = _denoise_lazily(noisy, clean, denoiser, rounding)
    else:
        models = _denoise_in_place(noisy, clean, slabs, denoiser, rounding, progress)
    first, last = noise.describe(models[0]), noise.describe(models[-1])
    text = first if first == last else f"noise that differs between frames, from {first} to {last}"
    return f"{text}, across {noisy.stack[-1]} slices" if noisy.has_depth else text


def _slabs(frames: Frames, denoiser: Any) -> Iterator[Slab]:
    *outer, length = frames.stack or (1,)
    margin, size = 0, max(1, _BATCH_VALUES // math.prod(frames.shape))
    if frames.has_depth:
        asked = (np.max(n or 0) for n in (denoiser.patch_depth, denoiser.window_depth))
        margin, n_values = max(_MARGIN, *map(int, asked)), math.prod(frames.shape)
        deepest = max(_SLAB_MARGINS * margin, _SLAB_VALUES // n_values)
        deepest = int(min(deepest, max(4, memory_size() / 2 / _BYTES_PER_VALUE / n_values)))
        margin = min(margin, deepest // 4)
        n_slabs = max(1, math.ceil((length - 2 * margin) / (deepest - 2 * margin)))
        size = math.ceil(length / n_slabs)
    for index in np.ndindex(*outer):
        for start in range(0, length, size):
            stop = min(start + size, length)
            yield Slab(index, max(0, start - margin), start, stop, min(stop + margin, length))


def _denoise_in_place(
    noisy: Frames,
    clean: Frames,
    slabs: list[Slab],
    denoiser: Any,
    rounding: checks.Rounding,
    progress: Callable[[float], None],
) -> list[Any]:
    """Return the noise models of the first frame and the last."""

    def index(slab: Slab, start: int, stop: int) -> tuple[Any, ...]:
        return (*slab.outer, slice(start, stop)) if noisy.stack else ()

    models: list[Any] = []
    overwritten = None  # the noisy frames before this slab's own, whose place now holds results
    for done, (slab, following) in enumerate(zip(slabs, [*slabs[1:], None], strict=True)):
        values = noisy[index(slab, slab.own_start, slab.stop)]
        if overwritten is not None:
            values = np.concatenate([overwritten, values])
        run = denoiser._run(values, lambda share, done=done: progress((done + share) / len(slabs)))
        models = [models[0] if models else run.plans[0].noise, run.plans[-1].noise]
        own = slice(slab.own_start - slab.start, slab.own_stop - slab.start) if noisy.stack else ...
        overwritten = None
        if following and following.start < following.own_start:
            overwritten = values[following.start - slab.start : slab.own_stop - slab.start].copy()
        rounding.add(values[own], run.denoised[own])
        clean[index(slab, slab.own_start, slab.own_stop)] = run.denoised[own]
        del values, run
    return models


def _denoise_lazily(
    noisy: Frames, clean: Frames, denoiser: Any, rounding: checks.Rounding
) -> list[Any]:
    """Leave the work to the writing, after a trial on the middle that gives any warnings now."""
    from .._estimation.pooling import of_window

    values: Any = noisy[()]
    sides = [1] * len(noisy.stack) + [192, 192]
    if noisy.has_depth:
        sides[-3:] = 12, 96, 96
    part = tuple(map(middle, values.shape, sides))
    trial, model = np.asarray(values[part]), denoiser.noise_model
    shared = not isinstance(model, str | None)
    run = changed(denoiser, noise_model=of_window(model, *part[-2:]) if shared else model)._run(
        trial
    )
    rounding.add(trial, run.denoised)

    # A chunk that is a whole large plane makes too large a task.
    size = math.prod(values.chunksize[-4 if noisy.has_depth else -3 :])
    parts = math.ceil(math.sqrt(size / _LAZY_VALUES))
    sizes = {axis: max(128, math.ceil(values.chunksize[axis] / parts)) for axis in (-3, -2)}
    values = values.rechunk(sizes) if parts > 1 else values
    clean.assign_lazily(_transform_each(denoiser, values, 4 if noisy.has_depth else 3))
    return [model if shared else run.plans[0].noise]


def _transform_each(denoiser: Any, values: Any, n_axes: int) -> Any:
    """Give the library large images singly, so that it plans each once and ahead of the work."""
    if values.ndim == n_axes or math.prod(values.numblocks[-n_axes:]) <= 4:
        return denoiser.transform(values)
    return np.stack([_transform_each(denoiser, image, n_axes) for image in values])
