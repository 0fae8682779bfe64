"""FITS, through astropy. Pixels stay as stored, so the scaling in the header stays true."""

from __future__ import annotations

import gzip
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._optional import require
from .format import INTEGERS, Format, signature
from .frames import physical_values
from .limits import check_size
from .record import FileError, Image, ImageFile

# Planes of errors, weights and flags. They are copied, without a warning.
_ANCILLARY = re.compile(r"ERR|VAR|SIG|UNC|STAT|WHT|WEIGHT|DQ|QUAL|MASK|FLAG|BPM|CTX|PSF")


@dataclass
class _Native:
    source: Path  # the other extensions are copied from it, never decoded
    indices: list[int]
    unpadded: bool


def read(path: Path) -> ImageFile:
    with _open(path) as hdus:
        indices = _science_indices(hdus)
        n_bytes = 0
        for index in indices:
            shape = hdus[index].shape
            n_bytes += math.prod(shape) * abs(hdus[index].header["BITPIX"]) // 8
            check_size(shape[-2], shape[-1], n_bytes)
        native = _Native(path, indices, _lacks_padding(path))
        images = [_read_image(hdus[index], index) for index in indices]
    return ImageFile(images, native=native, contents={"FITS header": None})


def write(file: ImageFile, path: Path) -> None:
    with open(path, "wb") as stream:
        if path.suffix == ".gz":
            with gzip.GzipFile("", "wb", compresslevel=6, fileobj=stream) as compressed:
                _write(file, compressed)
        else:
            _write(file, stream)


def _write(file: ImageFile, stream: Any) -> None:
    fits = require("astropy.io.fits", "fits")
    if file.native is None:
        first, *rest = (image.pixels for image in file.images)
        fits.HDUList([fits.PrimaryHDU(first), *map(fits.ImageHDU, rest)]).writeto(stream)
        return
    with _open(file.native.source) as hdus:
        for index, image in zip(file.native.indices, file.images, strict=True):
            _update(hdus[index], image)
        if file.native.unpadded:
            _ = hdus[-1].data  # astropy pads what it has loaded, but cannot copy what is short
        # A header that bends the standard is the user's to keep.
        hdus.writeto(stream, output_verify="ignore")


@contextmanager
def _open(path: Path, **options: Any) -> Iterator[Any]:
    fits = require("astropy.io.fits", "fits")
    # An open file, because astropy would take some names for addresses to download.
    with open(path, "rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)
        # astropy only warns of this, then leaves out the rest of the file.
        warnings.filterwarnings("error", "Error validating header")
        # And it says this also of whole files that only lack their last padding.
        warnings.filterwarnings("ignore", "File may have been truncated")
        options.update(memmap=False, do_not_scale_image_data=True, uint=False)
        with fits.open(stream, **options) as hdus:
            yield hdus


def _lacks_padding(path: Path) -> bool:
    """Return whether the file ends within its last padding; refuse it if it ends sooner."""
    with _open(path, disable_image_compression=True) as hdus:
        last, data_size = hdus[-1].fileinfo(), hdus[-1].size
    with open(path, "rb") as stream:
        gzipped = stream.read(2) == b"\x1f\x8b"
    with (gzip.open if gzipped else open)(path, "rb") as stream:
        present = stream.seek(0, os.SEEK_END) - last["datLoc"]
    if present < data_size:
        raise FileError("the file is truncated")
    return present < last["datSpan"]


def _science_indices(hdus: Any) -> list[int]:
    """Choose the images named SCI, or else the first and its namesakes: CCD1, CCD2 and so on."""
    kinds = {
        index: re.sub(r"\d+", "#", hdu.name.upper()) or f"extension {index}"
        for index, hdu in enumerate(hdus)
        if hdu.is_image and len(hdu.shape) >= 2 and min(hdu.shape) > 0
    }
    if not kinds:
        raise FileError("holds no image, only tables or one-dimensional data")
    candidates = [kind for kind in kinds.values() if not _ANCILLARY.search(kind)]
    chosen = "SCI" if "SCI" in candidates else (candidates or list(kinds.values()))[0]
    others = [
        hdus[index].name or kind
        for index, kind in kinds.items()
        if kind != chosen and kind in candidates
    ]
    if others:
        warnings.warn(f"not taken for science images: {', '.join(others)}", stacklevel=1)
    return [index for index, kind in kinds.items() if kind == chosen]


def _read_image(hdu: Any, index: int) -> Image:
    header = hdu.header
    scale, offset, blank = header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK")
    pixels = np.require(hdu.data, requirements="W")
    if scale == 0:
        raise FileError("its header has BSCALE = 0")
    if pixels.dtype.kind == "f" or not isinstance(blank, int):
        blank = None
    if pixels.dtype.kind == "i" and scale == 1 and offset == -np.iinfo(pixels.dtype).min:
        # This is how FITS stores unsigned integers.
        pixels = _flip_sign_bit(pixels)
        blank = None if blank is None else blank + int(offset)
        offset = 0
    name = f"{hdu.name},{hdu.ver}" if hdu.ver > 1 else hdu.name or str(index)
    axes = "YX".rjust(pixels.ndim, "Q")
    return Image(pixels, axes, scale=scale, offset=offset, blank=blank, name=name)


def _update(hdu: Any, image: Image) -> None:
    stored = hdu.data
    stored[...] = image.pixels
    if stored.dtype.kind != image.pixels.dtype.kind:
        _flip_sign_bit(stored)
    if stored.dtype.kind == "f" and hasattr(hdu, "quantize_level"):
        # Tile compression would otherwise round the result, which is to add noise again.
        hdu.compression_type, hdu.quantize_level = "GZIP_2", 0.0
    header = hdu.header
    if "DATAMIN" in header or "DATAMAX" in header:
        values = physical_values(image.pixels, image)
        for keyword, extreme in ("DATAMIN", np.fmin), ("DATAMAX", np.fmax):
            value = extreme.reduce(values, axis=None).item()
            if keyword in header and math.isfinite(value):
                header[keyword] = value
    if "CHECKSUM" in header:
        hdu.add_checksum()
    elif "DATASUM" in header:
        hdu.add_datasum()


def _flip_sign_bit(signed: np.ndarray) -> np.ndarray:
    """Add half of the type's range in place, and return the result as unsigned."""
    signed ^= np.iinfo(signed.dtype).min
    return signed.view(signed.dtype.str.replace("i", "u"))


def _with_colour_planes(image: Image) -> Image:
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
