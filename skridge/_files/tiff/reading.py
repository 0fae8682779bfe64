"""Reading a TIFF file: which pages make which image, and whether all of them are there."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tifffile import TiffFile, TiffPageSeries

from ..._utils import provenance
from .. import ifd, xmp
from ..format import ImageFile
from ..limits import check_length, check_size
from ..record import FileError, Image
from . import damage, metadata
from .layout import Layout, note_series, stored_pages
from .series import read_series

# The kinds of series whose axes tifffile finds in a maker's block.
_MAKER_AXES = {"lsm", "stk", "sis", "ndpi", "scanimage"}
_GEOMETRY = (256, 257, 258, 259, 277, 339)
# Micro-Manager's own index spans a folder; the OME-XML beside it says the same.
_NEVER_USED = {"is_mmstack": False, "is_ndtiff": False}
_DESCRIPTIONS = {"ome", "imagej", "shaped", "fluoview", "nih", "svs", "scn", "qpi", "bif", "avs"}
_DESCRIPTIONS |= {"eer", "philips", "mdgel", "uniform", *_MAKER_AXES}


def read(path: Path) -> ImageFile:
    """Read by the file's description if that accounts for exactly its pages, else page by page."""
    with open(path, "rb") as stream:
        reader = ifd.Reader(stream)
        directories = reader.chain()
    for directory in directories.values():
        damage.check_tags(directory)
    described: dict[str, Any] = dict(_NEVER_USED)
    if not reader.dialect.big:
        described["is_scanimage"] = False  # or tifffile guesses where the pages are, one too few
    with damage.as_errors():
        with TiffFile(path, **described) as tiff:
            all_series = _own_series(tiff, tiff.series)
            damage.check_stack(tiff, all_series)
            ignored = tiff.is_imagej and any(series.kind == "generic" for series in all_series)
            if not all(_is_whole(series, tiff) for series in all_series):
                problem = (
                    "its OME-XML describes planes that are not in this file, so its pages are "
                    "read as a plain stack; the files of a set must keep their names"
                )
            elif ignored or not _fits_the_pages(all_series, directories):
                problem = "its description does not fit its pages, which are read as a plain stack"
            else:
                return _read(path, tiff, all_series, directories)
            # Newer versions of tifffile take the kind of series, and older ones flags.
            if not (takes_kind := callable(tiff.series)):
                described |= {f"is_{kind}": False for kind in tiff.flags & _DESCRIPTIONS}
        described |= {"is_ome": False, "is_lsm": False}
        with TiffFile(path, **described) as tiff:
            found: Any = tiff.series
            all_series = _own_series(tiff, found(kind="generic") if takes_kind else found)
            if not _fits_the_pages(all_series, directories):
                raise FileError("truncated or damaged TIFF file: its pages do not make an image")
            file = _read(path, tiff, all_series, directories)
    warnings.warn(problem, stacklevel=1)
    return file


def _read(
    path: Path,
    tiff: TiffFile,
    all_series: list[TiffPageSeries],
    directories: dict[int, ifd.Directory],
) -> ImageFile:
    _check_sizes(all_series, tiff)
    main = [s for s in all_series if not (s.keyframe.is_reduced or s.keyframe.is_mask)]
    main = main or all_series[:1]
    file, notes = ImageFile([]), []
    for series in all_series:
        image, is_main = read_series(series), any(series is other for other in main)
        notes.append(note_series(series, image, len(file.images) if is_main else None))
        if (
            not (is_main or series.keyframe.is_mask)
            and file.images
            and _is_level(image, file.images[-1])
        ):
            notes[-1].level_of = len(file.images) - 1
        file.images += [image] * is_main

    dialect = ifd.Dialect(tiff.byteorder, tiff.is_bigtiff)
    whole_ome = tiff.is_ome and all(_is_whole(series, tiff) for series in tiff.series)
    file.native = Layout(
        path, dialect, directories, notes, all_series[0].kind in _MAKER_AXES, whole_ome
    )
    first = main[0].keyframe
    tiff.filehandle.seek(2 * dialect.width)
    after_header = int.from_bytes(tiff.filehandle.read(4), "little")
    file.metadata = metadata.portable(first, directories[first.offset])
    file.contents = metadata.contents(first, directories.values(), after_header)
    file.was_denoised = provenance.is_in(ifd.find(next(iter(directories.values())), xmp.TAG).data)
    if len(notes) > len(main):
        file.contents["thumbnails and masks"] = None
    if file.images[0].colour == "grey" and first.colormap is not None:
        file.contents["lookup table"] = None
    return file


def _is_level(image: Image, full: Image) -> bool:
    """Whether a reduced copy is a level of an image's pyramid, such as a GeoTIFF overview."""
    if (image.axes, image.colour, image.pixels.dtype) != (
        full.axes,
        full.colour,
        full.pixels.dtype,
    ):
        return False
    return not full.bilevel and any(
        all(
            abs(full.length(axis) / (base**power if axis in "YX" else 1) - image.length(axis)) < 1
            for axis in image.axes
        )
        for base, power in itertools.product((2, 3), range(1, 16))
    )


def _own_series(tiff: TiffFile, all_series: Iterable[TiffPageSeries]) -> list[TiffPageSeries]:
    """Return the series that have pages in this file's main chain."""
    if len(tiff.pages) == 0:
        raise FileError("holds no image; the file may be truncated")
    first = tiff.pages.first
    if first.is_reduced and first.subifds:
        raise FileError("only a thumbnail is among its pages; is it a camera's raw file?")
    return [
        level
        for series in all_series
        for level in series.levels
        if not level.keyframe.is_subifd
        and any(page is not None and page.parent is tiff for page in level)
    ]


def _is_whole(series: TiffPageSeries, tiff: TiffFile) -> bool:
    return series.kind != "ome" or all(page is not None and page.parent is tiff for page in series)


def _fits_the_pages(all_series: list[TiffPageSeries], directories: dict[int, Any]) -> bool:
    offsets = [page.offset for series in all_series for page in stored_pages(series)]
    filled = all(s.is_truncated or s.size == len(s) * s.keyframe.size for s in all_series)
    if not filled or sorted(offsets) != sorted(directories):
        return False

    def geometry(page: Any) -> tuple[int, ...]:
        return tuple(ifd.find(directories[page.offset], code).number or 1 for code in _GEOMETRY)

    # tifffile looks at a few pages, and takes the others to be like them.
    return all(len(set(map(geometry, stored_pages(series)))) == 1 for series in all_series)


def _check_sizes(all_series: list[TiffPageSeries], tiff: TiffFile) -> None:
    n_bytes, least_stored = 0, 0.0
    for series in all_series:
        first = series.keyframe
        n_bytes += series.nbytes
        check_size(first.imagelength, first.imagewidth, n_bytes)
        least_stored += damage.least_bytes(stored_pages(series), series.size)
        check_length(least_stored, tiff.filehandle.size)
