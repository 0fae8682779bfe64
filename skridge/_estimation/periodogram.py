"""Periodograms of overlapping 16x16 blocks (Welch's method), for each set of related channels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse.csgraph import connected_components

from .._input.sampling import RUN
from .blocks import fill_gaps, in_bars, joined, narrow

SIZE = 16
# The frequencies of a real FFT, in cycles per block.
DOWN, ACROSS = np.meshgrid(np.fft.fftfreq(SIZE, 1 / SIZE), range(SIZE // 2 + 1), indexing="ij")
RADIUS = np.hypot(DOWN, ACROSS).ravel()
# Rings of frequencies. The first is the block's mean, where the scene hides the noise.
BAND = np.digitize(RADIUS, [0.5, 1.5, 2.5, 3.5, 4.7, 6.2, 8.1])
N_BANDS = 8
BAND_MEAN = (np.eye(N_BANDS)[BAND] / np.bincount(BAND)).astype(np.float32)

FEWEST_BLOCKS, _MOST_BLOCKS = 24, 1200
_RELATED = 0.45  # a correlation between channels
_RIPPLE = 1e-4  # of the usual fine detail; a block with less is padding that was resampled
_LARGEST = 1e6  # in typical differences; a hot pixel's fourth power must fit in float32


def _basis() -> tuple[np.ndarray, np.ndarray]:
    """The weights of a block's mean, and its windowed cosines and sines, blind to any plane."""
    rows, columns = np.indices((SIZE, SIZE)).reshape(2, -1) - (SIZE - 1) / 2
    window = np.cos(np.pi * rows / SIZE) * np.cos(np.pi * columns / SIZE)
    phase = 2 * np.pi / SIZE * (np.outer(rows, DOWN) + np.outer(columns, ACROSS))
    waves = window[:, None] * np.array([np.cos(phase), np.sin(phase)])
    planes = np.stack([np.ones(SIZE**2), rows, columns], axis=1)
    weighted = window[:, None] * planes
    waves -= weighted @ np.linalg.solve(planes.T @ weighted, planes.T @ waves)
    waves *= (RADIUS > 0) / np.maximum(np.linalg.norm(waves, axis=(0, 1)), 1e-9)
    waves[np.abs(waves) < 1e-9] = 0  # or their squares would be denormal, and slow
    return (window / window.sum()).astype(np.float32), waves.astype(np.float32)


MEAN, WAVES = _basis()


class Quality(NamedTuple):
    """How good a sample some blocks are."""

    n_independent: float  # how many blocks with no pixel in common would tell as much
    missing: float  # the share of the pixels that were filled in
    ties: float  # the share that equal their neighbour, through rounding or clipping


class Patches(NamedTuple):
    """Blocks of pixels. Arrays are indexed by channel, then by block."""

    pixels: np.ndarray  # (C, N, 256), less the block's first pixel, in multiples of `unit`
    mean: np.ndarray  # in the image's units
    unit: np.ndarray
    quality: Quality


class Periodograms(NamedTuple):
    """Those of one set of channels. Arrays are indexed by component, the luminance first."""

    channels: np.ndarray
    mixing: np.ndarray  # takes the components to the channels, in the image's units
    pixels: np.ndarray  # (components, N, 256)
    # (2, components, N, frequencies): the cosine's and the sine's part. Stationary noise leaves
    # them uncorrelated, so blocks that are chosen by one can be measured on the other.
    power: np.ndarray
    brightness: np.ndarray  # (N,): the mean of the channels, in the image's units
    quality: Quality

    @property
    def has_copies(self) -> bool:
        """Whether some channels are made of the others, as in grey that is stored as RGB."""
        return len(self.pixels) < len(self.channels)


def cut(samples: Sequence[np.ndarray], *alongside: Sequence[np.ndarray]) -> list[Patches]:
    """The blocks of (H, W, C) `samples` that can show noise, then the same of any `alongside`.

    The list is empty if there are too few. NaN marks a missing pixel.
    """
    numbers = [i for i, sample in enumerate(samples) if min(sample.shape[:2]) >= SIZE]
    if not numbers:
        return []
    area = sum(np.prod(np.subtract(samples[i].shape[:2], SIZE - 1)) for i in numbers)
    # An odd stride meets JPEG's grid, and most regular patterns, at every phase.
    stride = max(int(np.sqrt(area / _MOST_BLOCKS)) | 1, 7 if area > 100**2 else 5)
    corners = {i: np.ix_(*(_corners(n, stride) for n in samples[i].shape[:2])) for i in numbers}
    places = np.hstack([np.reshape(np.broadcast_arrays(*x), (2, -1)) for x in corners.values()])

    def windows(images: Sequence[np.ndarray]) -> np.ndarray:
        planes = (np.ascontiguousarray(np.moveaxis(images[i], 2, 0)) for i in numbers)
        views = (sliding_window_view(x, (SIZE, SIZE), (1, 2)) for x in planes)
        blocks = [
            x[:, rows, columns] for x, (rows, columns) in zip(views, corners.values(), strict=True)
        ]
        return joined([x.reshape(len(x), -1, SIZE, SIZE) for x in blocks], 1)

    blocks = windows(samples)
    missing, usable = np.zeros(blocks.shape[1]), np.ones(blocks.shape[1], bool)
    if any(np.isnan(sample).any() for sample in samples):
        missing = np.isnan(blocks).mean(axis=(2, 3)).min(axis=0)
        blocks = windows([fill_gaps(sample) for sample in samples])
        usable = np.isfinite(blocks).all(axis=(0, 2, 3)) & (missing < 0.6)
    # A constant side reaches into padding, a bar or a highlight.
    for side in blocks[:, :, 0], blocks[:, :, -1], blocks[..., 0], blocks[..., -1]:
        usable &= np.any(side != side[..., :1], axis=(0, 2))
    if not usable.any():
        return []
    index = np.flatnonzero(usable)
    pixels, mean, unit = _centred(blocks[:, index])
    fine = np.square(pixels @ WAVES[0][:, BAND == 6]).mean(axis=(0, 2))
    bars = in_bars(fine, np.mean(mean / unit[:, None], axis=0), places[:, index], SIZE)
    clear = narrow(usable[index], ~bars & (fine > _RIPPLE * np.quantile(fine, 0.75)))
    if len(index := index[clear]) < FEWEST_BLOCKS:
        return []
    diagonal = blocks[:, :, range(SIZE), range(SIZE)][:, index]
    quality = Quality(
        len(index) * min(stride / SIZE, 1) ** 2,
        float(missing[index].mean()),
        float(np.mean(diagonal[..., 1:] == diagonal[..., :-1])),
    )
    others = [Patches(*_centred(windows(images)[:, index]), quality) for images in alongside]
    return [Patches(pixels[:, clear], mean[:, clear], unit, quality), *others]


def _corners(side: int, stride: int) -> np.ndarray:
    """Where blocks start. None crosses a seam between the runs of a large image's sample."""
    corners = np.arange(0, side - SIZE + 1, stride)
    return corners if side % RUN else corners[corners % RUN <= RUN - SIZE]


def _centred(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pixels, means and units of `Patches`. It overwrites `blocks`."""
    pixels = blocks.reshape(*blocks.shape[:2], -1)
    first = pixels[..., 0].copy()
    pixels -= first[..., None]
    steps = np.abs(pixels[..., 5 * SIZE + 7])
    unit = np.array([np.quantile(own[own > 0], 0.7) if own.any() else 1.0 for own in steps])
    with np.errstate(over="ignore"):
        pixels = np.divide(pixels, unit[:, None, None], out=np.empty(pixels.shape, np.float32))
    pixels.clip(-_LARGEST, _LARGEST, out=pixels)
    return pixels, first + unit[:, None] * (pixels @ MEAN), unit


def channel_sets(patches: Patches) -> list[Periodograms]:
    """Group the channels that share detail or noise, and take each set to its components.

    Those are the principal components once each channel is over its noise. Noise that is
    independent between channels stays so, and a camera's luminance parts from its chrominance.
    """
    if len(patches.unit) == 1:
        return [periodograms(patches, np.array([0]), patches.unit[None])]
    coefficients = patches.pixels @ np.hstack([*WAVES[:, :, np.isin(BAND, (2, 5))]])
    is_fine = np.tile(BAND[np.isin(BAND, (2, 5))] == 5, 2)
    energy = np.square(coefficients).mean(axis=2, dtype=float)
    sigma = np.sqrt(np.maximum(np.quantile(energy, 0.25, axis=1), 0.01 * np.median(energy, 1)))
    sigma[sigma == 0] = 1
    # No strong edge decides alone.
    total = np.sum(energy / sigma[:, None] ** 2, axis=0)
    rows = coefficients / (sigma[:, None] * np.sqrt(total + np.quantile(total, 0.75)))[..., None]
    coarse, fine = (
        np.tensordot(x, x, ((1, 2), (1, 2))) for x in (rows[..., ~is_fine], rows[..., is_fine])
    )
    related = [
        np.abs(x) > _RELATED * np.sqrt(np.outer(np.diag(x), np.diag(x))) for x in (coarse, fine)
    ]
    count, label = connected_components(related[0] | related[1])
    found = []
    for members in (np.flatnonzero(label == name) for name in range(count)):
        strengths, axes = np.linalg.eigh((coarse + fine)[np.ix_(members, members)])
        # Empty components, as of grey stored as RGB, are dropped.
        axes = axes[:, strengths >= 1e-6 * strengths[-1]][:, ::-1]
        axes *= np.where(axes.sum(axis=0) < 0, -1, 1)
        mixing = (sigma * patches.unit)[members, None] * axes
        found.append(periodograms(patches, members, mixing))
    return found


def periodograms(patches: Patches, channels: np.ndarray, mixing: np.ndarray) -> Periodograms:
    """Those of the components that `mixing` takes to these `channels`."""
    unmixing = np.linalg.pinv(mixing / patches.unit[channels, None]).astype(np.float32)
    pixels = np.tensordot(unmixing, patches.pixels[channels], 1)
    power = (pixels.reshape(-1, SIZE**2) @ WAVES).reshape(2, *pixels.shape[:2], -1)
    power *= power
    return Periodograms(
        channels, mixing, pixels, power, patches.mean[channels].mean(axis=0), patches.quality
    )


def expected_power(autocovariance: np.ndarray) -> np.ndarray:
    """The mean periodogram of noise with these autocovariances: (C, 31, 31) to (C, frequencies)."""
    rows, columns = (x[:, None] - x + SIZE - 1 for x in np.indices((SIZE, SIZE)).reshape(2, -1))
    return np.sum(autocovariance[:, None, rows, columns] @ WAVES * WAVES, axis=(1, 2))
