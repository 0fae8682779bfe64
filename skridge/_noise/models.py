"""The paper's noise models. Each reduces to a variance for every pixel."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array
from .._utils.parametrised import Strategy
from .anscombe import Anscombe
from .stabiliser import Stabiliser

RandomState = int | np.random.Generator | np.random.RandomState | None


class Structure(NamedTuple):
    """What a built-in model says of its noise, beyond a variance for each value of the signal."""

    sigma: Any = None  # one, or one per channel, if it is the same at every pixel
    sigma_map: Array | None = None  # that of each pixel, if it depends on the position alone
    stabiliser: Stabiliser | None = None
    channel_correlation: np.ndarray | None = None  # (C, C)
    # For noise that is correlated within a slice. From the number of channels and a largest
    # lag r, it gives (C, C, 2r + 1, 2r + 1): the covariance at each lag, over `variance`.
    covariance: Callable[[int, int], np.ndarray] | None = None
    # (2, n): fairly even values of the mean of the channels, and the first channel's variance at
    # each. The other channels' are in proportion.
    curve: np.ndarray | None = None
    striped: bool = False  # whether that includes offsets of whole rows or columns
    components: np.ndarray | None = None  # (C, C): mixes noises that are unrelated at every offset


class NoiseModel(Strategy, ABC):
    """Base class of noise models: zero-mean noise, independent between pixels.

    A subclass defines :meth:`variance` and runs as fast as the built-in models. Store the
    constructor's arguments under their own names, so that they can be cloned and searched.

    Examples
    --------
    >>> import numpy as np
    >>> from skridge import NoiseModel
    >>> class Speckle(NoiseModel):
    ...     def __init__(self, strength=0.1):
    ...         self.strength = strength
    ...     def variance(self, signal):
    ...         return (self.strength * signal) ** 2
    >>> Speckle(0.5).variance(np.array([[2.0, 8.0]]))
    array([[ 1., 16.]])
    """

    _MAPS: tuple[str, ...] = ()  # the parameters that may have a value for each pixel

    @abstractmethod
    def variance(self, signal: Array) -> Array:
        """Return each pixel's noise variance, from its value.

        Parameters
        ----------
        signal : array of shape (H, W) or (H, W, C)
            An image or any tile of one, in its own units and in the backend's array type. In
            step 1 it is the noisy image, so it can be negative.

        Returns
        -------
        array
            Variances, shaped like `signal` or broadcastable to it. Their sum over each patch is
            kept above a small share of its typical value, so they need not be positive.
        """

    def _expected(self, clean: Array) -> Array:
        """The mean of the noisy image, given the `clean` one."""
        return clean

    def _is_complete(self) -> bool:
        """Whether no parameter is left to estimate."""
        return True

    def _check(self, image_shape: tuple[int, ...] | None = None) -> None:
        """Raise if a parameter is invalid, or does not suit an image of shape (H, W, C)."""

    def _structure(self) -> Structure:
        """Call :func:`structure`, which also heeds a subclass's own `variance`."""
        return Structure()

    def _require_complete(self) -> None:
        self._check()
        if not self._is_complete():
            raise ValueError(
                f"{self!r} has a parameter left to estimate. Give it, or use estimate_noise."
            )


class GaussianNoise(NoiseModel):
    """Additive Gaussian noise.

    Parameters
    ----------
    sigma : float or array, optional
        The standard deviation in the image's own units: one value, one per channel (C,), or one
        per pixel, as (H, W) or in the shape of one image. ``None`` estimates it.

    Examples
    --------
    >>> import numpy as np
    >>> from skridge import GaussianNoise
    >>> noisy = GaussianNoise(5).sample(np.zeros((200, 200)), random_state=0)
    >>> print(noisy.std().round(1))
    5.0
    """

    _MAPS = ("sigma",)

    def __init__(self, sigma: Any = None) -> None:
        self.sigma = sigma

    def variance(self, signal: Array) -> Array:
        """Return ``sigma ** 2`` in the shape of `signal`."""
        self._require_complete()
        signal = as_signal(signal)
        return arrays.namespace(signal).zeros_like(signal) + spread(self.sigma, signal) ** 2

    def sample(self, clean: Array, random_state: RandomState = None) -> Array:
        """Return `clean`, channels last, with this noise added.

        `random_state` is a seed or a NumPy generator.
        """
        self._require_complete()
        host = arrays.to_host(clean).astype(np.float64)
        noise = np.random.default_rng(random_state).standard_normal(host.shape)
        return arrays.asarray_like(host + spread(self.sigma, host) * noise, as_signal(clean))

    def _is_complete(self) -> bool:
        return self.sigma is not None

    def _check(self, image_shape: tuple[int, ...] | None = None) -> None:
        check_per_pixel("sigma", self.sigma, image_shape)

    def _structure(self) -> Structure:
        return Structure(self.sigma) if ndim(self.sigma) < 2 else Structure(sigma_map=self.sigma)


class LocalNoise(GaussianNoise):
    """What the name "local" stands for: Gaussian noise whose map of sigma is to be estimated."""


class PoissonNoise(NoiseModel):
    """Photon noise: each pixel is a count, so its variance equals its mean.

    Examples
    --------
    >>> import numpy as np
    >>> from skridge import PoissonNoise
    >>> counts = PoissonNoise().sample(np.full((200, 200), 9.0), random_state=0)
    >>> print(counts.std().round(1))
    3.0
    """

    def variance(self, signal: Array) -> Array:
        """Return `signal` itself."""
        return as_signal(signal)

    def sample(self, clean: Array, random_state: RandomState = None) -> Array:
        """Return counts whose means are `clean`.

        `random_state` is a seed or a NumPy generator.
        """
        return PoissonGaussianNoise(1.0, 0.0).sample(clean, random_state)

    def _structure(self) -> Structure:
        return Structure(stabiliser=Anscombe(1.0, 0.0))


class PoissonGaussianNoise(NoiseModel):
    """Photon and read noise together: the variance at a value ``x`` is ``a * x + b``.

    Parameters
    ----------
    a : float or array, optional
        The gain, in image units per photon: one value, one per channel, or a map as in
        :class:`GaussianNoise`. ``None`` estimates it.
    b : float or array, optional
        The variance at zero. It is negative when the detector adds a dark offset, which is
        usual in microscopy. ``None`` estimates it.

    Examples
    --------
    >>> import numpy as np
    >>> from skridge import PoissonGaussianNoise
    >>> PoissonGaussianNoise(a=2, b=-10).variance(np.array([[5.0, 55.0]]))
    array([[  0., 100.]])
    """

    _MAPS = "a", "b"

    def __init__(self, a: Any = None, b: Any = None) -> None:
        self.a = a
        self.b = b

    def variance(self, signal: Array) -> Array:
        """Return ``a * signal + b``."""
        self._require_complete()
        signal = as_signal(signal)
        return spread(self.a, signal) * signal + spread(self.b, signal)

    def sample(self, clean: Array, random_state: RandomState = None) -> Array:
        """Return a noisy copy of `clean`, channels last.

        A negative `b` is drawn as photon noise above a dark offset of ``-b / a``; values below
        that offset get no noise. `random_state` is a seed or a NumPy generator.
        """
        self._require_complete()
        generator = np.random.default_rng(random_state)
        host = arrays.to_host(clean).astype(np.float64)
        a, b = spread(self.a, host), spread(self.b, host)
        photons = np.fmax(a * host + np.minimum(b, 0), 0) / np.where(a > 0, a * a, np.inf)
        counts, dark = generator.poisson(photons), -np.minimum(b, 0) / np.where(a > 0, a, np.inf)
        noisy = np.where(photons > 0, dark + a * counts, host)  # equal counts are exactly equal
        noisy += np.sqrt(np.maximum(b, 0)) * generator.standard_normal(host.shape)
        return arrays.asarray_like(noisy, as_signal(clean))

    def _is_complete(self) -> bool:
        return self.a is not None and self.b is not None

    def _check(self, image_shape: tuple[int, ...] | None = None) -> None:
        check_per_pixel("a", self.a, image_shape)
        check_per_pixel("b", self.b, image_shape, signed=True)

    def _structure(self) -> Structure:
        if max(ndim(self.a), ndim(self.b)) >= 2:
            return Structure()  # a transform for each pixel would print the maps onto the scene
        return Structure(stabiliser=Anscombe(self.a, self.b))


def is_known(model: NoiseModel | None) -> TypeGuard[NoiseModel]:
    """Whether nothing about the noise is left to estimate."""
    return model is not None and model._is_complete()


def structure(model: NoiseModel) -> Structure:
    """What is known of a complete `model`. A subclass's own `variance` is never bypassed."""
    found = model._structure()
    if has_own_variance(model):
        return found._replace(sigma=None, sigma_map=None, stabiliser=None, curve=None)
    return found


def has_own_variance(model: NoiseModel) -> bool:
    """Whether a user's subclass has replaced `variance`, so that no shortcut may stand for it."""
    owner = next(cls for cls in type(model).__mro__ if "_structure" in vars(cls))
    return not model._inherits("variance", owner)


def model_variance(model: NoiseModel, signal: Array) -> Array:
    """Ask `model` for the variance of `signal` (..., W, C), which must be finite."""
    xp, (width, channels) = arrays.namespace(signal), signal.shape[-2:]
    if any(ndim(getattr(model, name)) == 4 for name in model._MAPS):  # laid out for this signal
        return model.variance(signal)
    rows = xp.reshape(signal, (-1, width) if channels == 1 else (-1, width, channels))
    variance = arrays.asarray_like(model.variance(rows), rows)
    try:
        return xp.reshape(xp.broadcast_to(variance, rows.shape), signal.shape)
    except (ValueError, RuntimeError):
        raise ValueError(
            f"{type(model).__name__}.variance must return one value for each pixel of its "
            f"argument, of shape {tuple(rows.shape)}; got shape {tuple(variance.shape)}."
        ) from None


def check_parameter(name: str, value: Any, max_ndim: int, signed: bool = False) -> tuple[int, ...]:
    """Raise unless `value` holds finite numbers, by default none negative; return its shape."""
    if isinstance(value, float | int) and not isinstance(value, bool) and 0 <= value < 1e18:
        return ()
    wanted = f"{name} must be a finite{'' if signed else ', non-negative'} number or array of them"
    try:
        array = value if arrays.is_array(value) else np.asarray(value)
    except ValueError:
        raise ValueError(f"{wanted}; got a ragged sequence.") from None
    if arrays.is_lazy(array) and array.ndim >= 2:  # its chunks are checked as they are used
        return tuple(array.shape)
    if array.ndim < 2:
        array = arrays.to_host(array)
    xp = arrays.namespace(array)
    got = repr(value) if array.ndim < 2 else "an array with other values"
    if not xp.isdtype(array.dtype, ("integral", "real floating")):
        raise TypeError(f"{wanted}; got {got}.")
    if array.ndim > max_ndim or 0 in array.shape:
        raise ValueError(f"{name} cannot have shape {tuple(array.shape)}.")
    with arrays.on_device_of(array):
        if not xp.all(xp.isfinite(array)) or (not signed and xp.any(array < 0)):
            raise ValueError(f"{wanted}; got {got}.")
    return tuple(array.shape)


def check_per_channel(
    name: str, value: Any, image_shape: tuple[int, ...] | None, signed: bool = False
) -> None:
    """Raise unless `value` is None, one number, or one for each channel of an image (H, W, C)."""
    shape = () if value is None else check_parameter(name, value, max_ndim=1, signed=signed)
    if image_shape is not None and shape not in ((), image_shape[2:]):
        raise ValueError(
            f"{name} has {shape[0]} values, but the image has {image_shape[2]} channel(s)."
        )


def check_per_pixel(
    name: str, value: Any, image_shape: tuple[int, ...] | None, signed: bool = False
) -> None:
    """As `check_per_channel`, but `value` may also be a map."""
    shape = () if value is None else check_parameter(name, value, max_ndim=4, signed=signed)
    if image_shape is not None and shape not in ((), image_shape[2:], image_shape[:2], image_shape):
        raise ValueError(
            f"{name} has shape {shape}, but an image of {image_shape[0]}x{image_shape[1]} "
            f"pixels and {image_shape[2]} channel(s) takes one number, or an array of shape "
            f"{image_shape[2:]}, {image_shape[:2]} or that of the image."
        )


def ndim(value: Any) -> int:
    return int(value.ndim) if arrays.is_array(value) else np.ndim(value)


def as_signal(signal: Any) -> Array:
    if not arrays.is_array(signal) or isinstance(signal, np.generic):
        signal = np.asarray(signal)
    xp = arrays.namespace(signal)
    if signal.dtype in (xp.float32, xp.float64):
        return signal
    with arrays.on_device_of(signal):
        return xp.astype(signal, arrays.widest_float(signal))


def spread(parameter: Any, signal: Array) -> Array:
    """A parameter as an array that broadcasts against `signal`, whose channels are last."""
    value = arrays.asarray_like(parameter, signal)
    per_pixel = value.ndim == 2 and signal.ndim > 2 and signal.shape[-3:-1] == value.shape
    if per_pixel and (signal.shape[-2:] != value.shape or signal.shape[-1] <= 4):
        return value[..., None]
    return value[..., 0] if value.ndim == 3 and signal.ndim == 2 else value
