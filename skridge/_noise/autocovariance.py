"""Arithmetic on autocovariances: host arrays whose last two axes are centred lags."""

import numpy as np
from scipy import fft

# Measuring an autocovariance, or cutting off its tails, leaves a ripple in its spectrum. Dips
# below zero up to this share of the peak are taken for that, and count as zero.
_RIPPLE = 0.03
_LONGEST_REACH = 64
_NEGLIGIBLE = 1e-6


def check(lags: np.ndarray) -> None:
    """Raise unless some noise has this autocovariance."""
    if lags.shape[-2] % 2 == 0 or lags.shape[-1] % 2 == 0:
        raise ValueError(
            f"autocovariance must be centred, so its sides must be odd; got shape {lags.shape}. "
            "Give one for each channel as (C, h, w)."
        )
    if np.abs(lags - lags[..., ::-1, ::-1]).max() > 1e-5 * np.abs(lags).max():
        raise ValueError(
            "autocovariance must be symmetric about its centre: opposite lags have one covariance. "
            "For the kernel that shaped the noise, use CorrelatedNoise.from_kernel."
        )
    power = _spectrum(lags, _fine_grid(lags))
    if np.any(power.min(axis=(-2, -1)) < -_RIPPLE * power.max(axis=(-2, -1))):
        raise ValueError(
            "autocovariance must be positive semi-definite, but its spectrum has negative power, "
            f"down to {power.min():.3g}. If its tails were cut off, keep more lags."
        )


def of_kernel(kernel: np.ndarray) -> np.ndarray:
    """The autocovariance of white noise of variance 1 that was convolved with `kernel`."""
    power = np.abs(fft.fft2(kernel, [2 * side - 1 for side in kernel.shape[-2:]])) ** 2
    return _trimmed(fft.fftshift(fft.ifft2(power).real, axes=(-2, -1)))


def of_spectrum(power: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The autocovariance that has this `power`, and apart from it the variances of its stripes."""
    if power.min() < -1e-9 * power.max():
        raise ValueError(f"A spectrum cannot have negative power; got {power.min():.3g}.")
    periodic = fft.ifft2(power).real
    height, width = power.shape[-2:]
    # Only stripes keep a covariance along the whole row or column, and none with the one beside.
    stripes = np.zeros((*power.shape[:-2], 2))
    for axis, lags in enumerate([periodic, periodic.swapaxes(-2, -1)]):
        if min(height, width) >= 16:
            far = lags[..., :2, lags.shape[-1] // 4 : lags.shape[-1] // 2]
            offset, scatter = far[..., 0, :].mean(axis=-1), far[..., 0, :].std(axis=-1)
            alone = np.abs(far[..., 1, :].mean(axis=-1)) < offset / 2
            striped = alone & (offset > 3 * scatter + _NEGLIGIBLE * lags[..., 0, 0])
            stripes[..., axis] = offset * striped
    periodic[..., 0, :] -= stripes[..., :1]
    periodic[..., :, 0] -= stripes[..., 1:]

    max_lags = (min((side - 1) // 2, _LONGEST_REACH) for side in (height, width))
    rows, columns = (np.arange(-max_lag, max_lag + 1) for max_lag in max_lags)
    lags = periodic[..., rows[:, None], columns]
    result = _trimmed(lags)
    if _dips(result, 1e-3):  # it was cut short, so let it fade out
        result = lags * np.outer(_taper(len(rows)), _taper(len(columns)))
        result = between(result, result)
    return result, stripes if stripes.any() else None


def resized(lags: np.ndarray, max_lag: int) -> np.ndarray:
    """`lags` cut down, or filled up with zeros, to a square of this `max_lag`."""
    padded = np.pad(lags, [(0, 0)] * (lags.ndim - 2) + [(max_lag, max_lag)] * 2)
    top, left = (side // 2 for side in lags.shape[-2:])
    return padded[..., top : top + 2 * max_lag + 1, left : left + 2 * max_lag + 1]


def between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The covariance of two noises with these autocovariances that were made from one white noise.

    For one autocovariance given twice, that is itself without any dips of its spectrum.
    """
    if np.array_equal(first, second) and not _dips(first, 1e-9):
        return first
    grid = _fine_grid(first)
    power = np.sqrt(_spectrum(first, grid).clip(0) * _spectrum(second, grid).clip(0))
    rows, columns = (np.arange(1 - side // 2, side // 2) for side in grid)
    return fft.irfft2(power, grid)[..., rows[:, None], columns]


def colour(white: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Give `white` noise (..., C, H, W) the autocovariance `lags`. The result is periodic."""
    grid = white.shape[-2:]
    return fft.irfft2(fft.rfft2(white) * np.sqrt(_spectrum(lags, grid).clip(0)), grid)


def _spectrum(lags: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    height, width = lags.shape[-2:]
    padded = np.zeros((*lags.shape[:-2], *grid))
    padded[..., (np.arange(height) - height // 2)[:, None], np.arange(width) - width // 2] = lags
    return fft.rfft2(padded).real


def _fine_grid(lags: np.ndarray) -> tuple[int, ...]:
    return tuple(2 * fft.next_fast_len(max(side, 24), real=True) for side in lags.shape[-2:])


def _dips(lags: np.ndarray, share: float) -> bool:
    power = _spectrum(lags, _fine_grid(lags))
    return bool(np.any(power.min(axis=(-2, -1)) < -share * power.max(axis=(-2, -1))))


def _trimmed(lags: np.ndarray) -> np.ndarray:
    """`lags` without a border that is zero but for rounding."""
    size = np.abs(lags)
    matters = size >= _NEGLIGIBLE * size.max(axis=(-2, -1), keepdims=True)
    matters = matters.reshape(-1, *lags.shape[-2:]).any(axis=0)
    top, left = (int(np.argmax(matters.any(axis=axis))) for axis in (1, 0))
    return lags[..., top : lags.shape[-2] - top, left : lags.shape[-1] - left]


def _taper(side: int) -> np.ndarray:
    """A window with a positive spectrum, so that it keeps a spectrum positive."""
    half = np.sin(np.pi * np.arange(1, side // 2 + 2) / (side // 2 + 2))
    return np.correlate(half, half, "full") / (half @ half)
