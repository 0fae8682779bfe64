"""Tells what kind of depth an image has, from how alike its slices are against its rows."""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .survey import RUN, SLICE_RUN

_BLOCK = 24  # the side of the blocks that are compared
_MOTION = 7  # the furthest that one is sought in another slice, as in the films' recipes
_FAR = SLICE_RUN - 1  # in pixels and in slices
_MOST_BLOCKS = 48


def kind(sample: np.ndarray, depth: int) -> str | None:
    """Choose the recipes for an image `depth` slices deep; None if these are best taken singly.

    `sample` (d, h, w) is in units of the noise, with NaN where it is missing.
    """
    if min(sample.shape[1:]) < 4 * _FAR:
        return "volume"  # its slices are too small to compare, and to denoise alone
    lag = min(_FAR, depth - 1)
    starts = range(0, len(sample) - lag, 1 if len(sample) == depth else SLICE_RUN)
    starts = starts[:: 1 + len(starts) // 6]
    measured = [_differences(sample[z : z + lag + 1], _MOST_BLOCKS // len(starts)) for z in starts]
    if not (means := [blocks.mean(axis=0) for blocks in measured if len(blocks)]):
        return None
    # The median over slices, so that a cut or a flash decides nothing.
    typical = np.quantile(means, 0.5, axis=0, method="lower")
    noise = min(typical.min(), 1)
    beside, _, next_moved, far, far_moved = typical - noise
    if next_moved > 1.2 * beside + 0.03:
        return None
    # Block by block, as a subject may move before a still background.
    blocks = np.concatenate(measured)
    explained = np.maximum(blocks[:, 0] - blocks[:, 3], 0).sum()
    if explained > 0.45 * np.maximum(blocks[:, 0] - noise, 0).sum():
        return "still"
    # A volume changes along its depth as it does along a row, and no motion explains that.
    isotropic = far < 1.8 * beside and far_moved > 0.6 * far
    return "volume" if isotropic and depth >= SLICE_RUN else "film"


def _differences(slices: np.ndarray, most: int) -> np.ndarray:
    """Half the mean squared difference of some blocks in the first slice from five others.

    Those lie a few pixels aside; in the next slice, in place and where it fits best; and in the
    last slice, likewise. Noise alone gives 1. The result is (blocks, 5).
    """
    motion = min(_MOTION, min(slices.shape[1:]) // 4)
    sides = [min(_BLOCK, side - 2 * motion) for side in slices.shape[1:]]
    spans = [side + 2 * motion for side in sides]
    # No block may cross from one of the sample's runs into the next.
    tops, lefts = (
        sorted(
            {min(x, side - span) for run in range(0, side, RUN) for x in (run, run + RUN - span)}
        )
        for side, span in zip(slices.shape[1:], spans, strict=True)
    )
    corners, rows = list(itertools.product(tops, lefts)), []
    for index in np.unique(np.linspace(0, len(corners) - 1, most + 2).round().astype(int)):
        top, left = corners[index]
        region = slices[:, top : top + spans[0], left : left + spans[1]]
        known = np.isfinite(region)
        if known.mean() < 0.5 or np.ptp(region[known]) == 0:
            continue
        region = np.where(known, (region - np.median(region[known])).clip(-1e6, 1e6), np.nan)
        candidates = sliding_window_view(region.astype(np.float32), sides, axis=(1, 2))
        block = candidates[0, motion, motion]
        aside = candidates[0, [motion + _FAR, motion], [motion, motion + _FAR]]
        row = [_by_halves(block, aside).mean()]
        for other in 1, -1:
            # One half of the rows chooses the motion and the other measures it, to avoid a bias.
            even, odd = _by_halves(block, candidates[other])
            row += [(even + odd)[even.size // 2] / 2, (even[odd.argmin()] + odd[even.argmin()]) / 2]
        rows.append(row)
    return np.reshape([row for row in rows if np.isfinite(row).all()], (-1, 5))


def _by_halves(block: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Half the mean squared difference from each of `others`, over even rows and over odd ones."""
    squares = np.square(others - block).reshape(-1, *block.shape)
    halves = squares[:, ::2], squares[:, 1::2]
    if not np.isnan(squares.sum()):
        return np.array([half.mean(axis=(1, 2)) for half in halves]) / 2
    masked = (np.ma.masked_invalid(half).mean(axis=(1, 2)) for half in halves)
    return np.array([means.filled(np.inf) for means in masked]) / 2
