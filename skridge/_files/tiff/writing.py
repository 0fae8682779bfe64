"""Writing a TIFF file: as the original was laid out, or afresh for another format's images."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, BinaryIO

from PIL.ExifTags import Base
from tifffile import EXTRASAMPLE, TIFF, TiffWriter

from .. import exif
from ..record import Image, ImageFile, Metadata
from .exif_ifd import TEXT_TAGS, append_directories, pointer_tags
from .pages import COLOURS, DESCRIPTION, Layout, Run, flip_chroma

# Classic TIFF ends at 4 GiB. The margin is for tags, and for compression that expands.
_CLASSIC_BYTES = 2**32 * 2 // 3
_XMP = 700
# Unless it is given by name, tifffile drops a second description, which Micro-Manager writes.
_NAMES = {DESCRIPTION: "ImageDescription"}


def write(file: ImageFile, path: Path) -> None:
    with open(path, "w+b") as stream:
        _write(file, stream)


def _write(file: ImageFile, stream: BinaryIO) -> None:
    layout: Layout = file.native or Layout([], "<", bigtiff=False)
    large = sum(image.pixels.nbytes for image in file.images) > _CLASSIC_BYTES
    # An uncompressed original fitted, so its copy will; and ImageJ reads no BigTIFF.
    same_size = bool(layout.runs) and not any("compression" in run.options for run in layout.runs)
    bigtiff = layout.bigtiff or (large and not same_size)
    pointers: list[Any] = pointer_tags(file.metadata.exif, bigtiff)
    with TiffWriter(stream, bigtiff=bigtiff, byteorder=layout.byteorder, ome=False) as writer:
        if layout.runs:
            for index, run in enumerate(layout.runs):
                _write_run(writer, run, pointers if index == 0 else [])
        else:
            for index, image in enumerate(file.images):
                _write_image(writer, image, file.metadata, pointers if index == 0 else [])
    append_directories(file.metadata.exif, stream)


def _write_run(writer: TiffWriter, run: Run, pointers: list[Any]) -> None:
    tags = [
        (_NAMES.get(tag.code, tag.code), *tag[1:], tag not in run.later_tags)
        for tag in run.first_tags
    ]
    planes = run.image.pixels.reshape(-1, *run.page_shape)[run.start : run.stop]
    if run.image.colour == "Lab":
        planes = planes.copy()
        flip_chroma(Image(planes, "Q" + run.image.axes[-len(run.page_shape) :], "Lab"))
    writer.write(planes, metadata=None, software=False, extratags=tags + pointers, **run.options)


def _write_image(writer: TiffWriter, image: Image, metadata: Metadata, pointers: list[Any]) -> None:
    photometric = {colour: code for code, colour in COLOURS.items()}.get(image.colour, 1)
    image = image.with_samples_last()
    options: dict[str, Any] = {}
    if image.length("S") > 1:
        options["planarconfig"] = "contig"
        n_extra = image.length("S") - TIFF.PHOTOMETRIC_SAMPLES[photometric]
        extras = [EXTRASAMPLE.UNSPECIFIED] * (n_extra - image.n_alpha)
        options["extrasamples"] = extras + [EXTRASAMPLE.UNASSALPHA] * image.n_alpha or None
    if metadata.dpi and all(0 < value < math.inf for value in metadata.dpi):
        options["resolution"] = metadata.dpi
    source = exif.parse(metadata.exif)
    tags: list[Any] = [
        (int(code), 2, 0, source[code].encode("latin-1", "replace"), True)
        for code in TEXT_TAGS
        if isinstance(source.get(code), str)
    ]
    if metadata.orientation != 1:
        tags.append((int(Base.Orientation), 3, 1, metadata.orientation, False))
    if metadata.xmp:
        tags.append((_XMP, 1, len(metadata.xmp), metadata.xmp, True))
    writer.write(
        image.pixels,
        photometric=photometric,
        iccprofile=metadata.icc_profile,
        metadata={"axes": image.axes},
        extratags=tags + pointers,
        **options,
    )
