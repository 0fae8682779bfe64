"""Tell regular patterns from noise. A weave leaves no block flat, and is the same everywhere.

But it repeats, so its power lies in narrow peaks of the whole image's spectrum, whereas that of
noise is smooth. The spectrum without its peaks bounds the noise.
"""

import numpy as np
from scipy import fft

from .blocks import DCT, SIZE
from .ranks import TINY

_CELLS = 4 * SIZE  # of the spectrum, along each axis
_FEWEST_IN_CELL = 10  # frequencies, along each axis


def without_peaks(plane: np.ndarray) -> np.ndarray:
    """The variances of a block's 63 coefficients, had the (H, W) `plane` no repeating pattern."""
    count = int(np.clip(min(plane.shape) // (2 * _FEWEST_IN_CELL) * 2, 2, _CELLS))
    down, across = (side // count for side in plane.shape)
    plane = plane[: down * count, : across * count]
    known = np.isfinite(plane)
    window = np.outer(*map(_taper, plane.shape)) * known
    if not known.any():
        return np.full(SIZE**2 - 1, np.inf)
    centred = np.where(known, plane - np.median(plane[known][::7]), 0).clip(-1e12, 1e12)
    spectrum = fft.fft2((window * centred).astype(np.float32))
    # Cells are centred on the zero frequency and its multiples. Half of them mirror the others.
    spectrum = np.roll(spectrum, (down // 2, across // 2), (0, 1))[: down * (count // 2 + 1)]
    cells = np.abs(spectrum).reshape(-1, down, count, across).swapaxes(1, 2)
    middle = np.sort(cells.reshape(-1, count, down * across))[..., down * across // 2]
    power = np.square(middle, dtype=float) / np.log(2) / np.sum(window**2)
    response = np.abs(fft.fft(DCT, 4 * count)) ** 2
    response = np.roll(response, 2, axis=1).reshape(SIZE, count, 4).sum(axis=2) / (4 * count)
    folded = response[:, : len(power)] * np.r_[1, np.full(len(power) - 2, 2), 1]
    return np.ravel(folded @ power @ response.T)[1:] + TINY


def _taper(side: int) -> np.ndarray:
    """A window that keeps a peak narrow, yet does not look at the centre alone."""
    from_edge = np.minimum(np.arange(side), np.arange(side)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(2.5 * from_edge / side, 1)) ** 2
