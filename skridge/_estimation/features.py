"""The power spectrum of the flattest blocks, and statistics that say how much of it is noise.

Texture comes in every strength, and its edges tie fine detail to coarse. Noise is as strong in
one block as in the next, and its frequencies are independent. No statistic here depends on the
image's scale, offset or orientation.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from .periodogram import ACROSS, BAND, BAND_MEAN, DOWN, N_BANDS, SIZE, Periodograms

N_LEVELS = 6  # of brightness
_TINY = np.float32(1e-7)  # against a flat block's power of about 1
_EMPTY = np.array([0.002, 0, 0.05], np.float32)  # of flat luminance, in the finest bands
_MOST_SHAPES = 320  # blocks whose pixels are looked at
_RINGS = BAND_MEAN[:, 1:]  # all but the block's mean
_ON_AXES = (DOWN * ACROSS == 0).ravel() | (BAND == N_BANDS - 1)  # the last band is off them
# The cosine transform of a block, in order of frequency, which is in cycles per block.
_DCT_RADIUS = np.hypot(*np.indices((SIZE, SIZE))).ravel() / 2
_DCT = np.kron(*[dct(np.eye(SIZE), axis=0, norm="ortho")] * 2).astype(np.float32)
_DCT = _DCT[np.argsort(_DCT_RADIUS, kind="stable")]


class Description(NamedTuple):
    """Arrays are indexed by component. Powers are logarithms."""

    flat: np.ndarray  # (components, bands): the flattest blocks' power
    shape: np.ndarray  # (components, frequencies): that of each frequency, less its band's
    energy: np.ndarray  # (components, N, bands): each block's power
    levels: list[np.ndarray]  # the blocks at each level of brightness
    features: np.ndarray  # (components, features)


def describe(blocks: Periodograms) -> Description:
    """All that the network sees of one set of channels."""
    halves = blocks.power @ _RINGS
    # Compression empties some frequencies altogether. How empty they are says nothing.
    least = _EMPTY @ np.quantile(halves[:, 0, :, -3:].sum(axis=0), 0.25, axis=0) + _TINY
    halves += least / 2
    energy = np.log(halves.sum(axis=0))
    levels = _by_brightness(blocks.brightness)
    spectra = np.array([_flattest(blocks.power[:, :, own], halves[:, :, own]) for own in levels])
    spectra += least
    by_level = np.log(spectra @ _RINGS)  # (levels, components, bands)
    flat = np.median(by_level, axis=0)
    shape = np.log(np.mean(spectra / np.exp(_with_mean(by_level))[..., BAND], axis=0))

    rise = np.log(2 * halves)  # of each block, over the flattest of its brightness
    for own, base in zip(levels, by_level, strict=True):
        rise[:, :, own] -= base[:, None]
    whole = np.logaddexp(*rise) - np.log(2)
    typical = np.array([np.median(energy[:, own], axis=1) for own in levels])
    scatter = np.sqrt(np.square(shape - (shape @ BAND_MEAN)[:, BAND]) @ _RINGS)
    mean_spectrum = np.log(blocks.power.sum(axis=0).mean(axis=1) + least)
    peakiness = np.sqrt(np.square(mean_spectrum - (mean_spectrum @ BAND_MEAN)[:, BAND]) @ _RINGS)
    # The factors bring each statistic to a like range, within which outliers are then cut off.
    each = [
        flat - flat.mean(axis=1, keepdims=True),
        *np.quantile(whole, [0.03, 0.2, 0.5, 0.85], axis=1),
        _thirds(np.quantile(whole, 0.97, axis=1)),
        _thirds(mean_spectrum @ _RINGS - flat),
        *_thirds(by_level - flat),
        *_thirds(typical - by_level)[..., 1:2],
        3 * _correlation(rise[0], rise[1], axis=1),
        3 * _correlation(whole[..., 1:], whole[..., :-1], axis=1),
        3 * _thirds(_correlation(whole, whole[:1], axis=1)),
        3 * scatter,
        3 * shape @ _RINGS,
        3 * _thirds(peakiness),
        3 * _thirds((shape * _ON_AXES) @ _RINGS / (_ON_AXES @ _RINGS)),
    ]
    own = np.concatenate(each, axis=1)
    # The luminance is told of the mean chrominance, and each chrominance of the luminance.
    partner, gap = np.zeros_like(own), np.zeros_like(flat)
    if len(own) > 1:
        partner[0], gap[0] = own[1:].mean(axis=0), flat[1:].mean(axis=0) - flat[0]
        partner[1:], gap[1:] = own[0], flat[0] - flat[1:]
    first = np.arange(len(own))[:, None] == 0
    shared = np.r_[
        len(own) > 1,
        np.log(min(blocks.quality.n_independent, 200)) - 4,
        5 * blocks.quality.missing,
        np.log(blocks.quality.ties + 0.03) + 2,
        _of_brightness(blocks, levels, flat[0, 2:5].mean()),
        _of_shapes(blocks.pixels, whole[0, :, :5].mean(axis=1)),
    ]
    features = np.hstack([own, partner, gap, first, np.tile(shared, (len(own), 1))])
    return Description(_with_mean(flat), shape, _with_mean(energy), levels, features.clip(-7, 7))


def _by_brightness(brightness: np.ndarray) -> list[np.ndarray]:
    """The blocks of each level. They are even in rank and value: a micrograph is mostly dark."""
    order = np.argsort(brightness, kind="stable")
    count, ranked = len(order), brightness[order]
    value = np.interp(ranked, ranked[[count // 50, -1 - count // 50]], (0, 1))
    steps, fewest = np.arange(1, N_LEVELS), max(count // (4 * N_LEVELS), 4)
    edges = np.searchsorted(0.6 * np.arange(count) / count + 0.4 * value, steps / N_LEVELS)
    spare = np.maximum.accumulate(edges - steps * fewest).clip(0, count - N_LEVELS * fewest)
    return np.split(order, spare + steps * fewest)


def _flattest(power: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """The spectrum of the flattest quarter of some blocks: (components, frequencies).

    Each half is measured on blocks that the other chose, so that the choice does not bias it.
    """
    count = power.shape[2]
    usual = np.partition(halves, count // 3, axis=2)[:, :, count // 3, None]
    roughness = (halves / usual).sum(axis=3)
    chosen = np.argsort(roughness + roughness[:, :1], axis=2)[::-1, :, : max(count // 4, 2)]
    index = np.ix_(range(2), range(power.shape[1]))
    picked = power[index[0][..., None], index[1][..., None], chosen]
    return np.asarray(picked.mean(axis=2).sum(axis=0))


def _of_brightness(blocks: Periodograms, levels: list[np.ndarray], flat: float) -> np.ndarray:
    """The scene's contrast over the flattest blocks, and how its brightness is distributed."""
    means = np.array([np.median(blocks.brightness[own]) for own in levels])
    span = np.ptp(means) / np.abs(blocks.mixing[:, 0]).mean()
    places = (means[1:-1] - means[0]) / (np.ptp(means) or 1)
    return np.r_[np.log(span + 0.01) - flat / 2, 3 * places - 1.5]


def _of_shapes(pixels: np.ndarray, roughness: np.ndarray) -> np.ndarray:
    """How far the blocks are from Gaussian, in the flatter half and in the rougher.

    An edge locks the fine frequencies to the square, the cube and the envelope of the coarse ones.
    """
    index = np.argsort(roughness)[:: -(-len(roughness) // _MOST_SHAPES)]
    luma, *chroma = pixels[:, index]
    rows = []
    for cut in 2.2, 3.8:
        start, middle, stop = (np.sum(bound >= _DCT_RADIUS) for bound in (0.6, cut, 2.2 * cut))
        low, high = _DCT[start:middle], _DCT[middle:stop]
        detail, fine_detail = _unit(luma @ low.T), _unit(luma @ high.T)
        coarse, fine = SIZE * detail @ low, SIZE * fine_detail @ high
        square, power = coarse * coarse, fine * fine
        rows += [
            10 * np.vecdot(_unit(x @ high.T), fine_detail) for x in (square, np.tanh(2 * coarse))
        ]
        pairs = (square, coarse), (power, fine), (power, coarse), (square - 1, power)
        rows += [5 * np.vecdot(*pair) / SIZE**2 for pair in pairs]
        rows += [4 * np.log(np.vecdot(x, x) / (3 * SIZE**2) + _TINY) for x in (square, power)]
    # The colours of a scene change at its edges; those of noise do not.
    shared = [np.abs(np.vecdot(_unit(x @ low.T), detail)) for x in chroma]
    table = np.clip([*rows, 5 * np.max([np.zeros(len(luma)), *shared], axis=0)], -6, 6)
    return np.hstack([half.mean(axis=1) for half in np.array_split(table, 2, axis=1)])


def _unit(rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows / np.sqrt(np.vecdot(rows, rows) + _TINY)[:, None])


def _with_mean(rings: np.ndarray) -> np.ndarray:
    """All the bands: the lowest ring stands in for the block's mean."""
    return rings[..., np.r_[0, : N_BANDS - 1]]


def _thirds(rings: np.ndarray) -> np.ndarray:
    """The mean of the coarse rings, of the middle ones and of the fine ones."""
    return np.stack([part.mean(axis=-1) for part in np.split(rings, [2, 5], axis=-1)], axis=-1)


def _correlation(a: np.ndarray, b: np.ndarray, axis: int) -> np.ndarray:
    a, b = a - a.mean(axis, keepdims=True), b - b.mean(axis, keepdims=True)
    return np.asarray(
        np.mean(a * b, axis) / np.sqrt(np.mean(a * a, axis) * np.mean(b * b, axis) + _TINY)
    )
