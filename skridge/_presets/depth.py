"""Tells what kind of depth an image has, from how alike its slices are against its rows."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._input.sampling import RUN, SLICE_RUN
from .._method.alignment import overlap
from .._normalise.gaps import fill_gaps

_BLOCK = 16  # the side of the blocks that are compared
_MOTION = 7  # the furthest that one is sought in another slice, as in the videos' recipes
_FAR = SLICE_RUN - 1  # in pixels and in slices
_SMALLEST_SIDE = 4 * _FAR + 2
_MOST_BLOCKS = 120
_SMOOTHING = np.array([1, 4, 6, 4, 1]) / 16  # the autocorrelation of the kernel in `_smoothed`


def kind(
    sample: np.ndarray,
    depth: int,
    autocovariance: np.ndarray | None = None,
    corners: np.ndarray | None = None,
) -> str | None:
    """Choose the recipes for an image `depth` slices deep; None if these are best taken singly.

    `sample` (d, h, w) is in units of the noise, with NaN where it is missing. The noise is white,
    or has an `autocovariance` of 5x5 lags. With all the slices, `corners` may say where each lies.
    """
    if min(sample.shape[1:]) < _SMALLEST_SIDE:
        return "volume"  # its slices are too small to compare, and to denoise alone
    # A spectrum is known less well, and what it lacks would pass for motion.
    lags = np.pad([[1.0]], 2) if autocovariance is None else 1.15 * autocovariance
    left = _SMOOTHING @ lags @ _SMOOTHING  # of the noise's variance
    lag = min(_FAR, depth - 1)
    starts = range(0, len(sample) - lag, 1 if len(sample) == depth else SLICE_RUN)
    starts, measured = starts[:: 1 + len(starts) // 6], []
    for z in starts:
        own = slice(z, z + lag + 1)
        slices = sample[own] if corners is None else overlap(sample[own], corners[own])
        if min(slices.shape[1:]) >= _SMALLEST_SIDE:
            measured.append(_differences(_smoothed(slices), _MOST_BLOCKS // len(starts), z))
    if not measured:
        return "video"  # it moves so fast that only the next frames share the scene
    if not (means := [blocks.mean(axis=0) for blocks in measured if len(blocks)]):
        return None
    # The median over slices, so that a cut or a flash decides nothing.
    noise = min(np.median(means, axis=0)[[0, 3]].min(), left)
    unlike = [near - best - max(best - noise, left / 8) / 2 for _, best, near, *_ in means]
    if np.quantile(unlike, 0.5, method="lower") > 0:  # the next slice offers less than its own
        return None
    # Block by block, as a subject may move before a still background.
    blocks = np.concatenate(measured) - noise
    textured = blocks[blocks[:, 0] > left / 2]
    change = textured[:, 3] / textured[:, 0]
    if len(change):
        usual, most = np.quantile(change, [0.5, 0.9])
        far, _, step = textured.mean(axis=0)[3:]
        slightly = usual > 0.015 or (step > noise / 16 and most < 0.15)
        if slightly and usual < 0.6 and most < 0.6 + 4 * usual:  # all of it moves a little
            return "burst" if far < 2.6 * step + noise / 16 else "video"  # a drift adds up
    if np.sum(change < 0.2) >= 0.4 * len(change):
        return "still"
    # A volume changes along its depth as it does along a row. In a video, a block turns up again.
    aside, best_aside, _, far, best_far, _ = blocks.mean(axis=0)
    isotropic = far < 1.8 * aside and best_far > best_aside - 0.4 * abs(best_aside)
    return "volume" if isotropic and depth >= SLICE_RUN else "video"


def _smoothed(slices: np.ndarray) -> np.ndarray:
    """This takes most of the noise out of the comparisons, and leaves it unrelated at _FAR."""
    present = np.isfinite(slices)
    if not present.all():
        slices = fill_gaps(np.where(present, slices, 0), present.astype(slices.dtype))
    slices = slices[:, :-2] / 4 + slices[:, 1:-1] / 2 + slices[:, 2:] / 4
    return slices[..., :-2] / 4 + slices[..., 1:-1] / 2 + slices[..., 2:] / 4


def _differences(slices: np.ndarray, most: int, seed: int) -> np.ndarray:
    """Half the mean squared difference of some blocks in the first slice from five others.

    Those are the block _FAR aside; the best fit at least that far aside; the best in the next
    slice; and in the last slice, the block in place and the best. Last comes the mean difference
    between successive slices, in place. The result is (blocks, 6).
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
        region = (region - region[0, motion, motion]).clip(-1e6, 1e6).astype(float)
        first = region[0, motion : motion + sides[0], motion : motion + sides[1]]
        squares = _correlated(region**2, np.ones(sides)) - 2 * _correlated(region, first)
        own, near, far = (squares + np.vdot(first, first)) / (2 * math.prod(sides))
        in_place = far[motion, motion]
        block = slices[:, top + motion :, left + motion :][:, : sides[0], : sides[1]]
        step = np.mean(np.diff(block, axis=0).clip(-1e6, 1e6) ** 2) / 2
        aside = own[away == _FAR].mean(), own[away >= _FAR].min()
        rows.append([*aside, near.min(), in_place, far.min(), step])
    return np.reshape(rows, (-1, 6))


def _correlated(slices: np.ndarray, block: np.ndarray) -> np.ndarray:
    """The products of `block` with each like window of the `slices`, by one matrix product."""
    by_row = sliding_window_view(slices, block.shape[1], axis=2).copy() @ block.T
    return np.asarray(np.einsum("zyxii->zyx", sliding_window_view(by_row, len(block), axis=1)))
