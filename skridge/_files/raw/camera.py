"""A camera maker's own format, decoded by LibRaw and described with DNG's tags."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.optional import require
from .. import ifd, limits
from ..record import FileError
from . import camera_exif, tags
from .negative import Negative

_ADVICE = "convert it to DNG first, as with Adobe DNG Converter or dnglab"
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # EXIF's number for each of LibRaw's flips
_COLOUR_CODES = {"R": 0, "G": 1, "B": 2, "C": 3, "E": 3, "T": 3, "M": 4, "Y": 5}
_D65 = 21
_PANASONIC = b"IIU\0"  # Leica uses it too
# A sensor may saturate as early as this share of the white level that LibRaw gives.
_EARLIEST_SATURATION = 0.75
_LEAST_SATURATED = 16  # pixels


class UnknownCamera(FileError):
    """LibRaw has no decoder for the file."""


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open a file with rawpy, and put LibRaw's errors into words."""
    rawpy = require("rawpy", "raw")
    try:
        # From memory, since rawpy cannot open every name that the system allows.
        with _without_stderr(), open(path, "rb") as stream, rawpy.imread(stream) as raw:
            sizes = raw.sizes
            limits.check_size(sizes.height, sizes.width, 16 * sizes.raw_height * sizes.raw_width)
            yield raw
    except rawpy.LibRawFileUnsupportedError:
        version = ".".join(map(str, rawpy.libraw_version))
        raise UnknownCamera(
            f"a camera raw file that LibRaw {version} cannot decode; if it is whole, {_ADVICE}"
        ) from None
    except rawpy.LibRawError as error:
        cause = error.args[0].decode() if isinstance(error.args[0], bytes) else error
        raise FileError(f"truncated, damaged or unsupported camera raw file: {cause}") from error


@contextmanager
def _without_stderr() -> Iterator[None]:
    """LibRaw prints what it then raises, past Python's own stream."""
    with open(os.dup(2), "wb") as saved, open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(saved.fileno(), 2)


def read(path: Path) -> Negative:
    """Return the visible part of the sensor."""
    with open(path, "rb") as stream:
        if (head := stream.read(12))[8:] in (b"IIII", b"MMMM"):
            # LibRaw applies their calibration only while it develops them.
            raise FileError(f"Phase One raw files are not read; {_ADVICE}")
    with opened(path) as raw:
        if raw.raw_image.ndim != 2:
            raise FileError(f"this raw file holds no mosaic, as with sRAW or Foveon; {_ADVICE}")
        stored, sizes = raw.raw_image_visible.copy(), raw.sizes
        if stored.shape != (sizes.height, sizes.width):
            raise FileError(f"this raw file's sensor has a diagonal layout; {_ADVICE}")
        # LibRaw's colours, 0 to 3 with the greens apart, from the corner of the visible part.
        pattern = np.zeros_like(raw.raw_pattern)
        for y, x in np.ndindex(pattern.shape if pattern.size > 1 else (0, 0)):
            pattern[y, x] = raw.raw_color(sizes.top_margin + y, sizes.left_margin + x)
        if head.startswith(_PANASONIC):
            _repair_zeros(stored, pattern)
        black = np.take(raw.black_level_per_channel, pattern)
        black = black if np.ptp(black) else black[:1, :1]
        described, dialect = camera_exif.read(path, raw)
        own = [
            ifd.Tag.of_numbers(tags.SUBFILE_TYPE, ifd.LONG, 0),
            ifd.Tag.of_numbers(tags.BACKWARD_VERSION, ifd.BYTE, 1, 1, 0, 0),
            ifd.Tag.of_numbers(tags.BLACK_SIZE, ifd.SHORT, *black.shape),
            ifd.Tag.of_numbers(tags.BLACK, ifd.LONG, *black.ravel()),
            ifd.Tag.of_numbers(tags.WHITE, ifd.LONG, _white_level(raw, stored, len(pattern))),
            *_geometry(sizes),
            *_colour(raw, pattern),
        ]
    return Negative(stored[..., None], tags.updated(described, own), dialect)


def _repair_zeros(stored: np.ndarray, pattern: np.ndarray) -> None:
    """Give each pixel marked 0 the mean of the good ones of its colour within 5 x 5.

    LibRaw does so as it develops these cameras' files, but not a DNG file made from one.
    """
    rows, columns = np.nonzero(stored == 0)
    period = len(pattern)
    sums, counts = np.zeros((2, len(rows)))
    for down, across in np.ndindex(5, 5):
        y, x = rows + down - 2, columns + across - 2
        values = stored[y.clip(0, len(stored) - 1), x.clip(0, stored.shape[1] - 1)]
        good = (values > 0) & (y >= 0) & (y < len(stored)) & (x >= 0) & (x < stored.shape[1])
        good &= pattern[y % period, x % period] == pattern[rows % period, columns % period]
        sums += values * good
        counts += good
    stored[rows, columns] = np.rint(sums / np.maximum(counts, 1))


def _white_level(raw: Any, stored: np.ndarray, period: int) -> int:
    """Return where the sensor saturates. LibRaw's figure is often just the top of the scale.

    With a level that is too high, an editor turns burnt highlights magenta.
    """
    white = int(raw.white_level)
    lowest, peaks = int(_EARLIEST_SATURATION * white), []
    for y, x in np.ndindex(period, period):
        site = stored[y::period, x::period]
        counts = np.bincount(site[site >= lowest] - lowest, minlength=1)
        commonest = int(counts.argmax())
        if counts[commonest] >= _LEAST_SATURATED + 4 * counts[commonest + 1 :].sum():
            peaks.append(lowest + commonest)
    # Saturated values that are spread out make no peak, but the camera may name a limit.
    stated = min(raw.camera_white_level_per_channel or [0])
    if not peaks and stated >= lowest and np.count_nonzero(stored >= stated) >= _LEAST_SATURATED:
        return min(white, stated)
    return min([white, *peaks])


def _geometry(sizes: Any) -> Iterator[ifd.Tag]:
    yield ifd.Tag.of_numbers(tags.ORIENTATION, ifd.SHORT, _ORIENTATIONS[sizes.flip & 7])
    whole = np.array([sizes.width, sizes.height])
    origin = np.array([sizes.crop_left_margin, sizes.crop_top_margin])
    origin = np.maximum(origin - [sizes.left_margin, sizes.top_margin], 0)
    size = np.minimum([sizes.crop_width, sizes.crop_height], whole - origin)
    if size.min() <= 0:
        origin, size = 0 * whole, whole
    yield ifd.Tag.of_numbers(tags.CROP_ORIGIN, ifd.LONG, *origin)
    yield ifd.Tag.of_numbers(tags.CROP_SIZE, ifd.LONG, *size)
    aspect = sizes.pixel_aspect
    yield tags.fractions(tags.SCALE, [max(aspect, 1), max(1 / aspect, 1)])


def _colour(raw: Any, pattern: np.ndarray) -> Iterator[ifd.Tag]:
    mosaic = pattern.size > 1
    yield ifd.Tag.of_numbers(tags.PHOTOMETRIC, ifd.SHORT, tags.CFA if mosaic else tags.LINEAR_RAW)
    if not mosaic:
        return
    codes = np.array([_COLOUR_CODES[letter] for letter in raw.color_desc.decode()])
    planes = list(dict.fromkeys(codes))
    yield ifd.Tag.of_numbers(tags.PATTERN_SIZE, ifd.SHORT, *pattern.shape)
    yield ifd.Tag.of_numbers(tags.PATTERN, ifd.BYTE, *codes[pattern].ravel())
    yield ifd.Tag.of_numbers(tags.PLANE_COLOURS, ifd.BYTE, *planes)
    yield ifd.Tag.of_numbers(tags.PATTERN_LAYOUT, ifd.SHORT, 1)

    daylight, as_shot = (
        np.array(gains[: len(planes)])
        for gains in (raw.daylight_whitebalance, raw.camera_whitebalance)
    )
    daylight = daylight if daylight.min() > 0 else np.ones(len(planes))
    gains = as_shot if as_shot.min() > 0 else daylight
    yield tags.fractions(tags.NEUTRAL, gains.min() / gains)
    matrix = raw.rgb_xyz_matrix[: len(planes)]
    if not matrix.any():
        to_srgb = raw.color_matrix[:, : len(planes)]
        if not to_srgb.any():
            warnings.warn(
                f"LibRaw has no colour matrix for this camera, so colours will be off; {_ADVICE}",
                stacklevel=1,
            )
            to_srgb = np.eye(3, len(planes))
        matrix = (daylight.min() / daylight)[:, None] * np.linalg.pinv(to_srgb) @ tags.XYZ_TO_SRGB
    yield tags.fractions(tags.COLOUR_MATRIX, matrix, tags.SIGNED_RATIONAL)
    yield ifd.Tag.of_numbers(tags.ILLUMINANT, ifd.SHORT, _D65)
