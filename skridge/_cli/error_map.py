"""The file of ``--error-map``: laid out like the output, with each pixel's standard error."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._files import npy, registry
from .._files.convert import convert
from .._files.format import Format, ImageFile
from .._files.record import Image
from .report import writing


class ErrorMap:
    """Images of floats, to be filled. In the output's format, they keep its coordinates."""

    def __init__(self, output: ImageFile, format: Format, path: Path) -> None:
        self.images = [_floats_like(image, format) for image in output.images]
        self._output, self._format, self._path = output, format, path
        if format is not output.format and not output.images[0].is_lazy:
            self._converted()  # so that a refusal comes before the work

    def write(self, overwrite: bool) -> None:
        file = self._converted()
        file.history = f"error map of {file.history}"
        # What the output loses or keeps is said once, when that is written.
        with writing(self._path), warnings.catch_warnings(action="ignore"):
            registry.write(file, self._path, overwrite)

    def _converted(self) -> ImageFile:
        file = replace(self._output, images=self.images)
        file.format = self._output.format
        if file.format is self._format:
            return file
        if file.format.no_conversion:  # a raw file cannot be converted, but its errors can
            file.format = npy.FORMAT
        with writing(self._path), warnings.catch_warnings(action="ignore"):
            return convert(file, self._format)


def _floats_like(image: Image, format: Format) -> Image:
    wide = image.pixels.dtype == np.float64 and "float64" in (format.dtypes or ["float64"])
    dtype = np.float64 if wide else np.float32
    # Any alpha stays at 1, which is opaque.
    pixels = np.full_like(image.pixels, min(image.n_alpha, 1), dtype=dtype)
    plain = replace(
        image, scale=1, offset=0, blank=None, bits=None, bilevel=False, calibration=None
    )
    return replace(plain, pixels=pixels, premultiplied=False, source=image.source or image)
