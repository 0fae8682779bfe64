"""The interface of a file format."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from .record import Colour, Image, ImageFile

INTEGERS = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64")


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
        Writes to a temporary path, which ends in ``.gz`` if the output's name does. ``read`` must
        give the same images back: the registry checks that.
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
    picture : bool
        Whether it is made for display: one frame, with 0 as black and the type's maximum as white.
    max_side : int
    arrange : callable
        Puts the axes of another format's image in the order that ``read`` will give them.
    names_axes : bool
        Whether it records what each axis is.
    lossy : bool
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
    picture: bool = False
    max_side: int = 2**31 - 1
    arrange: Callable[[Image], Image] = Image.in_reading_order
    names_axes: bool = False
    lossy: bool = False


def signature(pattern: bytes) -> Callable[[Path, bytes], bool]:
    """Return a test of whether a file starts with this regular expression."""
    return lambda _, head: bool(re.match(pattern, head, re.DOTALL))
