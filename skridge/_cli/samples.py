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
