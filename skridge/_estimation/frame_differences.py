"""Measures correlated noise on the differences between frames, where the scene cancels."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._input.sampling import spread_out
from .._method.alignment import overlap
from .._noise import maps
from .._noise.correlated import CorrelatedNoise
from .._noise.models import NoiseModel, model_variance
from . import pure_noise
from .pure_noise import PureNoise

_BLOCK, _RING = 16, 4  # a block is chosen by a ring round it, so that its own noise has no say
_MOTION = 2  # how far each block is sought, beyond the motion of the whole frame
_MOST_RUNS, _MOST_BLOCKS = 16, 600
_QUIETEST, _FEWEST = 0.15, 12  # the share of the blocks that are measured, and their least number
# A frame must differ from the next by this share of what it does from the one after, in variance.
# Less means that they share their noise, as after resampling, or that the scene is nowhere still.
_INDEPENDENT = 0.75


def refined(model: NoiseModel, frames: np.ndarray, corners: np.ndarray) -> NoiseModel:
    """`model`, estimated on single `frames` (d, h, w, C), with the spectrum that pairs show."""
    if not isinstance(model, CorrelatedNoise) or model.autocovariance is None or model.stripes:
        return model
    length = min(len(frames), 3)
    starts = spread_out(range(len(frames) - length + 1), _MOST_RUNS) if length > 1 else []
    runs = (overlap(frames[t : t + length], corners[t : t + length]) for t in starts)
    found = [one for run in runs for one in _differences(run, model, _MOST_BLOCKS // len(starts))]
    if len(found) < 2 * _FEWEST:
        return model
    found.sort(key=lambda one: one[0])
    quiet = np.array([blocks for _, blocks in found[: max(int(_QUIETEST * len(found)), _FEWEST)]])
    power = np.square(quiet).mean(axis=(2, 3, 4))
    next_one, last = np.median(power, axis=0)[[0, -1]]
    if not next_one > _INDEPENDENT * last:
        return model
    noise = quiet[power[:, 0] < 2.5 * next_one, 0]  # in the others, something moved within the ring
    noise -= noise.mean(axis=(0, 1, 2))
    own = pure_noise.fit(CorrelatedNoise(), [PureNoise(x, np.zeros_like(x)) for x in noise])
    return _with_growth_of(model, own)


def _differences(
    run: np.ndarray, model: CorrelatedNoise, most: int
) -> Iterator[tuple[float, np.ndarray]]:
    """For blocks of the first frame: how badly their rings match, and how each later frame differs.

    The differences are as strong as one frame's noise, where the `model` has just its sigma.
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
        variance = model_variance(model, area.mean(axis=(0, 1, 2))[None, None])[0, 0]
        area /= np.sqrt(2 * np.fmax(variance / np.square(model.sigma).clip(1e-300), 0.01))
        first = area[0, _MOTION:-_MOTION, _MOTION:-_MOTION]
        differences = sliding_window_view(area[1:], first.shape, axis=(1, 2, 3)) - first
        differences = differences.reshape(len(run) - 1, -1, *first.shape)
        mismatch = np.einsum("tiyxc,tiyxc,yx->ti", differences, differences, ring)
        best = differences[range(len(run) - 1), mismatch.argmin(axis=1)]
        yield float(mismatch.min(axis=1).sum()), best[:, _RING:-_RING, _RING:-_RING]


def _with_growth_of(model: CorrelatedNoise, own: NoiseModel) -> NoiseModel:
    growth = {"curve": model.curve, "level": model.level, "slope": None}
    if model.slope is not None:
        ratio = np.square(vars(own)["sigma"]) / np.square(model.sigma).clip(1e-300)
        growth["slope"] = (ratio * model.slope).tolist()
    return maps.replaced(own, growth)
