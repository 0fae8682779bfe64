"""A series of TIFF pages as an image: its axes, its colours and its alpha."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffPage, TiffPageSeries

from ..record import FileError, Image
from .pages import COLOURS, flip_chroma, stored_pages

_JPEG = {COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY}
_JPEG_2000 = {COMPRESSION.APERIO_JP2000_YCBC, COMPRESSION.APERIO_JP2000_RGB, COMPRESSION.JPEG2000}


def read_series(series: TiffPageSeries) -> Image:
    page = series.keyframe
    photometric = page.photometric if "PhotometricInterpretation" in page.tags else 1
    if photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG | _JPEG_2000:
        photometric = PHOTOMETRIC.RGB  # as decoded
    if photometric not in (*COLOURS, PHOTOMETRIC.PALETTE, PHOTOMETRIC.MASK):
        kind = getattr(photometric, "name", photometric)
        raise FileError(f"TIFF colours of the kind {kind} are not supported; save it as RGB")

    image = Image(series.asarray(), _axes(series), COLOURS.get(photometric, "grey"))
    image.name = series.name or ""
    if image.pixels.shape != series.shape:
        raise FileError("its pages do not match its description; the file may be truncated")
    if photometric == PHOTOMETRIC.PALETTE and not _is_lookup_table(series, image.pixels):
        colours = _expand_palettes(series, image.pixels)
        return Image(colours, image.axes.replace("S", "Q") + "S", "RGB", name=image.name)

    depth = page.bitspersample
    if image.pixels.dtype.kind == "u" and isinstance(depth, int):
        image.bits = depth if depth < 8 * image.pixels.itemsize else None
    with suppress(TypeError, ValueError):
        image.blank = float(page.tags.valueof("GDAL_NODATA"))
    _find_alpha(image, page)
    flip_chroma(image)
    return image


def _axes(series: TiffPageSeries) -> str:
    axes, page = series.axes, series.keyframe
    named = axes.count("Y") == axes.count("X") == 1
    if named and (page.samplesperpixel == 1 or "S" in axes):
        return axes
    # A description written from Python may call the axes anything; the page knows.
    if series.shape[-page.ndim :] == page.shape:
        return "".join("Q" if axis in "YXS" else axis for axis in axes[: -page.ndim]) + page.axes
    raise FileError(f"cannot tell the rows and columns among its axes {axes}")


def _find_alpha(image: Image, page: TiffPage) -> None:
    extras = list(page.extrasamples)
    n_samples = image.length("S")
    if image.colour in ("grey", "inverted grey"):
        # Beside grey, samples of no stated meaning are further bands, as in satellite images.
        alphas = [index for index, extra in enumerate(extras) if extra != EXTRASAMPLE.UNSPECIFIED]
        image.n_alpha = len(extras) - alphas[0] if alphas else 0
        if n_samples - image.n_alpha > 1:
            image.colour = "bands"
    else:
        image.n_alpha = max(0, n_samples - (4 if image.colour == "CMYK" else 3))
    image.premultiplied = image.n_alpha > 0 and extras[-image.n_alpha :][:1] == [
        EXTRASAMPLE.ASSOCALPHA
    ]


def _is_lookup_table(series: TiffPageSeries, indices: np.ndarray) -> bool:
    """Tell measured intensities, shown through a colour table, from indexed colours."""
    if series.kind != "imagej":
        return series.kind in ("ome", "lsm", "stk", "nih", "fluoview")
    # ImageJ stores both alike, but only in a lookup table are neighbouring entries similar.
    used = _palettes([series.keyframe])[0, int(indices.min()) : int(indices.max()) + 1]
    steps = np.abs(np.diff(used / np.iinfo(used.dtype).max, axis=0))
    return steps.size == 0 or bool(steps.mean() < 1 / 32)


def _expand_palettes(series: TiffPageSeries, indices: np.ndarray) -> np.ndarray:
    """Return the colours of indexed pages, each of which has its own palette."""
    palettes = _palettes(stored_pages(series))
    planes = indices.reshape(len(palettes), -1)
    colours = [palette.take(plane, axis=0) for palette, plane in zip(palettes, planes, strict=True)]
    return np.stack(colours).reshape(*indices.shape, 3)


def _palettes(pages: list[TiffPage]) -> np.ndarray:
    """Return the colour of each index on each page, in 8 bits unless they really use 16."""
    tables = np.array([page.colormap.T for page in pages if page.colormap is not None])
    if len(tables) not in (1, len(pages)):
        raise FileError("it has indexed colours but no palette")
    if tables.max() < 256:
        return tables.astype(np.uint8)
    high, low = np.divmod(tables, 256)
    return high.astype(np.uint8) if np.all((low == 0) | (low == high)) else tables
