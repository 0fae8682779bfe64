"""Reading a TIFF file: which pages make which image, and whether all of them are there."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tifffile import RESUNIT, TiffFile, TiffPage, TiffPageSeries

from .. import exif
from ..limits import check_size
from ..record import FileError, Image, ImageFile, LossWarning, Metadata
from .exif_ifd import read_exif
from .pages import (
    DESCRIPTION,
    Layout,
    Run,
    Tag,
    copied_tags,
    page_resolution,
    stored_pages,
    write_options,
)
from .series import read_series

# These makers' tags point to other places in the file, so a copy of them would dangle.
_UNCOPYABLE = {"lsm", "stk", "sis", "ndpi"}
_INCHES: dict[int, float] = {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: 1 / 2.54}
_OME_FILE_LINK = re.compile(rb"<((?:\w+:)?UUID)\b[^>]*?(?:/>|>[^<]*</\1>)")


def read(path: Path) -> ImageFile:
    with _damage_as_errors():
        # Micro-Manager's own index spans a folder; the OME-XML beside it says the same.
        with TiffFile(path, is_mmstack=False, is_ndtiff=False) as tiff:
            all_series = _own_series(tiff)
            if all(_is_whole(series, tiff) for series in all_series):
                return _read(tiff, all_series)
        with TiffFile(path, is_mmstack=False, is_ndtiff=False, is_ome=False) as tiff:
            file = _read(tiff, _own_series(tiff), part_of_set=True)
    warnings.warn(
        "its OME-XML describes planes that are not in this file, so its pages are read as a "
        "plain stack; the files of a set must keep their names",
        stacklevel=1,
    )
    return file


def _read(tiff: TiffFile, all_series: list[TiffPageSeries], part_of_set: bool = False) -> ImageFile:
    _check_sizes(all_series, tiff)
    images = [read_series(series) for series in all_series]
    # Thumbnails, masks and the smaller levels of a pyramid are copied as they are.
    main = [
        (series.keyframe, image)
        for series, image in zip(all_series, images, strict=True)
        if not (series.keyframe.is_reduced or series.keyframe.is_mask)
    ] or [(all_series[0].keyframe, images[0])]
    first_page = main[0][0]
    file = ImageFile([image for _, image in main], _metadata(first_page))

    kind = all_series[0].kind
    # tifffile writes a stack with one page's tags and a given description only as the first.
    if kind in _UNCOPYABLE or any(series.is_truncated for series in all_series[1:]):
        warnings.warn(
            f"its {kind.upper()} metadata cannot be copied and is left out",
            LossWarning,
            stacklevel=1,
        )
        return file
    if first_page.subifds:
        warnings.warn(
            "its reduced-resolution copies (SubIFDs) are left out", LossWarning, stacklevel=1
        )
    runs = _runs(all_series, images)
    if tiff.is_ome and not part_of_set and _is_single_file(tiff):
        runs[0].first_tags = [_without_file_links(tag) for tag in runs[0].first_tags]
    file.native = Layout(runs, tiff.byteorder, tiff.is_bigtiff)
    flavours = {"ImageJ": tiff.is_imagej, "OME": tiff.is_ome, "GeoTIFF": tiff.is_geotiff}
    file.contents = {f"{name} metadata": None for name, found in flavours.items() if found}
    return file


def _own_series(tiff: TiffFile) -> list[TiffPageSeries]:
    """Return the series that have pages in this file's main chain."""
    if len(tiff.pages) == 0:
        raise FileError("holds no image; the file may be truncated")
    first = tiff.pages.first
    if tiff.is_dng or (first.is_reduced and first.subifds):
        raise FileError("raw camera files are not supported; develop it to TIFF first")
    return [
        level
        for series in tiff.series
        for level in series.levels
        if not level.keyframe.is_subifd
        and any(page is not None and page.parent is tiff for page in level)
    ]


def _is_whole(series: TiffPageSeries, tiff: TiffFile) -> bool:
    return series.kind != "ome" or all(page is not None and page.parent is tiff for page in series)


def _is_single_file(tiff: TiffFile) -> bool:
    return all(_is_whole(series, tiff) for series in tiff.series)


def _check_sizes(all_series: list[TiffPageSeries], tiff: TiffFile) -> None:
    if not all_series:
        raise FileError("holds no image")
    n_bytes = 0
    for series in all_series:
        n_bytes += series.nbytes
        check_size(series.keyframe.imagelength, series.keyframe.imagewidth, n_bytes)
        for page in stored_pages(series):
            ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
            if max(ends, default=0) > tiff.filehandle.size:
                raise FileError("the file is truncated")


def _runs(all_series: list[TiffPageSeries], images: list[Image]) -> list[Run]:
    """Return the pages in the file's order, which OME-XML relies on, joined where alike."""
    pages = [
        (page, plane, series, image)
        for series, image in zip(all_series, images, strict=True)
        for plane, page in enumerate(stored_pages(series))
    ]
    runs: list[Run] = []
    for page, plane, series, image in sorted(pages, key=lambda item: item[0].index):
        tags, options = copied_tags(page, image), write_options(page, image)
        run = runs[-1] if runs else None
        if run and run.image is image and run.stop == plane:
            if plane == run.start + 1 and all(tag in run.first_tags for tag in tags):
                run.later_tags = tags
            same_scale = options.get("resolution") == run.options.get("resolution")
            if (same_scale and tags == run.later_tags) or series.kind == "imagej":
                run.stop += 1
                continue
        shape = page.shape + (3,) * (image.pixels.size > series.size)  # an expanded palette
        run = Run(image, plane, plane + 1, shape, options, tags, [])
        if series.is_truncated:
            run.stop, run.options["truncate"] = series.size // page.size, True
        runs.append(run)
    return runs


def _without_file_links(tag: Tag) -> Tag:
    """Drop the file's own name from its OME-XML, or readers would fetch the noisy pixels."""
    if tag.code != DESCRIPTION:
        return tag
    value = _OME_FILE_LINK.sub(b"", tag.value)
    return tag._replace(value=value, length=len(value))


def _metadata(page: TiffPage) -> Metadata:
    dpi = None
    inches = _INCHES.get(page.resolutionunit)
    if inches and (resolution := page_resolution(page)):
        across, down = (pixels / units / inches for pixels, units in resolution)
        dpi = across, down
    xmp = page.tags.valueof("XMP")
    orientation = exif.valid_orientation(page.tags.valueof("Orientation"))
    return Metadata(
        page.iccprofile, read_exif(page), xmp if isinstance(xmp, bytes) else None, dpi, orientation
    )


@contextmanager
def _damage_as_errors() -> Iterator[None]:
    """Raise what tifffile only logs, as it goes on with the pages that it could find."""
    damage: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        # A bad optional tag costs no pixels.
        if record.levelno >= logging.ERROR and "TiffTag" not in message:
            damage.append(re.sub(r"^<.*?> ", "", message))
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if damage:
        raise FileError(f"truncated or damaged TIFF file: {damage[0]}")
