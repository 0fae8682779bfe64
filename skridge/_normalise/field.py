"""An image's noise, as the method needs it: a way into units of the noise, and back."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from .._noise.models import NoiseModel, model_variance
from .._noise.stabiliser import Stabiliser
from .._utils import arrays
from .._utils.arrays import Array
from .gaps import fill_gaps

# In noise deviations. Squares of larger values would overflow float32, and nothing that far
# above the noise changes when it is denoised.
_LARGEST = 1e12
# A model is asked for this many variances at a time, since it works in float64.
_BAND_PIXELS = 2**21
# Added to correlated noise, so that its covariance is regular even where its spectrum is empty.
_WHITE_SHARE = 1e-3


class Basis(NamedTuple):
    """Components of a channel set, in which noise of deviation 1 stays so, and is unrelated."""

    channels: tuple[int, ...]
    forward: np.ndarray  # (components, channels)
    backward: np.ndarray


@dataclasses.dataclass(frozen=True)
class NoiseField:
    """The noise of one image, or of a batch of images that have one noise model.

    With a `stabiliser`, the other fields describe the stabilised image.
    """

    offset: np.ndarray  # (images, C), like the next two: the image's typical value
    scale: np.ndarray  # the noise's typical deviation
    variance_floor: np.ndarray  # in units of scale ** 2
    stabiliser: Stabiliser | None = None
    model: NoiseModel | None = None  # only if the variance depends on the signal
    sigma_map: Array | None = None  # only if on the position; it broadcasts to (D, H, W, C)
    covariance: Callable[[int, int], np.ndarray] | None = None  # see Structure
    strength: float = 1.0  # multiplies the deviation; `scale` includes it already

    def of_image(self, index: int) -> Self:
        rows = slice(index, index + 1)
        return self._with_rows(self.offset[rows], self.scale[rows], self.variance_floor[rows])

    def joined(self, others: Sequence[Self]) -> Self:
        """The field of a batch that holds this field's images, then those of `others`."""
        rows = ((field.offset, field.scale, field.variance_floor) for field in (self, *others))
        return self._with_rows(*map(np.concatenate, zip(*rows, strict=True)))

    def stabilise(self, images: Array) -> Array:
        """`images` (images, D, H, W, C), on the scale on which they are filtered."""
        return images if self.stabiliser is None else self.stabiliser.forward(arrays.widen(images))

    def unstabilise(self, denoised: Array, images: Array) -> Array:
        """`denoised` on the scale of `images`, whose values it takes where it has none."""
        if self.stabiliser is None:
            return denoised
        xp = arrays.namespace(images)
        finite = xp.isfinite(denoised)
        restored = self.stabiliser.inverse(xp.where(finite, denoised, 0.0))
        restored = xp.where(finite, xp.astype(restored, images.dtype), images)
        return self.stabiliser.correct(restored, images)

    def variance(self, signal: Array) -> Array:
        """The noise's at a stabilised `signal`, without `strength`. It broadcasts to the signal."""
        if self.sigma_map is not None:
            return arrays.asarray_like(self.sigma_map, signal)[None, ...] ** 2
        if self.model is None:
            return (
                arrays.asarray_like(self.scale / self.strength, signal)[:, None, None, None, :] ** 2
            )
        xp, stand_in = arrays.namespace(signal), arrays.asarray_like(self.offset, signal)
        signal = xp.where(xp.isfinite(signal), signal, stand_in[:, None, None, None, :])
        return model_variance(self.model, signal)

    def whitening(self, stabilised: Array, bases: Sequence[Basis]) -> "Whitening":
        """The way of one channel set into units of the noise. Each image has its own basis."""
        return Whitening(self, stabilised, bases)

    def _with_rows(self, offset: np.ndarray, scale: np.ndarray, floor: np.ndarray) -> Self:
        return dataclasses.replace(self, offset=offset, scale=scale, variance_floor=floor)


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
        if self.field.sigma_map is not None:
            sigma = self._map_planes()
            ratio = arrays.clip(
                sigma / self._per_plane(self.scale / self.field.strength, sigma), 0, _LARGEST
            )
            variance = xp.broadcast_to(xp.astype(ratio * ratio, estimate.dtype), estimate.shape)
        elif self.field.model is not None:
            variance = arrays.zeros(tuple(estimate.shape), estimate)
            height = estimate.shape[3]
            band = max(1, _BAND_PIXELS * height // math.prod(self.images.shape))
            for top in range(0, height, band):
                rows = slice(top, min(top + band, height))
                variance[..., rows, :] = self._model_variance(estimate[..., rows, :], rows)
            if not xp.all(xp.isfinite(variance)):
                name = type(self.field.model).__name__
                raise ValueError(f"{name}.variance returned NaN or infinity.")
        else:
            return None if self.present is None else self._of_components(self.present)
        return self._of_components(variance if self.present is None else variance * self.present)

    def autocovariance(self, reach: int) -> np.ndarray | None:
        """That of each plane's noise, over its `variance`: (components, 2 reach + 1, 2 reach + 1).

        What the components' noises still have in common is left out. The batch is one image.
        """
        if self.field.covariance is None:
            return None
        table = self.field.covariance(self.images.shape[-1], reach)
        table = table[np.ix_(self.channels, self.channels)]
        R = np.einsum("ic,id,cdyx->iyx", self.forward[0], self.forward[0], table, optimize=True)
        R[:, reach, reach] += _WHITE_SHARE * np.maximum(R[:, reach, reach], _WHITE_SHARE)
        return R

    def undo(self, residual: Array) -> Array:
        """The planes' `residual` in the images' units: (channels, images, D, H, W)."""
        xp = self.xp
        residual = xp.astype(self._mix(self.backward, residual), self.images.dtype, copy=False)
        residual *= self._per_plane(self.scale, residual)
        if self.field.sigma_map is not None:  # a pixel that is known to be exact stays so
            residual *= xp.astype(self._map_planes() > 0, residual.dtype)
        return residual

    def _model_variance(self, estimate: Array, rows: slice) -> Array:
        assert self.field.model is not None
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
        variance = self._channels_first(model_variance(self.field.model, signal))
        variance /= (scale / self.field.strength) ** 2
        return xp.astype(variance, estimate.dtype, copy=False)

    def _map_planes(self) -> Array:
        sigma = arrays.asarray_like(self.field.sigma_map, self.images)[None, ...]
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
