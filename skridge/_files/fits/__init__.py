"""FITS. Pixels stay as stored, so the scaling in the header stays true."""

from __future__ import annotations

import io
import math
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from ..format import INTEGERS, Format, signature
from ..frames import physical_values
from ..limits import check_size
from ..record import Contents, FileError, Image, ImageFile
from ..streams import copy_bytes, open_maybe_zipped, pieces, read_array
from . import units
from .units import BLOCK, Header, Unit, astropy_fits

# Planes of errors, weights and flags. They are copied, without a warning.
_ANCILLARY = re.compile(r"ERR|VAR|SIG|UNC|STAT|WHT|WEIGHT|DQ|QUAL|MASK|FLAG|BPM|CTX|PSF")
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_STRUCTURE = r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT"
_SCALING = r"BSCALE|BZERO|BLANK"
# The cards of the table that holds a tile-compressed image.
_TILING = (
    r"XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|TFIELDS|T(TYPE|FORM)\d+|THEAP|Z(IMAGE|CMPTYPE|BITPIX"
    r"|NAXIS\d*|TILE\d+|NAME\d+|VAL\d+|MASKCMP|QUANTIZ|DITHER0|HECKSUM|DATASUM|BLANK|SCALE|ZERO)"
)


@dataclass
class _Native:
    source: Path  # all else is copied from it, never decoded
    science: list[Unit]
    types: list[str]
    padding: bytes  # that the file lacks at its end


def read(path: Path) -> ImageFile:
    with open_maybe_zipped(path) as stream:
        all_units = list(units.read_units(stream))
        science = _science(all_units)
        n_bytes = 0
        for unit in science.values():
            *_, height, width = unit.image_shape
            bits = unit.header.get("ZBITPIX" if unit.is_compressed else "BITPIX")
            n_bytes += math.prod(unit.image_shape) * abs(bits) // 8
            check_size(height, width, n_bytes)
        last = all_units[-1]
        missing = max(0, last.end - units.check_complete(stream, last))
        images = [_read_image(stream, unit, index) for index, unit in science.items()]
        trailing = stream.seek(last.end) == last.end and stream.read(BLOCK).strip(b" \0")
    filler = b" " if last.header.get("XTENSION") == "TABLE" else b"\0"
    padding = filler * missing * (len(all_units) - 1 not in science)
    types = [image.pixels.dtype.name for image in images]
    contents = _contents(all_units, science)
    if trailing:
        contents["the records after the last extension"] = None
    return ImageFile(
        images, native=_Native(path, [*science.values()], types, padding), contents=contents
    )


def write(file: ImageFile, path: Path) -> None:
    native: _Native | None = file.native
    with open_maybe_zipped(path, "wb") as stream:
        if native is None:
            for index, image in enumerate(file.images):
                kind = astropy_fits().ImageHDU if index else astropy_fits().PrimaryHDU
                cards = kind(np.broadcast_to(np.uint8(0), image.pixels.shape)).header.cards
                header = Header([card.image.encode() for card in cards])
                _write_unit(stream, _with_type(header, image, ""), image)
            return
        with open_maybe_zipped(native.source) as source:
            for unit, type, image in zip(native.science, native.types, file.images, strict=True):
                copy_bytes(source, stream, unit.start - source.tell())
                source.seek(unit.end)
                header = Header(unit.header.cards)
                if image.pixels.dtype.name != type:
                    header = _with_type(header, image, "Z" * unit.is_compressed)
                (_write_compressed if unit.is_compressed else _write_unit)(stream, header, image)
            copy_bytes(source, stream)
            stream.write(native.padding)


def _name(unit: Unit, index: int) -> str:
    return str(unit.header.get("EXTNAME", "" if index else "PRIMARY")).strip().upper()


def _science(all_units: list[Unit]) -> dict[int, Unit]:
    """Choose the images named SCI, or else the first and its namesakes: CCD1, CCD2 and so on."""
    kinds = {
        index: re.sub(r"\d+", "#", _name(unit, index)) or f"extension {index}"
        for index, unit in enumerate(all_units)
        if len(unit.image_shape) >= 2 and min(unit.image_shape) > 0
    }
    if not kinds:
        raise FileError("holds no image, only tables or one-dimensional data")
    candidates = [kind for kind in kinds.values() if not _ANCILLARY.search(kind)]
    chosen = "SCI" if "SCI" in candidates else (candidates or list(kinds.values()))[0]
    others = [
        _name(all_units[index], index) or kind
        for index, kind in kinds.items()
        if kind != chosen and kind in candidates
    ]
    if others:
        warnings.warn(f"not taken for science images: {', '.join(others)}", stacklevel=1)
    return {index: all_units[index] for index, kind in kinds.items() if kind == chosen}


def _contents(all_units: list[Unit], science: dict[int, Unit]) -> Contents:
    found: Contents = {"FITS header": None}
    for index, unit in enumerate(all_units):
        if index and index not in science:
            found[f"FITS extensions: {_name(unit, index) or index}"] = None
            continue
        storage = _TILING if unit.is_compressed else _STRUCTURE
        for card in unit.header.matching(f"{storage}|{_SCALING}|", wanted=False):
            found[f"FITS header: {units.keyword(card)}"] = None
    return found


def _read_image(stream: IO[bytes], unit: Unit, index: int) -> Image:
    header = unit.header
    scale, offset = header.get("BSCALE", 1), header.get("BZERO", 0)
    if (
        not all(isinstance(n, int | float) and math.isfinite(n) for n in (scale, offset))
        or not scale
    ):
        raise FileError(f"its header has BSCALE = {scale!r} and BZERO = {offset!r}")
    stream.seek(unit.data_start)
    if unit.is_compressed:
        pixels = _decompress(header, stream.read(unit.data_size))
    else:
        pixels = read_array(stream, unit.image_shape, np.dtype(_TYPES[header.get("BITPIX")]))
    blank = header.get("BLANK", header.get("ZBLANK"))
    if pixels.dtype.kind == "f" or not isinstance(blank, int):
        blank = None
    if pixels.dtype.kind != "f" and scale == 1 and offset == _sign_offset(pixels.dtype):
        pixels = _flip_sign(pixels)
        blank = None if blank is None else blank + int(offset)
        offset = 0
    name, version = _name(unit, index), header.get("EXTVER", 1)
    name = f"{name},{version}" if version != 1 else name or str(index)
    axes = "YX".rjust(pixels.ndim, "Q")
    return Image(pixels, axes, scale=scale, offset=offset, blank=blank, name=name)


def _sign_offset(stored: np.dtype) -> int:
    """Return the BZERO by which FITS stores the integers of the other signedness."""
    return -128 if stored.itemsize == 1 else 1 << (8 * stored.itemsize - 1)


def _flip_sign(values: np.ndarray) -> np.ndarray:
    """Shift integers by half their range, in place, and view them with the other signedness."""
    kind = values.dtype.kind
    values ^= np.iinfo(values.dtype).min or 1 << (8 * values.itemsize - 1)
    return values.view(values.dtype.str.replace(kind, "u" if kind == "i" else "i"))


def _bitpix(dtype: np.dtype) -> int:
    return 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)


def _stored(values: np.ndarray) -> np.ndarray:
    """Return a copy of the values in the type that FITS stores for theirs."""
    copy = values.astype(values.dtype.newbyteorder(">"), order="C")
    same = np.dtype(_TYPES[_bitpix(copy.dtype)]).kind == copy.dtype.kind
    return copy if same else _flip_sign(copy)


def _with_type(header: Header, image: Image, prefix: str) -> Header:
    header = Header(header.matching(f"{_SCALING}|ZBLANK", wanted=False))
    dtype = image.pixels.dtype
    header.set(f"{prefix}BITPIX", _bitpix(dtype))
    offset = _sign_offset(dtype) * (np.dtype(_TYPES[_bitpix(dtype)]).kind != dtype.kind)
    if offset:
        header.set("BSCALE", 1)
        header.set("BZERO", offset)
    if image.blank is not None:
        header.set("BLANK", int(image.blank) - offset)
    return header


def _write_unit(stream: IO[bytes], header: Header, image: Image) -> None:
    _update_extremes(header, image)
    data_sum = 0
    for piece in pieces(image.pixels):
        data_sum = units.word_sum(_stored(piece).view(np.uint8), data_sum)
    units.update_checksums(header, data_sum)
    stream.write(bytes(header))
    for piece in pieces(image.pixels):
        stream.write(_stored(piece).tobytes())
    stream.write(bytes(-image.pixels.nbytes % BLOCK))


def _update_extremes(header: Header, image: Image) -> None:
    for name, extreme in ("DATAMIN", np.fmin), ("DATAMAX", np.fmax):
        if name in header:
            found = [extreme.reduce(physical_values(p, image)) for p in pieces(image.pixels)]
            if math.isfinite(value := extreme.reduce(found).item()):
                header.set(name, value)


def _decompress(header: Header, table: bytes) -> np.ndarray:
    fits = astropy_fits()
    cards = header.matching(f"{_TILING}|BLANK")
    data = fits.PrimaryHDU().header.tostring().encode() + units.printable(bytes(Header(cards)))
    data += table + bytes(-len(table) % BLOCK)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with fits.open(io.BytesIO(data), do_not_scale_image_data=True, uint=False) as hdus:
            return np.require(hdus[1].data, requirements="W")


def _write_compressed(stream: IO[bytes], header: Header, image: Image) -> None:
    """Compress in the same tiles, but never with loss: that would add noise again."""
    fits, stored = astropy_fits(), _stored(image.pixels)
    method = header.get("ZCMPTYPE")
    if stored.dtype.kind == "f" or stored.itemsize > 4:
        method = "GZIP_2"
    elif method not in ("GZIP_1", "GZIP_2"):
        method = "RICE_1"
    tile = [header.get(f"ZTILE{axis}", 1) for axis in range(stored.ndim, 1, -1)]
    tile.append(header.get("ZTILE1", stored.shape[-1]))
    buffer = io.BytesIO()
    options = {"compression_type": method, "tile_shape": tuple(tile), "quantize_level": 0.0}
    fits.CompImageHDU(stored, **options).writeto(buffer)
    _, table = units.read_units(buffer)
    header = Header(table.header.matching(_TILING) + header.matching(_TILING, wanted=False))
    if image.blank is not None and "BLANK" not in header:
        header.set("BLANK", int(_stored(np.array([image.blank], image.pixels.dtype))[0]))
    _update_extremes(header, image)
    data = buffer.getbuffer()[table.data_start :]
    units.update_checksums(header, units.word_sum(data))
    stream.write(bytes(header))
    stream.write(data)


def _with_colour_planes(image: Image) -> Image:
    image = image.in_reading_order()
    if "S" not in image.axes:
        return image
    pixels = np.moveaxis(image.pixels, image.axes.index("S"), -3)
    others = image.axes.replace("S", "")
    return replace(image, pixels=pixels, axes=others[:-2] + "S" + others[-2:])


FORMAT = Format(
    name="FITS",
    suffixes=(".fits", ".fit", ".fts", ".fz", ".fits.gz", ".fit.gz", ".fts.gz"),
    recognises=signature(b"SIMPLE"),
    read=read,
    write=write,
    requires=("astropy.io.fits", "fits"),
    dtypes=(*INTEGERS, "float32", "float64"),
    alpha=False,
    several_images=True,
    arrange=_with_colour_planes,
)
