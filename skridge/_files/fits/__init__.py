"""FITS. Pixels stay as stored, so the scaling in the header stays true."""

from __future__ import annotations

from ..format import INTEGERS, Format, signature
from ..record import Image
from .reading import read
from .writing import write


def _with_colour_planes(image: Image) -> Image:
    return image.in_reading_order().with_last("SYX")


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
