"""Writing a new TIFF or OME-TIFF file, from images that came in another layout or format."""

from __future__ import annotations

import uuid
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from PIL.ExifTags import Base
from tifffile import EXTRASAMPLE, TIFF, TiffWriter

from .. import exif, ifd, ome_xml, xmp
from ..format import ImageFile, Metadata
from ..record import Image
from ..streams import name_of
from ..verify import checksum
from .layout import COLOUR_MAP, COLOURS, DESCRIPTION, NO_DATA, POINTING_TAGS, as_stored, is_large


def wants_ome(path: Path) -> bool:
    return name_of(path).split(".")[-2:-1] == ["ome"]


def write(file: ImageFile, path: Path) -> None:
    file.native, ome = None, False
    if wants_ome(path):
        described = [fitted for image in file.images if (fitted := _for_ome(image))]
        if ome := len(described) == len(file.images):
            file.images = described
        else:
            warnings.warn(
                "OME-XML cannot describe its type or axes, so it is plain TIFF", stacklevel=1
            )
    file.images = [replace(i, stored_axes=i.axes) for i in map(Image.in_reading_order, file.images)]
    tags = _tags_for(file.metadata, file.note)
    # A caption takes the place of the description of the axes, where those go without saying.
    first, *others = file.images
    captioned = not (ome or others) and first.axes in ("YX", "YXS") and min(first.pixels.shape) > 1
    captioned &= bool(ifd.find(tags, DESCRIPTION).data)
    with TiffWriter(path, bigtiff=is_large(file.images), ome=ome) as writer:
        for image in file.images:
            options = _colour_options(image)
            if (dpi := file.metadata.dpi) and all(1e-6 < value < 2**31 for value in dpi):
                options["resolution"] = dpi
            metadata = None if captioned else {"axes": image.axes}
            if ome and metadata:
                metadata["UUID"] = _uuid(image)
            writer.write(as_stored(image).pixels, metadata=metadata, software=False, **options)
    if tags or ome:
        with open(path, "r+b") as stream:
            reader = ifd.Reader(stream)
            written, *rest = reader.chain().values()
            # Without a dpi, tifffile's resolution is a placeholder for the one in EXIF.
            given = {tag.code for tag in tags if not file.metadata.dpi} & exif.RESOLUTION
            own = {tag.code: tag for tag in written if tag.code not in given}
            if ome:
                xml = ome_xml.with_note(own[DESCRIPTION].data, file.note)
                own[DESCRIPTION] = own[DESCRIPTION]._replace(data=xml)
            merged = {tag.code: tag for tag in tags} | own
            ifd.write_chain(stream, [merged.values(), *rest], reader.dialect)


def _for_ome(image: Image) -> Image | None:
    """Return the image with only OME's axes, if it fits them. An unnamed stack takes z, or time."""
    image = image.in_reading_order().squeezed()
    free, axes = [letter for letter in "ZTC" if letter not in image.axes], ""
    for letter in image.axes[::-1]:
        axes = (letter if letter in "XYZTCS" else free.pop(0) if free else "?") + axes
    fits = "?" not in axes and image.pixels.dtype.name in ome_xml.TYPES
    return replace(image, axes=axes) if fits else None


def _uuid(image: Image) -> str:
    """Return an identifier that follows from the pixels. tifffile's holds the time and the host."""
    return str(uuid.uuid5(uuid.NAMESPACE_OID, f"{image.pixels.shape} {checksum(image.pixels)}"))


def _colour_options(image: Image) -> dict[str, Any]:
    photometric = {colour: code for code, colour in COLOURS.items()}.get(image.colour, 1)
    options: dict[str, Any] = {"photometric": photometric}
    if image.length("S") > 1:
        n_bands = image.length("S") - TIFF.PHOTOMETRIC_SAMPLES[photometric] - image.n_alpha
        extras = [EXTRASAMPLE.UNSPECIFIED] * n_bands + [EXTRASAMPLE.UNASSALPHA] * image.n_alpha
        options |= {"planarconfig": "contig", "extrasamples": extras or None}
    return options


def _tags_for(metadata: Metadata, note: str) -> list[ifd.Tag]:
    dropped = exif.STORAGE | exif.SAMPLES | POINTING_TAGS.keys() | {COLOUR_MAP, NO_DATA}
    tags = {tag.code: tag for tag in exif.parse(metadata.exif) if tag.code not in dropped}
    for code, type, data in (
        (xmp.TAG, ifd.BYTE, xmp.with_note(metadata.xmp, note)),
        (Base.InterColorProfile, ifd.UNDEFINED, metadata.icc_profile),
    ):
        if data:
            tags[code] = ifd.Tag(code, type, data)
    return list(tags.values())
