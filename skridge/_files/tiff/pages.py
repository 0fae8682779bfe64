"""How a TIFF file lays out its pages, noted on reading and followed on writing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TIFF, TiffPage, TiffPageSeries

from ..record import Colour, Image

COLOURS: dict[int, Colour] = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.MINISWHITE: "inverted grey",
    PHOTOMETRIC.RGB: "RGB",
    PHOTOMETRIC.SEPARATED: "CMYK",
    PHOTOMETRIC.CIELAB: "Lab",
    PHOTOMETRIC.YCBCR: "YCbCr",
}

DESCRIPTION = 270
_COLOUR_MAP = 320
_LOSSLESS = {
    COMPRESSION.NONE,
    COMPRESSION.LZW,
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.DEFLATE,
    COMPRESSION.PACKBITS,
    COMPRESSION.LZMA,
    COMPRESSION.ZSTD,
}
_YCBCR_TAGS = {529, 531, 532}
# Tags that tifffile writes itself, or that describe the old bytes: resolution, subfile type,
# free space, and the options of fax, JPEG and LERC compression.
_NOT_COPIED = {282, 283, 296, 254, 288, 289, 292, 293, 347, *range(512, 522), 530, 50674}
_POINTER_TYPES = {13, 18}


class Tag(NamedTuple):
    code: int
    type: int
    length: int
    value: bytes


@dataclass
class Run:
    """Consecutive pages that one call writes, their pixels in one piece as ImageJ needs."""

    image: Image
    start: int
    stop: int
    page_shape: tuple[int, ...]
    options: dict[str, Any]  # of TiffWriter.write
    first_tags: list[Tag]
    later_tags: list[Tag]


@dataclass
class Layout:
    runs: list[Run]
    byteorder: Literal["<", ">"]
    bigtiff: bool


def stored_pages(series: TiffPageSeries) -> list[TiffPage]:
    """Return the pages of a series with all their tags. Large stacks may store only the first."""
    if series.is_truncated:
        return [series.keyframe]
    return [page.aspage() for page in series if page is not None]


def copied_tags(page: TiffPage, image: Image) -> list[Tag]:
    """Return the tags of a page that stay true of the image, byte for byte."""
    dropped = _NOT_COPIED | TIFF.TAG_FILTERED
    if image.colour == "RGB":
        dropped |= _YCBCR_TAGS | {_COLOUR_MAP}
    if page.photometric == PHOTOMETRIC.PALETTE:
        dropped |= {_COLOUR_MAP}  # passed as an option
        if image.colour == "RGB" and page.is_shaped:
            dropped |= {DESCRIPTION}  # it gives the shape of the indices
    stream = page.parent.filehandle
    tags = []
    for tag in page.tags.values():
        if tag.code not in dropped and tag.dtype not in _POINTER_TYPES and tag.count:
            stream.seek(tag.valueoffset)
            tags.append(Tag(tag.code, int(tag.dtype), tag.count, stream.read(tag.valuebytecount)))
    return tags


def write_options(page: TiffPage, image: Image) -> dict[str, Any]:
    """Return the options with which tifffile stores the image the way this page is stored."""
    options: dict[str, Any] = {
        "photometric": PHOTOMETRIC.RGB if image.colour == "RGB" else page.photometric,
        "subfiletype": int(page.subfiletype) or None,
    }
    if page.samplesperpixel > 1:
        options["planarconfig"] = page.planarconfig
        options["extrasamples"] = page.extrasamples or None
    if options["photometric"] == PHOTOMETRIC.PALETTE:
        options["colormap"] = page.colormap
    if image.bits:
        options["bitspersample"] = image.bits  # tifffile packs bits only without compression
    elif page.compression not in _LOSSLESS:
        options["compression"] = COMPRESSION.ADOBE_DEFLATE
    elif page.compression != COMPRESSION.NONE:
        options["compression"] = page.compression
        kind, size = image.pixels.dtype.kind, image.pixels.dtype.itemsize
        options["predictor"] = page.predictor != 1 and (kind == "f" or (kind != "b" and size < 8))
    if page.is_tiled and page.tilelength % 16 == page.tilewidth % 16 == 0:
        options["tile"] = page.tilelength, page.tilewidth
    if page.imagedepth > 1:
        options["volumetric"] = True
    if resolution := page_resolution(page):
        options["resolution"] = resolution
        options["resolutionunit"] = page.resolutionunit if page.resolutionunit in range(1, 6) else 1
    return options


def page_resolution(page: TiffPage) -> tuple[tuple[int, int], tuple[int, int]] | None:
    """Return the pixels per unit across and down, as exact fractions."""
    across = page.tags.valueof("XResolution")
    down = page.tags.valueof("YResolution", across)
    valid = all(np.shape(value) == (2,) and min(value) > 0 for value in (across, down))
    return (across, down) if valid else None


def flip_chroma(image: Image) -> None:
    """Turn CIELAB's signed a and b into unsigned values or back, so that zero is no jump."""
    if image.colour == "Lab" and image.pixels.dtype.kind == "u":
        chroma = np.moveaxis(image.pixels, image.axes.index("S"), 0)[1:3]
        chroma ^= 1 << (8 * chroma.itemsize - 1)
