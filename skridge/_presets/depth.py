"""Tells what kind of depth an image has, from how alike its slices are against its rows."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._input.sampling import RUN, SLICE_RUN
from .._normalise.gaps import fill_gaps

_BLOCK = 16  # the side of the blocks that are compared
_MOTION = 7  # the furthest that one is sought in another slice, as in the videos' recipes
_FAR = SLICE_RUN - 1  # in pixels and in slices
_MOST_BLOCKS = 120
_NOISE_LEFT = (3 / 8) ** 2  # of its variance, after smoothing


def kind(sample: np.ndarray, depth: int) -> str | None:
    """Choose the recipes for an image `depth` slices deep; None if these are best taken singly.

    `sample` (d, h, w) is in units of the noise, with NaN where it is missing.
    """
    if min(sample.shape[1:]) < 4 * _FAR + 2:
        return "volume"  # its slices are too small to compare, and to denoise alone
    present = np.isfinite(sample)
    if not present.all():
        sample = fill_gaps(np.where(present, sample, 0), present.astype(sample.dtype))
    # Smoothing takes most of the noise out of the comparisons, and leaves it unrelated at _FAR.
    sample = sample[:, :-2] / 4 + sample[:, 1:-1] / 2 + sample[:, 2:] / 4
    sample = sample[..., :-2] / 4 + sample[..., 1:-1] / 2 + sample[..., 2:] / 4
    lag = min(_FAR, depth - 1)
    starts = range(0, len(sample) - lag, 1 if len(sample) == depth else SLICE_RUN)
    starts = starts[:: 1 + len(starts) // 6]
    measured = [
        _differences(sample[z : z + lag + 1], _MOST_BLOCKS // len(starts), z) for z in starts
    ]
    if not (means := [blocks.mean(axis=0) for blocks in measured if len(blocks)]):
        return None
    # The median over slices, so that a cut or a flash decides nothing.
    noise = min(np.median(means, axis=0)[[0, 3]].min(), _NOISE_LEFT)
    unlike = [near - best - max(best - noise, _NOISE_LEFT / 8) / 2 for _, best, near, *_ in means]
    if np.quantile(unlike, 0.5, method="lower") > 0:  # the next slice offers less than its own
        return None
    # Block by block, as a subject may move before a still background.
    blocks = np.concatenate(measured) - noise
    textured = blocks[blocks[:, 0] > _NOISE_LEFT / 2]
    if np.sum(textured[:, 3] < 0.2 * textured[:, 0]) >= 0.4 * len(textured):
        return "still"
    # A volume changes along its depth as it does along a row. In a video, a block turns up again.
    aside, best_aside, _, far, best_far = blocks.mean(axis=0)
    isotropic = far < 1.8 * aside and best_far > best_aside - 0.4 * abs(best_aside)
    return "volume" if isotropic and depth >= SLICE_RUN else "video"


def _differences(slices: np.ndarray, most: int, seed: int) -> np.ndarray:
    """Half the mean squared difference of some blocks in the first slice from five others.

    Those are the block _FAR aside; the best fit at least that far aside; the best in the next
    slice; and in the last slice, the block in place and the best. The result is (blocks, 5).
    """
    motion = min(_MOTION, min(slices.shape[1:]) // 4)
    sides = [min(_BLOCK, side - 2 * motion) for side in slices.shape[1:]]
    spans = [side + 2 * motion for side in sides]
    generator, places = np.random.default_rng(seed), []
    for side, span in zip(slices.shape[1:], spans, strict=True):
        # No block may cross from one of the sample's runs into the next.
        within = np.flatnonzero(np.arange(side - span + 1) % RUN <= RUN - 2 - span)
        places.append(generator.choice(within, most))
    away, rows = np.hypot(*np.indices((2 * motion + 1,) * 2) - motion), []
    for top, left in zip(*places, strict=True):
        region = slices[[0, 1, -1], top : top + spans[0], left : left + spans[1]]
        if np.ptp(region) == 0:
            continue
        region = (region - np.median(region)).clip(-1e6, 1e6)
        others = sliding_window_view(region.astype(np.float32), sides, axis=(1, 2))
        difference = others - others[0, motion, motion]
        own, near, far = np.einsum("...ij,...ij", difference, difference) / (2 * math.prod(sides))
        in_place = far[motion, motion]
        rows.append(
            [own[away == _FAR].mean(), own[away >= _FAR].min(), near.min(), in_place, far.min()]
        )
    return np.reshape(rows, (-1, 5))
