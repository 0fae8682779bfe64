"""Measures correlated noise on the differences between frames, where the scene cancels."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._input.sampling import spread_out
from .._method.alignment import overlap
from .._noise import maps
from .._noise.correlated import CorrelatedNoise
from .._noise.models import NoiseModel
from . import pure_noise
from .pure_noise import PureNoise

_BLOCK, _RING = 16, 4  # a block is chosen by a ring round it, so that its own noise has no say
_MOTION = 2  # how far each block is sought, beyond the motion of the whole frame
_MOST_RUNS, _MOST_BLOCKS = 16, 600
_QUIETEST, _FEWEST = 0.15, 12  # the share of the blocks that are measured, and their least number
# A frame must differ from the next by this share of what it does from the one after, in variance.
# Less means that they share their noise, as after resampling, or that the scene is nowhere still.
_INDEPENDENT = 0.75
_LEVELS = 4  # of brightness
_GROWS = 1.8  # a factor between their variances that motion does not explain


def refined(model: CorrelatedNoise, frames: np.ndarray, corners: np.ndarray) -> NoiseModel:
    """`model`, estimated on single `frames` (d, h, w, C), with the spectrum that pairs show."""
    if model.autocovariance is None or model.stripes:
        return model
    length = min(len(frames), 3)
    starts = spread_out(range(len(frames) - length + 1), _MOST_RUNS) if length > 1 else []
    runs = (overlap(frames[t : t + length], corners[t : t + length]) for t in starts)
    found = [one for run in runs for one in _differences(run, _MOST_BLOCKS // len(starts))]
    if len(found) < 2 * _FEWEST:
        return model
    mismatch, brightness, differences = map(np.array, zip(*found, strict=True))
    if (curve := _curve(mismatch, brightness)) is not None:
        growth = np.interp(brightness, curve[0], curve[1])
        mismatch, differences = mismatch / growth, (differences.T / np.sqrt(growth)).T
    quiet = differences[np.argsort(mismatch)[: max(int(_QUIETEST * len(found)), _FEWEST)]]
    power = np.square(quiet).mean(axis=(2, 3, 4))
    next_one, last = np.median(power, axis=0)[[0, -1]]
    if not next_one > _INDEPENDENT * last:
        return model
    noise = quiet[power[:, 0] < 2.5 * next_one, 0]  # in the others, something moved within the ring
    noise -= noise.mean(axis=(0, 1, 2))
    own = pure_noise.fit(CorrelatedNoise(), [PureNoise(x, np.zeros_like(x)) for x in noise])
    return maps.replaced(own, {"curve": curve})


def _curve(mismatch: np.ndarray, brightness: np.ndarray) -> list[list[float]] | None:
    """How the variance follows the brightness in quiet blocks; None if it hardly does."""
    parts = np.array_split(np.argsort(brightness), _LEVELS)
    values = np.array([np.median(brightness[part]) for part in parts])
    variances = np.array([np.quantile(mismatch[part], _QUIETEST) for part in parts])
    if not (0 < _GROWS * variances.min() < variances.max() and np.all(np.diff(values) > 0)):
        return None
    variances /= variances.mean()
    slope, beyond = np.polyfit(values, variances, 1)[0], np.ptp(values) / 2
    ends = np.maximum(variances[[0, -1]] + slope * beyond * np.array([-1, 1]), variances.min() / 2)
    values = np.r_[values[0] - beyond, values, values[-1] + beyond]
    return [values.tolist(), np.r_[ends[0], variances, ends[1]].tolist()]


def _differences(run: np.ndarray, most: int) -> Iterator[tuple[float, float, np.ndarray]]:
    """For blocks of the first frame: their ring's mismatch, their mean, and each later difference.

    The differences are made as strong as one frame's noise.
    """
    side = _BLOCK + 2 * _RING + 2 * _MOTION
    rows, columns = (range(0, n - side + 1, _BLOCK) for n in run.shape[1:3])
    ring = np.pad(np.zeros((_BLOCK, _BLOCK)), _RING, constant_values=1)
    for place in spread_out(range(len(rows) * len(columns)), most):
        top, left = rows[place // len(columns)], columns[place % len(columns)]
        area = run[:, top : top + side, left : left + side].astype(float)
        edges = area[:, 0], area[:, -1], area[:, :, 0], area[:, :, -1]
        if not np.isfinite(area).all() or not np.ptp(edges, axis=2).any(axis=-1).all():
            continue  # it reaches into a gap, a bar or a highlight
        brightness = float(area.mean())
        area /= np.sqrt(2)
        first = area[0, _MOTION:-_MOTION, _MOTION:-_MOTION]
        differences = sliding_window_view(area[1:], first.shape, axis=(1, 2, 3)) - first
        differences = differences.reshape(len(run) - 1, -1, *first.shape)
        mismatch = np.einsum("tiyxc,tiyxc,yx->ti", differences, differences, ring)
        best = differences[range(len(run) - 1), mismatch.argmin(axis=1)]
        yield float(mismatch.min(axis=1).sum()), brightness, best[:, _RING:-_RING, _RING:-_RING]
