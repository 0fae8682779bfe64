"""NumPy's ``.npy``: one array, read without pickle."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from .format import Format, ImageFile, signature
from .limits import check_length, check_size
from .record import Image, check_is_image


def read(path: Path) -> ImageFile:
    with open(path, "rb") as stream:
        if npy_format.read_magic(stream) == (1, 0):
            shape, _, dtype = npy_format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = npy_format.read_array_header_2_0(stream)
        check_is_image(shape, dtype)
        # The estimators' rule, since the file does not name its axes.
        axes = "YXS" if len(shape) > 2 and shape[-1] <= 4 else "YX"
        n_bytes = math.prod(shape) * dtype.itemsize
        height, width = shape[-len(axes) :][:2]
        check_size(height, width, n_bytes)
        check_length(stream.tell() + n_bytes, path.stat().st_size)
        stream.seek(0)
        pixels = np.load(stream, allow_pickle=False)
    image = Image(pixels, axes.rjust(len(shape), "Q"), stored_axes=None)
    if image.length("S") > 1:
        image.colour = "RGB" if image.length("S") == 3 else "bands"
    return ImageFile([image])


def write(file: ImageFile, path: Path) -> None:
    with open(path, "wb") as stream:
        np.save(stream, file.images[0].pixels, allow_pickle=False)


FORMAT = Format(
    name="NumPy",
    suffixes=(".npy",),
    recognises=signature(rb"\x93NUMPY"),
    read=read,
    write=write,
    arrange=Image.with_samples_last,
)
