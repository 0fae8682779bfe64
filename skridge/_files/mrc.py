"""MRC. mrcfile reads the header, which is then copied, with its statistics brought up to date."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._utils import provenance
from .._utils.optional import require
from .format import Format, ImageFile
from .record import UNNAMED, Contents, FileError, Image, check_is_image
from .streams import check_holds, name_of, open_maybe_zipped, pieces, read_array, write_array

_REQUIRES = ("mrcfile", "mrc")
_SUFFIXES = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".ccp4", ".mrc.gz", ".map.gz")
_HEADER_SIZE = 1024
_IMOD_STAMP, _IMOD_STAMP_AT, _IMOD_SIGNED = 1146047817, 152, 1
_MRC2014 = 20140  # the first value of nversion
_MOST_LABELS = 3  # of the ten, for the record of denoising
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
        check_is_image(shape, dtype)
        if header.nsymbt < 0 or math.prod(shape[:-2]) != header.nz:
            raise FileError("damaged MRC file: its header gives impossible sizes")
        offset = _HEADER_SIZE + int(header.nsymbt)
        check_holds(path, offset, shape[-2:], math.prod(shape) * dtype.itemsize)
        extended_header = stream.read(offset - _HEADER_SIZE)
        pixels = _with_sign(read_array(stream, shape, dtype), header)
        native = _Native(header, extended_header, pixels.dtype.name)
        contents = _contents(native, trailing=bool(stream.read(1)))
    is_volume = pixels.ndim == 4 or (pixels.ndim == 3 and _is_volume(header, name_of(path)))
    image = Image(pixels, ("ZYX" if is_volume else "YX").rjust(pixels.ndim, "Q"), depth="Z")
    noted = provenance.is_in(header.label.tobytes())
    return ImageFile([image], native=native, contents=contents, was_denoised=noted)


def write(file: ImageFile, path: Path) -> None:
    image = file.images[0]
    native = file.native or _new(image, path)
    header, pixels = native.header.copy(), image.pixels
    if pixels.dtype.name != native.dtype:
        header.mode = require("mrcfile.utils", _REQUIRES[1]).mode_from_dtype(pixels.dtype)
        if pixels.dtype == np.int8 and (imod := _imod_fields(header))[0] == _IMOD_STAMP:
            imod[1] |= _IMOD_SIGNED
    header.dmin, header.dmax, header.dmean, header.rms = _statistics(pixels)
    if pixels.itemsize == 1 and header.dmin >= 0 and header.dmax <= 127:  # the same with any sign
        image.pixels = _with_sign(pixels.view(np.int8), header)
    _add_labels(header, file.note)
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


def _imod_fields(header: Any) -> np.ndarray:
    """Return a view of IMOD's stamp and its flags."""
    return np.frombuffer(
        header.reshape(1).view(np.uint8, np.ndarray), header.mode.dtype, 2, _IMOD_STAMP_AT
    )


def _with_sign(pixels: np.ndarray, header: Any) -> np.ndarray:
    """Return bytes as their writer meant them: signed in MRC2014, but often not before it."""
    if pixels.dtype != np.int8:
        return pixels
    stamp, flags = _imod_fields(header)
    if stamp == _IMOD_STAMP:
        signed = bool(flags & _IMOD_SIGNED)
    elif header.dmin <= header.dmax and (header.dmin < 0) != (header.dmax > 127):
        signed = header.dmin < 0
    elif _MRC2014 <= header.nversion < 30000:
        signed = True
    else:
        # With the wrong sign, neighbours on either side of the wrap-around lie 255 apart.
        sample = pixels.reshape(-1)[max(0, pixels.size // 2 - 2**19) :][: 2**20]
        as_signed, as_unsigned = (np.diff(sample.view(t).astype("i2")) for t in ("i1", "u1"))
        signed = np.abs(as_signed).sum() < np.abs(as_unsigned).sum()
    return pixels if signed else pixels.view(np.uint8)


def _is_volume(header: Any, name: str) -> bool:
    """Whether the sections are one volume, and not a stack of separate images.

    Space group 0 should mark a stack. But mrcfile gives particle stacks 1, and RELION gives maps 0.
    """
    if name.endswith(".mrcs") or header.ispg:
        return not name.endswith(".mrcs")
    return bool(header.mz == header.nz) and (
        name.endswith((".map", ".map.gz", ".ccp4", ".rec"))
        or header.label[0].lower().startswith(b"relion")
        or bool(header.nx == header.ny == header.nz)
    )


def _add_labels(header: Any, note: str) -> None:
    """Write the note into the labels that are free."""
    used = max((i + 1 for i, label in enumerate(header.label) if label.strip(b"\0 ")), default=0)
    if note and (room := min(_MOST_LABELS, len(header.label) - used)):
        lines = textwrap.wrap(note, 80, max_lines=room, placeholder=" ...", break_on_hyphens=False)
        header.label[used : used + len(lines)] = [line.ljust(80).encode() for line in lines]
        header.nlabl = used + len(lines)


def _new(image: Image, path: Path) -> _Native:
    """Have mrcfile make a header, for one pixel of each section."""
    *sections, height, width = image.pixels.shape
    with require(*_REQUIRES).new(path, np.zeros((*sections, 1, 1), np.int8), overwrite=True) as mrc:
        if len(sections) == 1 and (image.axes[0] != "Z" or name_of(path).endswith(".mrcs")):
            mrc.set_image_stack()
        header = mrc.header.copy()
    header.label[:], header.nlabl = b"", 0  # mrcfile's has the time in it
    header.nx, header.ny = header.mx, header.my = width, height
    return _Native(header, b"", "")


def _statistics(pixels: np.ndarray) -> tuple[float, float, float, float]:
    """Return the minimum, maximum, mean and standard deviation, or MRC2014's 'unknown'."""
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
    if "MRC header: label" in found:
        found["MRC header: label"] = None
    if native.extended_header:
        found["MRC extended header"] = native.extended_header
    return found | ({"the data after the image": None} if trailing else {})


def _as_sections(image: Image) -> Image:
    """Put the axes in MRC's order: a stack of anything, then z, y and x."""
    image = image.in_reading_order().squeezed()
    stacks = image.axes[:-2]
    sections = "Z" if "Z" in stacks else "".join(axis for axis in stacks if axis in UNNAMED)[-1:]
    if "S" in image.axes or len(stacks) > 1 + bool(sections):
        raise FileError(
            f"MRC cannot hold shape {image.pixels.shape} with axes {image.axes.lower()}, "
            "only a stack of grey images or of volumes; write TIFF (.tif) instead"
        )
    return image.with_last(sections + "YX")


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
