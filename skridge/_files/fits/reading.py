"""Reading a FITS file: which units are science images, and their values."""

from __future__ import annotations

import io
import math
import re
import warnings
from pathlib import Path
from typing import IO

import numpy as np

from ..limits import check_size
from ..record import Contents, FileError, Image, ImageFile
from ..streams import open_maybe_zipped, read_array
from . import units
from .storage import SCALING, STRUCTURE, TILING, TYPES, Native, flip_sign, sign_offset
from .units import BLOCK, Header, Unit, astropy_fits

# Planes of errors, weights and flags. They are copied, without a warning.
_ANCILLARY = re.compile(r"ERR|VAR|SIG|UNC|STAT|WHT|WEIGHT|DQ|QUAL|MASK|FLAG|BPM|CTX|PSF")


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
        images, native=Native(path, [*science.values()], types, padding), contents=contents
    )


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
        storage = TILING if unit.is_compressed else STRUCTURE
        for card in unit.header.matching(f"{storage}|{SCALING}|", wanted=False):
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
        pixels = read_array(stream, unit.image_shape, np.dtype(TYPES[header.get("BITPIX")]))
    blank = header.get("BLANK", header.get("ZBLANK"))
    if pixels.dtype.kind == "f" or not isinstance(blank, int):
        blank = None
    if pixels.dtype.kind != "f" and scale == 1 and offset == sign_offset(pixels.dtype):
        pixels = flip_sign(pixels)
        blank = None if blank is None else blank + int(offset)
        offset = 0
    name, version = _name(unit, index), header.get("EXTVER", 1)
    name = f"{name},{version}" if version != 1 else name or str(index)
    axes = "YX".rjust(pixels.ndim, "Q")
    return Image(pixels, axes, scale=scale, offset=offset, blank=blank, name=name)


def _decompress(header: Header, table: bytes) -> np.ndarray:
    fits = astropy_fits()
    cards = header.matching(f"{TILING}|BLANK")
    data = fits.PrimaryHDU().header.tostring().encode() + units.printable(bytes(Header(cards)))
    data += table + bytes(-len(table) % BLOCK)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with fits.open(io.BytesIO(data), do_not_scale_image_data=True, uint=False) as hdus:
            return np.require(hdus[1].data, requirements="W")
