"""Robust statistics of a bounded sample of each image, computed on the image's own device."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._utils import arrays
from .._utils.arrays import Array

_BLOCK = 4
_MOMENT_VALUES = 2**24
_MOMENT_TAPS = 3
_QUIET_BLOCK = 8
# Under noise alone, these shares of all blocks are quieter than the bounds that are tested.
_QUIET_SHARES = np.array([1e-6, 1e-3, 0.05, 0.4])
_QUIET_BOUNDS = special.chdtri(_QUIET_BLOCK**2 - 1, 1 - _QUIET_SHARES)
_BLOCK_MEAN = np.full(_QUIET_BLOCK, 1 / _QUIET_BLOCK**2)


class Survey(NamedTuple):
    """Host arrays of shape (images, channels). Missing values are left out of all."""

    centre: np.ndarray
    range: np.ndarray  # resistant to outliers and to the noise
    extent: np.ndarray  # from the least value to the greatest
    roughness: np.ndarray  # the sigma of the finest detail: noise and texture together


def survey(images: Array) -> Survey:
    """Describe `images` (images, D, H, W, C), which hold floats, not finite where missing."""
    xp, images = arrays.namespace(images), _end_to_end(images)
    blocks = _blocks(images, most=48)
    medians = quantiles(blocks, [0.5])[..., 0]
    low, centre, high = xp.unstack(quantiles(medians, [0.004, 0.5, 0.996]), axis=-1)
    values = xp.reshape(blocks, (*blocks.shape[:2], -1))
    finite = xp.isfinite(values)
    least = xp.min(xp.where(finite, values, math.inf), axis=-1)
    most = xp.max(xp.where(finite, values, -math.inf), axis=-1)
    with np.errstate(invalid="ignore", over="ignore"):
        finest = arrays.asarray_like(
            np.outer(*map(_highest_difference, _block_shape(images))).ravel(), blocks
        )
        detail = xp.abs(xp.sum((blocks - blocks[..., :1]) * finest, axis=-1))
        roughness = quantiles(detail, [0.5])[..., 0] / 0.6745  # that median, for a unit Gaussian
        table = arrays.to_host(xp.stack([centre, low, high, least, most, roughness]))
        centre, low, high, least, most, roughness = table.astype(np.float64)
        columns = centre, high - low, most - least, roughness
    return Survey(*np.where(np.isfinite(columns), columns, 0))


def typical_variance(variances: Array) -> tuple[np.ndarray, np.ndarray]:
    """The mean of `variances` (images, D, H, W, C) without outliers, and their positive median.

    Both are host arrays of shape (images, channels), and zero if no variance is positive.
    """
    xp = arrays.namespace(variances)
    blocks = _blocks(_end_to_end(variances), most=48)
    values = xp.reshape(blocks, (*blocks.shape[:2], -1))
    finite = xp.isfinite(values)
    positive = finite & (values > 0)
    median, top = xp.unstack(quantiles(xp.where(positive, values, math.inf), [0.5, 0.99]), axis=-1)
    capped = xp.where(positive, xp.minimum(values, top[..., None]), 0.0)
    count = xp.sum(xp.astype(finite, values.dtype), axis=-1)
    table = arrays.to_host(xp.stack([xp.sum(capped, axis=-1), count, median])).astype(np.float64)
    return table[0] / np.maximum(table[1], 1), np.nan_to_num(table[2], posinf=0)


def detail_covariance(images: Array, scale: np.ndarray) -> tuple[np.ndarray, float]:
    """How the channels' edges vary together, in units of `scale` (images, channels).

    Returns (images, C, C) on the host, and what white noise of that scale adds to its diagonal.
    """
    xp, images = arrays.namespace(images), _end_to_end(images)
    count, height, width, channels = images.shape
    down, across = _block_shape(images)
    rows, columns = height // down, width // across
    with np.errstate(invalid="ignore", over="ignore"):
        # Edges between block means stand out from the noise, and owe nothing to broad shading.
        parts = images[:, : rows * down, : columns * across, :]
        parts = xp.sum(xp.reshape(parts, (count, rows, down, -1)), axis=2)
        parts = xp.reshape(parts, (count, rows, columns, across, channels))
        means = (
            sum(xp.unstack(parts, axis=3))
            / arrays.asarray_like(down * across * scale, images)[:, None, None, :]
        )
        pairs = (
            means[:, 1:, :, :] - means[:, : rows - 1, :, :],
            means[:, :, 1:, :] - means[:, :, : columns - 1, :],
        )
        sizes = (rows - 1) * columns, rows * (columns - 1)
        edges = [xp.reshape(p, (count, n, channels)) for p, n in zip(pairs, sizes, strict=True)]
        edges = xp.concat([*edges, arrays.zeros((count, 1, channels), images)], axis=1)
        length = xp.sqrt(xp.vecdot(edges, edges))
        noise = 2 / (down * across)
        # The strongest edges are capped, so that a star or a black bar cannot decide alone.
        cap = quantiles(length, [0.9]) + 2 * math.sqrt(noise * channels)
        valid = xp.isfinite(length)
        edges = xp.where(valid[..., None], edges * (cap / xp.maximum(length, cap))[..., None], 0.0)
        total = xp.sum(xp.astype(valid, edges.dtype), axis=1)[:, None, None]
        return arrays.to_host(edges.mT @ edges / total).astype(np.float64), noise


def second_moments(
    images: Array, offset: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean products of the channels, centred and scaled: as they are, and once smoothed.

    Those are host arrays (images, C, C), to which white noise of that scale adds the identity.
    The third result, (images,), counts the pixels in each mean.
    """
    xp, images = arrays.namespace(images), _end_to_end(images)
    count, height, width, channels = images.shape
    if (most := max(1, _MOMENT_VALUES // (width * channels))) < height:
        run = min(most, 16)
        starts = np.linspace(0, height - run, most // run).astype(int).tolist()
        images = xp.concat([images[:, top : top + run, ...] for top in starts], axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        pixels = (
            arrays.widen(images)
            - arrays.asarray_like(offset, arrays.widen(images))[:, None, None, :]
        )
        pixels /= arrays.asarray_like(scale, pixels)[:, None, None, :]
    finite = xp.isfinite(pixels)
    pixels = arrays.clip(xp.where(finite, pixels, 0.0), -1e6, 1e6)
    known = arrays.to_host(xp.sum(xp.astype(finite, pixels.dtype), axis=(1, 2))).max(axis=1)
    known = np.maximum(known, 1).astype(np.float64)

    def moments(x: Array, pixels: np.ndarray) -> np.ndarray:
        x = xp.reshape(x, (count, -1, channels))
        return arrays.to_host(x.mT @ x) / pixels[:, None, None]

    smooth, gain = pixels, 1.0
    for axis in 1, 2:
        taps = min(_MOMENT_TAPS, (pixels.shape[axis] + 3) // 4)
        for _ in range(taps - 1):  # a binomial filter
            lead = (slice(None),) * axis
            smooth = smooth[(*lead, slice(1, None), ...)] + smooth[(*lead, slice(-1), ...)]
        gain *= math.comb(2 * taps - 2, taps - 1) * smooth.shape[axis] / pixels.shape[axis]
    return moments(pixels, known), moments(smooth, known * gain), known


def has_less_noise(images: Array, variance: Array) -> np.ndarray:
    """Whether parts of each image vary less than noise of this `variance` alone would.

    Both are (images, D, H, W, C), or broadcast to that. The result is (images, channels).
    """
    xp, pixels = arrays.namespace(images), _QUIET_BLOCK**2
    count, depth, height, width, channels = images.shape
    rows, columns = height // _QUIET_BLOCK, width // _QUIET_BLOCK
    if rows * columns * depth < 4:
        return np.zeros((count, channels), bool)

    def means(x: Array) -> Array:
        x = xp.sum(xp.reshape(x, (count, depth * rows, _QUIET_BLOCK, -1)), axis=2)
        return arrays.asarray_like(_BLOCK_MEAN, x) @ xp.reshape(
            x, (count, -1, _QUIET_BLOCK, channels)
        )

    whole = ..., slice(rows * _QUIET_BLOCK), slice(columns * _QUIET_BLOCK), slice(None)
    with np.errstate(all="ignore"):
        x = xp.reshape(images[whole], (count, depth, rows, _QUIET_BLOCK, columns, -1, channels))
        x = x - x[:, :, :, :1, :, :1, :]  # or the squares would cancel
        if math.prod(variance.shape[1:4]) == 1:
            stated = variance[:, 0, 0, ...]
        else:
            stated = means(xp.broadcast_to(variance, images.shape)[whole])
        ratio = (means(x * x) - means(x) ** 2) * pixels / stated
        # Without noise a block is padding, or clipped throughout, and needs no filtering.
        ratio = xp.where(ratio > 0, ratio, math.inf)
        bounds = arrays.asarray_like(_QUIET_BOUNDS, ratio)
        found = xp.sum(xp.astype(ratio[..., None] < bounds, ratio.dtype), axis=1)
    chance = special.bdtrc(arrays.to_host(found).astype(int) - 1, ratio.shape[1], _QUIET_SHARES)
    return chance.min(axis=-1) < 1e-6


def quantiles(values: Array, shares: list[float]) -> Array:
    """Quantiles of the finite `values` along the last axis; infinite where there is none."""
    xp = arrays.namespace(values)
    finite = xp.isfinite(values)
    if xp is np and finite.all():  # the usual case, in a third of the time
        return np.sort(values)[..., _ranks(values.shape[-1], values.dtype, *shares)]
    ordered = xp.sort(xp.where(finite, values, math.inf), axis=-1, stable=False)
    count = xp.sum(xp.astype(finite, values.dtype), axis=-1, keepdims=True)
    ranks = xp.round(xp.where(count > 0, count - 1, 0.0) * arrays.asarray_like(shares, values))
    return xp.take_along_axis(ordered, xp.astype(ranks, arrays.arange(1, values).dtype), axis=-1)


@functools.lru_cache(maxsize=64)
def _ranks(count: int, dtype: np.dtype, *shares: float) -> np.ndarray:
    return np.round(dtype.type(count - 1) * np.array(shares, dtype)).astype(int)


def _end_to_end(images: Array) -> Array:
    """Each image's slices one below the other: (images, D * H, W, C)."""
    return arrays.namespace(images).reshape(images, (images.shape[0], -1, *images.shape[3:]))


@functools.cache
def _highest_difference(size: int) -> np.ndarray:
    """Weights of unit length that are blind to every smoother trend across `size` pixels."""
    weights = np.diff(np.eye(size), size - 1)[:, 0]
    return weights / np.linalg.norm(weights)


def _block_shape(images: Array) -> tuple[int, int]:
    down, across = (min(_BLOCK, max(1, side // 8)) for side in images.shape[1:3])
    return down, across


def _blocks(images: Array, most: int) -> Array:
    """At most `most` by `most` small blocks of each channel: (images, C, blocks, pixels)."""
    xp = arrays.namespace(images)
    count, height, width, channels = images.shape
    down, across = _block_shape(images)
    rows, columns = height // down, width // across
    grid = (count, rows, down, columns, across, channels)
    blocks = xp.reshape(images[:, : rows * down, : columns * across, :], grid)
    blocks = blocks[:, :: -(-rows // most), :, :: -(-columns // most), :, :]
    blocks = xp.permute_dims(blocks, (0, 5, 1, 3, 2, 4))
    return xp.reshape(blocks, (count, channels, -1, down * across))
