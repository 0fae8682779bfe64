"""Noise in the magnitude of a complex signal: MR images, and radar, ultrasound and OCT."""

import functools
import math
from typing import Any

import numpy as np
from scipy import special, stats

from .._utils import arrays
from .._utils.arrays import Array
from .._utils.smoothing import blur, padded, steps_for
from .models import (
    NoiseModel,
    RandomState,
    Structure,
    as_signal,
    check_per_channel,
    check_per_pixel,
    ndim,
    spread,
)
from .stabiliser import Stabiliser

# In units of sigma. Rice's law is tabulated up to here; beyond, it is Gaussian but for a shift.
_TABLE_END, _TABLE_SIZE = 16.0, 513
# z + _LIFT * z^2 / (z^2 + _KNEE) has a standard deviation within 8 % of 1 under Rice's law.
_LIFT, _KNEE = 1.2, 0.75
_SLICE_AXES = -3, -2
_SPECKLE_LIFT = 0.15  # of the local level, at one look
_LEVEL_STEPS = 1, 1, 2, 3
_LEVEL_CAP = 4  # times the darkest pair of opposite neighbours, which speckle alone seldom reaches
_ALLOWANCE = 1.3  # for the error of the denoised image, against which a point target stands out


class RicianNoise(NoiseModel):
    """The noise of an MR magnitude image: Gaussian in the real and the imaginary part.

    Taking the magnitude makes dark areas read too bright. The denoised image is free of that bias.

    Parameters
    ----------
    sigma : float or array, optional
        The standard deviation of each part, in the image's own units: one value, one per channel,
        or a map as in :class:`GaussianNoise`, for parallel imaging. ``None`` estimates it.

    Examples
    --------
    >>> import numpy as np
    >>> from skridge import RicianNoise
    >>> print(RicianNoise(10).sample(np.zeros((200, 200)), random_state=0).mean().round(1))
    12.5
    """

    _MAPS = ("sigma",)

    def __init__(self, sigma: Any = None) -> None:
        self.sigma = sigma

    def variance(self, signal: Array) -> Array:
        """Return the variance of the magnitude, where the clean magnitude is `signal`."""
        self._require_complete()
        signal = as_signal(signal)
        sigma = spread(self.sigma, signal)
        ratio = abs(signal) / arrays.namespace(signal).where(sigma > 0, sigma, 1.0)
        return sigma**2 * _look_up(_rice_tables()[0], ratio)

    def sample(self, clean: Array, random_state: RandomState = None) -> Array:
        """Return the magnitude of `clean`, channels last, plus complex noise.

        `random_state` is a seed or a NumPy generator.
        """
        self._require_complete()
        host = arrays.to_host(clean).astype(np.float64)
        parts = np.random.default_rng(random_state).standard_normal((2, *host.shape))
        real, imaginary = spread(self.sigma, host) * parts
        return arrays.asarray_like(np.hypot(host + real, imaginary), as_signal(clean))

    def _expected(self, clean: Array) -> Array:
        variance = self.variance(clean)
        squares = clean**2 + 2 * spread(self.sigma, variance) ** 2
        return arrays.namespace(variance).sqrt(squares - variance)

    def _is_complete(self) -> bool:
        return self.sigma is not None

    def _check(self, image_shape: tuple[int, ...] | None = None) -> None:
        check_per_pixel("sigma", self.sigma, image_shape)

    def _structure(self) -> Structure:
        if ndim(self.sigma) >= 2:
            return Structure(sigma_map=self.sigma, stabiliser=_RiceMapStabiliser(self.sigma))
        return Structure(stabiliser=_RiceStabiliser(self.sigma))


class SpeckleNoise(NoiseModel):
    """Speckle: each intensity is multiplied by a gamma variable of mean 1.

    The image must hold intensities: square an amplitude, and undo a scale in decibels. The
    denoised image keeps the mean.

    Parameters
    ----------
    looks : float or array of shape (C,), optional
        The equivalent number of looks. The variance at an intensity ``x`` is ``x ** 2 / looks``.
        ``None`` estimates it.

    Examples
    --------
    >>> import numpy as np
    >>> from skridge import SpeckleNoise
    >>> SpeckleNoise(looks=4).variance(np.array([[2.0, 10.0]]))
    array([[ 1., 25.]])
    """

    def __init__(self, looks: Any = None) -> None:
        self.looks = looks

    def variance(self, signal: Array) -> Array:
        """Return ``signal ** 2 / looks``."""
        self._require_complete()
        signal = as_signal(signal)
        return signal**2 / spread(self.looks, signal)

    def sample(self, clean: Array, random_state: RandomState = None) -> Array:
        """Return `clean`, channels last, with speckle.

        `random_state` is a seed or a NumPy generator.
        """
        self._require_complete()
        host = arrays.to_host(clean).astype(np.float64)
        looks = spread(self.looks, host)
        speckle = np.random.default_rng(random_state).gamma(looks, 1 / looks, host.shape)
        return arrays.asarray_like(host * speckle, as_signal(clean))

    def _is_complete(self) -> bool:
        return self.looks is not None

    def _check(self, image_shape: tuple[int, ...] | None = None) -> None:
        check_per_channel("looks", self.looks, image_shape)
        if self.looks is not None and not np.all(arrays.to_host(self.looks) > 0):
            raise ValueError(f"looks must be above zero; got {self.looks!r}.")

    def _structure(self) -> Structure:
        return Structure(stabiliser=_Logarithm(self.looks))


class _RiceStabiliser(Stabiliser):
    """Foi's scheme (ISBI 2011): stabilise, denoise, and invert the transform's expected value."""

    required = True

    def __init__(self, sigma: Any) -> None:
        sigma = arrays.to_host(sigma).astype(np.float64)
        self.sigma, self.unit = 1.0 * (sigma > 0), np.where(sigma > 0, sigma, 1)

    def forward(self, y: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            z = y / arrays.asarray_like(self.unit, y)
            return arrays.namespace(y).where(z >= 0, _lifted(z), math.nan)

    def inverse(self, d: Array) -> Array:
        squares = (d - _LIFT) ** 2 + _look_up(_rice_tables()[1], d)
        clean = arrays.namespace(d).sqrt(arrays.clip(squares, 0, math.inf))
        return clean * arrays.asarray_like(self.unit, d)


class _RiceMapStabiliser(Stabiliser):
    """The same at each pixel, but scaled back by its sigma, so the map leaves no mark on tissue.

    The noise that is left is Gaussian with that map.
    """

    required, sigma = True, None

    def __init__(self, sigma_map: Array) -> None:
        self.sigma_map, self.unit = sigma_map, _RiceStabiliser(1.0)

    def forward(self, y: Array) -> Array:
        sigma = self._positive(y)
        return (self.unit.forward(y / sigma) - _LIFT) * sigma

    def inverse(self, d: Array) -> Array:
        sigma = self._positive(d)
        return self.unit.inverse(d / sigma + _LIFT) * sigma

    def _positive(self, like: Array) -> Array:
        """A pixel without noise counts as missing, so it comes back as it was."""
        sigma = arrays.asarray_like(self.sigma_map, like)
        return arrays.namespace(like).where(sigma > 0, sigma, math.nan)


class _Logarithm(Stabiliser):
    """The logarithm, after adding a little of the local level.

    Speckle's darkest pixels have logarithms so far down that they would be kept as black dots.
    """

    required = True
    halo = sum(steps_for(12)) + sum(_LEVEL_STEPS) + 3

    def __init__(self, looks: Any) -> None:
        looks = arrays.to_host(looks).astype(np.float64)
        self.lift = _SPECKLE_LIFT / looks
        shares = ((np.arange(400) + 0.5) / 400).reshape(-1, *(1,) * looks.ndim)
        level = np.exp(special.digamma(looks))  # the geometric mean
        law = np.log((special.gammaincinv(looks, shares) + self.lift * level) / looks)
        self.sigma, self.bias = law.std(axis=0), law.mean(axis=0)
        self.brightest = (
            _ALLOWANCE * special.gammainccinv(looks, 1e-6) / looks
        )  # over the clean value

    def forward(self, y: Array) -> Array:
        xp = arrays.namespace(y)
        positive = (y > 0) & xp.isfinite(y)
        logarithm = xp.log(xp.where(positive, y, 1.0))
        level, known = blur(logarithm, _LEVEL_STEPS, _SLICE_AXES), positive
        if not xp.all(positive):
            share = xp.astype(positive, y.dtype)
            level /= arrays.clip(blur(share, _LEVEL_STEPS, _SLICE_AXES), 1e-6, 1)
            # Among positive pixels a zero is dark speckle, rounded down. An area of them is blank.
            known = positive | ((y == 0) & (blur(share, [1], _SLICE_AXES) > 0.3))
        # On the dark side of an edge the blur is far too bright, but one line through the pixel
        # has both its ends on that side.
        around = _ring(xp.where(positive, y, math.inf), 1)
        side = functools.reduce(xp.minimum, map(xp.maximum, around[:4], reversed(around)))
        lift = arrays.asarray_like(self.lift, y) * xp.minimum(xp.exp(level), _LEVEL_CAP * side)
        return xp.log(xp.where(known, y + lift, math.nan))

    def inverse(self, d: Array) -> Array:
        return arrays.namespace(d).exp(d - arrays.asarray_like(self.bias, d))

    def correct(self, denoised: Array, y: Array) -> Array:
        """Give each area its mean back, as smoothing a logarithm darkens it; keep point targets."""
        xp, steps = arrays.namespace(y), steps_for(12)
        # The filter keeps most of a bright target's logarithm, so its surroundings count too.
        background = xp.minimum(denoised, functools.reduce(xp.maximum, _ring(denoised, 2)))
        background = xp.where(background > 0, background, denoised)
        target = y > arrays.asarray_like(self.brightest, y) * background
        known = xp.isfinite(y) & (denoised > 0) & ~target
        images = [xp.where(known, image, 0.0) for image in (y, denoised)]
        cap = 30 * blur(images[1], steps, _SLICE_AXES)  # or a bright object would get a halo
        wanted, held = (blur(xp.minimum(image, cap), steps, _SLICE_AXES) for image in images)
        denoised = denoised * xp.where(known, wanted / xp.where(known, held, 1.0), 1.0)
        return xp.where(target, y, denoised)


def _ring(images: Array, radius: int) -> list[Array]:
    """Each pixel's neighbours on a square of this `radius`, row by row."""
    wide = padded(images, radius, (-3, -2), "reflect")
    height, width = images.shape[-3:-1]
    return [
        wide[..., top : top + height, left : left + width, :]
        for top, left in np.ndindex(2 * radius + 1, 2 * radius + 1)
        if top % (2 * radius) == 0 or left % (2 * radius) == 0
    ]


def _lifted(z: Array) -> Array:
    return z + _LIFT - _LIFT * _KNEE / (z * z + _KNEE)


@functools.cache
def _rice_tables() -> tuple[np.ndarray, np.ndarray]:
    """The variance by clean magnitude; and that magnitude's square, less ``(d - _LIFT) ** 2``, by
    the expected value d of `_lifted`. Both tend to constants.
    """
    clean, z = np.linspace(0, _TABLE_END, _TABLE_SIZE), np.linspace(0, _TABLE_END + 8, 1200)
    law = stats.rice.pdf(z, clean[:, None])
    law /= law.sum(axis=1, keepdims=True)
    squares = np.interp(clean, law @ _lifted(z), clean**2)
    return law @ z**2 - (law @ z) ** 2, squares - (clean - _LIFT) ** 2


def _look_up(table: np.ndarray, x: Array) -> Array:
    """Interpolate in a `table` that runs from 0 to _TABLE_END, and is level beyond."""
    xp, values = arrays.namespace(x), arrays.asarray_like(table, x)
    place = arrays.clip(xp.where(xp.isnan(x), 0.0, x) / _TABLE_END, 0, 1) * (_TABLE_SIZE - 1.001)
    index = xp.astype(place, arrays.arange(1, x).dtype)
    low, high = arrays.take(values, index, 0), arrays.take(values, index + 1, 0)
    return low + (high - low) * (place - xp.floor(place))
