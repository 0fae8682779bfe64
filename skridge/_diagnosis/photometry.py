"""Photometry: the flux that a result keeps, in all and in its faint compact sources."""

import math

import numpy as np

from .sample import Sample

_RADIUS = 5
_OFFSETS = np.indices((2 * _RADIUS + 1,) * 2).reshape(2, -1) - _RADIUS
_APERTURE = _OFFSETS[:, np.hypot(*_OFFSETS) < 2.5]
_RING = _OFFSETS[:, np.abs(np.hypot(*_OFFSETS) - 4.75) < 0.75]
_CORE = _OFFSETS[:, np.abs(_OFFSETS).max(axis=0) < 2]
_WEIGHTS = np.outer([1, 2, 1], [1, 2, 1]).ravel()  # close to the matched filter of a sharp star
# In standard deviations of that filter's noise. Noise alone stays below the first.
_FOUND, _FAINT, _BRIGHT = 5.5, 12, 25
_FEWEST, _MOST_PEAKS = 4, 200


def total(sample: Sample) -> tuple[float, float]:
    """The flux that the result has over the input's, and the standard error of that."""
    flux = sample.before.sum() if sample.present is None else sample.before[sample.present].sum()
    rows = sample.residual.sum(axis=2)
    # Rows that lose flux alike do not count as noise; rows that scatter, as with stripes, do.
    variance = np.asarray(sample.variance).mean() * sample.residual.size
    if not sample.white:
        variance = max(variance, 4 * rows.var() * rows.size)
        variance = max(variance, 4 * sample.residual.sum(axis=1).var() * rows.size)
    return float(1 - rows.sum() / flux), float(np.sqrt(variance) / abs(flux))


def of_sources(sample: Sample) -> tuple[int, float]:
    """How many faint peaks stand alone on an even background, and the flux that they keep.

    There are none unless the image is made of such sources. A photograph has specks too, but
    among edges and dark details, and nobody measures them.
    """
    height, width = sample.before.shape[1:]
    if min(height, width) <= 2 * _RADIUS + 2:
        return 0, math.nan
    peaks = _faint_peaks(sample)
    if len(peaks) < _FEWEST:
        return 0, math.nan

    def around(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return values.take(peaks[:, None] + (offsets[0] * width + offsets[1]))

    ring = around(sample.after, _RING)
    background = ring.mean(axis=1, keepdims=True)
    before, after = (around(v, _APERTURE) - background for v in (sample.before, sample.after))
    alone = np.ptp(ring, axis=1) < 0.25 * before.max(axis=1)
    count = int(np.count_nonzero(alone))
    if count < max(_FEWEST, len(peaks) / 4):
        return 0, math.nan
    before, after = before[alone], after[alone]
    if _brightness_of_detail(sample.after, (before - after).max(axis=1)) < 0.75:
        return 0, math.nan
    return count, float(after.sum() / before.sum())


def _brightness_of_detail(after: np.ndarray, lost: np.ndarray) -> float:
    """Near 1 if all details are brighter than their surroundings, and 0 for edges.

    `lost` holds the heights that peaks have lost, which count too.
    """
    sides = after[:, :-8, 4:-4] + after[:, 8:, 4:-4] + after[:, 4:-4, :-8] + after[:, 4:-4, 8:]
    detail = np.append(after[:, 4:-4, 4:-4] - sides / 4, lost)
    return float(detail @ detail**2 / (np.abs(detail) @ detail**2))


def _faint_peaks(sample: Sample) -> np.ndarray:
    """Their flat indices. Shifts of the flattened image stand for steps along both axes."""
    _, height, width = sample.before.shape
    smooth = sample.before.ravel()
    for step in 1, 1, width, width:
        smooth = smooth[step:] + smooth[:-step]
    far = 4 * width

    def shifted(step: int) -> np.ndarray:
        return smooth[far + step : len(smooth) - far + step]

    # Against the brightest of four sides, a line or an edge does not stand out.
    rise = np.maximum(shifted(-far), shifted(far))
    np.maximum(rise, shifted(-4), out=rise)
    np.maximum(rise, shifted(4), out=rise)
    np.subtract(shifted(0), rise, out=rise)
    gain, first = _noise_gain(sample), far + width + 1
    variance = np.asarray(sample.variance)
    variance = variance.ravel()[first : first + len(rise)] if variance.ndim else variance
    found = np.flatnonzero(rise > (_FOUND - 1.5) * np.sqrt(gain * variance))
    if not len(found):
        return found
    row, column = np.divmod((found + first) % (height * width), width)
    inside = (np.minimum(row, column) >= _RADIUS) & (row < height - _RADIUS)
    found = found[inside & (column < width - _RADIUS)]
    core = found[:, None] + (_CORE[0] * width + _CORE[1])
    top = smooth.take(core + far).argmax(axis=1) == len(_WEIGHTS) // 2
    found, core = found[top], core[top]
    # Photon noise has a long upper tail, so a peak is held against the noise at its own height.
    variance = np.asarray(sample.variance_before)
    if variance.ndim:
        variance = variance.ravel().take(core + first) @ _WEIGHTS**2 / np.sum(_WEIGHTS**2)
    # The brightest side lies one sigma above the background, on average.
    score = rise[found] / np.sqrt(gain * variance) + 1
    faint = (score > _FOUND) & (score < _FAINT)
    brighter = np.count_nonzero((score >= _FAINT) & (score < _BRIGHT))
    if 4 * np.count_nonzero(faint) < brighter:
        faint = (score > _FOUND) & (score < _BRIGHT)
    found = found[faint]
    return found[:: 1 + len(found) // _MOST_PEAKS] + first


def _noise_gain(sample: Sample) -> float:
    """The variance that the filter gives to noise of the model's `variance` 1."""
    if sample.autocovariance is None:
        return float(np.sum(_WEIGHTS**2))
    middle, overlap = len(sample.autocovariance) // 2, np.array([1, 4, 6, 4, 1])
    near = slice(middle - 2, middle + 3)
    return float(overlap @ sample.autocovariance[near, near] @ overlap)
