"""The model of noise that is not white."""

import copy
from typing import Any, Self

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array
from . import autocovariance as lags
from .anscombe import Anscombe
from .models import NoiseModel, RandomState, Structure, as_signal, check_parameter, ndim, spread

_LONGEST_SHOWN = 25


class CorrelatedNoise(NoiseModel):
    """Noise that neighbouring pixels, or the channels of a pixel, have in common.

    Demosaicing, resampling, compression and scanning all leave such noise. With an
    `autocovariance` or `stripes` it is filtered by its spectrum. With neither it is filtered as
    white noise of standard deviation `sigma`.

    Parameters
    ----------
    sigma : float or array of shape (C,), optional
        The scale of the noise, in the image's own units. Raise it for a smoother result.
        ``None`` estimates it, with every other parameter that is ``None``. The estimate is the
        sigma of white noise that is as strong at the scales where the noise competes with the
        image, which is usually more than the standard deviation of a single pixel.
    autocovariance : array of shape (h, w) or (C, h, w), optional
        The covariance of a pixel with its neighbours, in units of ``sigma ** 2``: one for all
        channels, or one each. It is centred, so its sides are odd.
    stripes : array of shape (2,) or (C, 2), optional
        The standard deviations of an offset that each row has, and of one that each column has, in
        units of `sigma`. They add to the rest of the noise.
    channel_correlation : array of shape (C, C), optional
        The correlation of the noise between channels.
    components : array of shape (C, C), optional
        For colour components, such as luminance and chrominance, that each have a spectrum of
        their own. `autocovariance` and `stripes` then describe independent noises ``n[j]``, and
        channel ``c`` has the noise ``sigma[c] * sum(components[c, j] * n[j])``.
    slope, level : float or array of shape (C,), optional
        For photon noise, whose variance at a value ``x`` is ``sigma ** 2 + slope * (x - level)``.
    curve : array of shape (2, n) or (C, 2, n), optional
        In place of a slope: rising values, and what multiplies the variance at each. It is linear
        between them and level beyond. A single curve follows the mean of a pixel's channels.

    Examples
    --------
    >>> import numpy as np
    >>> from skridge import CorrelatedNoise
    >>> streaks = CorrelatedNoise.from_kernel([[3, 4]])
    >>> print(np.round(streaks.sigma, 2), np.round(streaks.autocovariance, 2))
    5.0 [[0.48 1.   0.48]]
    >>> print(streaks.sample(np.zeros((300, 300)), random_state=0).std().round(1))
    5.0
    """

    _MAPS = "sigma", "slope"  # for noise that changes in time, as (D, 1, 1, C)

    def __init__(
        self,
        sigma: Any = None,
        autocovariance: Any = None,
        stripes: Any = None,
        *,
        channel_correlation: Any = None,
        components: Any = None,
        slope: Any = None,
        level: Any = None,
        curve: Any = None,
    ) -> None:
        self.sigma = sigma
        self.autocovariance = autocovariance
        self.stripes = stripes
        self.channel_correlation = channel_correlation
        self.components = components
        self.slope = slope
        self.level = level
        self.curve = curve

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        """Show the shape alone of an autocovariance that would fill the screen."""
        if np.size(self.autocovariance) <= _LONGEST_SHOWN:
            return str(super().__repr__(N_CHAR_MAX))
        shown = copy.copy(self)
        shown.autocovariance = "x".join(map(str, np.shape(self.autocovariance))) + " values"
        return shown.__repr__(N_CHAR_MAX)

    @classmethod
    def from_kernel(cls, kernel: Any) -> Self:
        """Return the model of white noise of variance 1 that was convolved with `kernel`.

        `kernel` has the shape (h, w), or (C, h, w) for one in each channel.
        """
        return cls._from_covariance(lags.of_kernel(_planes("kernel", kernel)))

    @classmethod
    def from_spectrum(cls, power: Any) -> Self:
        """Return the model of noise with this power spectrum.

        `power` is the mean of ``abs(fft2(noise)) ** 2 / noise.size``, with the zero frequency
        first. Its shape is (H, W), or (C, H, W) for one in each channel. The ``bm3d`` package's
        spectrum is this times ``noise.size``.
        """
        return cls._from_covariance(*lags.of_spectrum(_planes("power", power)))

    @classmethod
    def _from_covariance(cls, covariance: np.ndarray, stripes: np.ndarray | None = None) -> Self:
        variance = lags.resized(covariance, 0)[..., 0]
        if stripes is not None:
            variance = variance + stripes.sum(axis=-1, keepdims=True)
        unit = np.where(variance > 0, variance, 1)
        return cls(
            np.sqrt(variance[..., 0]).tolist(),
            covariance / unit[..., None],
            None if stripes is None else np.sqrt(stripes / unit).tolist(),
        )

    def variance(self, signal: Array) -> Array:
        """Return ``sigma ** 2``, as `slope` or `curve` changes it, in the shape of `signal`."""
        self._require_complete()
        signal = as_signal(signal)
        variance = spread(self.sigma, signal) ** 2 + arrays.namespace(signal).zeros_like(signal)
        if self.slope is not None:
            variance += spread(self.slope, signal) * (signal - spread(_host(self.level), signal))
        return variance if self.curve is None else variance * _follow(_host(self.curve), signal)

    def sample(self, clean: Array, random_state: RandomState = None) -> Array:
        """Return `clean`, (H, W) or (..., H, W, C), with Gaussian noise of this kind added.

        `random_state` is a seed or a NumPy generator.
        """
        host = arrays.to_host(clean).astype(np.float64)
        if host.ndim < 2:
            raise ValueError(f"clean must be an image; got shape {host.shape}.")
        image = np.atleast_3d(host)
        self._check(image.shape[-3:])
        sigma = np.sqrt(np.fmax(self.variance(image), 0))
        generator = np.random.default_rng(random_state)
        *count, height, width, channels = image.shape
        own, stripes = self._own_noise(channels)
        outside, inside = self._mixing(channels)

        def white(*shape: int) -> np.ndarray:
            drawn = generator.standard_normal((*count, *shape, channels))
            return np.moveaxis(drawn @ inside.T, -1, -3)

        padding = max(own.shape[-2:]) // 2  # or opposite borders would be correlated
        noise = lags.colour(white(height + 2 * padding, width + 2 * padding), own)
        noise = noise[..., :height, :width]
        for axis, shape in enumerate([(height, 1), (1, width)]):
            noise += stripes[:, axis, None, None] * white(*shape)
        noisy = image + sigma * (np.moveaxis(noise, -3, -1) @ outside.T)
        return arrays.asarray_like(noisy.reshape(host.shape), as_signal(clean))

    def _is_complete(self) -> bool:
        return self.sigma is not None

    def _check(self, image_shape: tuple[int, ...] | None = None) -> None:
        shapes = {
            name: check(name, getattr(self, name))
            for name, check in _CHECKS.items()
            if getattr(self, name) is not None
        }
        if self.slope is not None and self.curve is not None:
            raise ValueError("slope and curve both say how the noise follows the signal; give one.")
        sizes = {name: shape[0] for name, shape in shapes.items() if shape}
        for name, size in sizes.items():
            if image_shape is not None and size != image_shape[-1]:
                raise ValueError(
                    f"{name} is for {size} channels, but the image has {image_shape[-1]}."
                )
        if len(set(sizes.values())) > 1:
            raise ValueError(f"These parameters are for different numbers of channels: {sizes}.")

    def _structure(self) -> Structure:
        correlation = None if self.channel_correlation is None else _host(self.channel_correlation)
        if correlation is None and self.components is not None:
            products = _host(self.components) @ _host(self.components).T
            correlation = products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
        known = Structure(channel_correlation=correlation)
        if self.autocovariance is not None or self.stripes is not None:
            components = None if self.components is None else _host(self.components)
            known = known._replace(covariance=self._covariance, components=components)
            known = known._replace(striped=bool(_host(self.stripes).any()))
        if ndim(self.sigma) == 4:
            uniform = self.slope is None and self.curve is None
            return known._replace(sigma_map=self.sigma if uniform else None)
        if self.slope is not None:
            slope = _host(self.slope)
            floor = _host(self.sigma) ** 2 - slope * _host(self.level)
            return known._replace(stabiliser=Anscombe(slope, floor))
        if self.curve is None:
            return known._replace(sigma=self.sigma)
        curve = _host(self.curve) * [[1], [_host(self.sigma).flat[0] ** 2]]
        even = curve.ndim == 2 and np.all(500 * np.diff(curve[0]) > np.ptp(curve[0]))
        return known._replace(curve=curve) if even else known

    def _covariance(self, channels: int, max_lag: int) -> np.ndarray:
        """Between any two channels at each lag, (C, C, lags down, lags across), over sigma."""
        own, stripes = self._own_noise(channels)
        outside, inside = self._mixing(channels)
        shared = inside @ inside.T
        pairs = np.argwhere(np.abs(shared) > 1e-12)
        result = np.zeros((channels, channels, 2 * max_lag + 1, 2 * max_lag + 1))
        for c, d in pairs:
            result[c, d] = lags.resized(lags.between(own[c], own[d]), max_lag)
        result[:, :, max_lag, :] += np.outer(stripes[:, 0], stripes[:, 0])[..., None]
        result[:, :, :, max_lag] += np.outer(stripes[:, 1], stripes[:, 1])[..., None]
        result *= shared[..., None, None]
        if self.components is None:
            return result
        return np.einsum("cj,dj,jjyx->cdyx", outside, outside, result)

    def _own_noise(self, channels: int) -> tuple[np.ndarray, np.ndarray]:
        """The autocovariance (C, h, w) and the stripes (C, 2) of each channel or component."""
        own = _host([[1]] if self.autocovariance is None else self.autocovariance)
        return (
            np.broadcast_to(own, (channels, *own.shape[-2:])),
            np.broadcast_to(_host(self.stripes), (channels, 2)),
        )

    def _mixing(self, channels: int) -> tuple[np.ndarray, np.ndarray]:
        """How the channels are mixed after each is given its spectrum, and how before."""
        identity = np.eye(channels)
        if self.components is not None:
            return _host(self.components), identity
        if self.channel_correlation is None:
            return identity, identity
        return identity, np.linalg.cholesky(_host(self.channel_correlation))


def _follow(curve: np.ndarray, signal: Array) -> Array:
    """The factor that `curve` gives `signal`, as a sum of ramps: the array API has no interp."""
    xp = arrays.namespace(signal)
    if curve.ndim == 2 and signal.ndim > 2:
        signal = signal @ arrays.asarray_like(
            np.full((signal.shape[-1], 1), 1 / signal.shape[-1]), signal
        )
    values, factors = np.moveaxis(curve, (-2, -1), (0, 1))
    result = spread(factors[0], signal) + xp.zeros_like(signal)
    for start, run, rise in zip(
        values, np.diff(values, axis=0), np.diff(factors, axis=0), strict=False
    ):
        ramp = arrays.clip((signal - spread(start, signal)) / spread(run, signal), 0, 1)
        result += spread(rise, signal) * ramp
    return result


def _host(value: Any) -> np.ndarray:
    return arrays.to_host(0 if value is None else value).astype(np.float64)


def _planes(name: str, value: Any) -> np.ndarray:
    shape = check_parameter(name, value, max_ndim=3, signed=True)
    if len(shape) < 2:
        raise ValueError(f"{name} must have shape (h, w) or (C, h, w); got {shape}.")
    return _host(value)


# Each check raises, or returns ``(C,)`` for a value that is for C channels and ``()`` otherwise.


def _check_numbers(name: str, value: Any) -> tuple[int, ...]:
    if arrays.is_array(value) and value.ndim == 4 and value.shape[1:3] == (1, 1):  # for each frame
        return check_parameter(name, value, max_ndim=4)[:0]
    return check_parameter(name, value, max_ndim=1, signed=name == "level")


def _check_autocovariance(name: str, value: Any) -> tuple[int, ...]:
    planes = _planes(name, value)
    lags.check(planes)
    return planes.shape[:-2]


def _check_stripes(name: str, value: Any) -> tuple[int, ...]:
    shape = check_parameter(name, value, max_ndim=2)
    if shape[-1:] != (2,):
        raise ValueError(
            f"{name} must hold two sigmas, of a row's offset and of a column's; got {value!r}."
        )
    return shape[:-1]


def _check_curve(name: str, value: Any) -> tuple[int, ...]:
    curve = _planes(name, value)
    if (
        curve.shape[-2] != 2
        or np.any(np.diff(curve[..., 0, :]) <= 0)
        or curve[..., 1, :].min() <= 0
    ):
        raise ValueError(
            f"{name} must hold a row of rising values and a row of positive factors; got {value!r}."
        )
    return curve.shape[:-2]


def _check_components(name: str, value: Any) -> tuple[int, ...]:
    shape = check_parameter(name, value, max_ndim=2, signed=True)
    if len(shape) != 2 or np.linalg.matrix_rank(_host(value)) < max(shape):
        raise ValueError(f"{name} must be a square matrix that can be inverted; got {value!r}.")
    return shape[:1]


def _check_correlation(name: str, value: Any) -> tuple[int, ...]:
    shape = check_parameter(name, value, max_ndim=2, signed=True)
    matrix = _host(value)
    if not (
        len(shape) == 2
        and shape[0] == shape[1]
        and np.allclose(matrix, matrix.T)
        and np.allclose(np.diag(matrix), 1)
        and np.linalg.eigvalsh(matrix)[0] > 0
    ):
        raise ValueError(
            "channel_correlation must be a symmetric, positive definite matrix with ones on its "
            f"diagonal; got {matrix.tolist()}."
        )
    return shape[:1]


_CHECKS = {
    "sigma": _check_numbers,
    "autocovariance": _check_autocovariance,
    "stripes": _check_stripes,
    "channel_correlation": _check_correlation,
    "components": _check_components,
    "slope": _check_numbers,
    "level": _check_numbers,
    "curve": _check_curve,
}
