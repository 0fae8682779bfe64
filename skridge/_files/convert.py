"""Fitting a file's images to another format, from what that format declares it can hold."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from .._utils.optional import require
from .format import Format, ImageFile
from .frames import physical_values, rounded
from .limits import check_size
from .record import FileError, Image


def convert(file: ImageFile, format: Format, dtype: str | None = None) -> ImageFile:
    """Return a file that can be written in ``format``, or refuse if its pixels would suffer.

    With ``dtype``, its images get that type, in the same units unless `_with_type` says otherwise.
    """
    if dtype and format.dtypes is not None and dtype not in format.dtypes:
        held = ", ".join(name for name in format.dtypes if name != "bool")
        if not held:
            raise FileError(f"{format.name} is always written in its own type; leave out --dtype")
        raise FileError(f"{format.name} cannot hold {dtype} values, only {held}")
    viewed = format.for_display or format.name == "TIFF"
    rescaled = viewed and _is_photograph(file)
    looks_matter = file.format.for_display or (
        file.format.name == "TIFF" and file.images[0].colour == "RGB"
    )
    # WebP and BMP have no native data, and are written as if they came from another format.
    if format is not file.format or (format.for_display and file.native is None):
        if reason := file.format.no_conversion or format.no_conversion:
            raise FileError(f"{file.format.name} cannot be written as {format.name}: {reason}")
        if format.requires:
            require(*format.requires)
        if len(file.images) > 1 and not format.several_images:
            raise _refusal(format, f"{len(file.images)} separate images")
        file = replace(file, images=[_fit(i, format, dtype) for i in file.images], native=None)
        file.format = format
    file.images = [_with_type(image, dtype, rescaled) for image in file.images]
    first = file.images[0]
    shown = viewed and first.source and first.source.pixels.dtype.kind == "u" and first.scale == 1
    if shown and looks_matter:
        message = f"its values keep their units in {dtype}, so viewers may show it black or white"
        warnings.warn(message, stacklevel=1)
    return file


def _fit(image: Image, format: Format, dtype: str | None) -> Image:
    if image.is_lazy:
        check_size(image.length("Y"), image.length("X"), image.pixels.nbytes)
    # Scaling and no-data values are declared in the input's header, which is left behind.
    pixels = physical_values(np.asarray(image.pixels), image)
    image = replace(image, pixels=pixels, scale=1, offset=0, blank=None)
    if format.for_display:
        if image.plane != "YX":  # a coronal or sagittal slice
            rows, columns = (image.axes.index(axis) for axis in image.plane)
            others = [axis for axis, letter in enumerate(image.axes) if letter not in "XYZ"]
            axes = "".join(image.axes[axis] for axis in others) + "YX"
            image = image.transposed([*others, rows, columns], axes)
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


def _is_photograph(file: ImageFile) -> bool:
    """Whether the values are shades from black to white, and not measurements."""
    if file.images[0].colour not in ("RGB", "CMYK"):
        return file.format.lossy
    return file.format.for_display or bool(file.metadata.icc_profile or file.metadata.exif)


def white(dtype: np.dtype) -> int | None:
    """Return the value that viewers show as white, if they agree on one."""
    return 1 if dtype.kind == "f" else {"uint8": 255, "uint16": 65535}.get(dtype.name)


def _with_type(image: Image, name: str | None, photograph: bool) -> Image:
    """Return the image with its physical values in another type.

    They are rescaled only where the type is part of their meaning: white must stay white in a
    ``photograph``, and ImageJ does not calibrate floats.
    """
    if name in (None, image.pixels.dtype.name) or image.bilevel:
        return image
    if image.colour in ("Lab", "YCbCr"):
        raise FileError(f"--dtype would change the meaning of its {image.colour} colours")
    old, dtype, blank = image.pixels.dtype, np.dtype(name), None
    if image.is_lazy:
        return replace(image, pixels=image.pixels.astype(dtype), source=image)
    slope, intercept = 1.0, 0.0
    if image.calibration and dtype.kind == "f":
        slope, intercept = image.calibration
    elif photograph and old.kind == "u" and (before := white(old)) and (after := white(dtype)):
        slope = after / (2**image.bits - 1 if image.bits else before)
    if (
        dtype.kind != "f"
        and image.blank is not None
        and (image.scale, image.offset, slope) == (1, 0, 1)
    ):
        limits = np.iinfo(dtype)
        blank = image.blank if limits.min <= image.blank <= limits.max else None
    pixels = np.empty_like(image.pixels, dtype)
    for index in np.ndindex(pixels.shape[:-2] if min(pixels.shape[-2:]) > 4 else pixels.shape[:-3]):
        values = physical_values(image.pixels[index], image)
        if (slope, intercept) != (1, 0):
            values = values.astype(np.result_type(values, dtype, np.float32))
            values *= slope
            values += intercept
        if blank is not None:
            values = np.where(np.isfinite(values), values, blank)
        pixels[index] = rounded(values, dtype)
    scale, offset = 1 / slope, -intercept / slope
    return replace(
        image, pixels=pixels, scale=scale, offset=offset, blank=blank, bits=None, source=image
    )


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
