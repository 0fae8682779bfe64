"""Fitting a file's images to another format, from what that format declares it can hold."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._utils.optional import require
from .format import Format, ImageFile
from .frames import physical_values, rounded
from .limits import check_size
from .record import FileError, Image


def convert(file: ImageFile, format: Format, dtype: str | None = None) -> ImageFile:
    """Return a file that can be written in ``format``, or refuse if its pixels would suffer.

    With ``dtype``, its images get that type, in the same units.
    """
    if dtype and format.dtypes is not None and dtype not in format.dtypes:
        held = ", ".join(name for name in format.dtypes if name != "bool")
        if not held:
            raise FileError(f"{format.name} is always written in its own type; leave out --dtype")
        raise FileError(f"{format.name} cannot hold {dtype} values, only {held}")
    # A picture without native data is written as if it came from another format.
    if format is not file.format or (format.for_display and file.native is None):
        if reason := file.format.no_conversion or format.no_conversion:
            raise FileError(f"{file.format.name} cannot be written as {format.name}: {reason}")
        if format.requires:
            require(*format.requires)
        if len(file.images) > 1 and not format.several_images:
            raise _refusal(format, f"{len(file.images)} separate images")
        file = replace(file, images=[_fit(i, format, dtype) for i in file.images], native=None)
        file.format = format
    file.images = [_with_type(image, dtype) for image in file.images]
    return file


def _fit(image: Image, format: Format, dtype: str | None) -> Image:
    if image.is_lazy:
        check_size(image.length("Y"), image.length("X"), image.pixels.nbytes)
    # Scaling and marks for missing pixels are declared in the input's header, which is left behind.
    pixels = physical_values(np.asarray(image.pixels), image)
    image = replace(image, pixels=pixels, scale=1, offset=0, blank=None)
    if format.for_display:
        image = _for_display(image.in_reading_order().squeezed())
    if image.bilevel or not dtype:
        pixels = image.pixels.astype(_stored_type(image.pixels.dtype, format), copy=False)
        if image.pixels.dtype == bool and pixels.dtype != bool and format.for_display:
            pixels *= 255
        image = replace(image, pixels=pixels)
    if obstacle := _obstacle(image, format):
        raise _refusal(format, obstacle)
    image = format.arrange(image)
    return replace(image, stored_axes=image.axes)


def _for_display(image: Image) -> Image:
    """Return the image in whole bytes, and with 0 as black."""
    pixels, colour = image.pixels, image.colour
    # 12 bits in 16 are measurements and keep their values; 4 bits in 8 would only look black.
    if image.bits and image.bits < 8 and pixels.dtype.kind == "u":
        pixels = np.rint(pixels * (255 / (2**image.bits - 1))).astype(pixels.dtype)
    if colour == "inverted grey" and pixels.dtype.kind in "bu":
        pixels, colour = pixels.copy(), "grey"
        grey = pixels[..., 0] if image.n_alpha else pixels
        np.invert(grey, out=grey)
    return replace(image, pixels=pixels, colour=colour, bits=None)


def _with_type(image: Image, name: str | None) -> Image:
    """Return the image with its physical values in another type."""
    if name in (None, image.pixels.dtype.name) or image.bilevel:
        return image
    if image.colour in ("Lab", "YCbCr"):
        raise FileError(f"--dtype would change the meaning of its {image.colour} colours")
    dtype, blank = np.dtype(name), None
    if image.is_lazy:
        return replace(image, pixels=image.pixels.astype(dtype), source=image)
    if dtype.kind != "f" and image.blank is not None and (image.scale, image.offset) == (1, 0):
        limits = np.iinfo(dtype)
        blank = image.blank if limits.min <= image.blank <= limits.max else None
    pixels = np.empty_like(image.pixels, dtype)
    for index in np.ndindex(pixels.shape[:-2] if min(pixels.shape[-2:]) > 4 else ()):
        values = physical_values(image.pixels[index], image)
        if blank is not None:
            values = np.where(np.isfinite(values), values, blank)
        pixels[index] = rounded(values, dtype)
    return replace(image, pixels=pixels, scale=1, offset=0, blank=blank, bits=None, source=image)


def _stored_type(dtype: np.dtype, format: Format) -> np.dtype:
    """Return the narrowest of the format's types that holds every value of ``dtype``."""
    if format.dtypes is None or dtype.name in format.dtypes:
        return dtype
    for name in format.dtypes:
        if np.can_cast(dtype, name):
            return np.dtype(name)
    raise FileError(f"{_refusal(format, f'{dtype.name} values')}, or pass --dtype")


def _obstacle(image: Image, format: Format) -> str | None:
    """Return, in words, what of the image the format cannot hold."""
    if format.for_display and image.axes not in ("YX", "YXS"):
        return f"a stack of shape {image.pixels.shape}"
    if image.n_alpha and not format.alpha:
        return "transparency"
    if format.for_display and (image.colour == "bands" or image.n_alpha > 1):
        return f"{image.length('S')} separate channels"
    if image.colour not in format.colours:
        return f"{image.colour} colours"
    if format.for_display and image.premultiplied:
        return "premultiplied transparency"
    if max(image.pixels.shape) > format.max_side:
        return f"more than {format.max_side} pixels a side"
    return None


def _refusal(format: Format, obstacle: str) -> FileError:
    other = "NumPy (.npy)" if format.name == "TIFF" else "TIFF (.tif)"
    return FileError(f"{format.name} cannot hold {obstacle}; write {other} instead")
