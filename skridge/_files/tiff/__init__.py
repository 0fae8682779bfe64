"""TIFF, through tifffile.

A TIFF file is written back page for page with its own tags, so that ImageJ, OME, GeoTIFF and
other metadata survive without being interpreted.
"""

from .reading import read
from .writing import write

__all__ = ["read", "write"]
