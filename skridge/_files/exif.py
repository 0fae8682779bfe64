"""The little of EXIF that has to be understood; the rest is copied as it is."""

from __future__ import annotations

import warnings

import numpy as np
from PIL.ExifTags import Base
from PIL.Image import Exif

PREFIX = b"Exif\0\0"


def parse(block: bytes | None) -> Exif:
    """Return the tags of an EXIF block; none if it is damaged, as viewers then ignore it."""
    exif = Exif()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            exif.load(block or b"")
            dict(exif)  # tags are decoded on first use
    except Exception:
        return Exif()
    return exif


def contents(block: bytes | None) -> dict[str, object]:
    return {"EXIF": block}


def orientation(block: bytes | None) -> int:
    """Return the orientation that an EXIF block gives."""
    return valid_orientation(parse(block).get(Base.Orientation))


def valid_orientation(value: object) -> int:
    """Return an orientation from 1 to 8. Viewers take any other, such as 0, for upright."""
    return int(value) if isinstance(value, int) and 1 <= value <= 8 else 1


def upright(frame: np.ndarray, orientation: int) -> np.ndarray:
    """Return a view of a frame, rows first, the way up that it is displayed."""
    if orientation >= 5:
        frame = frame.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        frame = frame[:, ::-1]
    if orientation in (3, 4, 7, 8):
        frame = frame[::-1]
    return frame
