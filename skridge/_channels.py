"""Decides which channels are denoised together, and in which basis.

Channels whose edges go together, as a photograph's do, form a family. Its principal component,
once the noise is equalised, acts as a luminance: groups are matched on it. A channel that is
unrelated to the others, as a fluorescent label often is, is denoised alone.
"""

from typing import NamedTuple

import numpy as np

# Below this correlation of their edges, two channels do better alone.
_RELATED = 0.55


class Basis(NamedTuple):
    """Components of a family's channels, in which noise of deviation 1 stays so, and white."""

    channels: tuple[int, ...]
    forward: np.ndarray
    backward: np.ndarray


def alone(channel: int) -> Basis:
    return Basis((channel,), np.ones((1, 1)), np.ones((1, 1)))


def families(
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

    label = np.arange(count)
    for i, j in zip(*np.nonzero(related), strict=True):
        label[label == label[j]] = label[i]
    members = [np.flatnonzero(label == name) for name in dict.fromkeys(label[noisy])]
    return [_basis(m, covariance[np.ix_(m, m)], mixing[np.ix_(m, m)]) for m in members]


def _basis(members: np.ndarray, covariance: np.ndarray, mixing: np.ndarray) -> Basis:
    if len(members) == 1:
        return alone(int(members[0]))
    levels, axes = np.linalg.eigh(mixing)
    deviations = np.sqrt(np.maximum(levels, 1e-4))
    whiten = (axes / deviations) @ axes.T
    components = np.linalg.eigh(whiten @ covariance @ whiten)[1][:, ::-1]
    forward = components.T @ whiten
    return Basis(tuple(members.tolist()), forward, np.linalg.inv(forward))
