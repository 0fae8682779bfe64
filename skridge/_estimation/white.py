"""Measure white noise, uniform or with a variance that is linear in the signal.

White noise is as strong in the finest frequencies of a block as in any other, and independent
between them. So blocks can be chosen as flat by their middle frequencies and measured on their
finest, and the choice does not bias the measure (Ponomarenko et al., 2007). Doing that at each
brightness gives points to fit a line to.
"""

from functools import cached_property

import numpy as np
from scipy.special import ive

from .blocks import ACROSS, BASIS, DOWN, FINE, FINEST, ORDER, Blocks, narrow
from .cells import Bands
from .counts import sparse_line
from .line import Points, by_level
from .small_blocks import variance_of_small_blocks


def _averages(*bands: np.ndarray) -> np.ndarray:
    """The matrix that takes a spectrum to its mean over each band."""
    return np.stack([band / band.sum() for band in bands], axis=1).astype(np.float32)


# Smooth shading, which does no harm to the finest frequencies, stays below the first band.
_BANDS = _averages(ORDER > 0, (ORDER >= 3) & ~FINE, FINE, FINEST)
# Coarse both ways; fine downwards only; fine across only; fine both ways.
_CORNERS = _averages(
    (DOWN < 5) & (ACROSS < 5) & (ORDER > 1),
    (DOWN >= 5) & np.isin(ACROSS, (1, 2, 3)),
    (ACROSS >= 5) & np.isin(DOWN, (1, 2, 3)),
    (DOWN >= 5) & (ACROSS >= 5),
)
# Takes a spectrum back to pixels, without its shading.
_GRAIN = (BASIS * (ORDER >= 3)).T
_GRAIN_SKEW = np.mean(np.sum((BASIS @ _GRAIN) ** 3, axis=0))  # what it leaves of a third moment
_FLATTEST_SHARE = 0.05
_FEWEST_BLOCKS = 3
# No instrument follows its model more closely than this, however many blocks are averaged.
_MODEL_ERROR = 0.05
_LEAST_RISE = 1.4
_FAR = 25  # times less variance
_TEXTURED = 0.15  # the relative error of a measure


def rician_variance(mean: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
    """The variance of a magnitude that has this `mean`, under complex noise of `sigma`."""
    ratio = np.linspace(0, 8, 81)  # of the true magnitude to sigma
    x = ratio**2 / 4
    means = np.sqrt(np.pi / 2) * ((1 + 2 * x) * ive(0, x) + 2 * x * ive(1, x))
    return sigma**2 * np.interp(mean / sigma, means, 2 + ratio**2 - means**2)


class WhiteNoiseMeter:
    """The white noise of one channel."""

    def __init__(self, blocks: Blocks, channel: int, planes: list[np.ndarray]) -> None:
        self._spectrum = blocks.spectrum[channel]
        self._mean = blocks.mean[channel]
        self._unit = float(blocks.unit[channel])
        self._overlap = blocks.overlap
        bands = np.square(self._spectrum) @ _BANDS
        self._whole, self._middle, self._fine, self._finest = bands.T.astype(float)

        live, floor = blocks.live[channel], blocks.at_floor[channel]
        # A floor may be clipping, or a count of zero photons; a ceiling is always clipping.
        self._counting = narrow(narrow(live, ~blocks.at_ceiling[channel]), ~blocks.spiked[channel])
        self._unclipped = narrow(narrow(self._counting, ~blocks.barred[channel]), ~floor)
        self.is_silent = self._is_drawn(live, blocks.ties[channel])
        self._variance, self._pattern_scale = 0.0, 1.0
        self.is_textured = False  # even in its flattest blocks
        self._line_of_counts = None if self.is_silent else sparse_line(planes)
        if not self.is_silent:
            index = np.flatnonzero(self._unclipped)
            _, self._variance, error = self._measure(index)
            bound, has_plateau = self._subspace_bound(index)
            self.is_textured = error > _TEXTURED and not has_plateau
            if bound < 0.8 * self._variance:
                self._pattern_scale = bound / self._variance
            if error > _TEXTURED:  # no block may fit between the edges and the stars
                least = variance_of_small_blocks(planes, self._unit)
                if _FAR * least < self._variance * self._pattern_scale:
                    self._variance, self._pattern_scale = least, 1.0
                    self._counting = np.zeros_like(live)

    @property
    def is_sparse(self) -> bool:
        """Whether photons are so few that most pixels are empty."""
        return self._line_of_counts is not None

    def sigma(self) -> float:
        """Return the standard deviation of the noise, taken as uniform."""
        return self._unit * float(np.sqrt(self._variance * self._pattern_scale))

    def line(self, a: float | None = None, b: float | None = None) -> tuple[float, float]:
        """Return the variance's slope and intercept; one that is given is kept."""
        if a is None and b is None:
            if self._line_of_counts is not None:
                return self._line_of_counts
            a, b = self._above_zero(*self._line_from_skew or self._free_line)
            smear = self._smear(a * self._mean + b)
            return smear * a, smear * b
        if (a is not None and b is not None) or len(self._levels.level) == 0:
            return a or 0.0, b or 0.0
        slope, intercept = self._levels.fit(a, b)
        return max(slope, 0.0), intercept

    def bands(self, variance: np.ndarray) -> Bands:
        """Return each block's power over the `variance` that some model gives it."""
        # A fitted line is least sure near zero.
        usable = self._unclipped & (variance > max(np.median(variance) / 10, 0))
        variance = np.where(usable, variance, np.inf)
        powers = np.array([self._middle, self._fine, self._finest]) * self._unit**2 / variance
        return Bands(powers[0], powers[1], powers[2], usable)

    def rician_sigma(self) -> float:
        """Return the sigma of the complex noise, if the image is a magnitude."""
        points = self._levels
        if len(points.level) == 0:
            return 0.0
        sigmas = self.sigma() * np.geomspace(0.7, 2, 300)[:, None]
        predicted = rician_variance(points.level, sigmas)
        return float(sigmas[np.argmin(points.misfit(predicted)), 0])

    def is_speckle(self) -> bool:
        """Tell whether a variance that goes with the signal's square fits better than a line."""
        a, b = self._free_line

        def fits_better(points: Points) -> bool:
            if len(points.level) < 3 or points.level.min() <= 0:
                return False
            squares = np.outer(points.variance / points.level**2, points.level**2)
            return bool(points.misfit(squares).min() < points.misfit(a * points.level + b) - 1)

        return fits_better(self._levels) and fits_better(self._levels.untextured())

    def grows_with_signal(self) -> bool:
        """Tell whether the noise is that of photons, and rises enough for that to matter."""
        return bool(self._line_of_counts or self._line_is_evident or self._line_from_skew)

    @cached_property
    def _line_is_evident(self) -> bool:
        """Whether a rising line fits clearly better than a constant."""
        points, (a, b) = self._levels, self._free_line
        line = a * points.level + b
        if a == 0 or self._pattern_scale < 1 or line[-1] < _LEAST_RISE * line[0]:
            return False
        evidence = points.misfit(np.array(points.fit(0.0, None)[1])) - points.misfit(line)
        if evidence < 3 or len(points.untextured().level) < 2:
            return bool(evidence > 0) and self._spots_are_noisier()
        return self._is_not_clipping(a, b)

    def _above_zero(self, a: float, b: float) -> tuple[float, float]:
        """The line, turned about the last level if a flat block lies a photon below darkness."""
        darkest = self._mean[self._counting & (self._whole < 2 * self._variance)].min(
            initial=np.inf
        )
        if a == 0 or darkest + b / a > -a:
            return a, b
        last = self._levels.level[-1]
        a = max(float((a * last + b) / (last - darkest)), 0.0)
        return a, -a * float(darkest)

    def _is_not_clipping(self, a: float, b: float) -> bool:
        """Uniform noise that was clipped at black also rises, but only among the clipped blocks."""
        clear = self._points(self._unclipped)
        if len(clear.level) < 3:
            return True
        constant = np.array(clear.fit(0.0, None)[1])
        return bool(clear.misfit(a * clear.level + b) < clear.misfit(constant) + 1)

    @cached_property
    def _line_from_skew(self) -> tuple[float, float] | None:
        """The line whose gain is read from the flat background, if the levels do not belie it.

        The third moment of photon noise is the gain times its variance. That speaks where bright
        spots are too few or too small to measure, as in most frames of a video of cells.
        """
        points = self._levels
        flat = self._counting & (self._whole < 2 * self._variance)
        if self._line_is_evident or len(points.level) < 2 or not flat.any():
            return None
        pixels = (self._spectrum[flat] @ _GRAIN).astype(float)
        squares = np.square(pixels)
        variance = squares.mean() / np.square(_GRAIN).sum(axis=0).mean()
        third = np.mean(squares * pixels) / _GRAIN_SKEW
        if third <= 4 * np.sqrt(8 * variance**3 * self._overlap / pixels.size):
            return None
        a, b = points.fit(float(third / variance) * self._unit, None)
        brightest = np.quantile(self._mean[self._counting], 0.995)
        rises = a * brightest + b > _LEAST_RISE**0.5 * self.sigma() ** 2
        constant = np.array(points.fit(0.0, None)[1])
        fits = points.misfit(a * points.level + b) < points.misfit(constant) + 1
        return (a, b) if rises and fits and self._is_not_clipping(a, b) else None

    def _spots_are_noisier(self) -> bool:
        """Tell whether the bright blocks are smooth, and hold white noise above the background's.

        Stars and beads leave no bright block flat, so the points there carry little weight.
        """
        a, b = self._free_line
        bright = self._unclipped & (a * self._mean + b > 2 * self.sigma() ** 2)
        if bright.sum() < 2 * _FEWEST_BLOCKS * self._overlap:
            return False
        middle, fine, finest = np.median(
            [self._middle[bright], self._fine[bright], self._finest[bright]], axis=1
        )
        return bool(middle > 3 * fine and fine < 1.25 * finest and finest > 1.5 * self._variance)

    @cached_property
    def _levels(self) -> Points:
        return self._points(self._counting)

    @cached_property
    def _free_line(self) -> tuple[float, float]:
        a, b = self._levels.fit(None, None) if len(self._levels.level) >= 3 else (0.0, 0.0)
        return (a, b) if a > 0 else (0.0, self.sigma() ** 2)

    def _smear(self, variance: np.ndarray) -> float:
        """Return how much stronger the noise is at low frequencies than this block `variance`.

        A scanning detector is a little slow, which weakens the finest detail along the lines.
        Texture would show in both directions.
        """
        usable = self._counting & (variance > max(np.median(variance) / 5, 0))
        scale = (variance[usable] / self._unit**2)[:, None]
        coarse, down, across, corner = (np.square(self._spectrum[usable]) @ _CORNERS / scale).T
        flat = coarse < 1.5
        if not corner[flat].any():
            return 1.0
        weaker, stronger = sorted([down[flat].mean(), across[flat].mean()])
        chance = np.sqrt(4 * self._overlap / (9 * flat.sum()))
        texture = max(weaker - corner[flat].mean() - chance, 0)
        ratio = (stronger - 3 * texture) / max(weaker, corner[flat].mean())
        return float(min(ratio, 1.5)) if ratio > 1 + 3 * chance else 1.0

    def _is_drawn(self, live: np.ndarray, ties: np.ndarray) -> bool:
        """Tell whether most blocks that hold anything are edges or lines on a plain ground."""
        # Sparse photons also leave most pixels equal, but spread over the whole spectrum.
        plain = live & (ties > 0.5)
        power = np.square(self._spectrum[plain], dtype=float)
        peaked = np.mean(power**2, axis=1) > 4 * power.mean(axis=1) ** 2
        smooth = self._middle[plain] > 1.5 * self._fine[plain]
        return bool(np.sum(peaked | smooth) >= 0.6 * live.sum())

    def _subspace_bound(self, index: np.ndarray) -> tuple[float, bool]:
        """Bound the variance by the directions in which blocks vary least, and say if alike.

        A fine regular pattern leaves no block flat, but fills only a few directions, while noise
        fills them all (Pyatykh et al., 2013).
        """
        ordinary = index[self._middle[index] <= np.quantile(self._middle[index], 0.9)]
        spectrum = self._spectrum[ordinary]
        # Shifted copies of a block still steady a covariance, up to about ten of them.
        n_free = len(spectrum) * min(1, 10 / self._overlap)
        if n_free < 2 * len(ORDER):
            return np.inf, False
        powers = np.linalg.eigvalsh((spectrum.T @ spectrum).astype(float)) / len(spectrum)
        # Chance alone puts the lowest quarter this far down, by the Marchenko-Pastur law.
        chance = (1 - 0.68 * np.sqrt(len(ORDER) / n_free)) ** 2
        lowest, second = powers[: len(ORDER) // 4 * 2].reshape(2, -1).mean(axis=1) / [chance, 1]
        return max(float(lowest), 0.0), bool(second < 1.15 * lowest)

    def _points(self, chosen: np.ndarray) -> Points:
        """Measure the chosen blocks at each of some levels of brightness."""
        rows = []
        if not self.is_silent and self._pattern_scale > 0 and chosen.any():
            index = np.flatnonzero(chosen)
            fewest = 4 * _FEWEST_BLOCKS * self._overlap
            rows = [self._measure(index[part]) for part in by_level(self._mean[index], fewest)]
        level, variance, error = np.reshape([row for row in rows if row[1] > 0], (-1, 3)).T
        return Points(level, variance * self._pattern_scale * self._unit**2, error)

    def _measure(self, index: np.ndarray) -> tuple[float, float, float]:
        """Return level, variance and relative error from the flattest of the indexed blocks."""
        index = index[np.argsort(self._middle[index], kind="stable")]
        middle = self._middle[index]
        fewest = int(max(_FLATTEST_SHARE * len(index), _FEWEST_BLOCKS * self._overlap))
        # Keep the blocks that are no rougher than noise alone at the level found so far.
        count = len(index)
        running = np.cumsum(self._fine[index]) / np.arange(1, count + 1)
        for _ in range(8):
            smooth = int(np.searchsorted(middle, 1.1 * running[count - 1], side="right"))
            count = min(max(smooth, fewest), count)
        flat = index[:count]
        variance = running[count - 1]
        if variance == 0:
            return 0.0, 0.0, 1.0
        error = np.sqrt(2 * self._overlap / (FINE.sum() * count))
        # Even these may hold texture, which makes the measure less sure. It fades with frequency,
        # by about a third from the fine band to the finest, so its share can be taken out.
        excess = max(middle[:count].mean() / variance - 1, 0)
        finest = self._finest[flat].mean()
        fading = max(variance * (1 - error) - finest, 0)
        variance = max(variance - min(3 * fading, excess * variance), finest / 4)
        error = np.linalg.norm([error, _MODEL_ERROR, min(excess, 2) / 2])
        return self._mean[flat].mean(), variance, float(error)
