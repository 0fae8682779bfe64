"""Finds the EXIF of a camera maker's raw file, of which rawpy gives only a few values."""

from __future__ import annotations

import io
import re
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

from PIL.ExifTags import Base

from .. import ifd
from ..record import FileError
from . import tags

# A maker's other tags in the first directory describe its preview, or point into its file.
_CARRIED = {ifd.EXIF, ifd.GPS, Base.Make, Base.Model, Base.Software, Base.DateTime, Base.Artist}
_CARRIED |= {Base.ImageDescription, Base.XMLPacket, Base.Rating, Base.Copyright, Base.IPTCNAA}
# These describe the maker's own pixels.
_OF_PIXELS = {Base.CFAPattern, Base.ExifImageWidth, Base.ExifImageHeight, tags.MAKER_NOTE}
_OF_PIXELS |= {Base.ComponentsConfiguration, Base.CompressedBitsPerPixel, ifd.INTEROPERABILITY}
_TIFF = rb"(?=II\*\0|MM\0\*)"
_HEAD_SIZE = 2**20


def read(path: Path, raw: Any) -> tuple[ifd.Directory, ifd.Dialect]:
    """Return the tags for a DNG file's first directory, and the byte order that they came in."""
    data = path.read_bytes()
    # Fujifilm and Panasonic keep it in the preview, Minolta in a block, Canon's CR3 in four boxes.
    # In the others, the file itself is laid out like TIFF.
    plain = re.match(_TIFF + rb"|IIR[OS]|MMOR", data)
    block = data if plain else _after(rb"Exif\0\0|\0TTW....|CMT1", data) or data
    first, dialect = _directory(block)
    exif, gps = (ifd.find(first, code).directory for code in (ifd.EXIF, ifd.GPS))
    note = ifd.find(exif, tags.MAKER_NOTE).data
    place = block.find(note)
    if data[4:11] == b"ftypcrx":
        exif, gps = (_directory(_after(box, data))[0] for box in (b"CMT2", b"CMT4"))
        if box := _after(b"CMT3", data):
            start = len(data) - len(box) - 8  # a box starts with its size and its name
            note, place = box[8 : int.from_bytes(data[start : start + 4], "big") - 8], 8

    exif = tags.updated(_known_to_libraw(raw), exif, without=_OF_PIXELS)
    make, model = (tags.string(first, code) for code in (tags.MAKE, tags.MODEL))
    name = model if model.lower().startswith(make.lower().partition(" ")[0]) else f"{make} {model}"
    new = [tags.text(tags.CAMERA_MODEL, name or "Unknown camera")]
    new += [ifd.Tag(code, ifd.IFD, b"", d) for code, d in ((ifd.EXIF, exif), (ifd.GPS, gps)) if d]
    if note:
        # A maker note has offsets from the start of its file. This wrapper records where it was.
        order = b"II" if dialect.order == "<" else b"MM"
        header = struct.pack(">I2sI", len(note) + 6, order, place)
        new.append(ifd.Tag(tags.PRIVATE_DATA, ifd.BYTE, b"Adobe\0MakN" + header + note))
    carried = tuple(tag for tag in first if tag.code in _CARRIED and tag.type != ifd.DAMAGED)
    return tags.updated(carried, new), dialect


def _after(marker: bytes, data: bytes) -> bytes:
    """Return the data from the first TIFF header that follows this regular expression."""
    found = re.search(b"(?:" + marker + b")" + _TIFF, data[:_HEAD_SIZE], re.DOTALL)
    return data[found.end() :] if found else b""


def _directory(block: bytes) -> tuple[ifd.Directory, ifd.Dialect]:
    with suppress(FileError):
        reader = ifd.Reader(io.BytesIO(block))
        return reader.directory(reader.first_offset())[0], reader.dialect
    return (), ifd.Dialect()


def _known_to_libraw(raw: Any) -> ifd.Directory:
    """Return the EXIF tags that LibRaw can fill in from a maker note."""
    lens, shot = raw.lens, raw.other
    found = [ifd.Tag(Base.ExifVersion, ifd.UNDEFINED, b"0230")]
    for code, name in (Base.LensModel, lens.model), (Base.LensMake, lens.make):
        if name:
            found.append(tags.text(code, name))
    for code, value in (
        (Base.ExposureTime, shot.shutter_speed),
        (Base.FNumber, shot.aperture),
        (Base.FocalLength, shot.focal_length),
    ):
        if 0 < value < 2**16:
            found.append(tags.fractions(code, round(value, 6)))
    if shot.iso_speed > 0:
        speed = int(min(shot.iso_speed, 2**16 - 1))
        found.append(ifd.Tag.of_numbers(Base.ISOSpeedRatings, ifd.SHORT, speed))
    return tuple(found)
