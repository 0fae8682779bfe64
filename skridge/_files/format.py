"""The interface of a file format, and what it reads into and writes from."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

from .._utils import provenance
from .record import Colour, Contents, Image

INTEGERS = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64")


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
    was_denoised : bool
        Whether the file that was read has a record of denoising.
    history : str
        The settings and the noise model, in one line, for that record. If empty, none is written.
    quality : int or None
        From 1 to 100, for a format that has one.
    compute : callable
        Runs the tasks of a Dask array, given the number of values that each one writes.
    """

    images: list[Image]
    metadata: Metadata = field(default_factory=Metadata)
    native: Any = None
    contents: Contents = field(default_factory=dict)
    was_denoised: bool = False
    history: str = ""
    quality: int | None = None
    compute: Callable[[Any, int], object] = lambda tasks, _: tasks.compute()
    format: Format = field(init=False)  # set by the registry

    @property
    def note(self) -> str:
        """The record of denoising, as a writer stores it; empty if there is to be none."""
        return self.history and provenance.note(self.history)


@dataclass(frozen=True, kw_only=True)
class Format:
    """How to recognise, read and write a format, and what it can hold.

    Attributes
    ----------
    name : str
    suffixes : tuple of str
        In lower case, the usual one first.
    recognises : callable
        Takes a path and the first kilobyte of its content, unzipped if the name ends in ``.gz``.
    read : callable
        May raise anything on a damaged file.
    write : callable
        Writes to a temporary path, of which ``streams.name_of`` gives the output's suffixes.
        ``read`` must give the same images back: the registry checks that.
    read_only_suffixes : tuple of str
        Of files that are read as this format, and then written under its first suffix.
    requires : (module, extra) or None
        The optional library that it needs.
    folder : bool
        Whether a file of it is a folder. ``recognises`` then gets no content.
    no_conversion : str
        If given, why it is neither converted to another format nor made from one.
    dtypes : tuple of str or None
        The types that it stores, narrowest first; None for any.
    colours : tuple of str
    alpha, several_images : bool
        Whether it holds these.
    for_display : bool
        Whether it is made for viewing: one frame, with 0 as black and the type's maximum as white.
    max_side : int
    arrange : callable
        Puts each axis of another format's image where this format keeps its kind.
    names_axes : bool
        Whether it records what each axis is, whatever its kind.
    lossy : bool
        Whether it loses detail when no quality is given.
    has_quality : bool
    """

    name: str
    suffixes: tuple[str, ...]
    recognises: Callable[[Path, bytes], bool]
    read: Callable[[Path], ImageFile]
    write: Callable[[ImageFile, Path], None]
    read_only_suffixes: tuple[str, ...] = ()
    requires: tuple[str, str] | None = None
    folder: bool = False
    no_conversion: str = ""

    dtypes: tuple[str, ...] | None = None
    colours: tuple[Colour, ...] = get_args(Colour)
    alpha: bool = True
    several_images: bool = False
    for_display: bool = False
    max_side: int = 2**31 - 1
    arrange: Callable[[Image], Image] = Image.in_reading_order
    names_axes: bool = False
    lossy: bool = False
    has_quality: bool = False


def signature(pattern: bytes) -> Callable[[Path, bytes], bool]:
    """Return a test of whether a file starts with this regular expression."""
    return lambda _, head: bool(re.match(pattern, head, re.DOTALL))
