"""Estimates what a sensor adds to every frame of a video: the noise in its mean over time."""

import dataclasses
import operator
from typing import NamedTuple

import numpy as np

from .. import _settings
from .._estimation import camera, fixed_stripes
from .._estimation.pooling import pooled_noise
from .._estimation.stripes import take_stripes
from .._input import nodata, sampling, stacks
from .._input.pattern import Pattern
from .._input.stacks import Layout, Stack
from .._noise import maps
from .._noise.camera import CameraNoise
from .._noise.models import GaussianNoise, NoiseModel
from .._normalise import flat_field
from .._normalise.survey import survey
from .._settings import Settings
from .._utils import arrays
from .._utils.arrays import Array
from . import eager

_MOST_FRAMES, _MOST_VIDEOS = 256, 8
_BAND = 256  # the rows on which the offsets of columns are measured, and the other way round
_FAINTEST = 0.02  # a pattern's variance, over that of a frame's own noise
_SMALLEST_SIDE = 16


class Mean(NamedTuple):
    image: np.ndarray  # (H, W, C), NaN where it is missing in all frames
    sigma: np.ndarray  # (C,): of the noise that is new in each frame
    n_frames: int


def completed(
    noise: NoiseModel | None, given: list[Stack], settings: Settings | None = None
) -> NoiseModel:
    """As `pooled_noise`, but the missing offset of a camera is a map if these are videos."""
    shapes, pattern = {tuple(stack.images.shape[-3:]) for stack in given}, given[0].pattern
    if (
        not isinstance(noise, CameraNoise)
        or noise.offset is not None
        or len(shapes) > 1
        or min(shapes.pop()[:2]) < _SMALLEST_SIDE
        or any(stack.images.shape[-4] == 1 for stack in given)
    ):
        return pooled_noise(noise, given)
    videos = [(stack.images, index) for stack in given for index in stack.batches(1)]
    videos = [videos[i] for i in sampling.spread_out(range(len(videos)), _MOST_VIDEOS)]
    offsets = _of_pixels(_mean([x[index][0, ...] for x, index in videos]), pattern, settings)
    model = pooled_noise(noise, [_less(camera.thinned(stack), offsets) for stack in given])
    level = np.asarray(vars(model)["offset"])
    # A map's values for each colour would count as a fixed pattern.
    offsets += level if pattern is None else level.mean()
    axes = given[0].axes.replace("D", "")  # a map has the image's own order
    offsets = np.moveaxis(offsets, -1, axes.index("C")) if "C" in axes else offsets[..., 0]
    return maps.replaced(model, {"offset": offsets})


def without_stripes(stack: Stack) -> list[Stack]:
    """The whole `stack`, or its videos singly and less the offsets of their rows and columns."""
    waits = arrays.is_lazy(stack.images) and stack.n_images > 1  # nothing of it is read yet
    if stack.images.shape[-4] == 1 or stack.pattern is not None or waits:
        return [stack]
    videos = [stack._replace(images=stack.images[index]) for index in stack.batches(1)]
    levelled = list(map(_levelled, videos))
    return [stack] if all(map(operator.is_, videos, levelled)) else levelled


def _levelled(video: Stack) -> Stack:
    frames = video.images[0, ...]
    with arrays.on_device_of(frames):
        sample = _mean([sampling.sample(frames)]).image
    stripes = np.sqrt(np.einsum("acc->ac", take_stripes([sample])[1]))
    for axis in np.flatnonzero(stripes.any(axis=1)).tolist():
        start = max(frames.shape[2 - axis] - _BAND, 0) // 2
        band = slice(start, min(start + _BAND, frames.shape[2 - axis]))
        mean = _mean([frames[:, band, ...] if axis else frames[:, :, band, :]]).image
        sigma = survey(mean[None, None]).roughness[0]
        offsets = np.zeros((1, mean.shape[axis], mean.shape[2]))
        for c in np.flatnonzero(stripes[axis]):
            own = mean[..., c] if axis else mean[..., c].T
            offsets[0, :, c] = fixed_stripes.of_columns(own, sigma[c], stripes[axis, c])
        video = _less(video, offsets if axis else offsets.swapaxes(0, 1))
    return video


def _of_pixels(mean: Mean, pattern: Pattern | None, settings: Settings | None) -> np.ndarray:
    model = pooled_noise(GaussianNoise(), [_as_stack(mean.image, pattern)])
    total = np.asarray(vars(model)["sigma"]) ** 2
    total = total if pattern is None else total.mean()
    fixed = total - mean.sigma**2 / mean.n_frames
    share = np.where(fixed > _FAINTEST * mean.sigma**2, fixed / np.where(total > 0, total, 1), 0)
    offsets = share * _removed(mean.image, model, pattern, settings)
    return offsets - offsets.mean(axis=(0, 1))


def _removed(
    image: np.ndarray, noise: NoiseModel, pattern: Pattern | None, settings: Settings | None
) -> np.ndarray:
    """What the best preset takes out of `image` (H, W, C). Zero where that is missing."""
    own = _settings.check(
        *_settings.ridge_method("affine", "best"),
        noise_model=noise,
        n_threads=settings and settings.n_threads,
        separate_channels=bool(settings and settings.separate_channels),
    )
    own = dataclasses.replace(own, layout=Layout(pattern=pattern))
    denoised = eager.denoise_stack(_as_stack(image, pattern), own, lambda values: None)[0]
    return np.nan_to_num(image - denoised[0, 0])


def _as_stack(image: np.ndarray, pattern: Pattern | None) -> Stack:
    return Stack(image[None, None], "HWC", lambda result: result, pattern=pattern)


def _mean(videos: list[Array]) -> Mean:
    """Of some frames of each of `videos` (D, H, W, C)."""
    total, count, changes = 0, 0, []
    for video in videos:
        step = -(-video.shape[0] * len(videos) // _MOST_FRAMES)
        batch = max(2, 2**24 // (video.shape[1] * video.shape[2] * video.shape[3])) * step
        for start in range(0, video.shape[0], batch):
            frames = _on_host(video[start : min(start + batch, video.shape[0]) : step, ...])
            present = np.isfinite(frames)
            total += frames.sum(axis=0, dtype=float, where=present)
            count += present.sum(axis=0)
            with np.errstate(invalid="ignore"):
                changes.append(np.diff(sampling.sample(frames[:4], 128), axis=0) / np.sqrt(2))
    image = np.where(count, total, np.nan) / np.maximum(count, 1)
    return Mean(image, survey(np.concatenate(changes)[None]).roughness[0], int(np.max(count)) or 1)


def _on_host(frames: Array) -> np.ndarray:
    """As floats, with NaN for no-data values."""
    with arrays.on_device_of(frames):
        frames = arrays.computed(frames)
    with arrays.on_device_of(frames):  # that of a lazy array shows only now
        host = arrays.to_host(stacks.as_float(frames))[None]
    return nodata.hidden(host, nodata.find(sampling.sample(host), solid=True, scattered=True))[0]


def _less(stack: Stack, offsets: np.ndarray) -> Stack:
    return flat_field.corrected(stack, CameraNoise(1.0, offsets[None], 0.0))[0]
