"""Measures a mosaic's variance, ``a * x + b``, across all its sites at once.

One site alone is a coarse sampling of the scene, in which fine texture looks like noise. But the
sites see the same texture. Patches that start on the same site therefore vary in only some
directions, which their principal components show, and the others hold the noise. Noise was first
read from such components by S. Pyatykh, J. Hesser and L. Zheng, "Image Noise Level Estimation by
Principal Component Analysis", IEEE TIP 22(2), 2013.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, optimize, special

from .._input.pattern import Pattern

_SIDES = 8, 6  # of a patch: the first of which there are enough
_PATCHES_PER_PIXEL = 6  # of a patch: the least from which components can be learnt
# Corners, as (row, column): a square of X-Trans's greens, and a diamond of Bayer's.
_PARALLELOGRAMS = ((0, 0), (0, 1), (1, 0), (1, 1)), ((0, 1), (1, 0), (1, 2), (2, 1))
_FEWEST_DIFFERENCES = 48
_SPOILT = 32  # times the variance that their median gives
# The levels that a slope was measured on: within so many sigmas, and so many spreads below a star.
_NARROW, _FAR = 2, 100
_FEW_PATCHES, _MOST_PATCHES = 2_000, 20_000
_ROUNDS = 3
_LEVELS = 8  # of brightness
_PILE = 2e-3  # a share of all pixels; so many at one end of the scale have been clipped
_CLIPPED = 2  # sigmas; a mean that is nearer to such an end has lost some of its noise

# Chosen on scikit-image's and scikit-learn's photographs.
_QUIET_SHARE = 1 / 3  # of the components: these measure the noise, and the others the texture
_WIDE_SHARE = 3 / 4  # enough of them that each colour has a part, however noisy it is
_FLAT_SHARE = 0.07  # of a level's patches count in full
_TEXTURE_POWER = 6  # a weight falls with this power of a patch's texture
_PURITY_POWER = 10  # and with this one of the texture in its level's flattest patches
_LEARNING_POWER = 0.1  # of the weights: components must know texture, but not serve edges alone
# The colours of one sensor share their noise, unless a white balance has scaled them. Texture and
# chance can make their variances seem to differ by almost this factor.
_MOST_ALIKE = 1.5

Line = tuple[np.ndarray, np.ndarray]  # a and b: one value each, or one per colour


def measure(samples: Sequence[np.ndarray], pattern: Pattern) -> tuple[Line, np.ndarray] | None:
    """The line, and each colour's mean; None if too few pixels vary."""
    for side in _SIDES:
        rows, columns = (np.arange(max(side, period)) % period for period in pattern.period)
        colours = np.array(pattern.colours)[rows][:, columns]
        values = _cut(samples, pattern, colours.shape)
        if len(values) >= _PATCHES_PER_PIXEL * colours.size:
            break
    else:
        return _constant_variance(samples, pattern)
    offset, unit = values.min(), np.ptp(values)
    for sloped in True, False:
        patches = _Patches((values - offset) / unit, colours.ravel(), sloped)
        for _ in range(_ROUNDS):
            patches.fit_line()
        if len(values) >= _FEW_PATCHES or not patches.extrapolates():
            break
    factors = patches.colour_factors()
    if apart := factors.max() > _MOST_ALIKE * factors.min():
        for _ in range(_ROUNDS):
            patches.factors = patches.factors * factors
            patches.fit_line()
            factors = patches.colour_factors()
    factors = patches.factors if apart else np.ones(1)
    a, b = factors * patches.a * unit, factors * patches.b * unit**2
    # In a small mosaic, one edge or hot pixel can spoil the components. It cannot spoil a median.
    typical = a * unit * patches.means.mean(axis=0) + b
    robust = _constant_variance(samples, pattern) if len(values) < _FEW_PATCHES else None
    if robust and typical.max() > _SPOILT * robust[0][1][0]:
        return robust
    return (a, b - a * offset), patches.means.mean(axis=0) * unit + offset


def _constant_variance(
    samples: Sequence[np.ndarray], pattern: Pattern
) -> tuple[Line, np.ndarray] | None:
    """One variance for the whole mosaic, from the median absolute mixed difference.

    It is taken over the flattest of the smallest parallelograms whose corners have one colour.
    That is Donoho and Johnstone's estimator (Biometrika 81(3), 1994) on a mosaic.
    """
    for corners in _PARALLELOGRAMS:
        found = [np.empty((2, 0))]
        for sample in samples:
            height, width = np.maximum(np.subtract(sample.shape[:2], np.max(corners, axis=0)), 0)
            (a, b, c, d), colours = zip(
                *(
                    (sample[y : y + height, x : x + width, 0], pattern.seen_from(y, x).colours)
                    for y, x in corners
                ),
                strict=True,
            )
            alike = np.tile(np.ptp(colours, axis=0) == 0, -(-np.array(a.shape) // pattern.period))
            both = np.array([np.hypot(a - d, b - c), abs((a - b) - (c - d)) / 2])
            found.append(both[:, alike[:height, :width] & np.isfinite(both[1])])
        gradients, differences = np.concatenate(found, axis=1)
        # Many zeros mean padding or sparse counts, of which a median says nothing.
        if len(differences) >= _FEWEST_DIFFERENCES and np.mean(differences == 0) < 0.3:
            median = np.median(differences[gradients <= np.quantile(gradients, 0.25)])
            variance = np.array([(median / special.ndtri(0.75)) ** 2])
            return (np.zeros(1), variance), np.zeros(pattern.n_colours)
    return None


def _cut(samples: Sequence[np.ndarray], pattern: Pattern, shape: tuple[int, ...]) -> np.ndarray:
    """Patches that start as the pattern does, as rows, from top to bottom."""
    down, across = pattern.period
    starts = [start for start in np.ndindex(down, across) if pattern.seen_from(*start) == pattern]
    found = [np.empty((0, *shape))]
    for sample in samples:
        if all(np.greater_equal(sample.shape[:2], shape)):
            windows = sliding_window_view(sample[..., 0], shape)
            fits = np.zeros(windows.shape[:2], bool)
            for y, x in starts:
                fits[y::down, x::across] = True
            places = np.argwhere(fits)
            count = min(len(places), 1 + _MOST_PATCHES // len(samples))
            found.append(windows[*places[np.linspace(0, len(places) - 1, count).astype(int)].T])
    values = np.concatenate(found).reshape(-1, shape[0] * shape[1])
    return values[np.ptp(values, axis=1) > 0]  # which NaN is not


class _Patches:
    """Patches with values from 0 to 1, and their variance so far: ``factors * (a * x + b)``."""

    def __init__(self, values: np.ndarray, colours: np.ndarray, sloped: bool) -> None:
        self.colours, self.members = colours, np.eye(colours.max() + 1)[colours]
        self.means = values @ self.members / self.members.sum(axis=0)
        self.detail = values - self.means[:, colours]
        self.basis = linalg.null_space(self.members.T)  # of what is left without the means
        self.headroom = np.column_stack([_headroom(values[:, own > 0]) for own in self.members.T])
        self.weights, self.factors = np.ones(len(values)), np.ones(self.means.shape[1])
        self.sloped = sloped
        self.a, self.b = 0.0, float(np.quantile(self.detail.var(axis=1), _FLAT_SHARE))

    def fit_line(self) -> None:
        variance, measured, mixing, texture = self._split(_QUIET_SHARE)
        self._weigh(variance, measured.sum(axis=1) / mixing.sum(axis=(1, 2)), texture)
        # Counted from the darkest level, neither parameter can be negative.
        darkest = self.means[self.weights > 1e-3 * self.weights.max()].min()
        shares = mixing.sum(axis=1) * self.factors / variance
        design = np.column_stack([np.sum(shares * (self.means - darkest), 1), shares.sum(1)])
        design[:, 0] *= self.sloped
        self.a, at_darkest = _regress(design, measured.sum(axis=1), self.weights)
        self.b = at_darkest - self.a * darkest

    def colour_factors(self) -> np.ndarray:
        """How many times more noise each colour has than the variance so far."""
        _, measured, mixing, _ = self._split(_WIDE_SHARE)
        weights = np.repeat(self.weights, len(self.factors))
        return _regress(np.concatenate(mixing), measured.ravel(), weights).clip(0.25, 4)

    def extrapolates(self) -> bool:
        """Whether the flat patches differ by little more than noise, while stars lie far above."""
        centre = np.average(self.means, 0, self.weights).mean()
        spread = np.sqrt(np.average((self.means - centre) ** 2, 0, self.weights).mean())
        narrow = spread**2 < _NARROW**2 * (self.a * centre + self.b)
        return bool(narrow and self.means.max() - centre > _FAR * spread)

    def _split(self, share: float) -> tuple[np.ndarray, ...]:
        """Part each patch into the quietest `share` of components, and the rest.

        Returns the variance of each patch's colours; in its units, their energy in the quiet
        part; how much each colour's noise adds to that of each; and the rest's mean square.
        """
        variance = self.factors * (self.a * self.means + self.b)
        variance = np.maximum(variance, 1e-3 * np.abs(variance).mean() + 1e-30)
        detail = (self.detail / np.sqrt(variance)[:, self.colours]) @ self.basis
        (count, n_colours), n_quiet = variance.shape, round(share * detail.shape[1])
        measured, texture = np.empty((count, n_colours)), np.empty(count)
        mixing = np.empty((count, n_colours, n_colours))
        # Components that were learnt on the very patches that they measure would read low.
        half = np.arange(count) * 8 // count % 2 == 0
        for own in half, ~half:
            others = detail[~own] * self.weights[~own, None] ** _LEARNING_POWER
            components = np.linalg.eigh(others.T @ others)[1]
            amounts, quiet = detail[own] @ components, self.basis @ components[:, :n_quiet]
            measured[own] = (amounts[:, :n_quiet] @ quiet.T) ** 2 @ self.members
            mixing[own] = self.members.T @ (quiet @ quiet.T) ** 2 @ self.members
            texture[own] = np.mean(amounts[:, n_quiet:] ** 2, axis=1)
        return variance, measured, mixing, texture

    def _weigh(self, variance: np.ndarray, noise: np.ndarray, texture: np.ndarray) -> None:
        """Favour the flattest patches of each brightness, and the levels that have flat ones."""
        usable = (self.headroom > _CLIPPED * np.sqrt(variance)).all(axis=1)
        usable |= usable.mean() < 0.1  # those are sparse counts, whose zeros are true
        order = np.flatnonzero(usable)[np.argsort(self.means[usable].sum(axis=1))]
        self.weights = np.zeros(len(usable))
        for part in np.array_split(order, _LEVELS):
            flat = np.quantile(texture[part], _FLAT_SHARE) + 1e-30
            own = np.maximum(texture[part] / flat, 1) ** -_TEXTURE_POWER
            purity = (own @ noise[part]) / (own @ texture[part] + 1e-30)
            self.weights[part] = own * np.clip(purity, 1e-3, 1) ** _PURITY_POWER


def _headroom(values: np.ndarray) -> np.ndarray:
    """How far each row's mean is from an end of the scale at which values pile up."""
    ends = [end for end in (values.min(), values.max()) if np.mean(values == end) > _PILE]
    return np.abs(values.mean(axis=1, keepdims=True) - ends).min(axis=1, initial=np.inf)


def _regress(design: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted least squares, with no negative coefficient."""
    root = np.sqrt(weights / weights.max())
    design = design * root[:, None]
    norms = np.linalg.norm(design, axis=0) + 1e-300
    return optimize.nnls(design / norms, target * root)[0] / norms
