"""An image as a series of frames: read in physical units, stored back in the file's own."""

from __future__ import annotations

import copy
import math
import warnings
from typing import Any, Self

import numpy as np

from .record import FileError, Image

# Values rounded at a time, so that storing a large frame needs no temporaries of its size.
_BLOCK = 1 << 18


class Frames:
    """The frames of an image, each of shape (rows, columns, channels), without alpha.

    An integer indexes the frames in order. A tuple indexes the axes of `stack`, and may hold
    slices. Assigning changes the image in place, so a stack is never held twice.

    Parameters
    ----------
    image : Image
    split_channels : bool
        Make each channel a frame of its own.
    depth : int or None
        The axis of the image to put last in `stack`.
    """

    def __init__(
        self, image: Image, *, split_channels: bool = False, depth: int | None = None
    ) -> None:
        self.image = image
        channel = image.channel_letter
        axes = image.axes if channel in image.axes else image.axes + channel
        last = [depth] * (depth is not None) + [axes.index(axis) for axis in image.plane + channel]
        self._order: Any = [axis for axis in range(len(axes)) if axis not in last] + last
        self._split, self.has_depth = split_channels, depth is not None
        self._stored, self._alpha = self._arranged(image.pixels)

    def __len__(self) -> int:
        return math.prod(self.stack)

    @property
    def stack(self) -> tuple[int, ...]:
        """The lengths of the axes along which the frames lie; none for a 2-D image."""
        return self._stored.shape[:-3]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one frame."""
        return self._stored.shape[-3:]

    @property
    def sigma_map(self) -> np.ndarray | None:
        """The image's error plane, in the shape of all the frames."""
        return None if self.image.sigma_map is None else self._arranged(self.image.sigma_map)[0]

    def __getitem__(self, index: int | tuple[Any, ...]) -> np.ndarray:
        return physical_values(self._stored[self._position(index)], self.image)

    def __setitem__(self, index: int | tuple[Any, ...], values: np.ndarray) -> None:
        position = self._position(index)
        stored, alpha = self._stored[position], self._alpha[position[self._split :]]
        n_rows = max(1, _BLOCK // math.prod(self.shape[1:]))
        for frame in np.ndindex(stored.shape[:-3]):
            for start in range(0, self.shape[0], n_rows):
                rows = (*frame, slice(start, start + n_rows))
                block = values[rows]
                if self.image.premultiplied and stored.dtype.kind == "u":
                    # A premultiplied colour above its alpha would glow.
                    block = np.minimum(block, np.maximum(alpha[rows][..., :1], stored[rows]))
                _store(block, stored[rows], self.image)

    def channel(self, index: int) -> Self:
        """Return a view of one channel of frames that are in memory."""
        view = copy.copy(self)
        view._stored = self._stored[..., index : index + 1]
        return view

    def assign_lazily(self, values: Any) -> None:
        """Make a Dask array of all the frames the image's pixels. It has no alpha or scaling."""
        pixels, retyped = self.image.pixels, self.image.source is not None
        values = np.moveaxis(values[..., 0], 0, -1) if self._split else values
        values = values.transpose(tuple(np.argsort(self._order)))
        values = values[..., 0] if values.ndim > pixels.ndim else values
        values = values.map_blocks(rounded, pixels.dtype, retyped, dtype=pixels.dtype, meta=pixels)
        self.image.pixels = values.rechunk(pixels.chunks)

    def _arranged(self, values: Any) -> tuple[Any, Any]:
        """Return views of the frames and of their alpha, from an array shaped like the pixels."""
        values = values[..., None] if values.ndim < len(self._order) else values
        values = values.transpose(self._order)
        n_channels = values.shape[-1] - self.image.n_alpha
        frames = values[..., :n_channels]
        frames = np.moveaxis(frames, -1, 0)[..., None] if self._split else frames
        return frames, values[..., n_channels:]

    def _position(self, index: int | tuple[Any, ...]) -> tuple[Any, ...]:
        if isinstance(index, tuple):
            return index
        if not 0 <= index < len(self):
            raise IndexError(index)
        return tuple(map(int, np.unravel_index(index, self.stack)))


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


def rounded(values: np.ndarray, dtype: np.dtype, retyped: bool = True) -> np.ndarray:
    """Return values in a type, rounded and clipped. If the user chose it, say what that costs."""
    if retyped and dtype.kind != "f":
        low, high, limits = values.min(), values.max(), np.iinfo(dtype)
        if not np.isfinite([low, high]).all():
            raise FileError(f"{dtype} cannot hold its missing pixels; use --dtype float32")
        if low < limits.min - 0.5 or high > limits.max + 0.5:
            message = f"values from {low:.4g} to {high:.4g} are clipped to the range of {dtype}"
            warnings.warn(message, stacklevel=1)
    return _representable(values, dtype, None).astype(dtype)


def area_means(values: np.ndarray, low: np.ndarray, high: np.ndarray, axis: int) -> np.ndarray:
    """Return the means between fractional edges along an axis, for a level of a pyramid."""
    dtype, first = np.result_type(values, np.float32), low.astype(int)
    total: Any = 0
    for offset in range(int(np.max(np.ceil(high) - first))):
        index = first + offset
        share = (np.minimum(high, index + 1) - np.maximum(low, index)).clip(0) / (high - low)
        # Where the share is 0, a pixel outside the area must not bring in its NaN.
        taken = values.take(np.where(share > 0, index, first), axis)
        total += taken * share.astype(dtype).reshape(-1, *[1] * (values.ndim - axis - 1))
    return total


def _representable(values: np.ndarray, dtype: np.dtype, bits: int | None) -> np.ndarray:
    if values.dtype.kind != "f" or values.itemsize < 4:
        values = values.astype(np.result_type(values.dtype, np.float32))
    if dtype.kind != "f":
        return np.clip(np.rint(values), *_integer_range(dtype, bits, values.dtype))
    largest = min(np.finfo(dtype).max, np.finfo(values.dtype).max)
    return np.where(np.isinf(values), values, np.clip(values, -largest, largest))


def _store(values: np.ndarray, stored: np.ndarray, image: Image) -> None:
    """Overwrite ``stored`` with physical values, rounded and clipped. Missing pixels stay."""
    if image.scale != 1 or image.offset != 0:
        values = (values.astype(np.float64) - image.offset) / image.scale
    changed = np.isfinite(values)
    if stored.dtype.kind == "f":
        changed &= np.isfinite(stored)
    if stored.itemsize >= values.itemsize:  # keeps the low bits, which ``values`` cannot hold
        changed &= values != stored
    if image.blank is not None:
        changed &= stored != image.blank
    values = _representable(values, stored.dtype, image.bits)
    if image.blank is not None and stored.dtype.kind != "f":
        # A pixel that lands on the no-data value would go missing: step back toward where it was.
        values = np.where(values == image.blank, values + np.sign(stored - values), values)
    with np.errstate(invalid="ignore"):  # NaN may be cast, but is not copied
        np.copyto(stored, values, casting="unsafe", where=changed.all() or changed)


def _integer_range(dtype: np.dtype, bits: int | None, float_type: np.dtype) -> tuple[float, float]:
    """Return the limits of an integer type, as floats that convert to it without wrapping."""
    largest = 2**bits - 1 if bits else np.iinfo(dtype).max
    high = float_type.type(largest)
    if int(high) > largest:
        high = np.nextafter(high, float_type.type(0))
    return float(np.iinfo(dtype).min), float(high)
