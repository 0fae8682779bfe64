"""An image as a series of frames: read in physical units, stored back in the file's own."""

from __future__ import annotations

import math

import numpy as np

from .record import Image

# Values rounded at a time, so that storing a large frame needs no temporaries of its size.
_BLOCK = 1 << 18


class Frames:
    """The frames of an image, each of shape (rows, columns, channels), without alpha.

    Assigning to a frame changes the image in place, so a stack is never held twice.

    Parameters
    ----------
    image : Image
    split_channels : bool
        Make each channel a frame of its own.
    """

    def __init__(self, image: Image, *, split_channels: bool = False) -> None:
        self.image = image
        pixels, axes = image.pixels, image.axes
        channel = "S" if image.length("S") > 1 or "C" not in axes else "C"
        if channel not in axes:
            pixels, axes = pixels[..., None], axes + channel
        pixels = np.moveaxis(pixels, [axes.index(axis) for axis in "YX" + channel], [-3, -2, -1])
        n_channels = pixels.shape[-1] - image.n_alpha
        self._stored, self._alpha = pixels[..., :n_channels], pixels[..., n_channels:]
        if split_channels:
            self._stored = np.moveaxis(self._stored, -1, 0)[..., None]

    def __len__(self) -> int:
        return math.prod(self._stored.shape[:-3])

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one frame."""
        return self._stored.shape[-3:]

    def __getitem__(self, index: int) -> np.ndarray:
        return physical_values(self._stored[self._position(index)], self.image)

    def __setitem__(self, index: int, values: np.ndarray) -> None:
        position = self._position(index)
        stored = self._stored[position]
        n_rows = max(1, _BLOCK // stored[0].size)
        for start in range(0, len(stored), n_rows):
            rows = slice(start, start + n_rows)
            block = values[rows]
            if self.image.premultiplied and stored.dtype.kind == "u":
                # A premultiplied colour above its alpha would glow.
                alpha = self._alpha[position[len(position) - self._alpha.ndim + 3 :]]
                block = np.minimum(block, np.maximum(alpha[rows, :, :1], stored[rows]))
            _store(block, stored[rows], self.image)

    def _position(self, index: int) -> tuple[np.intp, ...]:
        if not 0 <= index < len(self):
            raise IndexError(index)
        return np.unravel_index(index, self._stored.shape[:-3])


def physical_values(stored: np.ndarray, image: Image) -> np.ndarray:
    """Return stored values scaled, with NaN where missing; not a copy if that changes nothing."""
    if image.is_physical:
        return stored
    # float32 has 24 bits for the stored value, the offset and what the denoising adds.
    fits_float32 = np.can_cast(stored.dtype, np.float32) and abs(image.offset / image.scale) < 2**18
    values: np.ndarray = stored.astype(np.float32 if fits_float32 else np.float64)
    if image.blank is not None:
        values[stored == image.blank] = np.nan
    values *= image.scale
    values += image.offset
    return values


def _store(values: np.ndarray, stored: np.ndarray, image: Image) -> None:
    """Overwrite ``stored`` with physical values, rounded and clipped. Missing pixels stay."""
    if image.scale != 1 or image.offset != 0:
        values = (values.astype(np.float64) - image.offset) / image.scale
    # Skipping equal values keeps the low bits of 64-bit integers, which a float cannot hold.
    changed = np.isfinite(values) & np.isfinite(stored) & (values != stored)
    if image.blank is not None:
        changed &= stored != image.blank
    if stored.dtype.kind == "f":
        largest = min(np.finfo(stored.dtype).max, np.finfo(values.dtype).max)
        values = np.clip(values, -largest, largest)
    else:
        values = np.clip(np.rint(values), *_integer_range(stored.dtype, image.bits, values.dtype))
        if image.blank is not None:
            # A pixel that lands on the mark would go missing: step back toward where it was.
            values = np.where(values == image.blank, values + np.sign(stored - values), values)
    with np.errstate(invalid="ignore"):  # NaN may be cast, but is not copied
        np.copyto(stored, values, casting="unsafe", where=changed)


def _integer_range(dtype: np.dtype, bits: int | None, float_type: np.dtype) -> tuple[float, float]:
    """Return the limits of an integer type, as floats that convert to it without wrapping."""
    largest = 2**bits - 1 if bits else np.iinfo(dtype).max
    high = float_type.type(largest)
    if int(high) > largest:
        high = np.nextafter(high, float_type.type(0))
    return float(np.iinfo(dtype).min), float(high)
