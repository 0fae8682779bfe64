"""Measure white noise on 3x3 blocks, which fit where the usual ones all hold an edge or a star."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct

from .._input.sampling import spread_out

_BASIS = np.kron(*[dct(np.eye(3), axis=0, norm="ortho")] * 2)
_ORDER = np.indices((3, 3)).sum(axis=0).ravel()
_MOST_BLOCKS, _MOST_PLANES = 20_000, 8
_FLATTEST_SHARE, _FEWEST = 0.005, 12


def variance_of_small_blocks(planes: list[np.ndarray], unit: float) -> float:
    """That of the finest frequencies, in the blocks that the others show to be flattest.

    It is in multiples of `unit` squared, and infinite if the (H, W) `planes` have too few blocks.
    """
    usable = [i for i, plane in enumerate(planes) if min(plane.shape) >= 3]
    planes = [planes[i] for i in spread_out(usable, _MOST_PLANES)]
    step = math.ceil(math.sqrt(sum(plane.size for plane in planes) / _MOST_BLOCKS))
    blocks = np.concatenate(
        [sliding_window_view(x, (3, 3))[::step, ::step].reshape(-1, 3, 3) for x in planes]
    )
    ties = sum(np.sum(np.diff(blocks, axis=axis) == 0, axis=(1, 2)) for axis in (1, 2))
    # Where half of the 12 pairs of neighbours are equal, the noise has been clipped or painted out.
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2)) & (ties < 6)].reshape(-1, 9)
    if len(blocks) < 2 * _FEWEST:
        return math.inf
    with np.errstate(over="ignore"):
        power = np.square((blocks - blocks[:, :1]) / unit @ _BASIS.T)
        coarse = power[:, np.isin(_ORDER, (1, 2))].sum(axis=1)
        flattest = np.argsort(coarse, kind="stable")[
            : max(int(_FLATTEST_SHARE * len(blocks)), _FEWEST)
        ]
        return float(power[flattest][:, _ORDER > 2].mean()) or math.inf
