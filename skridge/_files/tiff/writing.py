"""Writing a TIFF file in its input's layout: the pages get new pixels, and keep their tags."""

from __future__ import annotations

import math
import shutil
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffWriter

from .. import exif, ifd, ome_xml, xmp
from ..format import ImageFile
from ..frames import area_means, physical_values, rounded
from ..record import Image
from . import converted, imagej
from .layout import (
    COLOUR_MAP,
    DESCRIPTION,
    NO_DATA,
    POINTING_TAGS,
    Layout,
    Series,
    as_stored,
    is_large,
)

_LAST_OFFSET = 2**32 - 2**24  # of classic TIFF, less room for a directory and its XMP
_PHOTOMETRIC = 262
_YCBCR_TAGS = {529, 530, 531, 532}
# Smallest and largest sample, and tables with an entry for each value: tied to the pixels' type.
_TYPE_TAGS = {280, 281, 291, 301, 340, 341, COLOUR_MAP}


def write(file: ImageFile, path: Path) -> None:
    layout: Layout | None = file.native
    if layout is None or (converted.wants_ome(path) and not layout.is_ome):
        converted.write(file, path)
        return
    pairs = [(series, as_stored(_image_of(series, file))) for series in layout.series]
    changed = [
        (s, image) for s, image in pairs if isinstance(s.image, int) or s.level_of is not None
    ]
    # A pyramid in SubIFDs would stay noisy in a copy, and viewers would show it.
    pyramid = any(ifd.find(tags, ifd.SUB_IFDS).data for tags in layout.directories.values())
    if not pyramid and all(s.places and s.dtype == image.pixels.dtype for s, image in changed):
        _replace_pixels(layout, changed, path, file.note)
    else:
        _write_again(layout, pairs, path, file.note)


def _image_of(series: Series, file: ImageFile) -> Image:
    """Return what these pages are to hold. A pyramid's level is rebuilt, or it would stay noisy."""
    if isinstance(series.image, int):
        return file.images[series.image]
    if series.level_of is None:
        return series.image
    full = file.images[series.level_of]
    values = physical_values(full.pixels, replace(full, scale=1, offset=0))
    for letter in "YX":
        edges = np.linspace(0, full.length(letter), series.image.length(letter) + 1)
        values = area_means(values, edges[:-1], edges[1:], series.image.axes.index(letter))
    if full.blank is not None:
        values = np.where(np.isnan(values), full.blank, values)
    return replace(
        full,
        pixels=rounded(values, full.pixels.dtype, False),
        axes=series.image.axes,
        stored_axes=series.image.stored_axes,
    )


def _replace_pixels(
    layout: Layout, changed: list[tuple[Series, Image]], path: Path, note: str
) -> None:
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
    first = next(iter(layout.directories.values()))
    xml = ifd.find(first, DESCRIPTION).data
    if not layout.dialect.big and path.stat().st_size + 2 * len(xml) > _LAST_OFFSET:
        note = ""  # as in ImageJ's largest stacks: no tag could point to it
    if (
        layout.whole_ome
        and (new := ome_xml.with_note(ome_xml.without_file_links(xml), note)) != xml
    ):
        with TiffFile(path, mode="r+", is_ome=False) as tiff:
            tiff.pages.first.tags[DESCRIPTION].overwrite(new.rstrip(b"\0"))
    with open(path, "r+b") as stream:
        for tag in xmp.noted_tag(first, note):
            ifd.put(stream, tag)


def _write_again(layout: Layout, pairs: list[tuple[Series, Image]], path: Path, note: str) -> None:
    # tifffile scrambles packed bits in a big-endian file.
    packed = any(image.bits for _, image in pairs)
    order = "<" if packed else layout.dialect.order
    big = layout.dialect.big or is_large(image for _, image in pairs)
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
                for tag in _still_true(own, series, image, layout.whole_ome, note)
                if not (described and _gives_shape([tag]))
            ]
            pages.append((offset, tags))
        if not described:
            # OME-XML refers to pages by their place in the file.
            rank = {offset: index for index, offset in enumerate(layout.directories)}
            pages.sort(key=lambda page: rank[page[0] or 0])
        first, *rest = (tags for _, tags in pages)
        if noted := xmp.noted_tag(first, note):
            first = [tag for tag in first if tag.code != xmp.TAG] + noted
        ifd.write_chain(stream, [first, *rest], reader.dialect)


def _options(series: Series, image: Image) -> dict[str, Any]:
    options, dtype = dict(series.options), image.pixels.dtype
    if image.bits:
        # tifffile packs bits only without compression.
        options |= {"bitspersample": image.bits, "compression": None}
    if image.bits or dtype.kind == "b" or (dtype.kind != "f" and dtype.itemsize == 8):
        options.pop("predictor", None)
    return options


def _still_true(
    tags: ifd.Directory, series: Series, image: Image, whole_ome: bool, note: str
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
            text = tag.data
            if whole_ome:
                text = ome_xml.with_note(ome_xml.without_file_links(text), note)
            if retyped:
                text = imagej.after_retyping(ome_xml.with_type(text, image.pixels.dtype), image)
            tag = tag._replace(data=text)
        if tag.code not in dropped:
            added.append(tag)
    return added


def _gives_shape(tags: Iterable[ifd.Tag]) -> bool:
    """Whether there is a description by tifffile, which is wrong once the shape changes."""
    return ifd.find(tags, DESCRIPTION).data.startswith((b'{"shape"', b"shape="))
