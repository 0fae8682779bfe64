"""Notices a mosaic that was passed as a grey image.

A colour filter array puts sharp peaks into the spectrum: one set for green against the other
colours, and one for red against blue. Checkerboards, stripes and grids lack one of the sets, or
have other peaks as high.
"""

import functools

import numpy as np
from scipy import fft, ndimage

from .._utils import arrays
from .._utils.arrays import Array
from .._utils.warnings import DenoisingWarning, Notice, warn
from .pattern import parse
from .sampling import RUN

_BLOCK = 48  # a multiple of both periods, within one run of the sample
_WINDOW = np.outer(*[np.hanning(_BLOCK + 1)[:-1]] * 2)
_MOST_BLOCKS = 4  # along each side
_ABOVE_OTHERS = 4  # the highest of the pattern's peaks, over any other at a high frequency
_ADVICE = {
    "RGGB": ("Bayer", "`mosaic='RGGB'` or the order that it has"),
    "X-Trans": ("X-Trans", "its 6x6 pattern as `mosaic`"),
}


def warn_of_mosaic(samples: Array) -> None:
    """Look at the first slice of `samples` (images, d, h, w, C)."""
    if samples.shape[-1] > 1 or min(samples.shape[2:4]) < _BLOCK:
        return
    if found := kind(arrays.to_host(samples[0, 0, :, :, 0])):
        name, cure = _ADVICE[found]
        finding = (
            f"The image looks like a raw {name} mosaic. Taken as grey, its noise is misread and "
            "its colours can shift."
        )
        warn(Notice(finding, f"Pass {cure}."), DenoisingWarning)


def kind(image: np.ndarray) -> str | None:
    """The name of a pattern that `image` seems to have, in any phase."""
    tops, lefts = (range(0, side - _BLOCK + 1, RUN) for side in image.shape)
    tops, lefts = (starts[:: -(-len(starts) // _MOST_BLOCKS)] for starts in (tops, lefts))
    blocks = np.array([image[y : y + _BLOCK, x : x + _BLOCK] for y in tops for x in lefts], float)
    if not (known := np.isfinite(blocks)).all():
        whole = known.mean((1, 2)) > 0.98  # missing pixels can have a pattern of their own
        blocks, known = np.where(known, blocks, 0)[whole], known[whole]
        means = blocks.sum((1, 2), keepdims=True) / known.sum((1, 2), keepdims=True)
        blocks = np.where(known, blocks, means)
    with np.errstate(all="ignore"):
        blocks -= blocks.mean((1, 2), keepdims=True)
        heights = np.abs(blocks).max((1, 2))
    varying = (heights > 0) & (heights < np.inf)
    if not varying.any():
        return None
    blocks = blocks[varying] / heights[varying, None, None]
    spectra = fft.rfft2((blocks * _WINDOW).astype(np.float32))
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0)
    for name in _ADVICE:
        green, red_blue, others = _frequencies(name)
        top = max(power[green].max(), power[red_blue].max())
        if top <= _ABOVE_OTHERS * power[others].max():
            continue
        floor = max(np.median(power[others]), 1e-6 * top) * (2 + 8 / len(blocks))
        # Rows and columns carry red against blue alike; an offset between lines is in one only.
        even = name != "RGGB" or power[red_blue].max() < 2 * power[red_blue].min() + floor
        if even and min(power[green].min(), power[red_blue].min()) > floor:
            return name
    return None


@functools.cache
def _frequencies(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Masks of the main peaks of green and of red against blue, and of other high frequencies."""
    colours = np.array(parse(name).colours)
    colours = np.tile(colours, (_BLOCK // len(colours),) * 2)
    green, red_blue = (np.abs(fft.fft2(wave - wave.mean())) for wave in (colours == 1, colours - 1))
    near = ndimage.maximum_filter(green + red_blue > 1, 5, mode="wrap")
    frequency = np.abs(fft.fftfreq(_BLOCK))
    high = np.maximum.outer(frequency, frequency) >= 1 / 4
    masks = green > 0.7 * green.max(), red_blue > 0.7 * red_blue.max(), high & ~near
    green, red_blue, others = (mask[:, : _BLOCK // 2 + 1] for mask in masks)
    return green, red_blue, others
