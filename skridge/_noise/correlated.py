"""The model of noise that is not white."""

from typing import Any

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array
from .anscombe import Anscombe
from .models import NoiseModel, Structure, as_signal, check_parameter, spread


class CorrelatedNoise(NoiseModel):
    """Noise that neighbouring pixels, or the channels of a pixel, have in common.

    Demosaicing, resampling and compression all leave such noise. It is filtered as white noise
    of the strength it has at the coarse scales where it competes with the picture. That is
    more than the deviation of a single pixel.

    Parameters
    ----------
    sigma : float or array of shape (C,), optional
        The deviation to filter with, in the image's own units. Raise it for a smoother result.
        ``None`` estimates it.
    channel_correlation : array of shape (C, C), optional
        The correlation of the noise between channels. ``None`` estimates it if `sigma` is
        estimated, and otherwise means that there is none.
    slope, level : float or array of shape (C,), optional
        For photon noise, whose variance at a value ``x`` is ``sigma ** 2 + slope * (x - level)``.
        ``None`` estimates them if `sigma` is estimated and the noise grows in that way, and
        otherwise means zero.

    Examples
    --------
    >>> import numpy as np
    >>> from skridge import CorrelatedNoise
    >>> CorrelatedNoise(sigma=3).variance(np.zeros((1, 2)))
    array([[9., 9.]])
    """

    def __init__(
        self,
        sigma: Any = None,
        *,
        channel_correlation: Any = None,
        slope: Any = None,
        level: Any = None,
    ) -> None:
        self.sigma = sigma
        self.channel_correlation = channel_correlation
        self.slope = slope
        self.level = level

    def variance(self, signal: Array) -> Array:
        """Return the variance to filter with, in the shape of `signal`."""
        self._require_complete()
        signal = as_signal(signal)
        uniform = spread(self.sigma, signal) ** 2
        if self.slope is None:
            return uniform + arrays.namespace(signal).zeros_like(signal)
        return uniform + spread(self.slope, signal) * (signal - spread(_host(self.level), signal))

    def _is_complete(self) -> bool:
        return self.sigma is not None

    def _check(self, image_shape: tuple[int, ...] | None = None) -> None:
        sizes = {}
        for name, value in ("sigma", self.sigma), ("slope", self.slope), ("level", self.level):
            if value is not None:
                sizes[name] = check_parameter(name, value, max_ndim=1, signed=name == "level")
        if self.channel_correlation is not None:
            sizes["channel_correlation"] = _check_correlation(self.channel_correlation)
        for name, size in sizes.items():
            if image_shape is not None and size not in ((), image_shape[2:]):
                raise ValueError(
                    f"{name} is for {size[0]} channels, but the image has {image_shape[2]}."
                )

    def _structure(self) -> Structure:
        correlation = None if self.channel_correlation is None else _host(self.channel_correlation)
        if self.slope is None:
            return Structure(self.sigma, channel_correlation=correlation)
        slope = _host(self.slope)
        anscombe = Anscombe(slope, _host(self.sigma) ** 2 - slope * _host(self.level))
        return Structure(stabiliser=anscombe, channel_correlation=correlation)


def _host(value: Any) -> np.ndarray:
    return arrays.to_host(0 if value is None else value).astype(np.float64)


def _check_correlation(value: Any) -> tuple[int, ...]:
    """Raise unless `value` is a correlation matrix that can be inverted; return ``(C,)``."""
    shape = check_parameter("channel_correlation", value, max_ndim=2, signed=True)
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
