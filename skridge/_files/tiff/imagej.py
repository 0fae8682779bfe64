"""ImageJ's calibration of values, which it applies to integers and ignores in floats."""

from __future__ import annotations

import re
import warnings

from tifffile import TiffPage

from ..record import Image

_STRAIGHT_LINE = 0
_FUNCTION = re.compile(rb"(?m)^(?:cf|c\d)=.*\n?")
_DISPLAY_LIMIT = re.compile(rb"(?m)^(min|max)=(-?[\d.]+(?:[eE][-+]?\d+)?)$")


def calibration(page: TiffPage) -> tuple[float, float] | None:
    """Return the slope and intercept, if the function is a line and all of it can be rewritten."""
    fields = page.parent.imagej_metadata or {}
    slope, intercept = fields.get("c1"), fields.get("c0")
    if fields.get("cf") != _STRAIGHT_LINE or "Ranges" in fields:  # those lie in a binary tag
        return None
    if slope and isinstance(slope, int | float) and isinstance(intercept, int | float):
        return slope, intercept
    return None


def after_retyping(description: bytes, image: Image) -> bytes:
    """Return the description of an image that has been given another type."""
    if not (description.startswith(b"ImageJ=") and re.search(rb"(?m)^cf=", description)):
        return description
    if image.calibration and image.pixels.dtype.kind == "f":
        slope, intercept = image.calibration
        names = {b"min": b"max", b"max": b"min"} if slope < 0 else {}

        def calibrated(limit: re.Match[bytes]) -> bytes:
            return b"%b=%r" % (names.get(limit[1], limit[1]), intercept + slope * float(limit[2]))

        return _DISPLAY_LIMIT.sub(calibrated, _FUNCTION.sub(b"", description))
    if image.pixels.dtype.name not in ("uint8", "uint16"):
        message = (
            f"its values are not calibrated, and ImageJ will not do so in {image.pixels.dtype}"
        )
        warnings.warn(f"{message}; leave out --dtype to keep the calibration", stacklevel=1)
    return description
