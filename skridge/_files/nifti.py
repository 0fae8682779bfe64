"""NIfTI-1 and -2. nibabel reads the header, which is then copied, with its extensions."""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._utils import provenance
from .._utils.optional import require
from .format import INTEGERS, Format, ImageFile, signature
from .record import UNNAMED, Contents, FileError, Image, check_is_image
from .streams import check_holds, open_maybe_zipped, read_array, write_array

_REQUIRES = ("nibabel", "nifti")
_AXES = "XYZTCQQ"
_COMMENT = 6  # the code of an extension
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
            shape, dtype, axes = (len(dtype.names), *shape), dtype[0], "SXYZTQQQ"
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
    # The volumes of a series show one anatomy, so they denoise each other as channels do.
    image = Image(pixels, axes[: pixels.ndim], depth="Z", channels="T")
    if "S" in axes:
        image.colour, image.n_alpha = "RGB", shape[0] - 3
    elif (scaling := header.get_slope_inter())[0] is not None:
        image.scale, image.offset = scaling
    native, noted = _Native(header, extensions, dtype.name), provenance.is_in(extensions)
    return ImageFile([image], native=native, contents=contents, was_denoised=noted)


def write(file: ImageFile, path: Path) -> None:
    image = file.images[0]
    native = file.native or _new(image.pixels)
    header = native.header.copy()
    if image.pixels.dtype.name != native.dtype:
        if header.get_data_dtype().names:  # NIfTI has RGB only in bytes
            image = _in_nifti_order(replace(image, axes=image.stored_axes or image.axes))
            file.images = [replace(image, stored_axes=image.axes)]
            header.set_data_shape(image.pixels.shape)
        header.set_data_dtype(image.pixels.dtype.newbyteorder(header.endianness))
        header.set_slope_inter(1, 0)
    extensions = native.extensions
    if file.note and (records := _split(extensions, header.endianness)) is not None:
        size = (len(file.note) + 8 + 15) // 16 * 16
        record = struct.pack(
            f"{header.endianness}ii{size - 8}s", size, _COMMENT, file.note.encode()
        )
        extensions = b"\1\0\0\0" + b"".join(records) + record
        header.set_data_offset(int(header.sizeof_hdr) + len(extensions))
    with open_maybe_zipped(path, "wb") as stream:
        stream.write(header.binaryblock + extensions)
        write_array(stream, image.pixels.T, image.pixels.dtype.newbyteorder(header.endianness))


def _new(pixels: np.ndarray) -> _Native:
    nibabel = require(*_REQUIRES)
    header = (nibabel.Nifti1Header if max(pixels.shape) < 2**15 else nibabel.Nifti2Header)()
    header.set_data_shape(pixels.shape)
    header.set_data_offset(header.sizeof_hdr + 4)
    return _Native(header, bytes(4), "")


def _split(extensions: bytes, order: str) -> list[bytes] | None:
    """Return each extension; None if other data lie there too, so that none can be added."""
    records, start = [], 4
    while extensions[0] and start + 16 <= len(extensions):
        (size,) = struct.unpack_from(f"{order}i", extensions, start)
        if size < 16 or size % 16 or start + size > len(extensions):
            break
        records.append(extensions[start : start + size])
        start += size
    return None if any(extensions[start:]) else records


def _contents(header: Any, extensions: bytes, trailing: bool) -> Contents:
    fields = {name: header[name].tobytes() for name in header if name not in _STORAGE}
    found: Contents = {f"NIfTI header: {n}": value for n, value in fields.items() if any(value)}
    if any(extensions):
        found["NIfTI extensions"] = None
    return found | ({"the data after the image": None} if trailing else {})


def _in_nifti_order(image: Image) -> Image:
    """Put the axes in NIfTI's order: x, y, z, time, channels. An unnamed stack takes z, or time."""
    image = image.in_reading_order().squeezed()
    places = dict.fromkeys("XYZTC", -1)
    others = []
    for index in sorted(range(len(image.axes)), key=lambda i: (image.axes[i] not in "XYZTC", -i)):
        letter = image.axes[index]
        suitable = letter if letter in places else "ZT" if letter in UNNAMED else "C"
        if free := [place for place in suitable if places[place] < 0]:
            places[free[0]] = index
        else:
            others.append(index)
    order = [*places.values(), *others]
    while order[-1] < 0:
        order.pop()
    if len(order) > len(_AXES):
        raise FileError(f"NIfTI cannot hold the axes {image.axes}; write TIFF (.tif) instead")
    return image.transposed(order, "".join((image.axes + "Q")[index] for index in order))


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
