"""Measure the floor under the picture: what the flattest blocks hold, frequency by frequency."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .blocks import BASIS, FINE, ORDER, SIZE, Blocks, narrow
from .curve import N_LEVELS, find_curve, split_by_brightness
from .ranks import RADIUS, TINY, WIDELY, power_by_rank

# Where the detail of a picture usually sinks below correlated noise.
_CONTESTED = (RADIUS > 2.1) & (RADIUS < 4.6)
CROWDED = RADIUS < 4.5  # the frequencies that a crowd fills, once the optics have blurred it
_SHAPES = (BASIS * CROWDED).T  # a spectrum's pixels, less fine detail
MOST_COLOURS = 4
_RANKS = 0.04, 0.12, 0.5, 0.75, 0.95  # where the classes of a Floor end
_MOST_BLOCKS, _MOST_OVERLAP = 3000, 6
_RELATED = 0.55
_LEAST_RISE = 0.1  # below this, a floor is level without a curve
_LEVELLED = 0.7  # the most that a doubtful curve may leave of the rise


class Floor(NamedTuple):
    """The floor of a set of channels. Arrays are indexed by component, the luminance first."""

    channels: np.ndarray
    mixing: np.ndarray
    """Takes the components to the channels, in the image's units."""
    flattest: np.ndarray
    flat: np.ndarray
    middling: np.ndarray
    busy: np.ndarray
    rough: np.ndarray
    """The power of classes of blocks, over the `curve`: (components, 63). The flat ones include
    the flattest.
    """
    covariance: np.ndarray
    """Between the frequencies of the flatter blocks: (components, 63, 63)."""
    skew: np.ndarray
    """The mean skewness of the pixels within a block: (components,)."""
    brightness: np.ndarray
    """The mean of the channels at some levels, in the image's units."""
    curve: np.ndarray
    """What multiplies the noise's variance at each."""
    n_separate: float
    """How many blocks with no pixel in common would tell as much."""
    share: float
    """Of all the blocks, those that are clear of bars, padding and clipping."""

    def fine_mixing(self) -> np.ndarray:
        """What each component adds to each channel's finest noise, taken as 1."""
        mixing = self.mixing * np.sqrt(self.flat[:, FINE].mean(axis=1))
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
    clipped = (blocks.at_ceiling | blocks.at_floor) & (blocks.ties > 0.25)
    for unwanted in blocks.barred[channels].any(axis=0), clipped[channels].mean(axis=0) > 0.5:
        clear = narrow(clear, ~unwanted)
    index = np.flatnonzero(clear)
    count = len(index) * min(_MOST_OVERLAP / blocks.overlap, 1)
    count = int(np.clip(count, 4 * N_LEVELS, _MOST_BLOCKS))
    overlap = max(blocks.overlap * count / len(index), 1)
    index = index[np.arange(count) * len(index) // count]
    spectrum, mean = blocks.spectrum[np.ix_(channels, index)], blocks.mean[np.ix_(channels, index)]

    rotation, deviation = _components(spectrum)
    spectrum = np.tensordot((rotation.T / deviation).astype(np.float32), spectrum, 1)
    power = np.square(spectrum.clip(-1e6, 1e6, out=spectrum).mT, order="C")
    energy = power[:, RADIUS > 2].sum(axis=1)
    flatter = energy <= np.median(energy, axis=1, keepdims=True)
    guess = np.vecdot(power, flatter[:, None].astype(np.float32)) / flatter.sum(axis=1)[:, None]

    guess = np.array([power_by_rank(*each, [0.2])[0] for each in zip(power, guess, strict=True)])
    measured = _classes(power, guess)
    levels = split_by_brightness(mean.mean(axis=0))
    brightness = np.array([mean[:, level].mean() for level in levels])
    curve = np.ones(N_LEVELS)
    if np.diff(brightness).min() > 0:
        found, is_sure = find_curve(power, measured[1], measured[2], levels)
        # Texture also differs between levels, but a curve that follows it makes the floor steeper.
        rise = _least_rise(measured)
        if is_sure or rise > _LEAST_RISE:
            levelled = power / np.interp(mean.mean(axis=0), brightness, found).astype(np.float32)
            again = _classes(levelled, guess)
            if _least_rise(again) < (rise + _LEAST_RISE / 3 if is_sure else _LEVELLED * rise):
                curve, measured = found, again
    # Compression wipes the colour noise from some blocks. Those of flat luminance have their share.
    roughness = (1 / (guess[0] + 0.05 * guess[0].mean())).astype(np.float32) @ power[0]
    quiet = spectrum[:, roughness <= np.quantile(roughness, 0.4)]
    flattest, flat, middling, busy, rough = measured
    return Floor(
        channels,
        (deviation * blocks.unit[channels])[:, None] * rotation,
        flattest,
        flat,
        middling,
        busy,
        rough,
        covariance=(quiet.mT @ quiet).astype(float) / quiet.shape[1],
        skew=_skew(spectrum),
        brightness=brightness,
        curve=curve,
        n_separate=count / overlap,
        share=float(clear.mean()),
    )


def _classes(power: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Those of a `Floor`, from the `power` (components, 63, N) and a `guess` at the flat class."""
    classes = np.stack([power_by_rank(*own, _RANKS) for own in zip(power, guess, strict=True)], 1)
    classes[1] += (classes[0] - classes[1]) * _RANKS[0] / _RANKS[1]
    return classes


def _skew(spectrum: np.ndarray) -> np.ndarray:
    pixels = spectrum @ _SHAPES
    squares = pixels * pixels
    skews = np.vecdot(squares, pixels) / (squares.sum(axis=2) + TINY) ** 1.5
    return np.asarray(SIZE * skews.mean(axis=1), float)


def _least_rise(classes: np.ndarray) -> float:
    """The log of the middling blocks over the flat ones, at the frequencies where that is least."""
    return float(np.min(np.log(classes[2] / classes[1]) @ WIDELY, axis=1).mean())


def _detail(spectrum: np.ndarray) -> np.ndarray:
    """How the channels of (C, N, frequencies) vary together. No strong edge decides alone."""
    spectrum = spectrum.astype(float)
    energy = np.square(spectrum).sum(axis=(0, 2))
    rows = spectrum / np.sqrt(np.maximum(energy, np.quantile(energy, 0.9) + TINY**4))[:, None]
    return np.tensordot(rows, rows, ((1, 2), (1, 2)))


def _components(spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the picture's principal colours as columns, once each channel is over its deviation.

    Noise that is independent between channels stays so between these components, and a camera's
    noise of luminance parts from that of colour. Empty ones, as of grey stored as RGB, are dropped.
    """
    energy = np.square(spectrum[..., _CONTESTED], dtype=float).mean(axis=2)
    deviation = np.sqrt(np.quantile(energy, 0.25, axis=1) + TINY * np.median(energy, axis=1))
    deviation[deviation == 0] = 1
    strengths, colours = np.linalg.eigh(
        _detail(spectrum[..., ORDER <= 2] / deviation[:, None, None])
    )
    return colours[:, strengths >= 1e-6 * strengths[-1]][:, ::-1], deviation
