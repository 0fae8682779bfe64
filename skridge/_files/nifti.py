"""NIfTI-1 and -2. nibabel reads the header, which is then copied, with its extensions."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._utils.optional import require
from .format import INTEGERS, Format, signature
from .record import Contents, FileError, Image, ImageFile, check_is_image
from .streams import check_holds, open_maybe_zipped, read_array, write_array

_REQUIRES = ("nibabel", "nifti")
_AXES = "XYZCQQQ"
_LABELS = (1002, 1003)  # intent codes
# The fields that say how the values are stored, and those that are unused.
_STORAGE = {"sizeof_hdr", "magic", "eol_check", "dim", "datatype", "bitpix", "vox_offset"}
_STORAGE |= {"scl_slope", "scl_inter", "regular", "extents"}


@dataclass
class _Native:
    header: Any
    extensions: bytes  # all that lies between the header and the values
    dtype: str


def read(path: Path) -> ImageFile:
    nibabel = require(*_REQUIRES)
    with open_maybe_zipped(path) as stream:
        start = stream.read(540)
        kind = nibabel.Nifti2Header if start[4:7] == b"n+2" else nibabel.Nifti1Header
        header = kind(start[: kind.sizeof_hdr], check=False)
        shape, dtype, axes = header.get_data_shape(), header.get_data_dtype(), _AXES
        if dtype.names:  # RGB or RGBA
            shape, dtype, axes = (len(dtype.names), *shape), dtype[0], "SXYZQQQQ"
        check_is_image(shape, dtype)
        if header["intent_code"] in _LABELS or 3000 <= header["intent_code"] < 3100:
            raise FileError("holds labels or CIFTI data, not a scan")
        offset = max(header.get_data_offset(), kind.sizeof_hdr + 4)
        frame = shape[axes.index("Y")], shape[axes.index("X")]
        check_holds(path, offset, frame, math.prod(shape) * dtype.itemsize)
        stream.seek(kind.sizeof_hdr)
        extensions = stream.read(offset - kind.sizeof_hdr)
        pixels = read_array(stream, shape[::-1], dtype).T
        contents = _contents(header, extensions, trailing=bool(stream.read(1)))
    image = Image(pixels, axes[: pixels.ndim], depth="Z")
    if "S" in axes:
        image.colour, image.n_alpha = "RGB", shape[0] - 3
    elif (scaling := header.get_slope_inter())[0] is not None:
        image.scale, image.offset = scaling
    return ImageFile([image], native=_Native(header, extensions, dtype.name), contents=contents)


def write(file: ImageFile, path: Path) -> None:
    pixels = file.images[0].pixels
    native = file.native or _new(pixels)
    header = native.header.copy()
    if pixels.dtype.name != native.dtype:
        header.set_data_dtype(pixels.dtype.newbyteorder(header.endianness))
        header.set_slope_inter(1, 0)
    with open_maybe_zipped(path, "wb") as stream:
        stream.write(header.binaryblock + native.extensions)
        write_array(stream, pixels.T, pixels.dtype.newbyteorder(header.endianness))


def _new(pixels: np.ndarray) -> _Native:
    nibabel = require(*_REQUIRES)
    header = (nibabel.Nifti1Header if max(pixels.shape) < 2**15 else nibabel.Nifti2Header)()
    header.set_data_shape(pixels.shape)
    header.set_data_offset(header.sizeof_hdr + 4)
    return _Native(header, bytes(4), "")


def _contents(header: Any, extensions: bytes, trailing: bool) -> Contents:
    fields = {name: header[name].tobytes() for name in header if name not in _STORAGE}
    found: Contents = {f"NIfTI header: {n}": value for n, value in fields.items() if any(value)}
    if any(extensions):
        found["NIfTI extensions"] = extensions
    return found | ({"the data after the image": None} if trailing else {})


def _in_nifti_order(image: Image) -> Image:
    """Put the axes in the order x, y, z, channels. Any stack may stand for z."""
    pixels, axes = image.pixels, image.axes
    channels = [index for index, axis in enumerate(axes) if axis in "CS"]
    stacks = [index for index, axis in enumerate(axes) if axis not in "XYCS"][::-1]
    if channels and not stacks:
        pixels, stacks = pixels[..., None], [len(axes)]
    pixels = pixels.transpose(axes.index("X"), axes.index("Y"), *stacks[:1], *channels, *stacks[1:])
    letters = "XY" + (axes + "Z")[stacks[0]] if stacks else "XY"
    letters += "".join(axes[index] for index in channels + stacks[1:])
    return replace(image, pixels=pixels, axes=letters)


FORMAT = Format(
    name="NIfTI",
    suffixes=(".nii", ".nii.gz"),
    recognises=signature(rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}n\+1|(\x1c\x02\0\0|\0\0\x02\x1c)n\+2"),
    read=read,
    write=write,
    requires=_REQUIRES,
    dtypes=(*INTEGERS, "float32", "float64"),
    alpha=False,
    arrange=_in_nifti_order,
)
