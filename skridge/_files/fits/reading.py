"""Reading a FITS file: which units are science images, and their values."""

from __future__ import annotations

import io
import math
import warnings
from pathlib import Path
from typing import IO

import numpy as np

from ..._utils import provenance
from ..format import ImageFile
from ..frames import physical_values
from ..limits import check_size
from ..record import Contents, FileError, Image
from ..streams import open_maybe_zipped, read_array
from . import planes, units
from .storage import SCALING, STRUCTURE, TILING, TYPES, Native, flip_sign, sign_offset
from .units import BLOCK, Header, Unit, astropy_fits


def read(path: Path) -> ImageFile:
    with open_maybe_zipped(path) as stream:
        all_units = list(units.read_units(stream))
        science = planes.science(all_units)
        n_bytes = 0
        for unit in science.values():
            *_, height, width = unit.image_shape
            bits = unit.header.get("ZBITPIX" if unit.is_compressed else "BITPIX")
            n_bytes += math.prod(unit.image_shape) * abs(bits) // 8
            check_size(height, width, n_bytes)
        last = all_units[-1]
        missing = max(0, last.end - units.check_complete(stream, last))
        images = [_read_image(stream, unit, index) for index, unit in science.items()]
        history = [card for unit in science.values() for card in unit.header.matching("HISTORY")]
        was_denoised = any(map(provenance.is_in, history))
        for image, (index, unit) in zip(images, science.items(), strict=True):
            inherited = Header(unit.header.cards + all_units[0].header.cards)
            image.mosaic = _mosaic(inherited, image.pixels.shape)
            if not was_denoised:  # or the errors are those of the noise that was removed
                _add_errors(image, stream, all_units, index)
        trailing = stream.seek(last.end) == last.end and stream.read(BLOCK).strip(b" \0")
    filler = b" " if last.header.get("XTENSION") == "TABLE" else b"\0"
    padding = filler * missing * (len(all_units) - 1 not in science)
    types = [image.pixels.dtype.name for image in images]
    contents = _contents(all_units, science)
    if trailing:
        contents["the records after the last extension"] = None
    native = Native(path, [*science.values()], types, padding)
    return ImageFile(images, native=native, contents=contents, was_denoised=was_denoised)


def _add_errors(image: Image, stream: IO[bytes], all_units: list[Unit], index: int) -> None:
    if found := planes.errors_of(all_units, index):
        place, power = found
        image.sigma_name = planes.name(all_units[place], place)
        if all_units[place].image_shape == image.pixels.shape:
            plane = _read_image(stream, all_units[place], place)
            image.sigma_map = planes.as_sigma(physical_values(plane.pixels, plane), power)


def _mosaic(header: Header, shape: tuple[int, ...]) -> np.ndarray | None:
    """Return the colour filter array of a colour camera's frame, from its first stored pixel.

    As in Siril, BAYERPAT counts from the top row, which is the first unless ROWORDER says not.
    """
    letters = str(header.get("BAYERPAT", "")).strip().upper()
    # Three planes are a developed image, in which programs leave the card.
    if letters in ("", "NONE", "INVALID", "MONO") or shape[:-2] == (3,):
        return None
    side = math.isqrt(len(letters))
    offsets = [header.get(f"{x}BAYROFF", header.get(f"BAYOFF{x}", 0)) for x in "YX"]
    known = set(letters) == set("RGB") and side**2 == len(letters)
    if not (known and all(isinstance(offset, int | float) for offset in offsets)):
        warnings.warn(f"BAYERPAT = {letters!r} is not understood; pass --mosaic", stacklevel=1)
        return None
    rows = columns = np.arange(side)
    if str(header.get("ROWORDER", "")).strip().upper() == "BOTTOM-UP":
        rows = shape[-2] - 1 - rows
    colours = np.reshape(["RGB".index(letter) for letter in letters], (side, side))
    return colours[np.ix_((rows + int(offsets[0])) % side, (columns + int(offsets[1])) % side)]


def _contents(all_units: list[Unit], science: dict[int, Unit]) -> Contents:
    found: Contents = {"FITS header": None}
    for index, unit in enumerate(all_units):
        if index and index not in science:
            found[f"FITS extensions: {planes.name(unit, index) or index}"] = None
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
    name, version = planes.name(unit, index), header.get("EXTVER", 1)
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
