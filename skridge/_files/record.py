"""An image of a file, in terms that all formats share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

Contents = dict[str, object]
UNNAMED = "QI"  # tifffile has I for a plain series of pages
Colour = Literal["grey", "inverted grey", "RGB", "CMYK", "Lab", "YCbCr", "bands"]


class FileError(Exception):
    """A file cannot be read or written. The message is the cause, without the file's name."""


class LossWarning(UserWarning):
    """Something that the input holds will not be in the output."""


@dataclass
class Image:
    """One array of a file: a 2-D image, or a stack of them that share their noise.

    Attributes
    ----------
    pixels : ndarray
        The stored values, writable, in the file's own type and order of axes. A Dask array if the
        format is read lazily.
    axes : str
        A letter per axis, as in tifffile: ``X``, ``Y``, ``Z`` and ``T``, ``S`` for the samples of
        a pixel, ``C`` for channels stored as planes, ``Q`` or ``I`` if the file does not say.
    colour : str
        What the samples mean.
    n_alpha : int
        How many samples, at the end of ``S``, are transparency or masks and must not change.
    premultiplied : bool
        Whether the colours are already multiplied by the first of those.
    bits : int or None
        The depth, where it is less than that of the unsigned type.
    scale, offset : float
        The physical value of a pixel is ``stored * scale + offset``. After a change of type they
        lead back to the input's units, in which the noise is given, and are not written.
    calibration : (slope, intercept) or None
        What ImageJ applies to integers before it shows them. A change to floats must apply it.
    blank : number or None
        The no-data value, as stored.
    name : str
        Tells the image from the others of its file.
    depth : str
        The letter of the axis along which frames are denoised together, if any. Only the formats
        that are made for volumes set it unasked.
    channels : str
        The letter of an axis to denoise as channels, if it has neither ``S`` nor ``C``.
    bilevel : bool
        Whether it had one bit a pixel. It then has no noise, and is copied.
    mosaic : str, ndarray or None
        The colour filter array, as the denoisers take it.
    noise_model : object or None
        The noise of the physical values, if the file records it.
    sigma_name : str
        The name of the file's error plane for this image, if it has one.
    sigma_map : ndarray or None
        That plane as standard deviations of the physical values, NaN where unknown. It has the
        shape of ``pixels``; a plane of another shape gives None.
    stored_axes : str or None
        ``axes`` as the file gives them, whatever the user then says; None if they are a guess.
    source : Image or None
        The image as it was read, if ``pixels`` has been given another type.
    """

    pixels: Any
    axes: str
    colour: Colour = "grey"
    n_alpha: int = 0
    premultiplied: bool = False
    bits: int | None = None
    scale: float = 1.0
    offset: float = 0.0
    calibration: tuple[float, float] | None = None
    blank: float | None = None
    name: str = ""
    depth: str = ""
    channels: str = ""
    bilevel: bool = False
    mosaic: str | np.ndarray | None = None
    noise_model: Any = None
    sigma_name: str = ""
    sigma_map: np.ndarray | None = None
    stored_axes: str | None = ""
    source: Image | None = None

    def __post_init__(self) -> None:
        check_is_image(self.pixels.shape, self.pixels.dtype)
        self.depth = self.depth if self.depth in self.axes else ""
        self.bilevel |= self.pixels.dtype == bool
        if self.stored_axes == "":
            self.stored_axes = self.axes

    @classmethod
    def from_pixels(cls, pixels: np.ndarray) -> Image:
        """Describe grey or RGB pixels, with or without alpha, samples last."""
        if pixels.ndim == 2:
            return cls(pixels, "YX")
        n_samples = pixels.shape[2]
        return cls(pixels, "YXS", "RGB" if n_samples > 2 else "grey", n_alpha=1 - n_samples % 2)

    @property
    def is_physical(self) -> bool:
        """Whether the stored values are the physical ones."""
        return self.scale == 1 and self.offset == 0 and self.blank is None

    @property
    def is_lazy(self) -> bool:
        return not isinstance(self.pixels, np.ndarray)

    @property
    def channel_letter(self) -> str:
        """The axis whose planes are denoised together, if the image has it."""
        letters = "SC" + self.channels.replace(self.depth, "")
        return next((letter for letter in letters if self.length(letter) > 1), "S")

    @property
    def plane(self) -> str:
        """The axes of a frame's rows and columns. A coronal or sagittal slice extends along z."""
        if self.length("Z") > 1 and min(self.length("Y"), self.length("X")) == 1:
            return "ZX" if self.length("Y") == 1 else "ZY"
        return "YX"

    def length(self, axis: str) -> int:
        """Return the length of the axis with this letter, or 1 if there is none."""
        return self.pixels.shape[self.axes.index(axis)] if axis in self.axes else 1

    def transposed(self, order: Sequence[int], axes: str = "") -> Image:
        """Return a view of the image with its axes in this order.

        Axes of length 1 may be left out. -1 adds one, which needs the new letters in ``axes``.
        """
        shape = [(*self.pixels.shape, 1)[index] for index in order]
        axes = axes or "".join(self.axes[index] for index in order)
        full = [index for index in order if index >= 0]
        full += [index for index in range(len(self.axes)) if index not in order]
        pixels, sigma_map = (
            None if values is None else values.transpose(full).reshape(shape)
            for values in (self.pixels, self.sigma_map)
        )
        return replace(self, pixels=pixels, sigma_map=sigma_map, axes=axes)

    def with_last(self, letters: str) -> Image:
        """Return a view of the image that ends in those of these axes that it has."""
        order = sorted(range(len(self.axes)), key=lambda index: letters.find(self.axes[index]))
        return self.transposed(order)

    def with_samples_last(self) -> Image:
        return self.with_last("S")

    def in_reading_order(self) -> Image:
        """Return a view of the image in C order, ending in rows, columns and samples."""
        fortran = self.axes.lstrip("S").startswith("XY")
        return self.transposed(range(len(self.axes))[:: -1 if fortran else 1]).with_last("YXS")

    def squeezed(self) -> Image:
        """Return a view of the image without axes of length 1, but for rows and columns."""
        shape = self.pixels.shape
        return self.transposed([i for i, n in enumerate(shape) if n > 1 or self.axes[i] in "YX"])


def check_is_image(shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse an array that cannot be an image."""
    if dtype.kind not in "buif":
        raise FileError(f"holds {dtype.name} values; an image has integers or real numbers")
    if len(shape) < 2 or min(shape) < 1:
        raise FileError(f"holds an array of shape {shape}; an image has rows and columns")
