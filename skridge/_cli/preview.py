"""The image of ``--preview``: before, after, what was removed, and any warning about it."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .. import _frontend
from .._files.exif import upright
from .._files.frames import Frames
from .._files.record import Image
from . import nodata
from .panels import write_panels
from .report import writing

# A larger frame is cropped, because shrinking it would average away the noise to be judged.
_MAX_SIDE = 768
_MIN_SIDE = 384


class Preview:
    """Remembers the middle of an image's middle frame, to compare once it is denoised."""

    def __init__(self, image: Image, orientation: int, options: Namespace) -> None:
        self._frames, self._orientation = Frames(image), orientation
        self._nodata = options.nodata
        self._shown: Any = ...
        mosaic = options.mosaic or image.mosaic
        if mosaic is not None:  # its pattern would hide the noise, so one site stands for all
            self._shown = _frontend.first_site(mosaic, self._frames.shape[:2])
        self._before = self._crop()

    def write(self, path: Path, caption: str) -> None:
        # Colours share one range to keep their hue. Unrelated channels each need their own.
        one_range = self._frames.image.colour in ("RGB", "CMYK")
        shown = _frontend.displayed(self._before, self._crop(), one_range)
        cropped = " (centre)" if _MAX_SIDE in self._before.shape else ""
        panels = {
            f"Before{cropped}": self._as_seen(shown.before),
            "After": self._as_seen(shown.after),
            f"Removed (rms {shown.rms:.3g})": self._as_seen(shown.residual),
        }
        with writing(path):
            write_panels(panels, path, caption)

    def _crop(self) -> np.ndarray:
        frames = nodata.frames(self._frames.image, self._nodata)  # a lazy image gets new pixels
        frame = upright(frames[len(frames) // 2][self._shown], self._orientation)
        top, left = (max(0, side - _MAX_SIDE) // 2 for side in frame.shape[:2])
        crop = np.array(frame[top : top + _MAX_SIDE, left : left + _MAX_SIDE], np.float64)
        crop[np.isinf(crop)] = np.nan
        return crop

    def _as_seen(self, values: np.ndarray) -> np.ndarray:
        """Return grey or RGB values, enlarged without smoothing if the frame is small."""
        colour, n_channels = self._frames.image.colour, values.shape[-1]
        if colour == "CMYK":
            values = (1 - values[..., :3]).clip(0, 1) * (1 - values[..., 3:]).clip(0, 1)
        elif colour == "inverted grey":
            values = 1 - values[..., 0]
        elif n_channels == 1 or colour in ("Lab", "YCbCr"):
            values = values[..., 0]
        else:
            values = values[..., [0, 1, 0] if n_channels == 2 else [0, 1, 2]]
        zoom = max(1, _MIN_SIDE // max(values.shape[:2]))
        return values.repeat(zoom, axis=0).repeat(zoom, axis=1)
