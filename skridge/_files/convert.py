"""Changing a file's format: what each can hold, and what is left behind."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from .._optional import require
from .frames import physical_values
from .record import FileError, Image, ImageFile, LossWarning, Metadata

_JPEG_MAX_SIDE = 65500
_JPEG_MAX_SEGMENT = 65500


def convert(file: ImageFile, format: str) -> ImageFile:
    """Return a file that can be written in ``format``, or refuse if its pixels would suffer.

    Metadata that the format has no place for is named in a warning.
    """
    if format == file.format:
        return file
    images = [_plain(image, format) for image in file.images]
    if obstacle := _obstacle(images, format):
        raise FileError(f"{format} cannot hold {obstacle}; write TIFF (.tif) instead")
    if format == "FITS":
        require("astropy.io.fits", "fits")
    metadata, lost = _portable_metadata(file.metadata, format)
    if lost := file.native_names + lost:
        warnings.warn(f"not carried over to {format}: {', '.join(lost)}", LossWarning, stacklevel=1)
    return ImageFile(format, images, metadata)


def _plain(image: Image, format: str) -> Image:
    """Undo the ways of storing values that only the image's own format can declare."""
    image = image.with_samples_last()
    pixels, axes, colour = physical_values(image.pixels, image), image.axes, image.colour
    if format in ("PNG", "JPEG"):
        single = [
            index for index, n in enumerate(pixels.shape) if n == 1 and axes[index] not in "YX"
        ]
        pixels = pixels.squeeze(tuple(single))
        axes = "".join(axis for index, axis in enumerate(axes) if index not in single)
        if pixels.dtype.kind in "bu":
            pixels = _full_scale(pixels, image)
            colour = "grey" if colour == "inverted grey" else colour
    if pixels.dtype == bool and format in ("JPEG", "FITS"):
        pixels = pixels.astype(np.uint8) * np.uint8(255 if format == "JPEG" else 1)
    bits = None if format in ("PNG", "JPEG") else image.bits
    return replace(
        image, pixels=pixels, axes=axes, colour=colour, bits=bits, scale=1, offset=0, blank=None
    )


def _full_scale(pixels: np.ndarray, image: Image) -> np.ndarray:
    """Return unsigned pixels that look the same in whole bytes, with 0 as black."""
    # 12 bits in 16 are measurements and keep their values; 4 bits in 8 would only look black.
    if image.bits and image.bits < 8:
        factor = np.iinfo(pixels.dtype).max / (2**image.bits - 1)
        pixels = np.rint(pixels * factor).astype(pixels.dtype)
    if image.colour == "inverted grey":
        pixels = pixels.copy()
        grey = pixels[..., 0] if image.n_alpha else pixels
        np.invert(grey, out=grey)
    return pixels


def _obstacle(images: list[Image], format: str) -> str | None:
    """Return, in words, what of the images the format cannot hold."""
    if format == "TIFF":
        return None
    if len(images) > 1 and format != "FITS":
        return f"{len(images)} separate images"
    if format == "NPY":
        return None
    if format == "FITS":
        return "transparency" if any(image.n_alpha for image in images) else None

    (image,) = images
    dtype = image.pixels.dtype
    if dtype.kind not in "bu" or dtype.itemsize > (2 if format == "PNG" else 1):
        return f"{dtype.name} values"
    if image.axes not in ("YX", "YXS"):
        return f"a stack of shape {image.pixels.shape}"
    if image.colour == "bands" or image.n_alpha > 1:
        return f"{image.length('S')} separate channels"
    if image.colour not in ("grey", "RGB") and (image.colour, format) != ("CMYK", "JPEG"):
        return f"{image.colour} colours"
    if image.premultiplied:
        return "premultiplied transparency"
    if format == "JPEG" and image.n_alpha:
        return "transparency"
    if format == "JPEG" and max(image.pixels.shape) > _JPEG_MAX_SIDE:
        return f"more than {_JPEG_MAX_SIDE} pixels a side"
    return None


def _portable_metadata(metadata: Metadata, format: str) -> tuple[Metadata, list[str]]:
    """Return the metadata that the format holds, and the names of the rest."""
    names = {"icc_profile": "colour profile", "exif": "EXIF", "xmp": "XMP", "dpi": "pixel size"}
    if format in ("NPY", "FITS"):
        lost = [name for field, name in names.items() if getattr(metadata, field)]
        return Metadata(), lost + ["orientation"] * (metadata.orientation != 1)
    lost = []
    for field in ("exif", "xmp") if format == "JPEG" else ():
        if len(getattr(metadata, field) or b"") > _JPEG_MAX_SEGMENT:
            metadata = replace(metadata, **{field: None})  # type: ignore[arg-type]
            lost.append(names[field])
    return metadata, lost
