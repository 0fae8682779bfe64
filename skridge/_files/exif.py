"""EXIF blocks, and the names of the tags that they share with TIFF files."""

from __future__ import annotations

import io
from collections.abc import Iterable

import numpy as np
from PIL.ExifTags import GPSTAGS, TAGS, Base
from tifffile import TIFF

from . import ifd
from .record import Contents, FileError

PREFIX = b"Exif\0\0"
# These say how the pixels are stored, so each writer sets its own. Beside the layout and the
# compression, they are free space and the options of fax, JPEG and LERC.
STORAGE = {256, 257, 258, 259, 266, 273, 277, 278, 279, 284, 317, *range(322, 326), 339}
STORAGE |= {32997, 32998, 288, 289, 292, 293, 347, *range(512, 522), 50674}
# These say what the samples mean, which `Image` knows.
SAMPLES = {254, 255, 262, 338, 529, 530, 531, 532}
RESOLUTION = {282, 283, 296}
# These are fields of `Metadata`, and go by its names.
_PORTABLE = {Base.Orientation, Base.XMLPacket, Base.InterColorProfile, *RESOLUTION}
_GROUPS = {ifd.EXIF: ("EXIF", TAGS), ifd.GPS: ("GPS", GPSTAGS)}


def parse(block: bytes | None) -> ifd.Directory:
    """Return the tags of an EXIF block; none if it is damaged, as viewers then ignore it."""
    try:
        return _first_directory(block or b"")[0]
    except FileError:
        return ()


def build(tags: ifd.Directory) -> bytes:
    """Return an EXIF block of these tags."""
    stream = io.BytesIO(b"II*\0" + bytes(4))
    ifd.write_chain(stream, [tags], ifd.Dialect())
    return PREFIX + stream.getvalue()


def contents(block: bytes | None) -> Contents:
    """Return what an EXIF block holds, tag by tag."""
    if not block:
        return {}
    try:
        tags, following = _first_directory(block)
    except FileError:
        return {"damaged EXIF": None}
    return tag_contents(tags) | ({"EXIF: thumbnail": None} if following else {})


def tag_contents(tags: Iterable[ifd.Tag]) -> Contents:
    """Return the tags that are metadata, by name."""
    found: Contents = {}
    unlisted = STORAGE | SAMPLES | _PORTABLE
    for tag in tags:
        if tag.code in _GROUPS and tag.directory:
            group, names = _GROUPS[tag.code]
            found |= {f"{group}: {names.get(t.code, t.code)}": t for t in tag.directory}
        elif tag.code not in unlisted:
            found[f"tags: {TIFF.TAGS.get(tag.code, str(tag.code))}"] = tag
    return found


def _first_directory(block: bytes) -> tuple[ifd.Directory, int]:
    reader = ifd.Reader(io.BytesIO(block.removeprefix(PREFIX)))
    return reader.directory(reader.first_offset())


def orientation(block: bytes | None) -> int:
    """Return the orientation that an EXIF block gives."""
    return valid_orientation(ifd.find(parse(block), Base.Orientation).number)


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
