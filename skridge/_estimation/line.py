"""The noise's variance at some levels of the signal, and the line through it (Foi et al., 2008)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

_N_LEVELS = 10


@dataclass(frozen=True)
class Points:
    """The noise variance at some signal levels, and its relative standard error."""

    level: np.ndarray
    variance: np.ndarray
    error: np.ndarray

    def misfit(self, predicted: np.ndarray) -> np.ndarray:
        """Sum a Cauchy loss over the last axis, so that no one level can decide a fit."""
        ratio = np.maximum(predicted / self.variance, 0.01)
        return np.log1p((np.log(ratio) / self.error) ** 2 / 4).sum(axis=-1)

    def untextured(self) -> "Points":
        """Those that measure the noise. The others only bound it from above."""
        return Points(*(own[self.error < 1] for own in (self.level, self.variance, self.error)))

    def fit(self, a: float | None, b: float | None) -> tuple[float, float]:
        """Fit ``variance = a * level + b`` over whichever of the two is None."""
        # Centring and scaling keep the image's units from spoiling the least squares.
        origin = self.level.mean() if a is None and b is None else 0.0
        terms = np.stack([self.level - origin, np.ones_like(self.level)])
        free = np.array([a is None, b is None])
        given = np.array([a or 0.0, b or 0.0])
        size = np.abs(terms[free]).max(axis=1)
        size[size == 0] = 1
        design, fixed = terms[free].T / size, given @ terms
        target = self.variance - fixed
        # Start from the best line through the fewest points, then reweight.
        subsets = np.array(list(combinations(range(len(target)), free.sum())))
        starts = (np.linalg.pinv(design[subsets]) @ target[subsets, None])[..., 0]
        solution = starts[np.argmin(self.misfit(starts @ design.T + fixed))]
        for _ in range(4):
            predicted = np.maximum(design @ solution + fixed, self.variance / 100)
            spread = np.hypot(self.error, np.log(predicted / self.variance) / 2)
            weight = 1 / (np.sqrt(predicted * self.variance) * spread)
            solution = np.linalg.lstsq(design * weight[:, None], target * weight)[0]
        given[free] = solution / size
        return float(given[0]), float(given[1] - given[0] * origin)


def by_level(mean: np.ndarray, fewest: float) -> list[np.ndarray]:
    """Split blocks by brightness into groups of at least `fewest`; return their indices.

    Edges are even both in rank and in value, for a micrograph is mostly background, while its
    few bright blocks are the ones that show the slope.
    """
    order = np.argsort(mean, kind="stable")
    ranked = mean[order]
    margin = min(int(fewest) // 2, (len(mean) - 1) // 2)
    by_value = np.linspace(ranked[margin], ranked[-1 - margin], _N_LEVELS + 1)[1:-1]
    by_rank = np.arange(1, _N_LEVELS) * len(mean) // _N_LEVELS
    edges = [0]
    for edge in np.union1d(np.searchsorted(ranked, by_value), by_rank):
        if edges[-1] + fewest <= edge <= len(mean) - fewest:
            edges.append(edge)
    return np.split(order, edges[1:])
