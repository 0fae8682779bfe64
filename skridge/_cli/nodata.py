"""``--nodata``: values that mean "missing", and are written back unchanged."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._files.frames import Frames
from .._files.record import Image


def frames(image: Image, values: Sequence[float] | None, **layout: Any) -> Frames:
    return MaskedFrames(image, values, **layout) if values else Frames(image, **layout)


class MaskedFrames(Frames):
    """Frames that read as NaN at the no-data values, and whose other pixels never take those."""

    def __init__(self, image: Image, values: Sequence[float], **layout: Any) -> None:
        super().__init__(image, **layout)
        dtype, stored = image.pixels.dtype, (np.array(values) - image.offset) / image.scale
        if dtype.kind in "iu":
            whole, limits = np.rint(stored), np.iinfo(dtype)
            stored = whole[
                (abs(stored - whole) < 0.01) & (whole.clip(limits.min, limits.max) == whole)
            ]
        with np.errstate(over="ignore", invalid="ignore"):
            self._nodata = stored.astype(dtype)

    def __getitem__(self, index: int | tuple[Any, ...]) -> np.ndarray:
        values, stored = super().__getitem__(index), self._stored[self._position(index)]
        values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
        return np.where(np.isin(stored, self._nodata), values.dtype.type(np.nan), values)

    def __setitem__(self, index: int | tuple[Any, ...], values: np.ndarray) -> None:
        stored = self._stored[self._position(index)]
        before = stored.copy()
        super().__setitem__(index, values)
        stored[...] = _with_same_gaps(before, stored, self._nodata)

    def assign_lazily(self, values: Any) -> None:
        before = self.image.pixels
        super().assign_lazily(np.where(np.isnan(values), self._stored, values))
        after, nodata = self.image.pixels, self._nodata.tolist()
        self.image.pixels = before.map_blocks(_with_same_gaps, after, nodata, meta=after)


def _with_same_gaps(before: np.ndarray, after: np.ndarray, nodata: Any) -> np.ndarray:
    """Return ``after`` with no-data values exactly where ``before`` has them."""
    missing = np.isin(before, nodata)
    result = np.where(missing, before, after)
    # A result that lands on one steps back toward where it was.
    while (landed := np.isin(result, nodata) & ~missing).any():
        now, then = result[landed], before[landed]
        is_float = result.dtype.kind == "f"
        result[landed] = np.nextafter(now, then) if is_float else now + (then > now) - (then < now)
    return result
