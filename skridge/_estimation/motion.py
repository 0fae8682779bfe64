"""Finds how far the whole scene moves from frame to frame, in whole pixels."""

import numpy as np
from scipy import fft, ndimage

from .._method.alignment import overlap

_SMALLEST_SIDE = 24
_MEMORY = 0.6  # the weight of the earlier frames, beside the last one, in what the next is sought
_SIGNIFICANT = 5  # a peak of the correlation, over its standard deviation
_BLUR = 1.0  # of the correlation, in pixels
# Patches follow a steady drift below this speed by themselves, and steps would make it uneven.
_FAST, _ABRUPT = 3, 2  # pixels a frame, and their change from one frame to the next
_CLEARLY = 2  # a factor between two differences of a block
_MAJORITY = 3  # blocks that must gain, for each that loses
_MOST_PAIRS = 48


def track(frames: np.ndarray) -> np.ndarray:
    """Where each of `frames` (D, h, w) lies in the scene: (D, 2). Zeros if that is of no help."""
    still = np.zeros((len(frames), 2), int)
    if len(frames) < 2 or min(frames.shape[1:]) < _SMALLEST_SIDE:
        return still
    steps = _steps(frames)
    needed = np.abs(steps).max(axis=1) >= _FAST
    needed[2:] |= np.abs(np.diff(steps[1:], axis=0)).max(axis=1) >= _ABRUPT
    corners = np.cumsum(steps * ndimage.maximum_filter1d(needed, 9)[:, None], axis=0)
    return corners - corners.min(axis=0) if _helps(frames, corners) else still


def _steps(frames: np.ndarray) -> np.ndarray:
    """By phase correlation with a running mean of the frames before, so that errors do not add up.

    C. Kuglin and D. Hines, "The Phase Correlation Image Alignment Method", 1975.
    """
    shape = np.array([fft.next_fast_len(side, real=True) for side in frames.shape[1:]])
    window = np.sqrt(np.outer(*(np.hanning(n + 2)[1:-1] for n in frames.shape[1:])), dtype="f4")
    down, across = 2 * np.pi * fft.fftfreq(shape[0])[:, None], 2 * np.pi * fft.rfftfreq(shape[1])
    blur = np.exp(-(down**2 + across**2) * _BLUR**2 / 2, dtype="f4")
    steps, reference = np.zeros((len(frames), 2), int), 0
    for t, frame in enumerate(frames):
        spectrum = fft.rfft2(_centred(frame) * window, shape)
        if t:
            cross = reference * spectrum.conj()
            surface = fft.irfft2(cross * (blur / (np.abs(cross) + 1e-20)), shape)
            if surface.max() > _SIGNIFICANT * surface.std():
                peak = np.unravel_index(surface.argmax(), surface.shape)
                steps[t] = (peak + shape // 2) % shape - shape // 2
            if steps[t].any():
                reference *= np.exp(1j * down * steps[t, 0]) * np.exp(1j * across * steps[t, 1])
        reference = _MEMORY * reference + spectrum
    return steps


def _centred(frame: np.ndarray) -> np.ndarray:
    """About -1 to 1, so that no hot pixel or cosmic ray decides, and zero where missing."""
    few = np.sort(frame[::3, ::3], axis=None)
    few = few[: np.searchsorted(few, np.nan)]
    if not len(few):
        return np.zeros(frame.shape, np.float32)
    tail = min(2 + len(few) // 500, len(few) // 4)
    low, middle, high = few[[tail, len(few) // 2, -1 - tail]]
    scaled = (frame.clip(low, high) - middle) / (high - low or 1)
    return np.where(np.isnan(scaled), 0, scaled).astype(np.float32)


def _helps(frames: np.ndarray, corners: np.ndarray) -> bool:
    """By a vote of blocks, so that a subject is not followed at the background's expense."""
    gain, lose, count = _votes(frames, np.diff(corners, axis=0))
    return bool(gain > _MAJORITY * lose + np.sqrt(count) / 2)


def is_contradicted(sample: np.ndarray, steps: np.ndarray) -> bool:
    """Whether much of a `sample` (d, h, w) from all over the frames does not take the `steps`."""
    gain, lose, count = _votes(sample, steps)
    return bool(lose > gain + count / 5)


def _votes(frames: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """How many blocks clearly gain by the `steps` between `frames`, how many lose, and all."""
    moved, votes = np.flatnonzero(steps.any(axis=1)), np.zeros(3)
    for t in moved[:: 1 + len(moved) // _MOST_PAIRS]:
        corners = np.array([[0, 0], steps[t]])
        first, followed = overlap(frames[t : t + 2], corners)
        in_place = overlap(frames[[t + 1, t]], corners)[0]
        with np.errstate(all="ignore"):
            gain = _mismatch(first - in_place) / _mismatch(first - followed)
        votes += np.sum(gain > _CLEARLY), np.sum(gain < 1 / _CLEARLY), gain.size
    return votes


def _mismatch(difference: np.ndarray) -> np.ndarray:
    """Its variance in each block of 16x16 pixels, after averaging 2x2 to lessen the noise."""
    rows, columns = (side // 16 for side in difference.shape)
    x = np.nan_to_num(difference[: 16 * rows, : 16 * columns].astype(float))
    x = x[::2] + x[1::2]
    return (x[:, ::2] + x[:, 1::2]).reshape(rows, 8, columns, 8).var(axis=(1, 3))
