"""JPEG, through Pillow."""

from __future__ import annotations

import io
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import PIL.Image
from PIL.JpegImagePlugin import JpegImageFile

from . import exif
from .format import Format, signature
from .limits import check_size
from .record import Image, ImageFile, LossWarning, Metadata

# With no chroma subsampling, this adds far less error than any noise worth removing.
QUALITY = 95


@dataclass
class _Native:
    comment: bytes | None
    iptc: list[bytes]  # APP13 segments: captions, keywords and credits


def read(path: Path) -> ImageFile:
    # Not PIL.Image.open, whose own size limit objects to real 100-megapixel photographs.
    with JpegImageFile(path) as jpeg:
        check_size(jpeg.height, jpeg.width, jpeg.height * jpeg.width * len(jpeg.getbands()))
        pixels = np.array(jpeg)
    image = Image(pixels, "YXS", "CMYK") if jpeg.mode == "CMYK" else Image.from_picture(pixels)
    info = jpeg.info
    if "mp" in info:
        warnings.warn(
            "only the main picture is read, not the previews, depth or gain maps after it",
            LossWarning,
            stacklevel=1,
        )
    # Without a unit, Pillow's dpi is a guess; what EXIF says of it stays in EXIF.
    dpi = info.get("dpi") if info.get("jfif_unit") else None
    block = info.get("exif")
    metadata = Metadata(
        info.get("icc_profile"), block, info.get("xmp"), dpi, exif.orientation(block)
    )
    native = _Native(info.get("comment"), [data for name, data in jpeg.applist if name == "APP13"])
    names = ["JPEG comment"] * bool(native.comment) + ["IPTC data"] * bool(native.iptc)
    return ImageFile([image], metadata, native, dict.fromkeys(names))


def write(file: ImageFile, path: Path) -> None:
    image, metadata = file.images[0], file.metadata
    native = file.native or _Native(None, [])
    mode = {"grey": "L", "RGB": "RGB", "CMYK": "CMYK"}[image.colour]
    size = image.length("X"), image.length("Y")
    buffer = io.BytesIO()
    PIL.Image.frombytes(mode, size, image.pixels.tobytes()).save(
        buffer,
        "JPEG",
        quality=QUALITY,
        subsampling=0,
        icc_profile=metadata.icc_profile,
        exif=_if_it_fits(metadata.exif),
        xmp=_if_it_fits(metadata.xmp),
        dpi=metadata.dpi if metadata.dpi and max(metadata.dpi) < 2**16 - 1 else (0, 0),
        comment=native.comment,
    )
    encoded = buffer.getbuffer()
    # Pillow has no option for APP13. It goes after the segments that readers expect first.
    split = 2
    while 0xE0 <= encoded[split + 1] < 0xED:
        split += 2 + int.from_bytes(encoded[split + 2 : split + 4], "big")
    with open(path, "wb") as stream:
        stream.write(encoded[:split])
        for data in native.iptc:
            stream.write(b"\xff\xed" + (len(data) + 2).to_bytes(2, "big") + data)
        stream.write(encoded[split:])


def _if_it_fits(block: bytes | None) -> bytes:
    return block if block and len(block) <= 65500 else b""


FORMAT = Format(
    name="JPEG",
    suffixes=(".jpg", ".jpeg", ".jpe", ".jfif"),
    recognises=signature(rb"\xff\xd8\xff"),
    read=read,
    write=write,
    dtypes=("uint8",),
    colours=("grey", "RGB", "CMYK"),
    alpha=False,
    picture=True,
    max_side=65500,
    lossy=True,
)
