"""Writing a TIFF file. tifffile stores the pixels; the pages then get their own tags."""

from __future__ import annotations

import math
import re
import shutil
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL.ExifTags import Base
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffFile, TiffWriter

from .. import exif, ifd
from ..format import ImageFile, Metadata
from ..record import Image
from .layout import (
    COLOUR_MAP,
    COLOURS,
    DESCRIPTION,
    NO_DATA,
    POINTING_TAGS,
    Layout,
    Series,
    flip_chroma,
)

# Classic TIFF ends at 4 GiB. The margin is for tags, and for compression that expands.
_CLASSIC_BYTES = 2**32 * 2 // 3
_PHOTOMETRIC = 262
_YCBCR_TAGS = {529, 530, 531, 532}
# Smallest and largest sample, and tables with an entry for each value: tied to the pixels' type.
_TYPE_TAGS = {280, 281, 291, 301, 340, 341, COLOUR_MAP}
_OME_FILE_LINK = re.compile(rb"<((?:\w+:)?UUID)\b[^>]*?(?:/>|>[^<]*</\1>)")
_OME_TYPE = re.compile(rb"""(<(?:\w+:)?Pixels\b[^>]*?\s(?:Pixel)?Type=["'])(?!bit)\w+""")
_OME_BITS = re.compile(rb"""\sSignificantBits=["']\d+["']""")


def write(file: ImageFile, path: Path) -> None:
    layout: Layout | None = file.native
    if layout is None:
        _write_new(file, path)
        return
    pairs = [
        (
            series,
            _as_stored(
                file.images[series.image] if isinstance(series.image, int) else series.image
            ),
        )
        for series in layout.series
    ]
    changed = [(series, image) for series, image in pairs if isinstance(series.image, int)]
    # A pyramid in SubIFDs would stay noisy in a copy, and viewers would show it.
    pyramid = any(ifd.find(tags, ifd.SUB_IFDS).data for tags in layout.directories.values())
    if not pyramid and all(s.places and s.dtype == image.pixels.dtype for s, image in changed):
        _replace_pixels(layout, changed, path)
    else:
        _write_again(layout, pairs, path)


def _replace_pixels(layout: Layout, changed: list[tuple[Series, Image]], path: Path) -> None:
    shutil.copyfile(layout.source, path)
    with open(path, "r+b") as stream:
        for series, image in changed:
            assert series.places
            dtype = series.dtype.newbyteorder(layout.dialect.order)
            planes = image.pixels.reshape(len(series.places), -1, math.prod(series.page_shape))
            for place, following in zip(series.places, planes, strict=True):
                stream.seek(place)
                for plane in following:
                    stream.write(np.ascontiguousarray(plane, dtype).data)
    xml = ifd.find(next(iter(layout.directories.values())), DESCRIPTION).data
    if layout.whole_ome and (unlinked := _without_file_links(xml)) != xml:
        with TiffFile(path, mode="r+", is_ome=False) as tiff:
            tiff.pages.first.tags[DESCRIPTION].overwrite(unlinked.rstrip(b"\0"))


def _write_again(layout: Layout, pairs: list[tuple[Series, Image]], path: Path) -> None:
    # tifffile scrambles packed bits in a big-endian file.
    packed = any(image.bits for _, image in pairs)
    order = "<" if packed else layout.dialect.order
    big = layout.dialect.big or _is_large(image for _, image in pairs)
    described = layout.maker_axes or any(
        series.expanded and _gives_shape(layout.directories[series.pages[0]]) for series, _ in pairs
    )
    sources: list[tuple[int | None, Series, Image]] = []
    with TiffWriter(path, bigtiff=big, byteorder=order, ome=False) as writer:
        for series, image in pairs:
            pixels = image.pixels.reshape(-1, *series.page_shape)
            options = _options(series, image)
            if layout.maker_axes:
                options.pop("truncate", None)
            if described:
                shape = ", ".join(map(str, image.pixels.shape))
                options["description"] = f'{{"shape": [{shape}], "axes": "{image.stored_axes}"}}'
            writer.write(pixels, photometric="minisblack", metadata=None, software=False, **options)
            offsets: list[int | None] = [*series.pages]
            offsets += [None] * (0 if "truncate" in options else len(pixels) - len(offsets))
            sources += [(offset, series, image) for offset in offsets]

    with open(path, "r+b") as stream:
        reader, pages = ifd.Reader(stream), []
        for written, (offset, series, image) in zip(reader.chain().values(), sources, strict=True):
            own = layout.directories[offset or series.pages[0]]
            tags = [tag for tag in written if tag.code in exif.STORAGE | {DESCRIPTION}]
            tags += [
                tag
                for tag in _still_true(own, series, image, layout.whole_ome)
                if not (described and _gives_shape([tag]))
            ]
            pages.append((offset, tags))
        if not described:
            # OME-XML refers to pages by their place in the file.
            rank = {offset: index for index, offset in enumerate(layout.directories)}
            pages.sort(key=lambda page: rank[page[0] or 0])
        ifd.write_chain(stream, [tags for _, tags in pages], reader.dialect)


def _options(series: Series, image: Image) -> dict[str, Any]:
    options, dtype = dict(series.options), image.pixels.dtype
    if image.bits:
        # tifffile packs bits only without compression.
        options |= {"bitspersample": image.bits, "compression": None}
    if image.bits or dtype.kind == "b" or (dtype.kind != "f" and dtype.itemsize == 8):
        options.pop("predictor", None)
    return options


def _still_true(
    tags: ifd.Directory, series: Series, image: Image, whole_ome: bool
) -> list[ifd.Tag]:
    """Return the tags of a page of the input, as they must be beside the new pixels."""
    dropped, added = exif.STORAGE | POINTING_TAGS.keys(), []
    retyped = image.pixels.dtype.name != series.dtype.name
    if series.expanded:
        dropped |= _YCBCR_TAGS | _TYPE_TAGS | {_PHOTOMETRIC}
        added.append(ifd.Tag.of_numbers(_PHOTOMETRIC, ifd.SHORT, PHOTOMETRIC.RGB))
    elif retyped and ifd.find(tags, _PHOTOMETRIC).number == PHOTOMETRIC.PALETTE:
        dropped |= {_PHOTOMETRIC}
        added.append(ifd.Tag.of_numbers(_PHOTOMETRIC, ifd.SHORT, PHOTOMETRIC.MINISBLACK))
    if retyped:
        dropped |= _TYPE_TAGS
        if image.blank is None:
            dropped |= {NO_DATA}
            if image.pixels.dtype.kind == "f" and ifd.find(tags, NO_DATA).data:
                added.append(ifd.Tag(NO_DATA, ifd.ASCII, b"nan\0"))
    for tag in tags:
        if tag.code == DESCRIPTION:
            text = _without_file_links(tag.data) if whole_ome else tag.data
            tag = tag._replace(data=_with_ome_type(text, image.pixels.dtype) if retyped else text)
        if tag.code not in dropped:
            added.append(tag)
    return added


def _without_file_links(xml: bytes) -> bytes:
    """Drop the file's own name from its OME-XML, or readers would fetch the noisy pixels."""
    return _OME_FILE_LINK.sub(b"", xml)


def _with_ome_type(xml: bytes, dtype: np.dtype) -> bytes:
    name = {"float32": "float", "float64": "double"}.get(dtype.name, dtype.name)
    return _OME_BITS.sub(b"", _OME_TYPE.sub(rb"\g<1>" + name.encode(), xml))


def _gives_shape(tags: Iterable[ifd.Tag]) -> bool:
    """Whether there is a description by tifffile, which is wrong once the shape changes."""
    return ifd.find(tags, DESCRIPTION).data.startswith((b'{"shape"', b"shape="))


def _write_new(file: ImageFile, path: Path) -> None:
    tags = _tags_for(file.metadata)
    # A caption takes the place of the description of the axes, where those go without saying.
    first, *others = file.images
    captioned = not others and first.axes in ("YX", "YXS") and min(first.pixels.shape) > 1
    captioned &= bool(ifd.find(tags, DESCRIPTION).data)
    with TiffWriter(path, bigtiff=_is_large(file.images), ome=False) as writer:
        for image in file.images:
            options = _colour_options(image)
            if (dpi := file.metadata.dpi) and all(1e-6 < value < 2**31 for value in dpi):
                options["resolution"] = dpi
            metadata = None if captioned else {"axes": image.axes}
            writer.write(_as_stored(image).pixels, metadata=metadata, software=False, **options)
    if tags:
        with open(path, "r+b") as stream:
            reader = ifd.Reader(stream)
            written, *rest = reader.chain().values()
            # Without a dpi, tifffile's resolution is a placeholder for the one in EXIF.
            given = {tag.code for tag in tags if not file.metadata.dpi} & exif.RESOLUTION
            own = [tag for tag in written if tag.code not in given]
            taken = {tag.code for tag in own}
            own += [tag for tag in tags if tag.code not in taken]
            ifd.write_chain(stream, [own, *rest], reader.dialect)


def _colour_options(image: Image) -> dict[str, Any]:
    photometric = {colour: code for code, colour in COLOURS.items()}.get(image.colour, 1)
    options: dict[str, Any] = {"photometric": photometric}
    if image.length("S") > 1:
        n_bands = image.length("S") - TIFF.PHOTOMETRIC_SAMPLES[photometric] - image.n_alpha
        extras = [EXTRASAMPLE.UNSPECIFIED] * n_bands + [EXTRASAMPLE.UNASSALPHA] * image.n_alpha
        options |= {"planarconfig": "contig", "extrasamples": extras or None}
    return options


def _tags_for(metadata: Metadata) -> list[ifd.Tag]:
    dropped = exif.STORAGE | exif.SAMPLES | POINTING_TAGS.keys() | {COLOUR_MAP, NO_DATA}
    tags = {tag.code: tag for tag in exif.parse(metadata.exif) if tag.code not in dropped}
    for code, type, data in (
        (Base.XMLPacket, ifd.BYTE, metadata.xmp),
        (Base.InterColorProfile, ifd.UNDEFINED, metadata.icc_profile),
    ):
        if data:
            tags[code] = ifd.Tag(code, type, data)
    return list(tags.values())


def _as_stored(image: Image) -> Image:
    if image.colour == "Lab":
        image = replace(image, pixels=image.pixels.copy())
        flip_chroma(image)
    return image


def _is_large(images: Iterable[Image]) -> bool:
    return sum(image.pixels.nbytes for image in images) > _CLASSIC_BYTES
