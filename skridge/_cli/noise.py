"""The noise of a file's image: estimated once for all its frames, and put into words."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

import skridge

from .._files.frames import Frames
from .parser import NOISE_MODELS

# Scaled frames are copies, so only this many values of a stack are offered to the estimate.
_MAX_COPIED = 1 << 23


def of_image(frames: Frames, kind: str | None) -> Any:
    """Return one noise model for all the frames, so that they are treated alike."""
    if kind is None and frames.image.noise_model is not None:
        return frames.image.noise_model
    copied = 0 if frames.image.is_physical else len(frames) * math.prod(frames.shape)
    sample = [frames[index] for index in range(0, len(frames), 1 + copied // _MAX_COPIED)]
    return skridge.estimate_noise(sample, kind, channel_axis=-1)


def as_record(model: Any) -> dict[str, Any]:
    """Return a noise model in the types of JSON."""
    kinds = {class_name: kind for kind, class_name in NOISE_MODELS.items()}
    parameters = {name: np.asarray(value).tolist() for name, value in model.get_params().items()}
    return {"noise_model": kinds[type(model).__name__], "parameters": parameters}


def describe(model: Any) -> str:
    """Return a noise model as a phrase, such as ``gaussian noise, sigma=9.98``."""
    record = as_record(model)
    values = [
        f"{name}={_rounded(value)}"
        for name, value in record["parameters"].items()
        if value is not None and np.ndim(value) < 2  # a matrix is too long for a line
    ]
    return ", ".join([f"{record['noise_model']} noise", *values])


def _rounded(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_rounded, value))  # as --sigma takes it
    return f"{float(f'{value:.4g}'):g}"  # twice, so that 12345 is 12340 and not 1.234e+04
