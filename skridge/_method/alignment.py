"""Lays the frames of a video on a canvas, each moved by whole pixels, so that the scene stays put.

A search window on the canvas is then centred where the scene has gone, and a patch that spans
several frames follows it. No pixel is interpolated, and each one is taken back to its own place.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.interface import Extent
from .._utils import arrays
from .._utils.arrays import Array


class Alignment(NamedTuple):
    """Where the frames lie on the canvas. Beyond its own pixels, a frame is mirrored."""

    corners: np.ndarray  # (D, 2): of each frame, down and across, like the next three
    margins: Extent  # how much larger than a frame the canvas is
    # Whether frames go further than that, and wrap round. So a long pan needs no more room, and a
    # point of the scene still has one place in all frames.
    wraps: tuple[bool, ...]
    period: Extent  # of a mosaic, whose colours must fall on their like

    def to_canvas(self, planes: Array) -> Array:
        """Lay out `planes` (..., D, H, W)."""
        sources = []
        for axis, side in enumerate(planes.shape[-2:]):
            margin = self.margins[axis] + -(side + self.margins[axis]) % self.period[axis]
            at = np.arange(side + margin) - self.corners[:, axis, None]
            if self.wraps[axis]:
                at = (at + margin // 2) % (side + margin) - margin // 2
            sources.append(np.pad(np.arange(side), margin, "symmetric")[at + margin])
        return _taken(planes, *sources)

    def to_frames(self, canvas: Array, shape: Extent) -> Array:
        """The inverse of `to_canvas`, for frames of this `shape` (H, W)."""
        axes = zip(self.corners.T, shape, canvas.shape[-2:], strict=True)
        return _taken(canvas, *((np.arange(side) + at[:, None]) % n for at, side, n in axes))


def overlap(frames: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The part of the scene that all these `frames` (n, h, w, ...) show. It may be empty."""
    height, width = np.maximum(frames.shape[1:3] - np.ptp(corners, axis=0), 0)
    starts = corners.max(axis=0) - corners
    parts = zip(frames, starts, strict=True)
    return np.stack([x[top : top + height, left : left + width] for x, (top, left) in parts])


def _taken(planes: Array, rows: np.ndarray, columns: np.ndarray) -> Array:
    """For each frame of `planes`, its own line of `rows` and of `columns`."""
    result = arrays.empty((*planes.shape[:-2], rows.shape[1], columns.shape[1]), planes)
    down, across = (arrays.asarray_like(x, arrays.arange(1, planes)) for x in (rows, columns))
    last = planes.ndim - 2
    for t in range(len(rows)):
        frame = arrays.take(planes[..., t, :, :], down[t, :], last - 1)
        result[..., t, :, :] = arrays.take(frame, across[t, :], last)
    return result
