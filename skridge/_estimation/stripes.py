"""Find the random offsets that a sensor or a scanner gives to whole rows and columns.

Such an offset is the same all along its row, and is drawn anew for each row. Lines in the scene
fail one of these: they end, or are few, or repeat at a fixed period.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

_PARTS = 4
_FEWEST_ROWS, _MOST_ROWS = 32, 1024
_FEWEST_COLUMNS, _MOST_COLUMNS = 32, 128
_MEDIAN_SQUARE = 0.455  # of a Gaussian of variance 1
_BEND = 6  # the variance of a second difference, for white noise of variance 1
# Fainter stripes than this, against the variance of a pixel, do no harm.
_FAINTEST = 0.02


def take_stripes(samples: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """Return (H, W, C) `samples` without their stripes, and what was taken.

    That is the covariance between channels of a row's offset, and of a column's: (2, C, C).
    """
    covariances = []
    for _ in "rows", "columns":
        covariances.append(_row_covariance(samples))
        if covariances[-1].any():
            samples = [_level_rows(sample, np.diag(covariances[-1]) > 0) for sample in samples]
        samples = [sample.swapaxes(0, 1) for sample in samples]
    return samples, np.array(covariances)


def _row_covariance(samples: list[np.ndarray]) -> np.ndarray:
    n_channels = samples[0].shape[2]
    none = np.zeros((n_channels, n_channels))
    usable = [x for x in samples if len(x) >= _FEWEST_ROWS and x.shape[1] >= _FEWEST_COLUMNS]
    if not usable:
        return none
    parts, pixel = [], []
    for sample in usable[: -(-_MOST_ROWS // len(usable[0]))]:
        count = min(sample.shape[1], _MOST_COLUMNS) // _PARTS * _PARTS
        columns = np.arange(count) * sample.shape[1] // count
        bends = np.nan_to_num(np.diff(sample[:, columns], 2, axis=0)).transpose(2, 0, 1)
        parts.append(_middle_mean(bends.reshape(n_channels, -1, _PARTS, count // _PARTS)))
        pixel.append(_variance(bends[..., ::8].reshape(n_channels, -1)))
    # Parts that lie half a width apart share the stripes, and little of the scene.
    left, right = np.split(np.concatenate(parts, axis=1).transpose(0, 2, 1), 2, axis=1)
    n_rows, both, differing = left.shape[-1], (left + right) / 2, (left - right) / 2
    chance = _variance(differing).mean(axis=1)
    in_most_rows = _variance(both).mean(axis=1) - chance
    at_most_frequencies = _white_level(both).mean(axis=1) - _white_level(differing).mean(axis=1)
    variance = np.minimum(in_most_rows, 1.5 * at_most_frequencies)
    found = (
        (variance > chance * 15 / np.sqrt(n_rows))
        & (variance > _FAINTEST * np.median(pixel, axis=0))
        & (variance > at_most_frequencies / 3)
        & (variance > in_most_rows / 2)
    )
    if not found.any():
        return none
    offsets = both.mean(axis=1)
    products = offsets @ offsets.T
    scale = np.sqrt(np.where(found, variance / _BEND, 0) / np.where(found, np.diag(products), 1))
    return products * np.outer(scale, scale)


def _level_rows(sample: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Take out every quick change that whole rows have in common, in the flagged `channels`."""
    steps = _middle_mean(np.nan_to_num(np.diff(sample, axis=0, prepend=sample[:1])).swapaxes(1, 2))
    offsets = np.cumsum(steps * channels, axis=0)
    return sample - (offsets - gaussian_filter1d(offsets, 12, axis=0))[:, None]


def _middle_mean(values: np.ndarray) -> np.ndarray:
    """The mean of the middle half, along the last axis."""
    quarter = values.shape[-1] // 4
    return np.sort(values)[..., quarter : values.shape[-1] - quarter].mean(axis=-1)


def _variance(values: np.ndarray) -> np.ndarray:
    return np.median(np.square(values), axis=-1) / _MEDIAN_SQUARE


def _white_level(bends: np.ndarray) -> np.ndarray:
    """The variance of second differences, as their finer frequencies give it, peaks aside."""
    count = bends.shape[-1]
    window, frequency = np.hanning(count), np.fft.rfftfreq(count)
    fine = frequency > 0.15
    power = np.abs(np.fft.rfft(bends * window)[..., fine]) ** 2 / (window @ window)
    return _BEND * np.median(power / (2 * np.sin(np.pi * frequency[fine])) ** 4, -1) / np.log(2)
