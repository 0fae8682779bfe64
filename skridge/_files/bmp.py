"""BMP: read by Pillow, and written by imagecodecs, whose header declares alpha."""

from __future__ import annotations

import struct
from pathlib import Path

import imagecodecs
import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from .format import Format, ImageFile, Metadata, signature
from .limits import check_length, check_size
from .record import Contents, FileError, Image

_DEPTH_AT, _RESOLUTION_AT, _COLOUR_SPACE_AT = 28, 38, 70
_METRES_PER_INCH = 0.0254
_RUN_LENGTH = (1, 2)


def read(path: Path) -> ImageFile:
    with open(path, "rb") as stream:
        header = stream.read(_COLOUR_SPACE_AT + 4)
    header_size = header[14]
    depth = header[_DEPTH_AT if header_size > 12 else 24]
    with BmpImageFile(path) as bmp:
        n_pixels = bmp.height * bmp.width
        check_size(bmp.height, bmp.width, 4 * n_pixels)
        # Two bytes of run-length code give at most 255 pixels.
        best = 128 if bmp.info.get("compression") in _RUN_LENGTH else 1
        check_length(n_pixels * depth / 8, path.stat().st_size, best)
        pixels = np.array(bmp.convert({"1": "L", "P": "RGB"}.get(bmp.mode, bmp.mode)))
        dpi = bmp.info.get("dpi")
    image = Image.from_pixels(pixels)
    image.bilevel = depth == 1
    has_profile = header_size >= 108 and header[_COLOUR_SPACE_AT:] in (b"DEBM", b"KNIL")
    contents: Contents = {"colour profile": None} if has_profile else {}
    return ImageFile([image], Metadata(dpi=dpi if dpi and min(dpi) > 0 else None), None, contents)


def write(file: ImageFile, path: Path) -> None:
    encoded = bytearray(imagecodecs.bmp_encode(np.ascontiguousarray(file.images[0].pixels)))
    resolution = [round(value / _METRES_PER_INCH) for value in file.metadata.dpi or (0, 0)]
    struct.pack_into("<II", encoded, _RESOLUTION_AT, *(n * (n < 2**31) for n in resolution))
    path.write_bytes(encoded)


def _check_alpha(image: Image) -> Image:
    if image.colour == "grey" and image.n_alpha:
        raise FileError("BMP cannot hold grey with transparency; write PNG (.png) instead")
    return image


FORMAT = Format(
    name="BMP",
    suffixes=(".bmp",),
    recognises=signature(rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0"),
    read=read,
    write=write,
    dtypes=("uint8",),
    colours=("grey", "RGB"),
    for_display=True,
    arrange=_check_alpha,
)
