"""What the controls ask for, as calls of the library and as the line of Python that makes them."""

from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from skimage.draw import polygon2mask

import skridge

from .. import _frontend
from .._frontend import Notice, Progress
from .view import Box, Region

# Of a lazy result: napari computes a whole chunk to show any part of it.
_CHUNK_SIDE, _CHUNK_DEPTH = 1024, 16
_KEYWORDS = "preset", "noise_model", "depth_axis", "strength", "outlier_threshold", "preserve_peaks"


class Request(NamedTuple):
    layer: Any
    preset: str = "paper"
    noise_model: str | None = None
    depth_axis: int | None = None
    strength: float = 1.0
    outlier_threshold: float | None = None
    preserve_peaks: bool = False
    # What the user knows. It holds at full resolution; a coarse level has less noise.
    sigma: float | None = None
    gain: float | None = None
    region: Region | None = None
    with_errors: bool = False

    def keywords(self) -> dict[str, Any]:
        """The denoiser's arguments. The layer knows its channels, so they are never guessed."""
        values = {name: getattr(self, name) for name in _KEYWORDS}
        chosen = {name: x for name, x in values.items() if x != self._field_defaults[name]}
        return chosen | {"channel_axis": -1 if self.layer.rgb else None}

    def denoiser(self, level: int = 0) -> Any:
        return skridge.NLRidgeDenoiser(**self.keywords() | ({} if level else self._knowledge()))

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
        return _frontend.is_lazy(self.layer.data)

    def run(self, progress: Progress) -> tuple[list[Any], list[Any]]:
        """The result at every level, and its errors if they are wanted."""
        results, errors = [], []
        n_runs = 1 + _frontend.ERROR_RUNS * self.with_errors
        for index, level in enumerate(self.levels()):
            progress(0)  # lazy levels report nothing themselves, and could not be cancelled
            denoiser, first = self.denoiser(index), _frontend.part_of(progress, 0, n_runs)
            results.append(_frontend.denoise(denoiser, level, first).image)
            if self.with_errors:
                rest = _frontend.part_of(progress, 1, n_runs, n_runs - 1)
                errors.append(_frontend.estimate_error(denoiser, level, rest))
        return results, errors

    def as_shown(self, result: Any) -> Any:
        """napari takes colours in floats to run from 0 to 1, so bytes go back to being bytes."""
        return result.round().clip(0, 255).astype("uint8") if self._is_photograph() else result

    def code(self) -> str:
        """The line that repeats `run` in napari's console."""
        data = f"viewer.layers[{self.layer.name!r}].data"
        plain = {name: repr(value) for name, value in self.keywords().items()}
        full = f"{data}[0]" if self.layer.multiscale else data
        known = plain | self._knowledge_code(self._image_code(full))

        def for_each_level(call: str) -> str:
            def of(image: str, keywords: dict[str, str]) -> str:
                listed = ", ".join(f"{name}={value}" for name, value in keywords.items())
                return call.format(image=self._image_code(image), keywords=listed)

            if not self.layer.multiscale:
                return of(full, known)
            return f"[{of(full, known)}] + [{of('level', plain)} for level in list({data})[1:]]"

        imports = "skridge" + ", dask.array" * self.is_lazy() + ", skimage" * bool(self.region)
        as_bytes = ".round().clip(0, 255).astype('uint8')" * self._is_photograph()
        clean = for_each_level("skridge.denoise_nl_ridge({image}, {keywords})" + as_bytes)
        error = for_each_level(
            "skridge.estimate_error(skridge.NLRidgeDenoiser({keywords}), {image})"
        )
        return f"import {imports}; clean = {clean}" + f"; error = {error}" * self.with_errors

    def estimate(self, box: Box) -> Any:
        """The noise of the whole image that `box` lies in, as `run` will find it."""
        denoiser, image = self.denoiser(box.level), self.levels()[box.level][box.image]
        return _frontend.noise_in_time(denoiser, image) or _frontend.pooled_noise(denoiser, [image])

    def subject(self, box: Box) -> Any:
        """All that `estimate` depends on, for one layer."""
        noise = self.noise_model, self.sigma, self.gain, self.region
        return box.level, box.image, self.depth_axis, noise

    def preview(self, box: Box, noise: Any) -> np.ndarray:
        """The pixels that `box` shows, with its part denoised, given its image's noise."""
        level = self.levels()[box.level]
        pixels = level[box.read].compute() if self.is_lazy() else level[box.read]
        keywords, depth = self.keywords(), self.depth_axis
        slices = slice(None) if depth is None else box.read[depth]
        keywords["noise_model"] = _frontend.of_window(noise, box.read[-2], box.read[-1], slices)
        if depth is None or self.layer.rgb:
            denoised = skridge.denoise_nl_ridge(pixels, **keywords)
        else:  # a volume's maps have an axis of channels
            keywords["channel_axis"] = -1
            denoised = skridge.denoise_nl_ridge(pixels[..., None], **keywords)[..., 0]
        part = self.as_shown(denoised[box.kept])
        if part.shape == level[box.shown].shape:
            return part
        shown = np.array(level[box.shown], part.dtype)
        shown[box.placed] = part
        return shown

    def _knowledge(self) -> dict[str, Any]:
        if sum(x is not None for x in (self.sigma, self.gain, self.region)) > 1:
            raise ValueError(Notice("Give only one of `sigma`, `gain` and `region`."))
        if self.sigma is not None:
            if self.noise_model not in (None, "gaussian", "rician"):
                raise ValueError(
                    Notice("`sigma` is for uniform or Rician noise: change `noise_model`.")
                )
            return {"sigma": self.sigma}
        if self.gain is not None:
            if self.noise_model not in (None, "poisson-gaussian"):
                raise ValueError(Notice("`gain` is for `noise_model='poisson-gaussian'`."))
            return {"noise_model": skridge.PoissonGaussianNoise(a=self.gain)}
        if self.region is None:
            return {}
        pixels, axis = self.levels()[0][self.region.place], self.keywords()["channel_axis"]
        mask = polygon2mask(self.region.shape, self.region.vertices)
        model = skridge.estimate_noise(pixels, self.noise_model, channel_axis=axis, region=mask)
        return {"noise_model": model}

    def _knowledge_code(self, image: str) -> dict[str, str]:
        if self.sigma is not None:
            return {"sigma": repr(self.sigma)}
        if self.gain is not None:
            return {"noise_model": f"skridge.PoissonGaussianNoise(a={self.gain!r})"}
        if self.region is None:
            return {}
        *outer, rows, columns = self.region.place
        index = ", ".join([*map(str, outer), *(f"{x.start}:{x.stop}" for x in (rows, columns))])
        mask = f"skimage.draw.polygon2mask({self.region.shape}, {self.region.vertices})"
        others = f"{self.noise_model!r}, channel_axis={self.keywords()['channel_axis']}"
        return {"noise_model": f"skridge.estimate_noise({image}[{index}], {others}, region={mask})"}

    def _image_code(self, data: str) -> str:
        if self.is_lazy():
            data = f"dask.array.asarray({data}, chunks={self._chunks()})"
        return data + "[..., :3]" * (self.layer.rgb and self.layer.data.shape[-1] > 3)

    def _is_photograph(self) -> bool:
        return bool(self.layer.rgb and self.layer.dtype == np.uint8)

    def _chunks(self) -> tuple[int, ...]:
        """For arrays that are not Dask's already."""
        stack = range(self.layer.ndim - 2)
        chunks = [_CHUNK_DEPTH if axis == self.depth_axis else 1 for axis in stack]
        side = _CHUNK_SIDE if self.depth_axis is None else _CHUNK_SIDE // 4
        return (*chunks, side, side, *[-1] * self.layer.rgb)
