"""Fitting a file's images to another format, from what that format declares it can hold."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._utils.optional import require
from .format import Format
from .frames import physical_values
from .record import FileError, Image, ImageFile


def convert(file: ImageFile, format: Format) -> ImageFile:
    """Return a file that can be written in ``format``, or refuse if its pixels would suffer."""
    if format is file.format and (file.native is not None or not format.picture):
        return file
    if reason := file.format.no_conversion or format.no_conversion:
        raise FileError(f"{file.format.name} cannot be written as {format.name}: {reason}")
    if format.requires:
        require(*format.requires)
    if len(file.images) > 1 and not format.several_images:
        raise _refusal(format, f"{len(file.images)} separate images")
    images = [_fit(image, format) for image in file.images]
    converted = replace(file, images=images, native=None)
    converted.format = format
    return converted


def _fit(image: Image, format: Format) -> Image:
    # Scaling and marks for missing pixels are declared in the input's header, which is left behind.
    pixels = physical_values(image.pixels, image)
    image = replace(image, pixels=pixels, scale=1, offset=0, blank=None)
    if format.picture:
        image = _for_display(image.with_samples_last())
    if obstacle := _obstacle(image, format):
        raise _refusal(format, obstacle)
    image = format.arrange(image)
    pixels = image.pixels.astype(_stored_type(image.pixels.dtype, format), copy=False)
    if image.pixels.dtype == bool and pixels.dtype != bool and format.picture:
        pixels *= 255
    return replace(image, pixels=pixels, stored_axes=image.axes if format.names_axes else None)


def _for_display(image: Image) -> Image:
    """Return the image without axes of length 1, in whole bytes, and with 0 as black."""
    lengths = zip(image.axes, image.pixels.shape, strict=True)
    kept = [(axis, length) for axis, length in lengths if length > 1 or axis in "YX"]
    pixels, colour = image.pixels.reshape([length for _, length in kept]), image.colour
    # 12 bits in 16 are measurements and keep their values; 4 bits in 8 would only look black.
    if image.bits and image.bits < 8 and pixels.dtype.kind == "u":
        pixels = np.rint(pixels * (255 / (2**image.bits - 1))).astype(pixels.dtype)
    if colour == "inverted grey" and pixels.dtype.kind in "bu":
        pixels, colour = pixels.copy(), "grey"
        grey = pixels[..., 0] if image.n_alpha else pixels
        np.invert(grey, out=grey)
    axes = "".join(axis for axis, _ in kept)
    return replace(image, pixels=pixels, axes=axes, colour=colour, bits=None)


def _stored_type(dtype: np.dtype, format: Format) -> np.dtype:
    """Return the narrowest of the format's types that holds every value of ``dtype``."""
    if format.dtypes is None or dtype.name in format.dtypes:
        return dtype
    for name in format.dtypes:
        if np.can_cast(dtype, name):
            return np.dtype(name)
    raise _refusal(format, f"{dtype.name} values")


def _obstacle(image: Image, format: Format) -> str | None:
    """Return, in words, what of the image the format cannot hold."""
    _stored_type(image.pixels.dtype, format)
    if format.picture and image.axes not in ("YX", "YXS"):
        return f"a stack of shape {image.pixels.shape}"
    if image.n_alpha and not format.alpha:
        return "transparency"
    if format.picture and (image.colour == "bands" or image.n_alpha > 1):
        return f"{image.length('S')} separate channels"
    if image.colour not in format.colours:
        return f"{image.colour} colours"
    if format.picture and image.premultiplied:
        return "premultiplied transparency"
    if max(image.pixels.shape) > format.max_side:
        return f"more than {format.max_side} pixels a side"
    return None


def _refusal(format: Format, obstacle: str) -> FileError:
    other = "NumPy (.npy)" if format.name == "TIFF" else "TIFF (.tif)"
    return FileError(f"{format.name} cannot hold {obstacle}; write {other} instead")
