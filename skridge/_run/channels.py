"""Decides which channels are denoised together, and in which basis.

Channels whose edges go together, as a photograph's do, form a channel set. Its first component,
once the noise is equalised, acts as a luminance: groups are matched on it. A channel that is
unrelated to the others, as a fluorescent label often is, is denoised alone.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._noise.field import Basis
from .._utils.arrays import Array
from . import survey

# Below this correlation of their edges, two channels do better alone.
_RELATED = 0.55


def _alone(channel: int) -> Basis:
    return Basis((channel,), np.ones((1, 1)), np.ones((1, 1)))


def choose_bases(
    samples: Array, scale: np.ndarray, noisy: np.ndarray, correlation: np.ndarray | None
) -> list[list[Basis]]:
    """For each image, the bases of the channel sets that its `noisy` channels form."""
    if samples.shape[-1] == 1:
        grey = [_alone(0)]
        return [grey if flags[0] else [] for flags in noisy]
    covariances, noise = survey.detail_covariance(samples, scale)
    return [
        _bases(covariance, noise, correlation, flags)
        for covariance, flags in zip(np.nan_to_num(covariances), noisy, strict=True)
    ]


def _bases(
    covariance: np.ndarray, noise: float, correlation: np.ndarray | None, noisy: np.ndarray
) -> list[Basis]:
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
    members = [np.flatnonzero(label == name) for name in dict.fromkeys(label[noisy])]
    return [_basis(m, covariance[np.ix_(m, m)], mixing[np.ix_(m, m)]) for m in members]


def _basis(members: np.ndarray, covariance: np.ndarray, mixing: np.ndarray) -> Basis:
    if len(members) == 1:
        return _alone(int(members[0]))
    levels, axes = np.linalg.eigh(mixing)
    deviations = np.sqrt(np.maximum(levels, 1e-4))
    whiten = (axes / deviations) @ axes.T
    components = np.linalg.eigh(whiten @ covariance @ whiten)[1][:, ::-1]
    forward = components.T @ whiten
    return Basis(tuple(members.tolist()), forward, np.linalg.inv(forward))
