"""MRC. mrcfile reads the header, which is then copied, with its statistics brought up to date."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._utils.optional import require
from .format import Format
from .record import Contents, FileError, Image, ImageFile, check_is_image
from .streams import check_holds, open_maybe_zipped, pieces, read_array, write_array

_REQUIRES = ("mrcfile", "mrc")
_SUFFIXES = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".ccp4", ".mrc.gz", ".map.gz")
_HEADER_SIZE = 1024
_IMOD_STAMP, _IMOD_STAMP_AT = 1146047817, 152
# The fields that say how the values are stored, or that follow from them.
_STORAGE = {"nx", "ny", "nz", "mode", "nsymbt", "map", "machst", "nversion", "nlabl"}
_STORAGE |= {"dmin", "dmax", "dmean", "rms"}


@dataclass
class _Native:
    header: Any
    extended_header: bytes
    dtype: str


def read(path: Path) -> ImageFile:
    utils = require("mrcfile.utils", _REQUIRES[1])
    with open_maybe_zipped(path) as stream:
        header = _parse(stream.read(_HEADER_SIZE))
        dtype, shape = utils.data_dtype_from_header(header), utils.data_shape_from_header(header)
        if dtype == np.int8 and _has_unsigned_bytes(header):
            dtype = np.dtype(np.uint8)
        check_is_image(shape, dtype)
        if header.nsymbt < 0 or math.prod(shape[:-2]) != header.nz:
            raise FileError("damaged MRC file: its header gives impossible sizes")
        offset = _HEADER_SIZE + int(header.nsymbt)
        check_holds(path, offset, shape[-2:], math.prod(shape) * dtype.itemsize)
        native = _Native(header, stream.read(offset - _HEADER_SIZE), dtype.name)
        pixels = read_array(stream, shape, dtype)
        contents = _contents(native, trailing=bool(stream.read(1)))
    # Space group 0 marks a stack of images.
    axes = ("ZYX" if header.ispg and pixels.ndim > 2 else "YX").rjust(pixels.ndim, "Q")
    return ImageFile([Image(pixels, axes, depth="Z")], native=native, contents=contents)


def write(file: ImageFile, path: Path) -> None:
    image = file.images[0]
    native = file.native or _new(image, path)
    header, pixels = native.header.copy(), image.pixels
    if pixels.dtype.name != native.dtype:
        header.mode = require("mrcfile.utils", _REQUIRES[1]).mode_from_dtype(pixels.dtype)
    header.dmin, header.dmax, header.dmean, header.rms = _statistics(pixels)
    with open_maybe_zipped(path, "wb") as stream:
        stream.write(header.tobytes() + native.extended_header)
        write_array(stream, pixels, pixels.dtype.newbyteorder(header.mode.dtype.byteorder))


def _parse(data: bytes) -> Any:
    """Return the header. Old files have no stamp of their byte order, so the sizes decide."""
    layout = require("mrcfile.dtypes", _REQUIRES[1]).HEADER_DTYPE
    if len(data) < _HEADER_SIZE:
        raise FileError("the file is truncated")
    header = np.frombuffer(data, layout.newbyteorder(_byte_order(data) or "<"))
    return header.reshape(()).view(np.recarray)


def _byte_order(head: bytes) -> Any:
    """Return the order in which the sizes and the mode are plausible, if there is one."""
    largest = {}
    for order in "<>" if len(head) >= 16 else "":
        *sizes, mode = np.frombuffer(head, f"{order}i4", 4).tolist()
        if min(sizes) > 0 and mode in (0, 1, 2, 3, 4, 6, 12, 16, 101):
            largest[order] = max(sizes)
    return min(largest, key=largest.__getitem__, default=None)


def _recognises(path: Path, head: bytes) -> bool:
    marked = head[208:211] == b"MAP" or path.name.lower().endswith(_SUFFIXES)
    return marked and _byte_order(head) is not None


def _has_unsigned_bytes(header: Any) -> bool:
    """The standard's bytes are signed, but IMOD says in its flags which it wrote."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_STAMP_AT)
    return stamp == _IMOD_STAMP and not flags & 1


def _new(image: Image, path: Path) -> _Native:
    """Have mrcfile make a header, for one pixel of each section."""
    *sections, height, width = image.pixels.shape
    with require(*_REQUIRES).new(path, np.zeros((*sections, 1, 1), np.int8), overwrite=True) as mrc:
        if len(sections) == 1 and image.axes[0] != "Z":
            mrc.set_image_stack()
        header = mrc.header.copy()
    header.nx, header.ny = header.mx, header.my = width, height
    return _Native(header, b"", "")


def _statistics(pixels: np.ndarray) -> tuple[float, float, float, float]:
    """Return the minimum, maximum, mean and deviation, or the standard's marks for unknown."""
    with np.errstate(all="ignore"):
        mean = sum(piece.sum(dtype=float) for piece in pieces(pixels)) / pixels.size
        squares = sum(np.square(piece.astype(float) - mean).sum() for piece in pieces(pixels))
    if not math.isfinite(mean):
        return 0, -1, -2, -1
    return pixels.min(), pixels.max(), mean, math.sqrt(squares / pixels.size)


def _contents(native: _Native, trailing: bool) -> Contents:
    header = native.header
    fields = {name: header[name].tobytes() for name in header.dtype.names if name not in _STORAGE}
    found: Contents = {f"MRC header: {n}": value for n, value in fields.items() if any(value)}
    if native.extended_header:
        found["MRC extended header"] = native.extended_header
    return found | ({"the data after the image": None} if trailing else {})


def _as_sections(image: Image) -> Image:
    image = image.in_reading_order().squeezed()
    if "S" in image.axes or image.pixels.ndim > 4:
        shape = image.pixels.shape
        raise FileError(f"MRC cannot hold an image of shape {shape}; write TIFF (.tif) instead")
    return image


FORMAT = Format(
    name="MRC",
    suffixes=_SUFFIXES,
    recognises=_recognises,
    read=read,
    write=write,
    requires=_REQUIRES,
    dtypes=("int8", "uint16", "int16", "float16", "float32"),
    colours=("grey",),
    alpha=False,
    arrange=_as_sections,
)
