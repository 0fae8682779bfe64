"""Measures how much an image repeats itself at a distance, as buildings and fabrics do."""

import numpy as np

from .. import _kernels
from .._kernels.interface import Search

SMALLEST_SIDE = 96
# These are measured on the image at half its size.
_PATCH, _GROUP, _NEAR, _FAR = 8, 6, 3, 11
_REFERENCES = 12  # along each side
_NOISE = 0.5  # the mean squared difference between patches of noise alone


def measure(sample: np.ndarray) -> float:
    """The log of how much closer a wide search gets in `sample`, which is in units of the noise.

    That is 0 for noise alone, about 0.04 for a natural scene, and 0.1 to 0.5 for a building.
    """
    height, width = (side // 2 * 2 for side in sample.shape)
    half = sample[:height:2, :width] + sample[1:height:2, :width]
    half = np.nan_to_num((half[:, ::2] + half[:, 1::2]) / 4).clip(-1e6, 1e6).astype(np.float32)
    kernels, stride = _kernels.for_array(half), min(half.shape) // _REFERENCES
    shares = (np.arange(_REFERENCES) + 0.5) / _REFERENCES
    references = [((side - _PATCH) * shares).astype(int) for side in half.shape]

    def distances(radius: int) -> np.ndarray:
        search = Search((1, _PATCH, _PATCH), _GROUP, (0, radius, radius), (1, stride, stride))
        groups = kernels.match(half[None, None], [np.zeros(1, int), *references], search, False)
        Y = kernels.gather(half[None, None, None], groups)
        # A patch that is closer than the noise allows has only found noise like its own.
        return np.maximum(np.square(Y[..., 1:] - Y[..., :1]).mean(axis=(1, 2)), _NOISE)

    return float(np.log(distances(_NEAR) / distances(_FAR)).mean())
