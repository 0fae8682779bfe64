"""Raw mosaics. One is filtered as a single grey image, so that a patch holds every colour.

The pattern serves wherever a pixel is compared with its neighbours: to estimate the noise, to
plan, to fill gaps and to find outliers. It also keeps the colours from leaking into each other.
"""

import dataclasses
from collections.abc import Sequence

from ..._input.pattern import Pattern
from ..._kernels.interface import Extent
from ..._method.passes import Pass, Runner
from ..._noise import maps
from ..._noise.anscombe import Anscombe
from ..._noise.models import NoiseModel, Structure, model_variance, structure
from ..._noise.per_colour import of_colour, per_colour
from ..._utils import arrays
from ..._utils.arrays import Array
from ..field import NoiseField
from ..normaliser import Grid, Normaliser
from ..whitening import Whitening
from . import colours, hot_pixels
from .stabiliser import ByColour


class MosaicNormaliser(Normaliser):
    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern

    def check(self, samples: Array) -> None:
        pass

    def structure(self, model: NoiseModel) -> Structure:
        """The noise is stabilised if it can be, or if it differs by colour."""
        if maps.of(model):
            return structure(model)
        each = [structure(self._of_colour(model, c)) for c in range(self.pattern.n_colours)]
        if each[0].stabiliser is None and not per_colour(model):
            return each[0]
        stabilisers = [known.stabiliser or Anscombe(0.0, known.sigma**2) for known in each]
        return each[0]._replace(stabiliser=ByColour(stabilisers, self.pattern))

    def variance(self, model: NoiseModel, signal: Array) -> Array:
        if not per_colour(model):
            return model_variance(model, signal)
        result = arrays.empty(tuple(signal.shape), signal)
        for site in self.pattern.sites(signal.shape[-3:-1]):
            own = self._of_colour(model, site.colour)
            result[site.of_images] = model_variance(own, signal[site.of_images])
        return result

    def grid(self, model: NoiseModel, shape: tuple[int, ...], with_left: bool = False) -> Grid:
        """One site, since the pattern would pass for texture."""
        sites = self.pattern.sites(shape)
        site = next((site for site in sites if with_left and site.columns.start), sites[0])
        colour, rows, columns = site
        model = maps.window(self._of_colour(model, colour), slice(None), rows, columns)
        left = site._replace(columns=slice(columns.start - 1, -1, columns.step))
        return Grid(model, site.of_images, left.of_images if columns.start else None)

    def at(self, origin: Extent) -> Normaliser:
        return MosaicNormaliser(self._pattern_at(origin))

    def seen_from(self, field: NoiseField, origin: Extent) -> NoiseField:
        if not isinstance(stabiliser := field.known.stabiliser, ByColour):
            return field
        stabiliser = ByColour(stabiliser.stabilisers, self._pattern_at(origin))
        return dataclasses.replace(field, known=field.known._replace(stabiliser=stabiliser))

    def without_outliers(
        self, images: Array, field: NoiseField, threshold: float, origin: Extent
    ) -> Array:
        return hot_pixels.replaced(images, field, threshold, self._pattern_at(origin), origin)

    def without_pattern(self, y: Array, x: Array, origin: Extent) -> tuple[Array, Array]:
        cells = colours.ColourCells(x[None, ...], self._pattern_at(origin), origin)
        chroma = colours.chroma_of(x[None, ...], None, cells)[0, ...]
        return y - chroma, x - chroma

    def find_residual(
        self, y: Array, whitening: Whitening, passes: Sequence[Pass], runner: Runner
    ) -> Array:
        return colours.find_residual(y, whitening, passes, runner, self._pattern_at(runner.origin))

    def halo(self, replaces_outliers: bool) -> int:
        return colours.halo(self.pattern) + hot_pixels.halo(self.pattern) * replaces_outliers

    def _of_colour(self, model: NoiseModel, colour: int) -> NoiseModel:
        return of_colour(model, colour, self.pattern.n_colours)

    def _pattern_at(self, origin: Extent) -> Pattern:
        return self.pattern.seen_from(*origin[1:])
