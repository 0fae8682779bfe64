"""Measure the floor under the picture: what the flattest blocks hold, frequency by frequency.

A half turn of a block changes the sign of its odd coefficients only, so stationary noise leaves
the odd and the even ones uncorrelated. Blocks are ranked by one half and measured on the other.
Noise alone then gives the same measure at every rank, whatever its spectrum, whereas texture,
which comes in every strength, rises with the rank.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .blocks import ACROSS, DOWN, FINE, ORDER, Blocks, narrow

RADIUS = np.hypot(DOWN, ACROSS)
# Where the detail of a picture usually sinks below correlated noise.
CONTESTED = (RADIUS > 2.1) & (RADIUS < 4.6)
N_LEVELS = 8

_ODD = ORDER % 2 == 1
_POLAR = np.log1p(RADIUS) / RADIUS * np.stack([DOWN, ACROSS])
# How alike two frequencies are in scale and direction, and so in what a picture puts there.
NEARNESS = np.exp(-4 * np.square(_POLAR[:, :, None] - _POLAR[:, None]).sum(axis=0))
_JUDGES = (_ODD[:, None] != _ODD) * (NEARNESS + 0.03) / np.sqrt(RADIUS)
_JUDGES /= _JUDGES.sum(axis=1, keepdims=True)
_RANKS = np.array([0.04, 0.12, 0.28, 0.5, 0.75, 0.95])
_RANKS_IN_LEVEL = np.array([0.15, 0.4, 0.7])
_LEVEL_BANDS = (RADIUS > 1.2) & (RADIUS < 3.7), (RADIUS >= 3.7) & (RADIUS < 7.5)
# An edge through a block's middle lies wholly in one half, and passes as flat in the other.
_HIDDEN_EDGE = 30
_MOST_BLOCKS, _MOST_OVERLAP = 3000, 6
MOST_COLOURS = 4
_RELATED = 0.55
_TINY = 1e-7


class Floor(NamedTuple):
    """The floor of a set of channels. Arrays are indexed by component, the luminance first."""

    channels: np.ndarray
    mixing: np.ndarray
    """Takes the components to the channels, in the image's units."""
    power: np.ndarray
    """Of the blocks at each rank, flattest first: (components, ranks, 63)."""
    covariance: np.ndarray
    """Between the frequencies of the flatter blocks: (components, 63, 63)."""
    kurtosis: np.ndarray
    """Of their coefficients."""
    contrast: np.ndarray
    """The variance of the blocks' means."""
    ties: float
    """The share of neighbouring pixels that are equal."""
    levels: list[np.ndarray]
    """The blocks at each level of brightness, darkest first."""
    brightness: np.ndarray
    """The mean of the channels at each level, in the image's units."""
    level_power: np.ndarray
    """Relative to the whole floor: (components, levels, ranks in a level * bands)."""
    overlap: float

    @property
    def shares(self) -> np.ndarray:
        """The share of the blocks at each level."""
        counts = np.array([len(level) for level in self.levels])
        return counts / counts.sum()

    def fine_mixing(self) -> np.ndarray:
        """What each component adds to each channel's finest noise, taken as 1."""
        mixing = self.mixing * np.sqrt(self.power[:, :2, FINE].mean(axis=(1, 2)))
        return mixing / np.linalg.norm(mixing, axis=1, keepdims=True)


def measure_floors(blocks: Blocks, channels: np.ndarray) -> list[Floor]:
    """Return the floor of each set of related `channels`, none of which is free of noise."""
    label = np.arange(len(channels))
    if 1 < len(channels) <= MOST_COLOURS:
        detail = _detail(blocks.spectrum[channels][..., ORDER <= 2])
        deviation = np.sqrt(np.diag(detail))
        related = np.abs(detail) > _RELATED * np.outer(deviation, deviation)
        label = connected_components(related)[1]
    return [_measure(blocks, channels[label == name]) for name in np.unique(label)]


def _measure(blocks: Blocks, channels: np.ndarray) -> Floor:
    clear = np.asarray(blocks.live[channels].any(axis=0))
    for unwanted in blocks.barred, blocks.at_ceiling, blocks.at_floor:
        clear = narrow(clear, ~unwanted[channels].any(axis=0))
    index = np.flatnonzero(clear)
    count = len(index) * min(_MOST_OVERLAP / blocks.overlap, 1)
    count = int(np.clip(count, 4 * N_LEVELS, _MOST_BLOCKS))
    overlap = max(blocks.overlap * count / len(index), 1)
    index = index[np.arange(count) * len(index) // count]
    spectrum, mean = blocks.spectrum[np.ix_(channels, index)], blocks.mean[np.ix_(channels, index)]

    rotation, deviation = _components(spectrum)
    spectrum = np.tensordot((rotation.T / deviation).astype(np.float32), spectrum, 1)
    deviation *= blocks.unit[channels]
    brightness = mean.mean(axis=0)
    levels = _levels(brightness)
    measures = zip(*(_measure_component(part.T.copy(), levels) for part in spectrum), strict=True)
    power, roughness, level_power = map(np.array, measures)
    # Compression wipes the colour noise from some blocks. Those of flat luminance have their share.
    flat = spectrum[:, roughness[0] <= np.quantile(roughness[0], 0.4)].astype(float)
    covariance = flat.mT @ flat / flat.shape[1]
    squares = np.square(flat[..., CONTESTED])
    kurtosis = np.square(squares / (squares.mean(axis=1, keepdims=True) + _TINY)).mean(axis=(1, 2))
    return Floor(
        channels=channels,
        mixing=deviation[:, None] * rotation,
        power=power,
        covariance=covariance,
        kurtosis=kurtosis,
        contrast=np.var((rotation.T / deviation) @ mean, axis=1),
        ties=float(blocks.ties[np.ix_(channels, index)].mean()),
        levels=[index[level] for level in levels],
        brightness=np.array([brightness[level].mean() for level in levels]),
        level_power=level_power,
        overlap=overlap,
    )


def _detail(spectrum: np.ndarray) -> np.ndarray:
    """How the channels of (C, N, frequencies) vary together. No strong edge decides alone."""
    spectrum = spectrum.astype(float)
    energy = np.square(spectrum).sum(axis=(0, 2))
    rows = spectrum / np.sqrt(np.maximum(energy, np.quantile(energy, 0.9) + _TINY**4))[:, None]
    return np.tensordot(rows, rows, ((1, 2), (1, 2)))


def _components(spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the picture's principal colours as columns, once each channel is over its deviation.

    Noise that is independent between channels stays so between these components, and a camera's
    noise of luminance parts from that of colour. Empty ones, as of grey stored as RGB, are dropped.
    """
    energy = np.square(spectrum[..., CONTESTED], dtype=float).mean(axis=2)
    deviation = np.sqrt(np.quantile(energy, 0.25, axis=1) + _TINY * np.median(energy, axis=1))
    deviation[deviation == 0] = 1
    strengths, colours = np.linalg.eigh(
        _detail(spectrum[..., ORDER <= 2] / deviation[:, None, None])
    )
    return colours[:, strengths >= 1e-6 * strengths[-1]][:, ::-1], deviation


def _levels(brightness: np.ndarray) -> list[np.ndarray]:
    """Split blocks by brightness, evenly in both rank and value: a micrograph is mostly dark."""
    order = np.argsort(brightness, kind="stable")
    count, ranked = len(order), brightness[order]
    value = np.interp(ranked, ranked[[count // 50, -1 - count // 50]], (0, 1))
    steps = np.arange(1, N_LEVELS)
    edges = np.searchsorted(0.6 * np.arange(count) / count + 0.4 * value, steps / N_LEVELS)
    fewest = count // (4 * N_LEVELS)
    spare = np.maximum.accumulate(edges - steps * fewest).clip(0, count - N_LEVELS * fewest)
    return np.split(order, spare + steps * fewest)


def _measure_component(
    spectrum: np.ndarray, levels: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Measure blocks given as (63, N), whose power is about 1.

    Returns their power by rank, the roughness of each, and their power by level.
    """
    power = np.square(spectrum.clip(-1e6, 1e6, out=spectrum))
    energy = power[RADIUS > 2].sum(axis=0)
    floor = power[:, energy <= np.median(energy)].mean(axis=1)
    for ranks in _RANKS[2:3], _RANKS:
        # Frequencies count against their floor, so that many have a say, but not the emptied ones.
        usual = (floor + 0.01 * floor.mean() + _TINY).astype(np.float32)
        roughness = (_JUDGES / usual).astype(np.float32) @ power
        capped = np.minimum(power, _HIDDEN_EDGE * usual[:, None] * roughness)
        measured = _by_rank(capped, roughness, ranks)
        floor = measured[:3].mean(axis=0)

    relative = power / (floor + 0.05 * floor.mean() + _TINY).astype(np.float32)[:, None]
    weights = np.array([[band & half for half in (_ODD, ~_ODD)] for band in _LEVEL_BANDS])
    halves = (weights / weights.sum(axis=2, keepdims=True)).astype(np.float32) @ relative
    judge = np.tile(halves.mean(axis=0)[::-1], (len(_LEVEL_BANDS), 1))
    halves = np.minimum(halves.reshape(judge.shape), _HIDDEN_EDGE / 4 * judge)
    by_level = [_by_rank(halves[:, level], judge[:, level], _RANKS_IN_LEVEL) for level in levels]
    level_power = np.reshape(by_level, (N_LEVELS, -1, 2)).mean(axis=2)
    return measured + _TINY, relative.sum(axis=0), level_power + _TINY


def _by_rank(values: np.ndarray, judge: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The mean of each row of `values` between successive quantiles of that row of `judge`."""
    bounds = np.sort(judge, axis=1)[:, (ranks * judge.shape[1]).astype(int)]
    below = ((judge <= bound[:, None]).astype(np.float32) for bound in bounds.T)
    totals = [(np.vecdot(values, flags), flags.sum(axis=1)) for flags in below]
    sums, counts = np.moveaxis(np.array(totals, dtype=float), 1, 0)
    added, more = (np.diff(total, axis=0, prepend=0) for total in (sums, counts))
    return np.where(more > 0, np.maximum(added, 0) / np.maximum(more, 1), sums / counts)
