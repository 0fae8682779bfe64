"""What the controls ask for, as calls of the library and as the line of Python that makes them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

import skridge

from .._estimation.pooling import of_window
from .._input import containers
from .._utils import arrays
from .view import Box

# Of a lazy result: napari computes a whole chunk to show any part of it.
_CHUNK_SIDE, _CHUNK_DEPTH = 1024, 16


class Request(NamedTuple):
    layer: Any
    preset: str = "paper"
    noise_model: str | None = None
    depth_axis: int | None = None
    strength: float = 1.0

    def keywords(self) -> dict[str, Any]:
        """The denoiser's arguments. The layer knows its channels, so they are never guessed."""
        defaults = self._field_defaults.items()
        chosen = {
            name: value for name, usual in defaults if (value := getattr(self, name)) != usual
        }
        return chosen | {"channel_axis": -1 if self.layer.rgb else None}

    def levels(self) -> list[Any]:
        """The layer's pixels at each of its resolutions, without alpha."""
        levels = list(self.layer.data) if self.layer.multiscale else [self.layer.data]
        if self.is_lazy():
            levels = [da.asarray(level, chunks=self._chunks()) for level in levels]
        else:
            levels = [np.asanyarray(level) for level in levels]
        return [level[..., :3] for level in levels] if self.layer.rgb else levels

    def is_lazy(self) -> bool:
        """Whether the layer is Dask's, multiscale, or a file's array such as Zarr's."""
        data = containers.unwrap(self.layer.data).array
        return arrays.is_lazy(data) or not arrays.is_array(data)

    def run(self, progress: Callable[[float], None]) -> list[Any]:
        """Denoise every level. A coarse level has less noise, so each gets its own estimate."""
        denoiser = skridge.NLRidgeDenoiser(**self.keywords())
        results, levels = [], self.levels()
        for done, level in enumerate(levels):  # several are lazy, and report nothing themselves
            progress(done / len(levels))
            results.append(denoiser._run(level, progress).denoised)
        return results

    def as_shown(self, result: Any) -> Any:
        """napari takes colours in floats to run from 0 to 1, so bytes go back to being bytes."""
        return result.round().clip(0, 255).astype("uint8") if self._is_photograph() else result

    def code(self) -> str:
        """The line that repeats `run` in napari's console."""
        data = f"viewer.layers[{self.layer.name!r}].data"
        image, imports = "level" if self.layer.multiscale else data, "import skridge"
        if self.is_lazy():
            image = f"dask.array.asarray({image}, chunks={self._chunks()})"
            imports += ", dask.array"
        if self.layer.rgb and self.layer.data.shape[-1] > 3:
            image += "[..., :3]"
        keywords = ", ".join(f"{name}={value!r}" for name, value in self.keywords().items())
        call = f"skridge.denoise_nl_ridge({image}, {keywords})"
        if self._is_photograph():
            call += ".round().clip(0, 255).astype('uint8')"
        if self.layer.multiscale:
            call = f"[{call} for level in {data}]"
        return f"{imports}; clean = {call}"

    def estimate(self, box: Box) -> Any:
        """The noise of the whole image that `box` lies in, as `run` will find it."""
        axes = {name: value for name, value in self.keywords().items() if name.endswith("_axis")}
        return skridge.estimate_noise(self.levels()[box.level][box.image], self.noise_model, **axes)

    def preview(self, box: Box, noise: Any) -> np.ndarray:
        """The denoised pixels of `box`, given its image's noise."""
        pixels = self.levels()[box.level][box.read]
        pixels = pixels.compute() if self.is_lazy() else pixels
        keywords = self.keywords() | {"noise_model": of_window(noise, *box.read[-2:])}
        return self.as_shown(skridge.denoise_nl_ridge(pixels, **keywords)[box.kept])

    def _is_photograph(self) -> bool:
        return self.layer.rgb and self.layer.dtype == np.uint8

    def _chunks(self) -> tuple[int, ...]:
        """For arrays that are not Dask's already."""
        stack = range(self.layer.ndim - 2)
        chunks = [_CHUNK_DEPTH if axis == self.depth_axis else 1 for axis in stack]
        side = _CHUNK_SIDE if self.depth_axis is None else _CHUNK_SIDE // 4
        return (*chunks, side, side, *[-1] * self.layer.rgb)
