"""Writing a FITS file: new values under the old cards, and all else copied."""

from __future__ import annotations

import io
import math
import textwrap
import warnings
from pathlib import Path
from typing import IO

import numpy as np

from ..format import ImageFile
from ..frames import physical_values
from ..record import Image
from ..streams import copy_bytes, open_maybe_zipped, pieces
from . import units
from .storage import SCALING, TILING, TYPES, Native, flip_sign, sign_offset
from .units import BLOCK, Header, astropy_fits


def write(file: ImageFile, path: Path) -> None:
    native: Native | None = file.native
    with open_maybe_zipped(path, "wb") as stream:
        if native is None:
            for index, image in enumerate(file.images):
                kind = astropy_fits().ImageHDU if index else astropy_fits().PrimaryHDU
                cards = kind(np.broadcast_to(np.uint8(0), image.pixels.shape)).header.cards
                header = Header([card.image.encode() for card in cards])
                _write_unit(stream, _with_history(_with_type(header, image, ""), file.note), image)
            return
        with open_maybe_zipped(native.source) as source:
            for unit, type, image in zip(native.science, native.types, file.images, strict=True):
                copy_bytes(source, stream, unit.start - source.tell())
                source.seek(unit.end)
                header = _with_history(unit.header, file.note)
                if file.note and image.sigma_name:
                    caveat = f"{image.sigma_name} holds the noisy input's errors, not the result's"
                    header = _with_history(header, caveat)
                    warnings.warn(caveat, stacklevel=1)
                if image.pixels.dtype.name != type:
                    header = _with_type(header, image, "Z" * unit.is_compressed)
                (_write_compressed if unit.is_compressed else _write_unit)(stream, header, image)
            copy_bytes(source, stream)
            stream.write(native.padding)


def _with_history(header: Header, text: str) -> Header:
    lines = textwrap.wrap(text, 72, break_on_hyphens=False)
    return Header(header.cards + [f"HISTORY {line:72}".encode() for line in lines])


def _bitpix(dtype: np.dtype) -> int:
    return 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)


def _stored(values: np.ndarray) -> np.ndarray:
    """Return a copy of the values in the type that FITS stores for theirs."""
    copy = values.astype(values.dtype.newbyteorder(">"), order="C")
    same = np.dtype(TYPES[_bitpix(copy.dtype)]).kind == copy.dtype.kind
    return copy if same else flip_sign(copy)


def _with_type(header: Header, image: Image, prefix: str) -> Header:
    header = Header(header.matching(f"{SCALING}|ZBLANK", wanted=False))
    dtype = image.pixels.dtype
    header.set(f"{prefix}BITPIX", _bitpix(dtype))
    offset = sign_offset(dtype) * (np.dtype(TYPES[_bitpix(dtype)]).kind != dtype.kind)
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
    header = Header(table.header.matching(TILING) + header.matching(TILING, wanted=False))
    if image.blank is not None and "BLANK" not in header:
        header.set("BLANK", int(_stored(np.array([image.blank], image.pixels.dtype))[0]))
    _update_extremes(header, image)
    data = buffer.getbuffer()[table.data_start :]
    units.update_checksums(header, units.word_sum(data))
    stream.write(bytes(header))
    stream.write(data)
