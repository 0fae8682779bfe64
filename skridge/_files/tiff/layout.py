"""How a TIFF file lays out its pages, noted on reading and followed on writing."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffPage, TiffPageSeries

from .. import ifd, ome_xml
from ..record import Colour, Image

COLOURS: dict[int, Colour] = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.MINISWHITE: "inverted grey",
    PHOTOMETRIC.RGB: "RGB",
    PHOTOMETRIC.SEPARATED: "CMYK",
    PHOTOMETRIC.CIELAB: "Lab",
    PHOTOMETRIC.YCBCR: "YCbCr",
}
DESCRIPTION, COLOUR_MAP, NO_DATA = 270, 320, 42113

# These tags point to other places in the file, so they are true only of a copy of the whole file.
POINTING_TAGS = {
    ifd.SUB_IFDS: "reduced-resolution copies (SubIFDs)",
    34412: "Zeiss LSM metadata and its pixel size",
    37706: "TVIPS metadata and its pixel size",
    **dict.fromkeys((33471, 33560), "Olympus SIS metadata and its pixel size"),
    **dict.fromkeys(range(33628, 33632), "MetaMorph STK metadata and its calibration"),
    **dict.fromkeys((65420, 65426, 65432), "Hamamatsu NDPI metadata"),
}
# Classic TIFF ends at 4 GiB. The rest is room for tags, and for compression that expands.
_CLASSIC_BYTES = 2**32 * 2 // 3
_LOSSLESS = {
    COMPRESSION.LZW,
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.DEFLATE,
    COMPRESSION.PACKBITS,
    COMPRESSION.LZMA,
    COMPRESSION.ZSTD,
}


@dataclass
class Series:
    """The pages that hold one image.

    Attributes
    ----------
    image : Image or int
        A thumbnail, mask or smaller level, or the index of an image of the file.
    pages : list of int
        The offsets of their directories. A large stack may have a directory for its first only.
    places : list of int or None
        Where each page's pixels start, if they lie there just as they do in an array.
    expanded : bool
        Whether reading made RGB of a palette or of YCbCr.
    level_of : int or None
        The index of the image of which it is a smaller level, to be rebuilt.
    options : dict
        For ``TiffWriter.write``, to store the pixels as they were stored.
    """

    image: Image | int
    dtype: np.dtype
    page_shape: tuple[int, ...]
    pages: list[int]
    places: list[int] | None
    expanded: bool
    options: dict[str, Any]
    level_of: int | None = None


@dataclass
class Layout:
    """What writing needs to know of the input.

    Attributes
    ----------
    directories : dict
        The tags of each page, by its offset, in the file's order.
    maker_axes : bool
        Whether the axes are known only from a maker's block, which a new file would lack.
    whole_ome : bool
        Whether it has OME-XML that describes this file and no other.
    """

    source: Path
    dialect: ifd.Dialect
    directories: dict[int, ifd.Directory]
    series: list[Series]
    maker_axes: bool
    whole_ome: bool

    @property
    def is_ome(self) -> bool:
        first = next(iter(self.directories.values()))
        return ome_xml.is_in(ifd.find(first, DESCRIPTION).data)


def stored_pages(series: TiffPageSeries) -> list[Any]:
    return [series.keyframe] if series.is_truncated else [p for p in series if p is not None]


def note_series(series: TiffPageSeries, image: Image, index: int | None) -> Series:
    page, pages = series.keyframe, stored_pages(series)
    expanded = image.colour == "RGB" and page.photometric != PHOTOMETRIC.RGB
    options = _storage_options(page)
    lengths = zip(page.axes, page.shape, strict=True)
    shape = tuple(length for axis, length in lengths if axis != "S" or length > 1)
    if image.pixels.size > series.size:
        shape = (page.imagelength, page.imagewidth, image.length("S"))
        options["planarconfig"] = "contig"
    if series.is_truncated:
        options["truncate"] = True
    plain = page.is_final and not expanded and all(map(_is_in_one_piece, pages))
    places = [page.dataoffsets[0] for page in pages]
    if series.dataoffset is not None:  # it was read in one piece, whatever its later pages say
        plain &= all(b - a == page.nbytes for a, b in pairwise(places))
    return Series(
        image if index is None else index,
        image.pixels.dtype,
        shape,
        [page.offset for page in pages],
        places if plain else None,
        expanded,
        options,
    )


def _is_in_one_piece(page: Any) -> bool:
    starts = accumulate(page.databytecounts[:-1], initial=page.dataoffsets[0])
    return page.dataoffsets[0] > 0 and tuple(starts) == tuple(page.dataoffsets)


def _storage_options(page: TiffPage) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if page.samplesperpixel > 1:
        options["planarconfig"] = "contig" if page.axes.endswith("S") else "separate"
    if page.compression in _LOSSLESS:
        options |= {"compression": page.compression, "predictor": page.predictor != 1}
    elif page.compression != COMPRESSION.NONE:
        options["compression"] = COMPRESSION.ADOBE_DEFLATE
    if page.is_tiled and page.tilelength % 16 == page.tilewidth % 16 == 0:
        options["tile"] = page.tilelength, page.tilewidth
    if page.imagedepth > 1:
        options["volumetric"] = True
    return options


def flip_chroma(image: Image) -> None:
    """Turn CIELAB's signed a and b into unsigned values or back, so that zero is no jump."""
    if image.colour == "Lab" and image.pixels.dtype.kind == "u" and "S" in image.axes:
        chroma = np.moveaxis(image.pixels, image.axes.index("S"), 0)[1:3]
        chroma ^= 1 << (8 * chroma.itemsize - 1)


def as_stored(image: Image) -> Image:
    if image.colour == "Lab":
        image = replace(image, pixels=image.pixels.copy())
        flip_chroma(image)
    return image


def is_large(images: Iterable[Image]) -> bool:
    return sum(image.pixels.nbytes for image in images) > _CLASSIC_BYTES
