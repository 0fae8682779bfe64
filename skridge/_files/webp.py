"""WebP, through Pillow. It is written without loss, unless a quality is given."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from PIL import ImageSequence
from PIL.WebPImagePlugin import WebPImageFile

from . import exif, xmp
from .format import Format, ImageFile, Metadata, signature
from .limits import check_length, check_size
from .record import Contents, Image

_KNOWN_CHUNKS = {b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANMF", b"ICCP", b"EXIF", b"XMP "}


def read(path: Path) -> ImageFile:
    data = path.read_bytes()
    check_length(8 + int.from_bytes(data[4:8], "little"), len(data))
    with WebPImageFile(path) as webp:
        check_size(webp.height, webp.width, 4 * webp.n_frames * webp.height * webp.width)
        frames = [np.array(frame) for frame in ImageSequence.Iterator(webp)]
        info = webp.info
    image = Image.from_pixels(frames[0])
    if len(frames) > 1:
        image = Image(np.stack(frames), "TYXS", "RGB", image.n_alpha)
    block = exif.PREFIX + info["exif"].removeprefix(exif.PREFIX) if info.get("exif") else None
    metadata = Metadata(
        info.get("icc_profile"), block, info.get("xmp"), orientation=exif.orientation(block)
    )
    return ImageFile([image], metadata, contents=_other_chunks(data))


def write(file: ImageFile, path: Path) -> None:
    metadata = file.metadata
    blocks = {"icc_profile": metadata.icc_profile, "exif": metadata.exif}
    blocks["xmp"] = xmp.with_note(metadata.xmp, file.note)
    options: dict[str, Any] = {name: block for name, block in blocks.items() if block}
    # Without loss, the quality is the effort spent on compression.
    options |= {"quality": file.quality} if file.quality else {"lossless": True, "quality": 25}
    options["method"] = 4 if file.quality else 1
    PIL.Image.fromarray(file.images[0].pixels).save(path, "WEBP", exact=True, **options)


def _other_chunks(data: bytes) -> Contents:
    found: Contents = {}
    position = 12
    while position + 8 <= len(data):
        name = data[position : position + 4]
        if name not in _KNOWN_CHUNKS:
            text = name.decode("latin-1").strip()
            found["animation timing" if name == b"ANIM" else f"WebP chunks: {text}"] = None
        size = int.from_bytes(data[position + 4 : position + 8], "little")
        position += 8 + size + size % 2
    return found


def _without_opaque_alpha(image: Image) -> Image:
    """libwebp leaves out an alpha that is opaque everywhere."""
    if image.n_alpha and image.pixels[..., -1].min() == 255:
        return Image.from_pixels(image.pixels[..., :3])
    return image


FORMAT = Format(
    name="WebP",
    suffixes=(".webp",),
    recognises=signature(rb"RIFF....WEBP"),
    read=read,
    write=write,
    dtypes=("uint8",),
    colours=("RGB",),
    for_display=True,
    max_side=16383,
    has_quality=True,
    arrange=_without_opaque_alpha,
)
