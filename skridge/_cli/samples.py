"""Small parts of an image, for the checks that must not cost much."""

from __future__ import annotations

import numpy as np

from .._files.frames import Frames


def spread(length: int, most: int) -> list[int]:
    """Return up to ``most`` indices, from the first to the last."""
    return np.unique(np.linspace(0, length - 1, most).round().astype(int)).tolist()


def middle(length: int, most: int) -> slice:
    # A multiple of 12 keeps the phase of a colour filter array.
    start = max(0, length - most) // 24 * 12
    return slice(start, start + most)


def centre(frames: Frames, index: int, side: int = 192) -> np.ndarray:
    """Return the middle of a frame, in memory."""
    position = map(int, np.unravel_index(index, frames.stack))
    return np.asarray(frames[(*position, *(middle(n, side) for n in frames.shape[:2]))])


def mean_and_span(frames: Frames) -> tuple[float, float]:
    """Return the mean of the middle frame, and the span of values from its black to its white."""
    image, index = frames.image, len(frames) // 2
    position = map(int, np.unravel_index(index, frames.stack))
    steps = (slice(None, None, side // 128 | 1) for side in frames.shape[:2])
    values = centre(frames, index) if image.is_lazy else frames[(*position, *steps)]
    if not (values := values[np.isfinite(values)].astype(float)).size:
        return 0.0, 0.0
    dtype = image.pixels.dtype
    if image.is_physical and (dtype == np.uint8 or (dtype == np.uint16 and image.colour == "RGB")):
        return values.mean(), 2 ** (image.bits or 8 * dtype.itemsize) - 1
    with np.errstate(all="ignore"):
        return values.mean(), np.ptp(np.percentile(values, [0.5, 99.5]))
