"""How FITS stores an image: its types, and the cards that describe them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .units import Unit

TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
STRUCTURE = r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT"
SCALING = r"BSCALE|BZERO|BLANK"
# The cards of the table that holds a tile-compressed image.
TILING = (
    r"XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|TFIELDS|T(TYPE|FORM)\d+|THEAP|Z(IMAGE|CMPTYPE|BITPIX"
    r"|NAXIS\d*|TILE\d+|NAME\d+|VAL\d+|MASKCMP|QUANTIZ|DITHER0|HECKSUM|DATASUM|BLANK|SCALE|ZERO)"
)


@dataclass
class Native:
    source: Path  # all else is copied from it, never decoded
    science: list[Unit]
    types: list[str]
    padding: bytes  # that the file lacks at its end


def sign_offset(stored: np.dtype) -> int:
    """Return the BZERO by which FITS stores the integers of the other signedness."""
    return -128 if stored.itemsize == 1 else 1 << (8 * stored.itemsize - 1)


def flip_sign(values: np.ndarray) -> np.ndarray:
    """Shift integers by half their range, in place, and view them with the other signedness."""
    kind = values.dtype.kind
    values ^= np.iinfo(values.dtype).min or 1 << (8 * values.itemsize - 1)
    return values.view(values.dtype.str.replace(kind, "u" if kind == "i" else "i"))
