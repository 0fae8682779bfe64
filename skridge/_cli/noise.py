"""The noise of a file's image: one model for all its frames, and for parts of them."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

import skridge

from .. import _frontend
from .._files.frames import Frames
from .nodata import MaskedFrames
from .report import Hint
from .samples import centre, middle, spread

# Scaled or masked frames are copies, so the estimate gets only this many values of a stack.
_MAX_COPIED = 1 << 23
# Frames whose noise differs by more than this factor, beyond what the model explains, get a
# model each. Estimates of equal noise differ by far less, even on small frames.
_MOST_SPREAD = 1.6
_SIDE = 192  # of the part of each frame that is compared
# Of the estimated sigma over the recorded one. Texture can only raise an estimate.
_PROFILE_LIMITS = 0.85, 1.3


def has_map_for_each(denoiser: Any, frames: Frames) -> bool:
    """Return whether ``sigma`` has the shape of all the frames, and they are several images."""
    return np.ndim(denoiser.sigma) > 3 + frames.has_depth


def for_part(denoiser: Any, frames: Frames, index: tuple[Any, ...], *window: slice) -> Any:
    """Return the denoiser for ``frames[index]``, or for these rows and columns of them.

    The index ends in a slice, which has one frame if each has its own map.
    """
    if has_map_for_each(denoiser, frames):
        sigma = denoiser.sigma[index[:-1] if frames.has_depth else index]
        denoiser = _frontend.changed(denoiser, sigma=sigma if frames.has_depth else sigma[0])
    if (model := _frontend.known_noise(denoiser)) is None:
        return denoiser
    rows, columns = window or (slice(None),) * 2
    model = _frontend.of_window(model, rows, columns, *index[-1:] * frames.has_depth)
    return _frontend.changed(denoiser, sigma=None, noise_model=model)


def of_frames(denoiser: Any, frames: Frames) -> Any:
    """Return the one model for all the frames, or None if each needs its own."""
    if has_map_for_each(denoiser, frames):
        return None
    if (model := _frontend.known_noise(denoiser)) is not None:
        return model
    values = sample(frames)
    if (model := _frontend.noise_in_time(denoiser, values)) is not None:
        return model if len(frames) == values.shape[-4] else None  # it is of those frames alone
    model = _frontend.pooled_noise(denoiser, [values])
    one_sensor = denoiser.mosaic is not None or isinstance(model, skridge.CameraNoise)
    return None if not one_sensor and _differs_between(frames, model) else model


def sample(frames: Frames) -> Any:
    """Return the frames, or enough of them to estimate their noise."""
    image = frames.image
    is_view = image.is_lazy or (image.is_physical and not isinstance(frames, MaskedFrames))
    copied = 0 if is_view else len(frames) * math.prod(frames.shape)
    if copied <= _MAX_COPIED or not frames.stack:
        return frames[()]
    if frames.has_depth:  # its frames are compared with their neighbours, so none is left out
        count = max(4, _MAX_COPIED // math.prod(frames.shape))
        return frames[(*(n // 2 for n in frames.stack[:-1]), middle(frames.stack[-1], count))]
    step = math.ceil((copied / _MAX_COPIED) ** (1 / len(frames.stack)))
    return frames[(slice(None, None, step),) * len(frames.stack)]


def of_profile(frames: Frames, mosaic: Any) -> Any:
    """Return the noise model that the file records, or None if its pixels contradict that."""
    claimed = frames.image.noise_model
    try:
        found = skridge.estimate_noise(
            sample(frames), "poisson-gaussian", channel_axis=-1, mosaic=mosaic
        )
    except ValueError:  # too small to tell
        return claimed
    signal = np.nan_to_num(centre(frames, 0, 768)).astype(float)
    ours, theirs = (_frontend.variance(model, signal, mosaic) for model in (found, claimed))
    ratio = np.sqrt(np.median(ours.clip(0) / theirs.clip(1e-30)))
    if _PROFILE_LIMITS[0] < ratio < _PROFILE_LIMITS[1]:
        return claimed
    message = f"the image has {ratio:.2g} times the noise of its noise profile, which is not used"
    warnings.warn(Hint(message), stacklevel=1)
    return None


def _differs_between(frames: Frames, model: Any) -> bool:
    """Return whether one model is wrong for these frames, as for the colours of a FITS cube."""
    if frames.has_depth or len(frames) == 1:
        return False
    window = (middle(side, _SIDE) for side in frames.shape[:2])
    levels, model = [], _frontend.of_window(model, *window)
    for index in spread(len(frames), 4):
        frame = centre(frames, index, _SIDE).astype(float)
        try:
            own = skridge.estimate_noise(frame, "gaussian", channel_axis=-1).sigma
            expected = np.nanmean(model.variance(frame))
        except ValueError:  # too small or empty to tell
            continue
        if expected > 0 and np.any(own):
            levels.append(math.sqrt(np.mean(np.square(own)) / expected))
    return bool(levels) and max(levels) > _MOST_SPREAD * min(levels)
