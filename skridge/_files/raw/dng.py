"""Reading and writing DNG files. Their tags pass through as the bytes that they were."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import tifffile

from .. import exif, ifd, limits, xmp
from ..record import Contents, FileError
from ..tiff import damage
from . import camera, tags
from .negative import Companion, Negative

_JPEG = 7
_SEGMENTS = {273: 279, 324: 325, 513: 514}  # offsets and sizes: of strips, tiles or one JPEG
_VERSION = bytes([1, 4, 0, 0])
# True only of the input's pixels: their range, digests, compression, order and noise.
_OUTDATED = {280, 281, 50781, 50972, 51111, 52553, 52554, 52555, tags.NOISE_PROFILE}
_OUTDATED |= {tags.SUB_TILES, tags.ROW_INTERLEAVE, tags.COLUMN_INTERLEAVE}
_REWRITTEN = {*range(tags.LINEARISATION, tags.WHITE + 1), tags.OPCODES_1, tags.NOISE_REDUCTION}
_REWRITTEN |= {tags.VERSION, ifd.SUB_IFDS, tags.OPCODES_2}
_NEEDED_TO_DEVELOP = {*range(tags.LINEARISATION, tags.WHITE + 1), tags.ACTIVE_AREA, tags.OPCODES_1}


def directories(reader: ifd.Reader) -> dict[int, ifd.Directory]:
    """Return the pages of a TIFF file and their SubIFDs, by offset. The first page is first."""
    found = reader.chain()
    for page in list(found.values()):
        for offset in tags.integers(page, ifd.SUB_IFDS):
            found[offset] = reader.directory(offset)[0]
    return found


def is_sensor_data(directory: ifd.Directory) -> bool:
    return ifd.find(directory, tags.PHOTOMETRIC).number in (tags.CFA, tags.LINEAR_RAW)


def read(path: Path) -> tuple[Negative, Contents]:
    """Return the file's negative, and the names of what that leaves out."""
    with open(path, "rb") as stream:
        reader = ifd.Reader(stream)
        found = directories(reader)
        first = next(iter(found))
        raws = [offset for offset, directory in found.items() if is_sensor_data(directory)]
        full = [offset for offset in raws if not ifd.find(found[offset], tags.SUBFILE_TYPE).number]
        if not full:
            raise FileError("this DNG file holds no raw image")
        # Other renditions of the sensor's data stay behind: an editor would show their noise.
        others = {
            offset: _companion(stream, directory)
            for offset, directory in found.items()
            if offset not in raws or offset == first != full[0]
        }
    own, cover = found[full[0]], others.pop(first, None)
    damage.check_tags(own, _NEEDED_TO_DEVELOP)
    stored, linearised = _decode(path, full[0], own)
    if linearised:
        own = tags.updated(own, without=[tags.LINEARISATION])
    left_out: Contents = {"further raw images": None} if set(raws) - {first, full[0]} else {}
    return Negative(stored, own, reader.dialect, cover, tuple(others.values())), left_out


def contents(negative: Negative) -> Contents:
    """Return the tags that must come back as they are."""
    every = negative.first_tags + negative.tags
    return exif.tag_contents(tag for tag in every if tag.code not in _OUTDATED | _REWRITTEN)


def write(negative: Negative, path: Path, note: str) -> None:
    """Write a denoised negative, uncompressed, which every reader takes."""
    stored, dialect = negative.stored, negative.dialect
    tifffile.imwrite(
        path,
        stored[..., 0] if stored.shape[2] == 1 else stored,
        byteorder=dialect.order,  # a maker note is in the file's byte order
        bigtiff=dialect.big,
        photometric="minisblack",
        planarconfig="contig" if stored.shape[2] > 1 else None,
        rowsperstrip=len(stored),
        metadata=None,
    )
    with open(path, "r+b") as stream:
        (written,) = ifd.Reader(stream).chain().values()
        own = tags.updated(negative.tags, without=exif.STORAGE)
        own += tuple(tag for tag in written if tag.code in exif.STORAGE)
        own = tags.updated(own, [tags.fractions(tags.NOISE_REDUCTION, 1)])
        pages = [_copy(negative.cover, stream), own] if negative.cover else [own]
        pages += [_copy(companion, stream) for companion in negative.companions]
        # Extra profiles lie elsewhere in the input, and their tag only points there.
        dropped = _OUTDATED | {ifd.SUB_IFDS, tags.EXTRA_PROFILES}
        first, *rest = (tags.updated(page, without=dropped) for page in pages)
        version = max(ifd.find(first, tags.VERSION).data, _VERSION)
        new = [ifd.Tag(tags.VERSION, ifd.BYTE, version), *xmp.noted_tag(first, note)]
        if rest:
            offsets = [ifd.append(stream, page, dialect)[0] for page in rest]
            new.append(ifd.Tag.of_numbers(ifd.SUB_IFDS, ifd.LONG, *offsets))
        ifd.write_chain(stream, [tags.updated(first, new)], dialect)


def _decode(path: Path, offset: int, own: ifd.Directory) -> tuple[np.ndarray, bool]:
    """Return the sensor's data, and whether they have been through the linearisation table."""
    height, width = (tags.integers(own, code)[0] for code in (tags.HEIGHT, tags.WIDTH))
    limits.check_size(height, width, 16 * height * width)
    if max(tags.integers(own, tags.SUB_TILES, 1)) > 1:
        raise FileError("DNG files with sub-tile blocks are not read")
    fields = [tags.integers(own, c, 1)[0] for c in (tags.ROW_INTERLEAVE, tags.COLUMN_INTERLEAVE)]
    # LibRaw knows each camera's way with lossless JPEG. Of the rest, it would turn floats into
    # integers, and it has no JPEG XL.
    plain = fields == [1, 1] and not ifd.find(own, tags.OPCODES_1).data
    if plain and ifd.find(own, tags.COMPRESSION).number == _JPEG:
        with suppress(camera.UnknownCamera), camera.opened(path) as raw:
            if raw.raw_image.shape == (height, width):
                return raw.raw_image[..., None].copy(), True
    with damage.as_errors(), tifffile.TiffFile(path) as tiff:
        tiff.filehandle.seek(offset)
        page = tifffile.TiffPage(tiff, index=0)
        limits.check_length(damage.least_bytes([page], page.size), tiff.filehandle.size)
        stored = page.asarray(squeeze=False)[:, 0]  # (planes, rows, columns, samples)
    stored = np.moveaxis(stored, 0, -1).reshape(height, width, -1)
    if stored.dtype.kind != "f" and not np.can_cast(stored.dtype, np.uint16):
        raise FileError(f"DNG files of {stored.dtype.name} values are not read")
    for axis, count in enumerate(fields):
        if count > 1:  # all the rows or columns of one field come before those of the next
            order = np.argsort(np.arange(stored.shape[axis]) % count, kind="stable")
            stored = stored.take(np.argsort(order), axis)
    return stored, False


def _companion(stream: BinaryIO, directory: ifd.Directory) -> Companion:
    segments, room = [], stream.seek(0, os.SEEK_END)
    for offsets, sizes in _SEGMENTS.items():
        places = tags.integers(directory, offsets), tags.integers(directory, sizes)
        for offset, size in zip(*places, strict=True):
            stream.seek(offset)
            segments.append(stream.read(min(size, room)))
            room -= size
            if len(segments[-1]) < size:
                raise FileError("the raw file is truncated")
    return Companion(directory, segments)


def _copy(companion: Companion, stream: BinaryIO) -> ifd.Directory:
    """Append a companion's data, and return its tags, which now point there."""
    segments, new = iter(companion.segments), []
    for code in _SEGMENTS:
        offsets = []
        for _ in tags.integers(companion.tags, code):
            stream.write(bytes(stream.seek(0, os.SEEK_END) % 2))
            offsets.append(stream.tell())
            stream.write(next(segments))
        if offsets:
            new.append(ifd.Tag.of_numbers(code, ifd.LONG, *offsets))
    return tags.updated(companion.tags, new)
