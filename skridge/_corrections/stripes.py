"""Take most of the offsets of rows and columns out before filtering.

Matching favours patches on the same stripe, so a group cannot average stripes away. A long run of
a row can: its steps to the next row have a robust mean, and a Wiener filter makes offsets of those.
"""

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array
from .._utils.smoothing import blur, steps_for

_RUN = 40  # the sigma of the mean along a row, in pixels
HALO = 3 * _RUN
_TAPS = 16  # on each side, across the rows
# The variance that the scene leaves in a mean step, over the noise's. Chosen on tuning images.
_SCENE = 0.6


def find(y: Array, autocovariance: np.ndarray) -> tuple[Array, np.ndarray]:
    """The offsets in the planes `y`, and the `autocovariance` of the noise that is left."""
    xp, R, middle = arrays.namespace(y), autocovariance.copy(), autocovariance.shape[1] // 2
    # Only stripes keep a covariance along a whole row or column, and none with the one beside.
    variances = [own[:, middle, -1] - own[:, middle - 1, -1] for own in (R, R.mT)]
    rest = R[:, middle, middle] - sum(variances)
    offsets = xp.zeros_like(y)
    for axis, lags, stripes in zip((-2, -1), (R, R.mT), variances, strict=True):
        for plane in np.flatnonzero(stripes > 0.01 * rest).tolist():
            taps, left = _wiener(stripes[plane] / rest[plane])
            own = xp.moveaxis(y[plane, ...] - offsets[plane, ...], axis, 0)
            steps = _mean_steps(own, float(np.sqrt(rest[plane])), float(np.sqrt(stripes[plane])))
            offsets[plane, ...] += xp.moveaxis(_convolved(steps, taps), 0, axis)
            lags[plane, middle] -= max(stripes[plane] - left * rest[plane], 0)
    return offsets, R


def _mean_steps(rows: Array, sigma: float, stripes: float) -> Array:
    """From each of the `rows` to the next, around each pixel: Huber's mean, in two iterations."""
    xp, run = arrays.namespace(rows), steps_for(_RUN)
    steps = xp.concat([rows[1:, ...], rows[rows.shape[0] - 1 :, ...]]) - rows
    mean = blur(arrays.clip(steps, -4 * (sigma + stripes), 4 * (sigma + stripes)), run, [-1])
    for _ in range(2):
        mean += 1.4 * blur(arrays.clip(steps - mean, -1.5 * sigma, 1.5 * sigma), run, [-1])
    return mean


def _wiener(variance: float) -> tuple[np.ndarray, float]:
    """The filter from steps to offsets of this `variance`, and the variance that it leaves."""
    step = np.exp(2j * np.pi * np.fft.rfftfreq(8 * _TAPS)) - 1
    noise = 1 / (2 * np.sqrt(np.pi) * _RUN)  # what the mean keeps of a pixel's variance
    response = variance * step.conj() / ((variance + noise) * np.abs(step) ** 2 + _SCENE)
    gain = (response * step).real
    left = np.mean((1 - gain) ** 2 * variance + gain**2 * noise)
    return np.roll(np.fft.irfft(response), _TAPS)[: 2 * _TAPS + 1], float(left)


def _convolved(rows: Array, taps: np.ndarray) -> Array:
    xp, count = arrays.namespace(rows), rows.shape[0]
    zeros = arrays.zeros((_TAPS, *rows.shape[1:]), rows)
    padded = xp.concat([zeros, rows, zeros])
    return sum(tap * padded[i : i + count, ...] for i, tap in enumerate(taps[::-1].tolist()))
