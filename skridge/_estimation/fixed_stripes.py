"""The offset of each column, from the steps between columns where the scene is flat.

The steps' means are reweighted least squares, and the offsets their Wiener estimate.
"""

import numpy as np
from scipy import ndimage
from scipy.linalg import solveh_banded

# Chosen on tuning images.
_RELATED_ROWS = 3  # so many have about the same step of the scene
_SHADING = 0.01  # the variance of a step that the scene has in all rows, over the offsets'


def of_columns(image: np.ndarray, sigma: float, stripes: float) -> np.ndarray:
    """For `image` (H, W), with white noise of `sigma` and offsets whose sigma is `stripes`."""
    with np.errstate(all="ignore"):
        image = (image / stripes).clip(-1e100, 1e100)
        steps, slopes = np.diff(image, axis=1), np.gradient(image, axis=0) ** 2
    slopes = np.nan_to_num(slopes[:, 1:] + slopes[:, :-1]) / 2
    known, steps = np.isfinite(steps), np.nan_to_num(steps)
    expected = np.median(steps, axis=0)
    for _ in range(4):
        misfit = np.minimum(known * (steps - expected) ** 2 + slopes, 1e6)
        weights = known / (ndimage.uniform_filter(misfit, (5, 3)) + (sigma / stripes) ** 2 + 1e-3)
        total = weights.sum(axis=0) + 1e-12
        precision = 1 / (_RELATED_ROWS / total + _SHADING)
        pull = np.pad(precision * np.sum(weights * steps, axis=0) / total, 1)
        precision = np.pad(precision, 1)
        bands = [1 + precision[:-1] + precision[1:], -precision[1:]]
        offsets = solveh_banded(bands, -np.diff(pull), lower=True)
        expected = np.diff(offsets)
    return np.asarray(stripes * offsets)
