"""What the command notices about an image: losses in storing it, and gains left unused."""

from __future__ import annotations

import math
import warnings

import numpy as np

from .._files.format import Format
from .._files.frames import Frames
from .._files.record import Image
from .axes import depth_option
from .report import Hint
from .samples import centre, spread

_SAMPLED_VALUES = 1 << 18  # of each piece
_MOST_FLUX_LOST = 0.03
# Of the residual's rms. What a denoiser leaves of the noise is about as large.
_MOST_ROUNDING = 0.25
_LEAST_CORRELATION = 0.5


class Rounding:
    """Adds up what storing the results in an image's type does to them."""

    def __init__(self, image: Image) -> None:
        self._image = image
        self._residual = self._rounding = self._flux = self._gained = 0.0

    def add(self, noisy: np.ndarray, result: np.ndarray) -> None:
        image = self._image
        if image.pixels.dtype.kind == "f":
            return
        step = 1 + result.size // _SAMPLED_VALUES
        rows = np.s_[..., :: min(step, result.shape[-3]), :, :]
        known = np.isfinite(result[rows])
        before, after = (
            (values[rows][known].astype(float) - image.offset) / image.scale
            for values in (noisy, result)
        )
        if known.any():
            error = np.rint(after) - after
            self._residual += np.sum((before - after) ** 2)
            self._rounding += np.sum(error**2)
            self._flux += np.sum(after - before.min())
            self._gained += np.sum(error)

    def warn(self, format: Format) -> None:
        # The last level of an 8-bit image cannot be seen, so only gross rounding is reported.
        most = 2 * _MOST_ROUNDING if format.for_display else _MOST_ROUNDING
        harms = []
        if abs(self._gained) > _MOST_FLUX_LOST * self._flux > 0:
            verb = "adds" if self._gained > 0 else "loses"
            harms.append(f"{verb} {abs(self._gained) / self._flux:.0%} of the counts")
        in_colour = self._image.colour in ("RGB", "CMYK")
        # A photograph whose noise is under one level looks no better in floats.
        is_photograph = format.lossy or (in_colour and self._image.pixels.itemsize == 1)
        if self._rounding > most**2 * self._residual > 0 and not is_photograph:
            ratio = math.sqrt(self._rounding / self._residual)
            harms.append(
                f"undoes much of the result (its error is {ratio:.0%} of what was removed)"
            )
        if not harms:
            return
        message = f"rounding to {self._image.pixels.dtype.name} {' and '.join(harms)}"
        if "float32" in (format.dtypes or ["float32"]) and not in_colour:
            message += "; pass --dtype float32"
        elif not format.no_conversion:  # viewers may show floats white
            message += "; for measurements, write TIFF with --dtype float32"
        warnings.warn(message, stacklevel=1)


def hint_at_depth(frames: Frames) -> None:
    """Say so if neighbouring frames show the same things, and so could denoise each other."""
    option = depth_option(frames.image)
    if option is None or frames.has_depth or frames.stack[-1] < 4 or min(frames.shape[:2]) < 16:
        return
    correlations = []
    for index in spread(frames.stack[-1] - 1, 3):
        first, second = (_detail(centre(frames, index + step)) for step in (0, 1))
        norms = np.linalg.norm(first) * np.linalg.norm(second)
        correlations.append(np.vdot(first, second) / norms if norms > 0 else 0)
    if np.median(correlations) > _LEAST_CORRELATION:
        message = f"neighbouring frames are alike; --depth-axis {option} would remove more noise"
        warnings.warn(Hint(message), stacklevel=1)


def _detail(frame: np.ndarray) -> np.ndarray:
    """Return the differences between means of 4 x 4 pixels: little noise, and no shading."""
    height, width = frame.shape[0] // 4, frame.shape[1] // 4
    squares = frame[: 4 * height, : 4 * width].reshape(height, 4, width, -1)
    with np.errstate(invalid="ignore", over="ignore"):
        means = squares.mean(axis=(1, 3), dtype=float)
        steps = np.concatenate([np.diff(means, axis=axis).ravel() for axis in (0, 1)])
    return np.where(np.abs(steps) < 1e100, steps, 0)
