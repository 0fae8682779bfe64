"""Damage that tifffile would pass over, filling in with defaults or zeros."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from tifffile import COMPRESSION, TiffFile

from .. import ifd
from ..limits import BEST_DEFLATE, check_size
from ..record import FileError

_PHOTOMETRIC = 262
_NEEDED_TO_DECODE = {*range(256, 260), 262, 266, 273, 277, 278, 284, 317, *range(322, 325), 339}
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


def check_tags(directory: ifd.Directory, also: Collection[int] = ()) -> None:
    """Refuse a page whose pixels depend on a tag that cannot be read."""
    for tag in directory:
        damaged = tag.type == ifd.DAMAGED or (
            tag.code == _PHOTOMETRIC and tag.number not in range(2**16)
        )
        if damaged and (tag.code in _NEEDED_TO_DECODE or tag.code in also):
            raise FileError(f"truncated or damaged file: tag {tag.code} cannot be read")


def check_stack(tiff: TiffFile, all_series: Sequence[Any]) -> None:
    """Refuse a stack that has one directory for all its frames, and too few bytes for them."""
    if len(tiff.pages) == 1 and not any(series.is_truncated for series in all_series):
        description = tiff.pages.first.description
        if re.search(r'(?m)^images=(?!1$)[1-9]|"truncated": true', description):
            raise FileError("the file is truncated: it lacks frames that its description counts")


def least_bytes(pages: Sequence[Any], n_values: int) -> float:
    """Return the room that so many values need at least, in pages that are alike and all there."""
    first = pages[0].keyframe
    check_size(first.tilelength, first.tilewidth, math.prod(first.chunks))
    if first.samplesperpixel > 1 and first.planarconfig not in (1, 2):  # planes would stay unset
        raise FileError("damaged file: its channels are neither interleaved nor separate")
    for page in pages:
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        if max(ends, default=0) > page.parent.filehandle.size:
            raise FileError("the file is truncated")
        if len(page.dataoffsets) < math.prod(first.chunked) and not first.is_contiguous:
            raise FileError("damaged file: it claims more pixels than it has strips for")
    # A sparse file leaves out its empty tiles, or stores one for all of them.
    stored = len({offset for page in pages for offset in page.dataoffsets} - {0})
    share = stored / sum(len(page.dataoffsets) for page in pages)
    bits = first.bitspersample if isinstance(first.bitspersample, int) else 1
    return share * n_values * bits / 8 / _BEST_COMPRESSION.get(first.compression, math.inf)


@contextmanager
def as_errors() -> Iterator[None]:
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
        raise FileError(f"truncated or damaged file: {damage[0]}")
