"""Reading a TIFF file: which pages make which image, and whether all of them are there."""

from __future__ import annotations

import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tifffile import COMPRESSION, TiffFile, TiffPageSeries

from .. import ifd
from ..limits import BEST_DEFLATE, check_length, check_size
from ..record import FileError, ImageFile
from . import metadata
from .layout import Layout, note_series, stored_pages
from .series import read_series

# The kinds of series whose axes tifffile finds in a maker's block.
_MAKER_AXES = {"lsm", "stk", "sis", "ndpi", "scanimage"}
_GEOMETRY = (256, 257, 258, 259, 277, 339)
_NEEDED_TO_DECODE = {*range(256, 260), 262, 266, 273, 277, 278, 284, 317, *range(322, 325), 339}
# Micro-Manager's own index spans a folder; the OME-XML beside it says the same.
_NEVER_USED = {"is_mmstack": False, "is_ndtiff": False}
_DESCRIPTIONS: tuple[str, ...] = ("ome", "imagej", "shaped", "fluoview", "nih", "svs", *_MAKER_AXES)
_DESCRIPTIONS += ("scn", "qpi", "bif", "avs", "eer", "philips", "mdgel", "uniform")
# The most bytes that one stored byte can stand for. Other methods have no useful bound.
_BEST_COMPRESSION: dict[int, float] = {
    COMPRESSION.NONE: 1,
    COMPRESSION.PACKBITS: 64,
    COMPRESSION.ADOBE_DEFLATE: BEST_DEFLATE,
    COMPRESSION.DEFLATE: BEST_DEFLATE,
    COMPRESSION.JPEG: 4096,
    COMPRESSION.LZW: 4096,
    COMPRESSION.LZMA: 8192,
    COMPRESSION.ZSTD: 32768,
}


def read(path: Path) -> ImageFile:
    """Read by the file's description if that accounts for exactly its pages, else page by page."""
    with open(path, "rb") as stream:
        reader = ifd.Reader(stream)
        directories = reader.chain()
    for tag in (tag for tags in directories.values() for tag in tags if tag.type == ifd.DAMAGED):
        if tag.code in _NEEDED_TO_DECODE:  # tifffile would go on with its default
            raise FileError(f"truncated or damaged TIFF file: tag {tag.code} cannot be read")
    described: dict[str, Any] = dict(_NEVER_USED)
    if not reader.dialect.big:
        described["is_scanimage"] = False  # or tifffile guesses where the pages are, one too few
    with _damage_as_errors():
        with TiffFile(path, **described) as tiff:
            all_series = _own_series(tiff)
            if not all(_is_whole(series, tiff) for series in all_series):
                remark = (
                    "its OME-XML describes planes that are not in this file, so its pages are "
                    "read as a plain stack; the files of a set must keep their names"
                )
            elif not _fits_the_pages(all_series, directories):
                remark = "its description does not fit its pages, so they are read as a plain stack"
            else:
                return _read(path, tiff, all_series, directories)
        plain: dict[str, Any] = described | {f"is_{kind}": False for kind in _DESCRIPTIONS}
        with TiffFile(path, **plain) as tiff:
            all_series = _own_series(tiff)
            if not _fits_the_pages(all_series, directories):
                raise FileError("truncated or damaged TIFF file: its pages do not make an image")
            file = _read(path, tiff, all_series, directories)
    warnings.warn(remark, stacklevel=1)
    return file


def _read(
    path: Path,
    tiff: TiffFile,
    all_series: list[TiffPageSeries],
    directories: dict[int, ifd.Directory],
) -> ImageFile:
    _check_sizes(all_series, tiff)
    # Thumbnails, masks and the smaller levels of a pyramid are copied as they are.
    main = [s for s in all_series if not (s.keyframe.is_reduced or s.keyframe.is_mask)]
    main = main or all_series[:1]
    file, notes = ImageFile([]), []
    for series in all_series:
        image, is_main = read_series(series), any(series is other for other in main)
        notes.append(note_series(series, image, len(file.images) if is_main else None))
        file.images += [image] * is_main

    dialect = ifd.Dialect(tiff.byteorder, tiff.is_bigtiff)
    whole_ome = tiff.is_ome and all(_is_whole(series, tiff) for series in tiff.series)
    file.native = Layout(
        path, dialect, directories, notes, all_series[0].kind in _MAKER_AXES, whole_ome
    )
    first = main[0].keyframe
    tiff.filehandle.seek(2 * dialect.width)
    after_header = int.from_bytes(tiff.filehandle.read(4), "little")
    file.metadata = metadata.portable(first, directories[first.offset])
    file.contents = metadata.contents(first, directories.values(), after_header)
    if len(notes) > len(main):
        file.contents["thumbnails and masks"] = None
    if file.images[0].colour == "grey" and first.colormap is not None:
        file.contents["lookup table"] = None
    return file


def _own_series(tiff: TiffFile) -> list[TiffPageSeries]:
    """Return the series that have pages in this file's main chain."""
    if len(tiff.pages) == 0:
        raise FileError("holds no image; the file may be truncated")
    first = tiff.pages.first
    if first.is_reduced and first.subifds:
        raise FileError("only a thumbnail is among its pages; is it a camera's raw file?")
    return [
        level
        for series in tiff.series
        for level in series.levels
        if not level.keyframe.is_subifd
        and any(page is not None and page.parent is tiff for page in level)
    ]


def _is_whole(series: TiffPageSeries, tiff: TiffFile) -> bool:
    return series.kind != "ome" or all(page is not None and page.parent is tiff for page in series)


def _fits_the_pages(all_series: list[TiffPageSeries], directories: dict[int, Any]) -> bool:
    offsets = [page.offset for series in all_series for page in stored_pages(series)]
    filled = all(s.is_truncated or s.size == len(s) * s.keyframe.size for s in all_series)
    if not filled or sorted(offsets) != sorted(directories):
        return False

    def geometry(page: Any) -> tuple[int, ...]:
        return tuple(ifd.find(directories[page.offset], code).number or 1 for code in _GEOMETRY)

    # tifffile looks at a few pages, and takes the others to be like them.
    return all(len(set(map(geometry, stored_pages(series)))) == 1 for series in all_series)


def _check_sizes(all_series: list[TiffPageSeries], tiff: TiffFile) -> None:
    n_bytes, least_stored = 0, 0.0
    for series in all_series:
        first = series.keyframe
        n_bytes += series.nbytes
        check_size(first.imagelength, first.imagewidth, n_bytes)
        check_size(first.tilelength, first.tilewidth, math.prod(first.chunks))
        pages, n_pieces = stored_pages(series), math.prod(first.chunked)
        for page in pages:
            ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
            if max(ends, default=0) > tiff.filehandle.size:
                raise FileError("the file is truncated")
            if len(page.dataoffsets) < n_pieces and not first.is_contiguous:
                raise FileError("damaged TIFF file: it claims more pixels than it has strips for")
        # A sparse file leaves out its empty tiles, or stores one for all of them.
        stored = len({offset for page in pages for offset in page.dataoffsets} - {0})
        share = stored / sum(len(page.dataoffsets) for page in pages)
        bits = first.bitspersample if isinstance(first.bitspersample, int) else 1
        best = _BEST_COMPRESSION.get(first.compression, math.inf)
        least_stored += share * series.size * bits / 8 / best
        check_length(least_stored, tiff.filehandle.size)


@contextmanager
def _damage_as_errors() -> Iterator[None]:
    """Raise what tifffile only logs, as it goes on with the pages that it could find."""
    damage: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        # A bad optional tag costs no pixels.
        if record.levelno >= logging.ERROR and "TiffTag" not in message:
            damage.append(re.sub(r"^<.*?> ", "", message))
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if damage:
        raise FileError(f"truncated or damaged TIFF file: {damage[0]}")
