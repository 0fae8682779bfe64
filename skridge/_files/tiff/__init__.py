"""TIFF, through tifffile.

A TIFF file is written back page for page with its own tags, so that ImageJ, OME, GeoTIFF and
other metadata survive without being interpreted. Uncompressed pixels are replaced in a copy of the
file, which also keeps what the tags point to.
"""

from ..format import INTEGERS, Format, signature
from .reading import read
from .writing import write

FORMAT = Format(
    name="TIFF",
    suffixes=(".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk"),
    recognises=signature(rb"II[*+]\0|MM\0[*+]"),
    read=read,
    write=write,
    dtypes=("bool", *INTEGERS, "float16", "float32", "float64"),
    several_images=True,
    names_axes=True,
)
