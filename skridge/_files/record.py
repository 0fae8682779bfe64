"""What a file holds, in terms that all formats share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

if TYPE_CHECKING:
    from .format import Format

Contents = dict[str, object]
Colour = Literal["grey", "inverted grey", "RGB", "CMYK", "Lab", "YCbCr", "bands"]


class FileError(Exception):
    """A file cannot be read or written. The message is the cause, without the file's name."""


class LossWarning(UserWarning):
    """Something that the input holds will not be in the output."""


@dataclass
class Image:
    """One array of a file: a picture, or a stack of pictures that share their noise.

    Attributes
    ----------
    pixels : ndarray
        The stored values, writable, in the file's own type and order of axes. A Dask array if the
        format is read lazily.
    axes : str
        A letter per axis, as in tifffile: ``Y`` and ``X``, ``S`` for the samples of a pixel,
        ``C`` for channels stored as planes. Any other letter is a stack.
    colour : str
        What the samples mean.
    n_alpha : int
        How many samples, at the end of ``S``, are transparency or masks and must not change.
    premultiplied : bool
        Whether the colours are already multiplied by the first of those.
    bits : int or None
        The depth, where it is less than that of the unsigned type.
    scale, offset : float
        The physical value of a pixel is ``stored * scale + offset``.
    blank : number or None
        The stored value that marks a missing pixel.
    name : str
        Tells the image from the others of its file.
    depth : str
        The letter of the axis along which frames are denoised together, if any. Only the formats
        that are made for volumes set it unasked.
    drawing : bool
        Whether it had one bit a pixel. It then has no noise, and is copied.
    mosaic : str, ndarray or None
        The colour filter array, as the denoisers take it.
    noise_model : object or None
        The noise of the physical values, if the file records it.
    stored_axes : str or None
        ``axes`` as the file gives them, whatever the user then says; None if it gives none.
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
    blank: float | None = None
    name: str = ""
    depth: str = ""
    drawing: bool = False
    mosaic: str | np.ndarray | None = None
    noise_model: Any = None
    stored_axes: str | None = ""
    source: Image | None = None

    def __post_init__(self) -> None:
        check_is_image(self.pixels.shape, self.pixels.dtype)
        self.depth = self.depth if self.depth in self.axes else ""
        self.drawing |= self.pixels.dtype == bool
        if self.stored_axes == "":
            self.stored_axes = self.axes

    @classmethod
    def from_picture(cls, pixels: np.ndarray) -> Image:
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
        return "S" if self.length("S") > 1 or "C" not in self.axes else "C"

    def length(self, axis: str) -> int:
        """Return the length of the axis with this letter, or 1 if there is none."""
        return self.pixels.shape[self.axes.index(axis)] if axis in self.axes else 1

    def with_samples_last(self) -> Image:
        """Return a view of the image with ``S``, if it has that axis, at the end."""
        return self._with_last("S")

    def in_reading_order(self) -> Image:
        """Return a view of the image that ends in rows, columns and samples."""
        return self._with_last("YXS")

    def squeezed(self) -> Image:
        """Return a view of the image without axes of length 1, but for rows and columns."""
        kept = [i for i, n in enumerate(self.pixels.shape) if n > 1 or self.axes[i] in "YX"]
        pixels = self.pixels.reshape([self.pixels.shape[index] for index in kept])
        return replace(self, pixels=pixels, axes="".join(self.axes[index] for index in kept))

    def _with_last(self, letters: str) -> Image:
        order = sorted(range(len(self.axes)), key=lambda index: letters.find(self.axes[index]))
        axes = "".join(self.axes[index] for index in order)
        return replace(self, pixels=self.pixels.transpose(order), axes=axes)


@dataclass
class Metadata:
    """The metadata that can pass from one format to another."""

    icc_profile: bytes | None = None
    exif: bytes | None = None  # as in a JPEG file, from "Exif\0\0" on
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    orientation: int = 1  # as EXIF numbers them, always 1 to 8


@dataclass
class ImageFile:
    """The images of a file, and all that is needed to write it again.

    Attributes
    ----------
    native : object
        What only the module of this format understands; None once converted to another.
    contents : dict
        Each piece of the input's metadata, under a name for the user, such as ``"JPEG comment"``
        or ``"FITS header: OBJECT"``. One that the output lacks, or has with another value, is
        reported as dropped. The value is None if it is meant to change. The registry adds what is
        in ``metadata``.
    compute : callable
        Runs the tasks of a Dask array, given the number of values that each one writes.
    """

    images: list[Image]
    metadata: Metadata = field(default_factory=Metadata)
    native: Any = None
    contents: Contents = field(default_factory=dict)
    compute: Callable[[Any, int], object] = lambda tasks, _: tasks.compute()
    format: Format = field(init=False)  # set by the registry


def check_is_image(shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse an array that cannot be an image."""
    if dtype.kind not in "buif":
        raise FileError(f"holds {dtype.name} values; an image has integers or real numbers")
    if len(shape) < 2 or min(shape) < 1:
        raise FileError(f"holds an array of shape {shape}; an image has rows and columns")
