"""A small developed image for the first directory of a DNG file, where file browsers look."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import exif, ifd
from ..record import Image
from . import tags
from .negative import Companion, Negative

_SIDE = 256
_RGB = 2  # a value of PHOTOMETRIC
_SRGB_TO_XYZ = np.linalg.inv(tags.XYZ_TO_SRGB)
# The tags that belong beside the sensor's data: its layout, pattern, levels, crop, filters and
# opcodes. All others describe the camera or the shot, and belong in the first directory.
_OF_SENSOR = exif.STORAGE | exif.SAMPLES | {280, 281, tags.PATTERN_SIZE, tags.PATTERN}
_OF_SENSOR |= {*range(tags.PLANE_COLOURS, tags.CROP_SIZE + 1), 50733, 50737, 50738, 50780}
_OF_SENSOR |= {tags.ACTIVE_AREA, 50830, tags.SUB_TILES, tags.ROW_INTERLEAVE, tags.COLUMN_INTERLEAVE}
_OF_SENSOR |= {tags.OPCODES_1, tags.OPCODES_2, 51022, tags.NOISE_PROFILE, 51125, 52525}


def with_thumbnail(negative: Negative, image: Image) -> Negative:
    """Return the negative with a thumbnail of its ``image``, unless it has one."""
    if negative.cover:
        return negative
    pixels = _developed(negative, _binned(image) / negative.span())
    height, width, _ = pixels.shape
    shorts = {tags.BITS: (8, 8, 8), tags.COMPRESSION: (1,), tags.PHOTOMETRIC: (_RGB,), 277: (3,)}
    longs = {tags.SUBFILE_TYPE: 1, tags.WIDTH: width, tags.HEIGHT: height}
    longs |= {273: 0, 278: height, 279: pixels.size}  # one strip
    first = [tag for tag in negative.tags if tag.code not in _OF_SENSOR]
    first += [ifd.Tag.of_numbers(code, ifd.SHORT, *values) for code, values in shorts.items()]
    first += [ifd.Tag.of_numbers(code, ifd.LONG, value) for code, value in longs.items()]
    own = tuple(tag for tag in negative.tags if tag.code in _OF_SENSOR)
    own = tags.updated(own, [ifd.Tag.of_numbers(tags.SUBFILE_TYPE, ifd.LONG, 0)])
    return replace(negative, tags=own, cover=Companion(tuple(first), [pixels.tobytes()]))


def _binned(image: Image) -> np.ndarray:
    """Return the mean of each colour over blocks of whole periods: (rows, columns, colours)."""
    pattern = image.mosaic if isinstance(image.mosaic, np.ndarray) else np.zeros((1, 1), int)
    pixels = np.atleast_3d(image.pixels)
    period = np.lcm(*pattern.shape)
    side = period * -(-max(pixels.shape[:2]) // (_SIDE * period))
    if min(pixels.shape[:2]) < side:
        return np.zeros((1, 1, 1))
    down, across = len(pixels) // side, pixels.shape[1] // side
    blocks = pixels[: down * side, : across * side].reshape(down, side, across, side, -1)
    sites = np.tile(pattern, (side // len(pattern), side // pattern.shape[1]))
    shares = np.stack([(sites == colour) / np.sum(sites == colour) for colour in np.unique(sites)])
    rows = [np.tensordot(np.nan_to_num(row), shares, ((0, 2), (1, 2))) for row in blocks]
    return np.reshape(rows, (down, across, -1))


def _developed(negative: Negative, linear: np.ndarray) -> np.ndarray:
    """Return 8-bit sRGB: balanced as shot, through the colour matrix, and brightened."""
    n_colours = linear.shape[2]
    neutral = tags.numbers(negative.tags, tags.NEUTRAL)
    matrix = tags.numbers(negative.tags, tags.COLOUR_MATRIX + 1)  # the second is for daylight
    matrix = matrix if matrix.size else tags.numbers(negative.tags, tags.COLOUR_MATRIX)
    with np.errstate(all="ignore"):
        if n_colours > 2 and matrix.size == 3 * n_colours:
            to_camera = matrix.reshape(-1, 3) @ _SRGB_TO_XYZ
            daylight = to_camera.sum(1)
            neutral = neutral if neutral.size == n_colours else daylight
            balanced = np.minimum(linear * neutral.max() / neutral, 1)
            linear = (
                balanced
                @ np.linalg.pinv(np.nan_to_num(to_camera / daylight[:, None], posinf=0, neginf=0)).T
            )
        elif n_colours != 3:
            linear = linear.mean(2, keepdims=True).repeat(3, 2)
        linear = np.nan_to_num(linear)
        white = np.clip(np.quantile(linear, 0.99), 1 / 8, 1)
        return np.rint(255 * (linear / white).clip(0, 1) ** (1 / 2.2)).astype(np.uint8)
