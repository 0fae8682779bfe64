"""The DNG tags that are read or written here, and their values as numbers."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from .. import ifd

SUBFILE_TYPE, WIDTH, HEIGHT, BITS, PHOTOMETRIC = 254, 256, 257, 258, 262
COMPRESSION, OPCODES_2 = 259, 51009
MAKE, MODEL, ORIENTATION, MAKER_NOTE = 271, 272, 274, 37500
PATTERN_SIZE, PATTERN, PLANE_COLOURS, PATTERN_LAYOUT = 33421, 33422, 50710, 50711
VERSION, BACKWARD_VERSION, CAMERA_MODEL, PRIVATE_DATA = 50706, 50707, 50708, 50740
LINEARISATION, BLACK_SIZE, BLACK, BLACK_OF_COLUMNS, BLACK_OF_ROWS, WHITE = range(50712, 50718)
SCALE, CROP_ORIGIN, CROP_SIZE, ACTIVE_AREA = 50718, 50719, 50720, 50829
COLOUR_MATRIX, NEUTRAL, ILLUMINANT = 50721, 50728, 50778
EXTRA_PROFILES, NOISE_REDUCTION, OPCODES_1, NOISE_PROFILE = 50933, 50935, 51008, 51041
SUB_TILES, ROW_INTERLEAVE, COLUMN_INTERLEAVE = 50974, 50975, 52547

CFA, LINEAR_RAW = 32803, 34892  # values of PHOTOMETRIC
XYZ_TO_SRGB = [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]]
SIGNED_RATIONAL = 10
_TYPES = {1: "u1", 3: "<u2", 4: "<u4", 5: "<u4", 7: "u1", 8: "<i2", 9: "<i4", 10: "<i4"}
_TYPES |= {11: "<f4", 12: "<f8", 13: "<u4", 16: "<u8", 18: "<u8"}


def numbers(directory: ifd.Directory, code: int, default: ArrayLike = ()) -> np.ndarray:
    """Return the values of a tag as floats."""
    tag = ifd.find(directory, code)
    if not tag.data or tag.type not in _TYPES:
        return np.array(default, float, ndmin=1)
    values = np.frombuffer(tag.data, _TYPES[tag.type]).astype(float)
    if tag.type in (ifd.RATIONAL, SIGNED_RATIONAL):
        return values[::2] / np.where(values[1::2], values[1::2], np.inf)
    return values


def integers(directory: ifd.Directory, code: int, default: ArrayLike = ()) -> list[int]:
    return [int(value) for value in numbers(directory, code, default)]


def fractions(code: int, values: ArrayLike, type: int = ifd.RATIONAL) -> ifd.Tag:
    """Return a tag of rationals. Each value must be under 65536 in size."""
    ratios = [
        Fraction(float(v)).limit_denominator(2**15).as_integer_ratio() for v in np.ravel(values)
    ]
    return ifd.Tag(code, type, np.array(ratios, _TYPES[type]).tobytes())


def text(code: int, value: str) -> ifd.Tag:
    return ifd.Tag(code, ifd.ASCII, value.encode() + b"\0")


def string(directory: ifd.Directory, code: int) -> str:
    return ifd.find(directory, code).data.partition(b"\0")[0].decode(errors="replace").strip()


def updated(
    directory: ifd.Directory, new: Iterable[ifd.Tag] = (), without: Iterable[int] = ()
) -> ifd.Directory:
    """Return a directory with some tags put in, and others taken out."""
    dropped = set(without)
    kept = {tag.code: ifd.find(directory, tag.code) for tag in directory}  # the first of twins
    kept |= {tag.code: tag for tag in new}
    return tuple(tag for code, tag in kept.items() if code not in dropped)
