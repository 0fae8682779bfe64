"""Rank blocks by one half of their coefficients, and measure them on the other.

A half turn of a block changes the sign of its odd coefficients only, so stationary noise leaves
the odd and the even ones uncorrelated. Noise alone then gives the same measure at every rank,
whatever its spectrum, whereas texture, which comes in every strength, rises with the rank.
"""

from collections.abc import Sequence

import numpy as np

from .blocks import ACROSS, DOWN, ORDER

RADIUS = np.hypot(DOWN, ACROSS)
ODD = ORDER % 2 == 1
TINY = 1e-7  # against a power of about 1

_POLAR = np.log1p(RADIUS) / RADIUS * np.stack([DOWN, ACROSS])
# How alike two frequencies are in scale and direction, and so in what a picture puts there.
NEARNESS = np.exp(-4 * np.square(_POLAR[:, :, None] - _POLAR[:, None]).sum(axis=0))
NEARBY = NEARNESS / NEARNESS.sum(axis=0)
"""Takes a spectrum to its mean around each frequency."""
WIDELY = np.sqrt(NEARNESS) / np.sqrt(NEARNESS).sum(axis=0)

_JUDGES = (ODD[:, None] != ODD) * (NEARNESS + 0.03) / np.sqrt(RADIUS)
_JUDGES /= _JUDGES.sum(axis=1, keepdims=True)
# An edge through a block's middle lies wholly in one half, and passes as flat in the other.
_HIDDEN_EDGE = 30


def power_by_rank(power: np.ndarray, floor: np.ndarray, ranks: Sequence[float]) -> np.ndarray:
    """The mean `power` (63, N) of the blocks up to each of the `ranks`, from the one before.

    Frequencies judge against a rough `floor`, so that many have a say, but not the emptied ones.
    """
    usual = (floor + 0.01 * floor.mean() + TINY).astype(np.float32)
    roughness = (_JUDGES / usual).astype(np.float32) @ power
    return by_rank(np.minimum(power, _HIDDEN_EDGE * usual[:, None] * roughness), roughness, ranks)


def by_rank(values: np.ndarray, judge: np.ndarray, ranks: Sequence[float]) -> np.ndarray:
    """The mean of each row of `values` between successive quantiles of that row of `judge`."""
    bounds = np.sort(judge, axis=1)[:, np.multiply(ranks, judge.shape[1]).astype(int)]
    below = ((judge <= bound[:, None]).astype(np.float32) for bound in bounds.T)
    totals = [(np.vecdot(values, flags), flags.sum(axis=1)) for flags in below]
    sums, counts = np.moveaxis(np.array(totals, dtype=float), 1, 0)
    added, more = (np.diff(total, axis=0, prepend=0) for total in (sums, counts))
    return np.where(more > 0, np.maximum(added, 0) / np.maximum(more, 1), sums / counts) + TINY
