"""Measure the white noise of many related bands, as in a hyperspectral cube.

The other bands predict a band's scene, however textured, but not its noise.
"""

from collections.abc import Sequence

import numpy as np

from .blocks import MEDIAN_SIZE

MANY = 16
_MOST_PIXELS = 6000


def unpredictable(samples: Sequence[np.ndarray]) -> np.ndarray | None:
    """The sigma of what a regression on the others leaves of each band's finest detail.

    None if there are too few whole pixels in the (H, W, C) `samples`, or if bands repeat.
    """
    step = 2 * max(
        int(np.sqrt(sum(x.shape[0] * x.shape[1] for x in samples) / 4 / _MOST_PIXELS)), 1
    )
    parts = []
    for x in samples:
        down = x[1::step] - x[:-1:step]
        parts.append((down[:, 1::step] - down[:, :-1:step]).reshape(-1, x.shape[2]) / 2)
    detail = np.concatenate(parts)
    live = np.any(np.abs(detail) > 0, axis=0)
    detail = detail[:, live]
    detail = detail[np.isfinite(detail).all(axis=1) & detail.any(axis=1)]
    n_pixels, n_bands = detail.shape
    if n_bands < MANY or n_pixels < 3 * n_bands:
        return None
    size = np.abs(detail).mean(axis=0)
    detail = detail / np.where(size > 0, size, 1)
    strengths, axes = np.linalg.eigh(detail.T @ detail)
    if strengths[0] < 1e-12 * strengths[-1]:
        return None
    inverse = (axes / strengths) @ axes.T
    left = np.median(np.abs(detail @ (inverse / np.diag(inverse))), axis=0) / MEDIAN_SIZE
    sigma = np.zeros(len(live))
    sigma[live] = size * left / np.sqrt(1 - n_bands / n_pixels)
    return sigma
