"""The picture of ``--preview``: before, after and what was removed."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .._files.exif import upright
from .._files.frames import Frames
from .._files.record import Image
from .panels import write_panels

# A larger frame is cropped, because shrinking it would average away the noise to be judged.
_MAX_SIDE = 768
_MIN_SIDE = 384
_PERCENTILES = (0.5, 99.5)
_REMOVED_SPAN = 3  # times its root mean square, either side of mid-grey


class Preview:
    """Remembers the middle of an image's middle frame, to compare once it is denoised."""

    def __init__(self, image: Image, orientation: int) -> None:
        self._frames, self._orientation = Frames(image), orientation
        self._before = self._crop()

    def write(self, path: Path) -> None:
        before, after = self._before, self._crop()
        removed = before - after
        finite = removed[np.isfinite(removed)]
        rms = float(np.sqrt(np.mean(finite**2))) if finite.size else 0.0
        low, high = self._display_range(after)
        cropped = " (centre)" if max(self._frames.shape[:2]) > _MAX_SIDE else ""
        panels = {
            f"Before{cropped}": self._as_seen((before - low) / (high - low)),
            "After": self._as_seen((after - low) / (high - low)),
            f"Removed (rms {rms:.3g})": self._as_seen(
                0.5 + removed / (2 * _REMOVED_SPAN * rms or 1)
            ),
        }
        write_panels(panels, path)

    def _crop(self) -> np.ndarray:
        frame = upright(self._frames[len(self._frames) // 2], self._orientation)
        top, left = (max(0, side - _MAX_SIDE) // 2 for side in frame.shape[:2])
        crop = frame[top : top + _MAX_SIDE, left : left + _MAX_SIDE].astype(np.float64)
        crop[np.isinf(crop)] = np.nan
        return crop

    def _display_range(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values to show as black and as white, so that outliers set neither."""
        # Colours share one range to keep their hue. Unrelated channels each need their own.
        shared = self._frames.image.colour in ("RGB", "CMYK")
        ranges = []
        for channel in [values] if shared else np.moveaxis(values, -1, 0):
            known = channel[~np.isnan(channel)]
            low, high = np.percentile(known, _PERCENTILES) if known.size else (0, 0)
            if low == high and known.size:
                low, high = known.min(), known.max()
            margin = (abs(low) or 1) * (low == high)
            ranges.append((low - margin, high + margin))
        lows, highs = np.transpose(ranges)
        return lows, highs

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
