"""The noise of a file's image: estimated once for all its frames, and put into words."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

import skridge

from .._files.frames import Frames
from .report import Hint
from .samples import centre, middle, spread

# Scaled frames are copies, so only this many values of a stack are offered to the estimate.
_MAX_COPIED = 1 << 23
# Frames whose noise differs by more than this factor, beyond what the model explains, get a
# model each. Estimates of equal noise differ by far less, even on small frames.
_MOST_SPREAD = 1.6
_MOST_LISTED = 6  # channels
_SIDE = 192  # of the part of each frame that is compared
# Of the estimated deviation over the recorded one. Texture can only raise an estimate.
_PROFILE_LIMITS = 0.85, 1.3


def pooled(denoiser: Any, stacks: Iterable[Any]) -> Any:
    """Return one model for all the frames, so that they are treated alike."""
    return type(denoiser)(**denoiser.get_params(deep=False)).fit(list(stacks))._settings().noise


def sample(frames: Frames) -> Any:
    """Return the frames, or enough of them to estimate their noise."""
    copied = 0 if frames.image.is_physical else len(frames) * math.prod(frames.shape)
    if copied <= _MAX_COPIED or not frames.stack:
        return frames[()]
    step = math.ceil((copied / _MAX_COPIED) ** (1 / len(frames.stack)))
    return frames[(slice(None, None, step),) * len(frames.stack)]


def recorded(frames: Frames, mosaic: Any) -> Any:
    """Return the noise model that the file records, or None if its pixels contradict that."""
    from .._input.pattern import parse
    from .._normalise.mosaic import MosaicNormaliser

    claimed = frames.image.noise_model
    try:
        found = skridge.estimate_noise(
            sample(frames), "poisson-gaussian", channel_axis=-1, mosaic=mosaic
        )
    except ValueError:  # too small to tell
        return claimed
    signal = np.nan_to_num(centre(frames, 0, 768)).astype(float)
    ours, theirs = (
        model.variance(signal)
        if mosaic is None
        else MosaicNormaliser(parse(mosaic)).variance(model, signal)
        for model in (found, claimed)
    )
    ratio = np.sqrt(np.median(ours.clip(0) / theirs.clip(1e-30)))
    if _PROFILE_LIMITS[0] < ratio < _PROFILE_LIMITS[1]:
        return claimed
    message = f"the image has {ratio:.2g} times the noise of its noise profile, which is not used"
    warnings.warn(Hint(message), stacklevel=1)
    return None


def differs_between(frames: Frames, model: Any) -> bool:
    """Return whether one model is wrong for these frames, as for the colours of a FITS cube."""
    if frames.has_depth or len(frames) == 1:
        return False
    from .._estimation.pooling import of_window

    levels, model = [], of_window(model, *(middle(side, _SIDE) for side in frames.shape[:2]))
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


def as_record(model: Any) -> dict[str, Any]:
    """Return a noise model in the types of JSON. Of a map of sigma, it has a coarse grid."""
    from .._estimation.pooling import coarse_map
    from .._settings import NOISE_MODELS

    if (sigmas := coarse_map(model)) is not None:
        return {"noise_model": "local", "parameters": {"sigma": sigmas.tolist()}}
    kind = next(name for name, cls in NOISE_MODELS.items() if isinstance(model, cls))
    parameters = {name: np.asarray(value).tolist() for name, value in model.get_params().items()}
    return {"noise_model": kind, "parameters": parameters}


def describe(model: Any) -> str:
    """Return a noise model as a phrase, such as ``gaussian noise, sigma=9.98``."""
    kind, parameters = as_record(model).values()
    if kind == "local":
        return f"local noise, sigma {_span(parameters['sigma'])}"
    values = [
        f"{name}={_rounded(value)}" if np.size(value) <= _MOST_LISTED else f"{name} {_span(value)}"
        for name, value in parameters.items()
        if value is not None and np.ndim(value) < 2  # a matrix is too long for a line
    ]
    return ", ".join([f"{kind} noise", *values])


def _span(values: Any) -> str:
    return f"from {_rounded(np.min(values))} to {_rounded(np.max(values))}"


def _rounded(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_rounded, value))  # as --sigma takes it
    return f"{float(f'{value:.4g}'):g}"  # twice, so that 12345 is 12340 and not 1.234e+04
