"""Takes a channel set to planes of unit noise, and their residual back to the image's units."""

import math
from collections.abc import Sequence

import numpy as np

from .._noise import maps
from .._noise.models import PoissonGaussianNoise, model_variance
from .._utils import arrays
from .._utils.arrays import Array
from .field import Basis, NoiseField
from .gaps import fill_gaps

# In units of sigma. Squares of larger values would overflow float32, and nothing that far
# above the noise changes when it is denoised.
_LARGEST = 1e12
# A model is asked for this many variances at a time, since it works in float64.
_STRIP_PIXELS = 2**21
_TABLE_SIZE = 4096
# Added to correlated noise, so that its covariance is regular even where its spectrum is empty.
_WHITE_SHARE = 1e-3


class Whitening:
    """One channel set of a batch as planes: centred, in units of the noise and in its basis."""

    def __init__(self, field: NoiseField, images: Array, bases: Sequence[Basis]) -> None:
        self.xp, self.field, self.images = arrays.namespace(images), field, images
        self.channels = list(bases[0].channels)
        # Host arrays, with one row per image.
        self.offset, self.scale = field.offset[:, self.channels], field.scale[:, self.channels]
        self.variance_floor = field.variance_floor[:, self.channels].min(axis=1)
        self.forward = np.stack([basis.forward for basis in bases])
        self.backward = np.stack([basis.backward for basis in bases])
        self.present: Array | None = None  # 0 where a pixel is missing, if any is

    def planes(self, float32_range: float) -> Array:
        """The planes, with no pixel missing; float32 unless their range is above the one given."""
        xp = self.xp
        y = self._channels_first(self.images)
        with np.errstate(over="ignore", invalid="ignore"):
            y -= self._per_plane(self.offset, y)
            y /= self._per_plane(self.scale, y)
        low, high = float(xp.min(y)), float(xp.max(y))
        if not -_LARGEST < low <= high < _LARGEST:
            present = xp.isfinite(self._channels_first(self.images))
            y = arrays.clip(xp.where(present, y, 0.0), -_LARGEST, _LARGEST)
            low, high = float(xp.min(y)), float(xp.max(y))
            self.present = present
        wide = max(high - low, high, -low) > float32_range
        y = xp.astype(y, arrays.widest_float(y) if wide else xp.float32, copy=False)
        if self.present is not None:
            self.present = xp.astype(self.present, y.dtype)
            y = fill_gaps(y, self.present)
        return self._mix(self.forward, y)

    def centre(self) -> np.ndarray:
        """What was subtracted from each plane, in its own units: (images, components)."""
        with np.errstate(over="ignore"):
            offset = np.clip(self.offset / self.scale, -_LARGEST, _LARGEST)
        return (self.forward @ offset[..., None])[..., 0]

    def variance(self, estimate: Array) -> Array | None:
        """The variance of each plane at each pixel, given an `estimate` of them; None for 1."""
        xp = self.xp
        if self.field.known.sigma_map is not None:
            sigma = self._map_planes()
            ratio = arrays.clip(
                sigma / self._per_plane(self.scale / self.field.strength, sigma), 0, _LARGEST
            )
            variance = xp.broadcast_to(xp.astype(ratio * ratio, estimate.dtype), estimate.shape)
        elif self.field.known.curve is not None and len(self.channels) == self.images.shape[-1]:
            variance = xp.broadcast_to(
                self._on_curve(self.field.known.curve, estimate), estimate.shape
            )
            if self.present is None:
                return variance
        elif self.field.follows_signal:
            variance = arrays.zeros(tuple(estimate.shape), estimate)
            height = estimate.shape[3]
            strip = max(1, _STRIP_PIXELS * height // math.prod(self.images.shape))
            for top in range(0, height, strip):
                rows = slice(top, min(top + strip, height))
                variance[..., rows, :] = self._model_variance(estimate[..., rows, :], rows)
            # The test waits for a GPU, and a linear function needs none.
            is_linear = type(self.field.model) is PoissonGaussianNoise
            if not (is_linear or xp.all(xp.isfinite(variance))):
                name = type(self.field.model).__name__
                raise ValueError(f"{name}.variance returned NaN or infinity.")
        else:
            return None if self.present is None else self._of_components(self.present)
        return self._of_components(variance if self.present is None else variance * self.present)

    def autocovariance(self, max_lag: int) -> np.ndarray | None:
        """Of each plane's noise, over its `variance`: (components, lags down, lags across).

        Any covariance between the components is left out. The batch is one image.
        """
        if self.field.known.covariance is None:
            return None
        table = self.field.known.covariance(self.images.shape[-1], max_lag)
        table = table[np.ix_(self.channels, self.channels)]
        R = np.einsum("ic,id,cdyx->iyx", self.forward[0], self.forward[0], table, optimize=True)
        R[:, max_lag, max_lag] += _WHITE_SHARE * np.maximum(R[:, max_lag, max_lag], _WHITE_SHARE)
        return R

    def undo(self, residual: Array) -> Array:
        """The planes' `residual` in the images' units: (channels, images, D, H, W)."""
        xp = self.xp
        residual = xp.astype(self._mix(self.backward, residual), self.images.dtype, copy=False)
        residual *= self._per_plane(self.scale, residual)
        if self.field.known.sigma_map is not None:  # a pixel that is known to be exact stays so
            residual *= xp.astype(self._map_planes() > 0, residual.dtype)
        return residual

    def _on_curve(self, curve: np.ndarray, estimate: Array) -> Array:
        """One plane that serves all, from a lookup table: a camera file's short way."""
        xp, (values, variances) = self.xp, curve
        step = (values[-1] - values[0]) / (_TABLE_SIZE - 1) or 1.0
        table = np.interp(values[0] + step * np.arange(_TABLE_SIZE), values, variances)
        table = table / (self.scale[:, :1] / self.field.strength) ** 2
        weights = np.mean(self.backward * self.scale[..., None], axis=1) / step
        start = (self.offset.mean(axis=1, keepdims=True) - values[0]) / step + 0.5
        pixels = xp.moveaxis(xp.reshape(estimate, (*estimate.shape[:2], -1)), 0, 1)
        index = (arrays.asarray_like(weights[:, None], estimate) @ pixels)[:, 0, :]
        index += arrays.asarray_like(start, estimate)
        index = xp.astype(arrays.clip(index, 0, _TABLE_SIZE - 1), xp.int32)
        index += arrays.asarray_like(_TABLE_SIZE * np.arange(len(table))[:, None], index)
        found = arrays.take(arrays.asarray_like(table.ravel(), estimate), index, 0)
        return xp.reshape(found, estimate.shape[1:])

    def _model_variance(self, estimate: Array, rows: slice) -> Array:
        xp = self.xp
        planes = arrays.widen(self._mix(self.backward, estimate))
        scale = self._per_plane(self.scale, planes)
        planes = planes * scale + self._per_plane(self.offset, planes)
        if len(self.channels) == self.images.shape[-1]:
            signal = xp.moveaxis(planes, 0, -1)
        else:  # the model is always shown every channel
            signal = arrays.widen(self.images[..., rows, :, :])
            stand_in = arrays.asarray_like(self.field.offset, signal)[:, None, None, None, :]
            signal = xp.where(xp.isfinite(signal), signal, stand_in)
            for plane, channel in enumerate(self.channels):
                signal[..., channel] = planes[plane, ...]
        model = maps.window(self.field.model, slice(None), rows, slice(None))
        variance = self._channels_first(model_variance(model, signal))
        variance /= (scale / self.field.strength) ** 2
        return xp.astype(variance, estimate.dtype, copy=False)

    def _map_planes(self) -> Array:
        sigma = arrays.asarray_like(self.field.known.sigma_map, self.images)[None, ...]
        return self._channels_first(self.xp.broadcast_to(sigma, (1, *self.images.shape[1:])))

    def _channels_first(self, images: Array) -> Array:
        """A copy of this set's channels of `images`."""
        planes = arrays.empty((len(self.channels), *images.shape[:-1]), images)
        for plane, channel in enumerate(self.channels):
            planes[plane, ...] = images[..., channel]
        return planes

    def _per_plane(self, values: np.ndarray, like: Array) -> Array:
        return arrays.asarray_like(values.T[:, :, None, None, None], like)

    def _of_components(self, variance: Array) -> Array:
        """From the variance of channels to that of components."""
        shares = self.forward**2
        return self._mix(shares / shares.sum(axis=2, keepdims=True), variance)

    def _mix(self, matrices: np.ndarray, planes: Array) -> Array:
        if len(self.channels) == 1:
            return planes
        xp = self.xp
        pixels = xp.moveaxis(xp.reshape(planes, (*planes.shape[:2], -1)), 0, 1)
        return xp.reshape(
            xp.moveaxis(arrays.asarray_like(matrices, planes) @ pixels, 0, 1), planes.shape
        )
