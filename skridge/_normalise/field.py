"""An image's noise, resolved once into the record that everything after the plan works from."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from .._noise import maps
from .._noise.models import NoiseModel, Structure, model_variance, structure
from .._utils import arrays
from .._utils.arrays import Array


class Basis(NamedTuple):
    """Components of a channel set, in which the noise is uncorrelated and keeps a sigma of 1."""

    channels: tuple[int, ...]
    forward: np.ndarray  # (components, channels)
    backward: np.ndarray


@dataclasses.dataclass(frozen=True)
class NoiseField:
    """The noise of one image, or of a batch of images that have one noise model.

    If `known` has a stabiliser, the variances and the last three fields describe the stabilised
    image.
    """

    model: NoiseModel  # complete; its maps broadcast to (D, H, W, C)
    known: Structure  # of `model`, with a stabiliser only if that is used
    strength: float  # multiplies sigma; `scale` includes it already
    offset: np.ndarray  # (images, C), like the next two: the image's typical value
    scale: np.ndarray  # the typical sigma
    variance_floor: np.ndarray  # in units of scale ** 2

    @property
    def follows_signal(self) -> bool:
        """Whether the variance depends on the signal, so that `model` must be asked for it."""
        return self.known.sigma is None and self.known.sigma_map is None

    def of_image(self, index: int) -> Self:
        if len(self.scale) == 1:
            return self
        rows = slice(index, index + 1)
        return self._with_rows(self.offset[rows], self.scale[rows], self.variance_floor[rows])

    def joined(self, others: Sequence[Self]) -> Self:
        """The field of a batch that holds this field's images, then those of `others`."""
        if not others:
            return self
        rows = ((field.offset, field.scale, field.variance_floor) for field in (self, *others))
        return self._with_rows(*map(np.concatenate, zip(*rows, strict=True)))

    def with_strength(self, strength: float) -> Self:
        scale = self.scale * (strength / self.strength)
        return dataclasses.replace(self, strength=strength, scale=scale)

    def with_maps(self, model: NoiseModel) -> Self:
        """The field for other pixels of the image, given the `model` with its maps at those."""
        if not maps.of(model):
            return self
        return dataclasses.replace(self, model=model, known=structure(model))

    def window(self, slices: slice, rows: slice, columns: slice) -> Self:
        """The field of a part of the image."""
        return self.with_maps(maps.window(self.model, slices, rows, columns))

    def stabilise(self, images: Array) -> Array:
        """`images` (images, D, H, W, C), on the scale on which they are filtered."""
        stabiliser = self.known.stabiliser
        return images if stabiliser is None else stabiliser.forward(arrays.widen(images))

    def unstabilise(self, denoised: Array, images: Array) -> Array:
        """`denoised` on the scale of `images`, whose values it takes where it has none."""
        if (stabiliser := self.known.stabiliser) is None:
            return denoised
        xp = arrays.namespace(images)
        finite = xp.isfinite(denoised)
        restored = stabiliser.inverse(xp.where(finite, denoised, 0.0))
        restored = xp.where(finite, xp.astype(restored, images.dtype), images)
        return stabiliser.correct(restored, images)

    def variance(self, signal: Array) -> Array:
        """The noise's at a stabilised `signal`, without `strength`. It broadcasts to the signal."""
        if self.known.sigma_map is not None:
            return arrays.asarray_like(self.known.sigma_map, signal)[None, ...] ** 2
        if not self.follows_signal:
            sigma = arrays.asarray_like(self.scale / self.strength, signal)
            return sigma[:, None, None, None, :] ** 2
        xp, stand_in = arrays.namespace(signal), arrays.asarray_like(self.offset, signal)
        signal = xp.where(xp.isfinite(signal), signal, stand_in[:, None, None, None, :])
        return model_variance(self.model, signal)

    def _with_rows(self, offset: np.ndarray, scale: np.ndarray, floor: np.ndarray) -> Self:
        return dataclasses.replace(self, offset=offset, scale=scale, variance_floor=floor)
