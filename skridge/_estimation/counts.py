"""Recognise photons so sparse that most pixels are empty, and read the gain from their height."""

import numpy as np

from .blocks import MEDIAN_SIZE

_FEWEST_PHOTONS = 20
_MOST_LIT = 0.2  # a share of the pixels; with more, blocks show the noise as usual
_SHARPEST = 50  # a photon over the read noise, in any detector that counts them singly


def sparse_line(planes: list[np.ndarray]) -> tuple[float, float] | None:
    """The slope and intercept of the variance, if the (H, W) `planes` hold such counts."""
    values = np.concatenate([plane.ravel() for plane in planes])
    values = values[np.isfinite(values)]
    few = values[:: len(values) // 4096 + 1]
    dark = float(np.median(few)) if len(few) else 0.0
    read = float(np.median(dark - few[few <= dark])) / MEDIAN_SIZE if len(few) else 0.0
    heights = values[values > dark + 4 * read] - dark
    if not max(_FEWEST_PHOTONS, 1e-3 * len(values)) <= len(heights) <= _MOST_LIT * len(values):
        return None
    photon = float(np.quantile(heights, 0.3))
    photon = float(np.median(heights[heights < 1.5 * photon]))
    # Whole numbers of photons, with the read noise on top. Hot pixels have neither.
    scatter = np.median(np.abs(heights - photon * np.round(heights / photon))) / MEDIAN_SIZE
    valley, peak = (np.sum(np.abs(values - dark - k * photon) < 0.15 * photon) for k in (0.6, 1))
    whole = read / 2 <= scatter <= 1.5 * read + 1e-3 * photon and peak > 2 * valley
    if read > 0 and not (whole and photon < _SHARPEST * read):
        return None
    # Photons are independent of their neighbours, so the variance of a difference gives the gain.
    capped = [np.minimum(plane - dark, 3 * photon) / photon for plane in planes]
    steps = np.concatenate(
        [np.diff(plane, axis=axis).ravel() for plane in capped for axis in (0, 1)]
    )
    mean = np.minimum(heights / photon, 3).sum() / len(values)
    gain = (np.nanmean(steps**2) / 2 - (read / photon) ** 2) / mean
    if not 0.7 < gain < 3:
        return None
    gain = photon if whole else gain * photon
    if read > 0:
        dark = float(values[np.abs(values - dark) < photon / 2].mean())
    return gain, read**2 - gain * dark
