"""Noise left and structure removed, from the spectra of small blocks.

An image's spectrum falls with frequency, and its strength changes from place to place. Noise has
the model's spectrum everywhere. So a block of the input with that spectrum is *plain*: it holds
noise alone, which should go. And where the image has texture, no more than the noise should go.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from .sample import BLOCK, Sample

DCT = fft.dct(np.eye(BLOCK), axis=0, norm="ortho")
RADIUS = np.hypot(*np.indices((BLOCK, BLOCK))).ravel()  # of each coefficient's frequency
# Low, middle and high frequencies. Below them lies shading, which even a plain block may have.
_MEMBERS = np.digitize(RADIUS, [2.5, 6, 12])[:, None] == np.arange(1, 4)
_SIZES = _MEMBERS.sum(axis=0)
_BANDS = _MEMBERS / _SIZES
_COARSE = np.array([0.5, 0.5, 0])
FEWEST_BLOCKS = 4  # that a figure rests on
_ROUGH = 0.5  # a plain block that keeps this share of its sigma was not denoised


class Blocks(NamedTuple):
    """Mean powers in the three bands, (blocks, 3), of the blocks that have enough pixels."""

    before: np.ndarray
    after: np.ndarray
    residual: np.ndarray
    model: np.ndarray
    shape: np.ndarray  # (3,): the model's, for a `variance` of 1
    kept: np.ndarray  # the indices of these blocks among all


def cut(values: np.ndarray) -> np.ndarray:
    """(slices, h, w) as (blocks, BLOCK, BLOCK). What does not fill a block is left out."""
    count, rows, columns = len(values), *(side // BLOCK for side in values.shape[1:])
    grid = values[:, : rows * BLOCK, : columns * BLOCK].reshape(count, rows, BLOCK, columns, BLOCK)
    return grid.swapaxes(2, 3).reshape(-1, BLOCK, BLOCK)


def transform(blocks: np.ndarray) -> np.ndarray:
    """The cosine transform of each block, flattened."""
    return ((DCT @ blocks).reshape(-1, BLOCK) @ DCT.T).reshape(-1, BLOCK**2)


def model_spectrum(sample: Sample) -> np.ndarray:
    """The variance of each coefficient of the noise, over the model's `variance`."""
    if sample.autocovariance is None:
        return np.ones(BLOCK**2)
    overlaps = np.array([np.correlate(wave, wave, "full") for wave in DCT])
    return (overlaps @ sample.autocovariance @ overlaps.T).ravel()


def measure(sample: Sample) -> Blocks:
    after, residual = transform(cut(sample.after)), transform(cut(sample.residual))
    # By chance a block may hold more photons than the result says, and so more noise.
    variance = np.maximum(_means(sample.variance), _means(sample.variance_before))
    variance = variance + np.zeros(len(after))
    before, after, residual = (np.square(c) @ _BANDS for c in (after + residual, after, residual))
    shape = model_spectrum(sample) @ _BANDS
    model = variance[:, None] * shape
    if sample.present is None:
        return Blocks(before, after, residual, model, shape, np.arange(len(after)))
    share = cut(sample.present).mean(axis=(1, 2))
    kept = share > 0.5
    before, after, residual = (p[kept] / share[kept, None] for p in (before, after, residual))
    return Blocks(before, after, residual, model[kept], shape, np.flatnonzero(kept))


def median(values: np.ndarray) -> float:
    """The lower median, or NaN for none. On few values it is ten times as quick as NumPy's."""
    return float(np.sort(values)[(len(values) - 1) // 2]) if len(values) else math.nan


def noise_in_plain_blocks(sample: Sample, blocks: Blocks) -> tuple[float, float, float]:
    """The noise that is found over the model's, the share of it that is left, and that in units.

    All are sigmas, and NaN if too few blocks are plain. If noise was left in a good part of
    the image, they describe that part.
    """
    low, middle, high = (blocks.before / blocks.shape).T
    # Where the model is far too low, noise that is level at the finer scales is evidence enough.
    slope = np.where(blocks.before[:, 2] > 6 * blocks.model[:, 2], 8, 2)
    plain = (low < slope * high) & (middle < 1.5 * high) & (high < 1.5 * middle)
    if sample.neighbours is not None:
        # One site samples a texture so coarsely that it looks white. But the next site sees it too.
        plain &= ~(_correlation(sample.before, sample.neighbours)[blocks.kept] > 0.1)
    before, after = blocks.before @ _SIZES, blocks.after @ _SIZES
    if not sample.white and len(plain):
        # A texture can have the spectrum of correlated noise, but lies above the quietest blocks.
        level = before / (blocks.model @ _SIZES)
        level_with_quietest = plain & (level < 1.5 * np.sort(level)[len(level) // 20])
        plain &= (level < 1.25) | (level_with_quietest & (level_with_quietest.mean() > 0.4))
    rough = plain & (after > _ROUGH**2 * before)
    fewest = max(FEWEST_BLOCKS, len(plain) / 16)
    if np.count_nonzero(rough) >= fewest:
        # Stars, hot pixels and halftones have a flat spectrum too, but not the tails of noise.
        y, x = (cut(values)[blocks.kept[rough]] for values in (sample.before, sample.after))
        unlike = (_kurtosis(x) > 5) | (_kurtosis(y) < 1.5)
        unlike |= _has_own_spectrum(y, blocks.model[rough, 2] / blocks.shape[2], sample)
        textured = np.flatnonzero(rough)[unlike]
        plain[textured] = rough[textured] = False
    if np.count_nonzero(rough) >= max(fewest, np.count_nonzero(plain) / 4):
        plain = rough
    bands = _SIZES / _SIZES.sum()
    if np.count_nonzero(plain) < fewest:
        # The finest detail of a textured block may still be no more than the model's noise.
        ratio, bands = blocks.before[:, 2] / blocks.model[:, 2], np.array([0, 0, 1])
        plain = (ratio > 0.7) & (ratio < 1.2)
        if not sample.white or np.count_nonzero(plain) < fewest:
            return math.nan, math.nan, math.nan
    before, after, model = (p[plain] @ bands for p in (blocks.before, blocks.after, blocks.model))
    left, level = median(after / before) ** 0.5, median(after) ** 0.5
    if sample.white:  # the finest detail has the least of the image in it
        before, model = blocks.before[plain, 2], blocks.model[plain, 2]
    found = median(before / model) ** 0.5
    return found, left, level


def has_grain(sample: Sample, blocks: Blocks) -> bool:
    """Whether the quieter half of the result has the noise of a camera's JPEG file.

    That is level up to the middle frequencies, and compression cuts it off above them.
    """
    if len(blocks.after) < 16 * FEWEST_BLOCKS:
        return False
    quiet = (blocks.after @ _SIZES).argsort()[: len(blocks.after) // 2]
    low, middle, high = map(median, blocks.after[quiet].T)
    untouched = middle > max(9 * median(blocks.model[quiet, 1]), median(blocks.residual[quiet, 1]))
    if not (untouched and middle > max(low / 5, 12 * high, math.sqrt(4.5 * low * high))):
        return False
    return 2.5 < median(_kurtosis(cut(sample.after)[blocks.kept[quiet]])) < 5


def removed_in_busy_blocks(sample: Sample, blocks: Blocks) -> float:
    """The residual's sigma over the noise's, in the busiest eighth of the blocks."""
    if len(blocks.after) < 2 * FEWEST_BLOCKS:
        return math.nan
    removed, noise = blocks.residual @ _COARSE, blocks.model @ _COARSE
    # A blur can leave nothing of a fine texture, so the input says what has texture.
    order = np.argsort(blocks.before @ _COARSE - noise)
    textured = order[-max(FEWEST_BLOCKS, len(order) // 8) :]
    noise = noise[textured]
    if sample.white:
        # The model may overstate the noise, which cannot exceed the input's finest detail. If it is
        # not white after all, then what the quiet blocks lost shows how strong it is.
        quiet = np.argsort(blocks.before @ _COARSE)[: len(order) // 4]
        most = np.maximum(blocks.before[textured, 2], median(removed[quiet]))
        noise = np.where(noise > 0, np.minimum(noise, most), most)
    ratio = removed[textured].sum() / noise.sum()
    if ratio > 1.2:
        # Where the noise is a few photons in a block, the busiest are those where they fell close.
        tails = _kurtosis(cut(sample.residual)[blocks.kept])
        ratio /= 1 + 5 * max(median(tails[np.isfinite(tails)]) - 3, 0) / BLOCK**2
    return float(np.sqrt(ratio))


def _means(values: np.ndarray | float) -> np.ndarray | float:
    return cut(np.asarray(values)).mean(axis=(1, 2)) if np.ndim(values) else values


def _has_own_spectrum(blocks: np.ndarray, variance: np.ndarray, sample: Sample) -> np.ndarray:
    """Whether blocks are level only on average: as in fabric, or in sand seen through a lens."""
    power = transform(blocks) ** 2 / model_spectrum(sample)
    fine, finest = (power[:, radius < RADIUS] for radius in (6, 18))
    level = fine.mean(axis=1)
    peaked = np.square(fine).mean(axis=1) > 6 * level**2
    # What sand has beyond the model's noise fades towards the finest frequencies.
    fades = median((finest.mean(axis=1) - variance) / (level - variance)) < 0.5
    return peaked | (sample.white and fades and median(level / variance) > 1.15)


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """That of each block's detail, in two images."""
    a, b = (transform(cut(x))[:, _MEMBERS.any(axis=1)] for x in (first, second))
    return np.sum(a * b, axis=1) / np.sqrt(np.sum(a * a, axis=1) * np.sum(b * b, axis=1))


def _kurtosis(blocks: np.ndarray) -> np.ndarray:
    squares = np.square(blocks - blocks.mean(axis=(1, 2), keepdims=True))
    return np.square(squares).mean(axis=(1, 2)) / squares.mean(axis=(1, 2)) ** 2
