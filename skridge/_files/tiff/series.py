"""A series of TIFF pages as an image: its axes, its colours and its alpha."""

from __future__ import annotations

import warnings
from contextlib import suppress

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffPage, TiffPageSeries

from ..record import FileError, Image
from . import imagej
from .layout import COLOURS, flip_chroma, stored_pages

_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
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
    # A Zeiss LSM file is marked RGB or palette, whatever its channels are.
    if series.kind == "lsm" and image.length("S") != 3:
        image.colour = "grey"
    if photometric == PHOTOMETRIC.PALETTE and not _is_lookup_table(series, image.pixels):
        return _expand_palettes(series, image.with_samples_last())

    if image.pixels.dtype == bool and image.length("S") > 1:
        raise FileError("TIFF colours of one bit a sample are not supported; save it with 8")
    depth = page.bitspersample
    if image.pixels.dtype.kind == "u" and isinstance(depth, int):
        image.bits = depth if depth < 8 * image.pixels.itemsize else None
    with suppress(TypeError, ValueError):
        image.blank = float(page.tags.valueof("GDAL_NODATA"))
    if series.kind == "imagej" and image.pixels.dtype.kind == "u":
        image.calibration = imagej.calibration(page)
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
    """Samples from the first marked as alpha are kept. Others are bands, as in satellite images."""
    n_samples = image.length("S")
    n_colours = {"grey": 1, "inverted grey": 1, "CMYK": 4}.get(image.colour, 3)
    marks = list(page.extrasamples)[: n_samples - 1]
    alphas = [index for index, mark in enumerate(marks) if mark in _ALPHA]
    if alphas:
        image.n_alpha = len(marks) - alphas[0]
        image.premultiplied = marks[alphas[0]] == EXTRASAMPLE.ASSOCALPHA
    elif n_samples == n_colours + 1 > 2 and _looks_like_a_mask(image):
        image.n_alpha = 1  # many programs do not mark it
    if image.n_alpha > 1:
        warnings.warn(
            f"its last {image.n_alpha} samples are taken for alpha or masks, and are not denoised",
            stacklevel=1,
        )
    if n_samples - image.n_alpha != n_colours:
        image.colour = "bands" if n_samples - image.n_alpha > 1 else "grey"


def _looks_like_a_mask(image: Image) -> bool:
    last = image.with_samples_last().pixels[..., -1]
    return bool(np.mean((last == last.min()) | (last == last.max())) > 0.5)


def _is_lookup_table(series: TiffPageSeries, indices: np.ndarray) -> bool:
    """Tell measured intensities, shown through a colour table, from indexed colours."""
    if series.kind != "imagej":
        return series.kind in ("ome", "lsm", "stk", "nih", "fluoview")
    # ImageJ stores both alike, but only in a lookup table are neighbouring entries similar.
    used = _palettes([series.keyframe])[0, int(indices.min()) : int(indices.max()) + 1]
    steps = np.abs(np.diff(used / np.iinfo(used.dtype).max, axis=0))
    return steps.size == 0 or bool(steps.mean() < 1 / 32)


def _expand_palettes(series: TiffPageSeries, image: Image) -> Image:
    """Return the colours of indexed pages, each of which has its own palette, and their alpha."""
    samples = image.pixels if "S" in image.axes else image.pixels[..., None]
    indices, alpha = samples[..., 0], samples[..., 1:]
    palettes = _palettes([page.aspage() for page in stored_pages(series)])
    planes = indices.reshape(len(palettes), -1)
    colours = [palette.take(plane, axis=0) for palette, plane in zip(palettes, planes, strict=True)]
    pixels = np.stack(colours).reshape(*indices.shape, 3)
    if alpha.size:
        top = 2**series.keyframe.bitspersample - 1
        if top > 255 and pixels.itemsize == 1:
            pixels = pixels * np.uint16(257)
        alpha = np.rint(alpha * (np.iinfo(pixels.dtype).max / top)).astype(pixels.dtype)
        pixels = np.concatenate([pixels, alpha], axis=-1)
    axes = image.axes.replace("S", "") + "S"
    return Image(pixels, axes, "RGB", alpha.shape[-1], name=image.name, bilevel=image.bilevel)


def _palettes(pages: list[TiffPage]) -> np.ndarray:
    """Return the colour of each index on each page, in 8 bits unless they really use 16."""
    tables = np.array([page.colormap.T for page in pages if page.colormap is not None])
    if len(tables) not in (1, len(pages)):
        raise FileError("it has indexed colours but no palette")
    if tables.max() < 256:
        return tables.astype(np.uint8)
    high, low = np.divmod(tables, 256)
    return high.astype(np.uint8) if np.all((low == 0) | (low == high)) else tables
