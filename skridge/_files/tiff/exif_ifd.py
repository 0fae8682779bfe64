"""The EXIF and GPS directories of a TIFF file, which tifffile does not write but Pillow can."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import Any, BinaryIO

from PIL.ExifTags import IFD, Base
from PIL.Image import Exif
from PIL.TiffImagePlugin import ImageFileDirectory_v2
from tifffile import DATATYPE, TiffFile, TiffPage

from .. import exif
from ..record import LossWarning

# The tags of a first page that EXIF shares. The others describe how the pixels are stored.
TEXT_TAGS: tuple[int, ...] = (Base.Make, Base.Model, Base.DateTime, Base.Artist, Base.Copyright)
_DIRECTORIES: dict[int, str] = {IFD.Exif: "ExifTag", IFD.GPSInfo: "GPSTag"}


def read_exif(page: TiffPage) -> bytes | None:
    """Return a page's orientation and what it says of the camera as an EXIF block."""
    block = Exif()
    for code in TEXT_TAGS:
        if isinstance(text := page.tags.valueof(code), str):
            block[code] = text
    if (orientation := exif.valid_orientation(page.tags.valueof(Base.Orientation))) != 1:
        block[Base.Orientation] = orientation
    plain = block.tobytes() if len(block) else None
    if not any(code in page.tags for code in _DIRECTORIES):
        return plain
    try:
        with open(page.parent.filehandle.path, "rb") as stream:
            for code in _DIRECTORIES.keys() & page.tags.keys():
                directory = _empty_directory(code, page.parent)
                stream.seek(page.tags[code].valueoffset)
                directory.load(stream)
                block[code] = _without_pointers(directory)
        return block.tobytes()
    except Exception:
        warnings.warn("its EXIF data is damaged and is left out", LossWarning, stacklevel=1)
        return plain


def pointer_tags(block: bytes | None, bigtiff: bool) -> list[tuple[str, int, int, int, bool]]:
    """Return placeholder tags for the first page, for `append_directories` to fill in."""
    # tifffile drops these tags if given by number, or if they point to no directory. So they
    # go by name, and point to the first page for now.
    type, first_page = (DATATYPE.LONG8, 16) if bigtiff else (DATATYPE.LONG, 8)
    return [(_DIRECTORIES[code], type, 1, first_page, True) for code in _directories(block)]


def append_directories(block: bytes | None, stream: BinaryIO) -> None:
    """Add the directories of an EXIF block to a finished file that has `pointer_tags`."""
    for code, tags in _directories(block).items():
        stream.seek(0)
        with TiffFile(stream, is_ome=False) as tiff:
            directory = _empty_directory(code, tiff)
            directory.update(tags)
            end = stream.seek(0, os.SEEK_END)
            offset = end + end % 2
            stream.write(bytes(offset - end) + directory.tobytes(offset))
            tiff.pages.first.tags[code].overwrite(offset)


def _directories(block: bytes | None) -> dict[int, dict[int, Any]]:
    source = exif.parse(block)
    found = {code: _without_pointers(source.get_ifd(code)) for code in _DIRECTORIES}
    return {code: tags for code, tags in found.items() if tags}


def _without_pointers(tags: Mapping[int, Any]) -> dict[int, Any]:
    return {code: value for code, value in tags.items() if code != IFD.Interop}


def _empty_directory(code: int, tiff: TiffFile) -> ImageFileDirectory_v2:
    # Pillow recognises BigTIFF only by a little-endian header, so the order is given apart.
    header = b"II+\0" + bytes(12) if tiff.is_bigtiff else b"II*\0" + bytes(4)
    return ImageFileDirectory_v2(header, b"II" if tiff.byteorder == "<" else b"MM", group=code)
