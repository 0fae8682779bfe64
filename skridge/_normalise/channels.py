"""Decides which channels are denoised together, and in which basis.

Channels whose edges go together, as a photograph's do, form a channel set. Its first component,
once the noise is equalised, acts as a luminance: groups are matched on it. A channel that is
unrelated to the others, as a fluorescent label often is, is denoised alone.

A set of many channels, such as a spectrum, has its signal in a few principal components, and each
of those is denoised alone (after Zhuang and Bioucas-Dias's FastHyDe, 2018).
"""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._noise.models import Structure
from .._utils import arrays
from .._utils.arrays import Array
from . import survey
from .field import Basis, NoiseField
from .gaps import fill_gaps

FEW = 4  # channels, at most
# Below this correlation of their edges, two channels do better alone.
_RELATED = 0.55
_SMOOTHED_AREA = 6  # so many smoothed pixels count as one independent one

# A basis, and for many channels the sigma of each component that stands out from the noise.
Choice = tuple[Basis, np.ndarray | None]


def choose_bases(
    samples: Array, field: NoiseField, noisy: np.ndarray, known: Structure
) -> list[list[Choice]]:
    """For each image, the bases of the channel sets that its `noisy` channels form."""
    count = samples.shape[-1]
    if count == 1:
        return separate_bases(noisy)
    correlation = known.channel_correlation
    mixing = np.eye(count) if correlation is None else correlation
    samples = _with_whole_spectra(samples) if count > FEW else samples
    edges, noise = survey.detail_covariance(samples, field.scale)
    if known.components is not None and count <= FEW and noisy.all():
        return [_of_components(known.components, own) for own in np.nan_to_num(edges)]
    if count > FEW:
        moments, smoothed, pixels = survey.second_moments(samples, field.offset, field.scale)

    def choose(image: int, covariance: np.ndarray, members: np.ndarray) -> Choice:
        pairs = np.ix_(members, members)
        if len(members) <= FEW:
            return _basis(members, covariance[pairs], mixing[pairs]), None
        # Smoothing brings out the weak components, and the plain moments keep any that it hides.
        both = moments[image][pairs], smoothed[image][pairs]
        basis = _basis(members, 2 * both[0] + both[1], mixing[pairs])
        powers = [np.sum(basis.forward @ x * basis.forward, axis=1) for x in both]
        count = max(map(_above_noise, powers, (pixels[image], pixels[image] / _SMOOTHED_AREA)))
        return basis, np.sqrt(np.maximum(powers[0][:count] - 1, 0.05))

    return [
        [choose(i, own, members) for members in _channel_sets(own, noise, correlation, noisy[i])]
        for i, own in enumerate(np.nan_to_num(edges))
    ]


def separate_bases(noisy: np.ndarray) -> list[list[Choice]]:
    """For each image, a channel set for each of its `noisy` channels."""
    return [[(_alone(c), None) for c, flag in enumerate(flags) if flag] for flags in noisy.tolist()]


def _alone(channel: int) -> Basis:
    return Basis((channel,), np.ones((1, 1)), np.ones((1, 1)))


def _with_whole_spectra(samples: Array) -> Array:
    """Fill in pixels that lack some channels. With a few dead elements, nearly all of them do."""
    xp = arrays.namespace(samples)
    y = xp.moveaxis(samples, -1, 0)
    present = xp.isfinite(y)
    blank = ~xp.any(present, axis=0)
    if xp.all(present | blank):
        return samples
    y = fill_gaps(xp.where(present, y, 0.0), xp.astype(present, y.dtype))
    return xp.moveaxis(xp.where(blank, math.nan, y), 0, -1)


def _of_components(components: np.ndarray, edges: np.ndarray) -> list[Choice]:
    """The model's own components, since no other basis leaves their spectra apart."""
    count, label = connected_components(np.abs(components) @ np.abs(components).T)
    choices: list[Choice] = []
    for members in (np.flatnonzero(label == name) for name in range(count)):
        backward = components[members][:, components[members].any(axis=0)]
        forward = np.linalg.inv(backward)
        # Groups are matched on the first, so that is the one with most of the signal.
        strength = np.sum(forward @ edges[np.ix_(members, members)] * forward, axis=1)
        order = np.argsort(-strength * np.square(backward).sum(axis=0), kind="stable")
        choices.append((Basis(tuple(members.tolist()), forward[order], backward[:, order]), None))
    return choices


def _above_noise(powers: np.ndarray, pixels: float) -> int:
    """The count of components up to the last whose power noise alone would not reach."""
    # The upper end of Marchenko and Pastur's law, and at least a twentieth above the noise.
    edge = max((1 + math.sqrt(len(powers) / pixels)) ** 2, 1.05)
    return int(np.flatnonzero(powers > edge).max(initial=0)) + 1


def _channel_sets(
    covariance: np.ndarray, noise: float, correlation: np.ndarray | None, noisy: np.ndarray
) -> list[np.ndarray]:
    """Group the channels flagged in `noisy`, given the `covariance` of their edges.

    `noise` is the noise's part of its diagonal, and `correlation` that of the noise between
    channels.
    """
    count = len(covariance)
    mixing = np.eye(count) if correlation is None else np.asarray(correlation, dtype=float)
    power = np.diag(covariance)
    signal = np.sqrt(np.maximum(power - noise, np.maximum(power / 4, noise / 10)))
    related = np.abs(covariance - noise * mixing) > _RELATED * np.outer(signal, signal)
    if correlation is None:
        # A grey image stored as RGB: the copies share their noise, so pooling them gains nothing.
        related &= power[:, None] + power[None, :] - 2 * covariance > noise / 10
    else:
        related |= np.abs(mixing) > _RELATED
    related &= np.outer(noisy, noisy)

    _, label = connected_components(related, directed=False)
    largest = label == np.argmax(np.bincount(label))
    if largest.sum() > FEW:
        # A faint band is like no other one. It joins if many together explain what it has.
        shared = covariance[largest]
        inverse = np.linalg.pinv(shared[:, largest], hermitian=True)
        unexplained = power - noise - np.sum(shared * (inverse @ shared), axis=0)
        label[unexplained < np.maximum(power - noise, noise) / 2] = label[largest][0]
    return [np.flatnonzero((label == name) & noisy) for name in dict.fromkeys(label[noisy])]


def _basis(members: np.ndarray, covariance: np.ndarray, mixing: np.ndarray) -> Basis:
    if len(members) == 1:
        return _alone(int(members[0]))
    levels, axes = np.linalg.eigh(mixing)
    sigmas = np.sqrt(np.maximum(levels, 1e-4))
    whiten = (axes / sigmas) @ axes.T
    components = np.linalg.eigh(whiten @ covariance @ whiten)[1][:, ::-1]
    forward = components.T @ whiten
    return Basis(tuple(members.tolist()), forward, np.linalg.inv(forward))
