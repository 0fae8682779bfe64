"""The metadata of a TIFF file: what can pass to other formats, and the names of all of it."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from PIL.ExifTags import Base
from tifffile import RESUNIT, TiffPage

from .. import exif, ifd, ome_xml
from ..format import Metadata
from ..record import Contents
from .layout import COLOUR_MAP, DESCRIPTION, NO_DATA, POINTING_TAGS

_INCHES: dict[int, float] = {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: 1 / 2.54}
# The tags of a page that EXIF also has, apart from the description.
_SHARED: set[int] = {
    Base.Make,
    Base.Model,
    Base.Software,
    Base.DateTime,
    Base.Artist,
    Base.Copyright,
}
_SHARED |= {Base.Orientation, Base.WhitePoint, Base.PrimaryChromaticities, ifd.EXIF, ifd.GPS}
# What tifffile writes into every file. It says nothing that the array does not.
_BOILERPLATE = re.compile(rb'tifffile\.py\0|\{"shape": \[[\d, ]*\](, "axes": "\w*")?\}\0')
_GEOTIFF = {33550, 33922, 34264, 34735, 34736, 34737}
# The magic numbers of blocks that follow the TIFF header, and that no tag points to.
_HEADER_BLOCKS = {54773648: "Micro-Manager's index and settings", 117637889: "ScanImage's header"}


def portable(page: TiffPage, tags: ifd.Directory) -> Metadata:
    dpi = None
    inches = _INCHES.get(page.resolutionunit)
    if inches and (resolution := _resolution(page)):
        dpi = resolution[0] / inches, resolution[1] / inches
    codes = _SHARED | ({DESCRIPTION} if not (page.is_imagej or page.is_ome) else set())
    shared = tuple(
        tag
        for tag in tags
        if tag.code in codes and tag.type != ifd.DAMAGED and not _BOILERPLATE.match(tag.data)
    )
    return Metadata(
        ifd.find(tags, Base.InterColorProfile).data or None,
        exif.build(shared) if shared else None,
        ifd.find(tags, Base.XMLPacket).data or None,
        dpi,
        exif.valid_orientation(ifd.find(tags, Base.Orientation).number),
    )


def contents(page: TiffPage, directories: Iterable[ifd.Directory], after_header: int) -> Contents:
    """Return every tag of every page, by name."""
    values = defaultdict(set)
    found: Contents = {}
    for tag in dict.fromkeys(tag for directory in directories for tag in directory):
        if name := _special_name(tag):
            found[name] = None
        elif not _BOILERPLATE.match(tag.data) and tag.code != COLOUR_MAP:
            for name, value in exif.tag_contents([tag]).items():
                values[name].add(value)
    if after_header in _HEADER_BLOCKS:
        found[_HEADER_BLOCKS[after_header]] = None
    if (resolution := _resolution(page)) not in (None, (1, 1)):
        found["pixel size"] = resolution
    return found | values


def _special_name(tag: ifd.Tag) -> str | None:
    """Name the tags that are known by another name, or whose value is meant to change."""
    if tag.code == DESCRIPTION and ome_xml.is_in(tag.data):
        return "OME-XML"
    if tag.code == DESCRIPTION and tag.data.startswith(b"ImageJ="):
        return "ImageJ metadata"
    if tag.code in _GEOTIFF:
        return "GeoTIFF metadata"
    if tag.code == NO_DATA:
        return "tags: GDAL_NODATA"
    return POINTING_TAGS.get(tag.code)


def _resolution(page: TiffPage) -> tuple[float, float] | None:
    """Return the pixels per unit, across and down."""
    across = page.tags.valueof("XResolution")
    down = page.tags.valueof("YResolution", across)
    if all(np.shape(value) == (2,) and min(value) > 0 for value in (across, down)):
        return across[0] / across[1], down[0] / down[1]
    return None
