"""The steps of normalisation that compare a pixel with its neighbours.

In a mosaic the neighbours have other colours, so `mosaic.MosaicNormaliser` replaces each step.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from .._corrections import outliers, stripes
from .._input.mosaic_detection import warn_of_mosaic
from .._input.pattern import Index
from .._kernels.interface import Extent
from .._method import steps
from .._method.passes import Pass, Runner
from .._noise.models import NoiseModel, Structure, model_variance, structure
from .._utils.arrays import Array
from .field import NoiseField
from .whitening import Whitening


class Grid(NamedTuple):
    """Pixels that can be taken as an ordinary image: all of them, or one site of a mosaic."""

    model: NoiseModel  # of their noise
    pixels: Index  # selects them in an array (..., H, W, C)
    left: Index | None = None  # likewise their left neighbours, if those are off the grid


class Normaliser:
    """For images in which every pixel has every channel."""

    def check(self, samples: Array) -> None:
        """Warn if `samples` need another normaliser."""
        warn_of_mosaic(samples)

    def structure(self, model: NoiseModel) -> Structure:
        return structure(model)

    def variance(self, model: NoiseModel, signal: Array) -> Array:
        """The noise's at each pixel of a finite `signal` (..., H, W, C)."""
        return model_variance(model, signal)

    def grid(self, model: NoiseModel, shape: tuple[int, ...], with_left: bool = False) -> Grid:
        """The pixels that stand for an image of `shape` (H, W), in the plan and in the check."""
        return Grid(model, (...,))

    def at(self, origin: Extent) -> "Normaliser":
        """For the part of the image that starts at `origin`, taken as an image of its own."""
        return self

    def seen_from(self, field: NoiseField, origin: Extent) -> NoiseField:
        """`field` for the part of the image that starts at `origin`."""
        return field

    def without_outliers(
        self, images: Array, field: NoiseField, threshold: float, origin: Extent
    ) -> Array:
        return outliers.replaced(images, field.variance, threshold)

    def without_pattern(self, y: Array, x: Array, origin: Extent) -> tuple[Array, Array]:
        """Noisy and denoised planes (images, D, H, W) in which neighbours can be compared."""
        return y, x

    def find_residual(
        self, y: Array, whitening: Whitening, passes: Sequence[Pass], runner: Runner
    ) -> Array:
        """Take the planes `y`, which may be overwritten, through the `passes`."""
        if runner.autocovariance is None or not whitening.field.known.striped:
            return steps.find_residual(y, whitening.variance, passes, runner)
        offsets, left = stripes.find(y, runner.autocovariance)
        y -= offsets
        runner = dataclasses.replace(runner, autocovariance=left)
        return steps.find_residual(y, whitening.variance, passes, runner) + offsets

    def halo(self, replaces_outliers: bool) -> int:
        """What these steps add to the halo of the passes, in pixels."""
        return outliers.HALO if replaces_outliers else 0
