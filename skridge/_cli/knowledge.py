"""The denoiser for an image, from all that the options and its file say about it."""

from __future__ import annotations

import warnings
from argparse import Namespace
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import skridge

from .. import _frontend
from .._files.exif import upright
from .._files.format import ImageFile
from .._files.frames import Frames
from .._files.record import FileError
from . import axes, inputs, noise
from .options import METHODS, NOISE_SOURCES, flag, given, suits_method
from .report import Hint, UsageError, blaming
from .samples import spread

_FILES_SAMPLED = 8
_MOST_REPEATS = 16
_AS_STORED = Namespace(channel_axis="auto", depth_axis=None, mosaic=None, nodata=None)


class Knowledge:
    """Checks the options and reads the files that they name, once for all the ``sources``."""

    def __init__(self, options: Namespace, sources: list[Path]) -> None:
        self._options, self._sources = options, sources
        self._denoiser = _plain_denoiser(options)
        self._records = self._sigma_map = self._shared = None
        named = given(options, NOISE_SOURCES)
        for name in named:
            with blaming(flag(name), options):
                if name == "noise_file":
                    self._records = _frontend.read_noise_file(options.noise_file)
                elif name == "sigma_map":
                    self._sigma_map = _read_sigma_map(options.sigma_map, options)
                elif name == "dark":
                    flats = [_read_stack(path) for path in options.flat or ()] or None
                    self._shared = skridge.CameraNoise.from_frames(_read_stack(options.dark), flats)
        if given(options, ("shared_noise",)):
            with blaming("--shared-noise", options):
                self._shared = self._of_files()

    def denoiser(self, path: Path, file: ImageFile, index: int, frames: Frames) -> Any:
        """Return the denoiser for the frames of a file's image.

        Its ``sigma`` may have the shape of all the frames; `noise.for_part` then cuts it.
        """
        options, image = self._options, frames.image
        denoiser = self._laid_out(frames)
        found: dict[str, Any] = {}
        if self._shared is not None:
            found["noise_model"] = self._shared
        elif self._records:
            found["noise_model"] = self._records(path, index, frames.shape[:2])
        elif self._sigma_map is not None:
            found["sigma"] = _fitted(self._sigma_map, frames)
        elif options.noise_region:
            region = _region(options.noise_region, frames, file.metadata.orientation)
            found["noise_model"] = _estimate(denoiser, noise.sample(frames), region=region)
        elif options.repeat_axis is not None:
            found["noise_model"] = self._of_repeats(denoiser, frames)
        elif denoiser.sigma is None and denoiser.noise_model is None and denoiser.strength:
            if image.noise_model:
                found["noise_model"] = noise.of_profile(frames, denoiser.mosaic)
            elif image.sigma_name:
                found["sigma"] = _error_plane(denoiser, frames)
        return denoiser.set_params(**found)

    def _laid_out(self, frames: Frames) -> Any:
        denoiser, image = _frontend.changed(self._denoiser), frames.image
        if frames.has_depth:
            denoiser.set_params(depth_axis=-4)
        elif image.depth:  # a volume of one slice
            denoiser.set_params(patch_depth=None, window_depth=None)
        elif denoiser.patch_depth or denoiser.window_depth:
            raise FileError(
                "--patch-depth and --window-depth count slices, so they need --depth-axis"
            )
        if denoiser.chroma_strength is not None and image.colour != "RGB":
            kind = "a raw mosaic" if image.mosaic is not None else "not RGB"
            raise FileError(f"--chroma-strength is for RGB images, and this one is {kind}")
        return denoiser if denoiser.mosaic else denoiser.set_params(mosaic=image.mosaic)

    def _of_repeats(self, denoiser: Any, frames: Frames) -> Any:
        if len(self._sources) > 1 and not frames.stack:
            return self._of_repeated_files
        repeats = axes.repeats(frames.image, self._options)
        outer = (length // 2 for length in repeats.stack[:-1])
        flat = _frontend.changed(denoiser, depth_axis=None)
        return _estimate(flat, repeats[(*outer, slice(_MOST_REPEATS))], repeat_axis=0)

    @cached_property
    def _of_repeated_files(self) -> Any:
        denoiser, frames, _ = self._sampled(self._sources[:_FILES_SAMPLED])
        with blaming("--repeat-axis", self._options):
            return _estimate(denoiser, frames, repeat_axis=0)

    def _of_files(self) -> Any:
        paths = [self._sources[index] for index in spread(len(self._sources), _FILES_SAMPLED)]
        denoiser, frames, region = self._sampled(paths)
        if region:
            return _estimate(denoiser, frames, region=region)
        return _frontend.pooled_noise(denoiser, frames)

    def _sampled(self, paths: list[Path]) -> tuple[Any, list[np.ndarray], Any]:
        """Return a denoiser for single frames, the middle frame of each file, and their region."""
        options, denoiser, samples, region = self._options, self._denoiser, [], None
        for path in paths:
            # What is wrong with a file is reported when its turn comes.
            with warnings.catch_warnings(action="ignore"), suppress(FileError, OSError):
                file = axes.read(path, options)
                frames = axes.frames(file.images[0], options)
                denoiser = self._laid_out(frames)
                samples.append(np.array(frames[len(frames) // 2]))
        if samples and options.noise_region:
            region = _region(options.noise_region, frames, file.metadata.orientation)
        flat = dict.fromkeys(["depth_axis", "patch_depth", "window_depth"])
        return _frontend.changed(denoiser, **flat), samples, region


def _plain_denoiser(options: Namespace) -> Any:
    """Return the denoiser of the options that are keywords, for frames with their channels last."""
    keywords = given(options)
    for name in keywords:
        if not suits_method(name, options):
            raise UsageError(f"--method {options.method} has no {flag(name)}")
    denoiser = getattr(skridge, METHODS[options.method])(channel_axis=-1, **keywords)
    with blaming("", options):
        _frontend.check(_frontend.changed(denoiser, depth_axis=0))  # only a file can tell its depth
    return denoiser


def _estimate(denoiser: Any, values: Any, **knowledge: Any) -> Any:
    layout = {name: getattr(denoiser, name) for name in ("channel_axis", "depth_axis", "mosaic")}
    return skridge.estimate_noise(values, denoiser.noise_model, **layout, **knowledge)


def _region(box: list[int], frames: Frames, orientation: int) -> tuple[slice, ...]:
    """Return the rows and columns of a box that was measured in a viewer."""
    left, top, width, height = box
    indices = np.broadcast_arrays(*np.indices(frames.shape[:2], sparse=True))
    shown = [upright(values, orientation) for values in indices]
    if top + height > shown[0].shape[0] or left + width > shown[0].shape[1]:
        size = " x ".join(map(str, shown[0].shape[::-1]))
        raise FileError(f"--noise-region {','.join(map(str, box))} is not inside its {size} pixels")
    parts = (values[top : top + height, left : left + width] for values in shown)
    return tuple(slice(int(part.min()), int(part.max()) + 1) for part in parts)


def _error_plane(denoiser: Any, frames: Frames) -> np.ndarray | None:
    name = f"its error plane {frames.image.sigma_name}"
    if frames.sigma_map is None:
        warnings.warn(f"{name} has another shape, so the noise is estimated instead", stacklevel=1)
        return None
    if (sigma := _frontend.usable_sigma(denoiser, frames[()], frames.sigma_map, name)) is not None:
        warnings.warn(Hint(f"{name} is used as the map of sigma"), stacklevel=1)
    return sigma


def _read_sigma_map(path: Path, options: Namespace) -> np.ndarray:
    """Return the map's frames. It has the axes of the images, or is one plane for them all."""
    try:
        frames = _read_frames(path, Namespace(**vars(options) | {"nodata": None}))[0]
    except FileError:
        frames = _read_frames(path, _AS_STORED)[0]
    sigma = np.asarray(frames[()])
    if not (known := np.isfinite(sigma)).any() or np.any(sigma[known] < 0):
        raise FileError(f"{path} does not hold standard deviations, which are 0 or more")
    return sigma if known.all() else np.where(known, sigma, sigma[known].max())


def _fitted(sigma: np.ndarray, frames: Frames) -> np.ndarray:
    *stack, height, width, n_channels = sigma.shape
    if (height, width) == frames.shape[:2] and n_channels in (1, frames.shape[2]):
        if np.prod(stack) == 1:
            return np.broadcast_to(sigma.reshape(height, width, -1), frames.shape)
        if [n for n in stack if n > 1] == [n for n in frames.stack if n > 1]:
            sigma = sigma.reshape(*frames.stack, height, width, -1)
            return np.broadcast_to(sigma, (*frames.stack, *frames.shape))
    shapes = (tuple(n for n in s if n > 1) for s in (sigma.shape, (*frames.stack, *frames.shape)))
    raise FileError("--sigma-map has the shape {}, and this image {}".format(*shapes))


def _read_stack(path: Path) -> np.ndarray:
    """Return all the frames of a file, or of the files of a folder or pattern, as (n, H, W, C)."""
    found = [
        np.asarray(frames[()]).reshape(-1, *frames.shape)
        for file in inputs.files_of(path)
        for frames in _read_frames(file, _AS_STORED)
    ]
    if len({stack.shape[1:] for stack in found}) != 1:
        raise FileError(f"{path} must hold frames of one size")
    stack = found[0] if len(found) == 1 else np.concatenate(found)
    return stack[..., 0] if stack.shape[-1] == 1 else stack


def _read_frames(path: Path, options: Namespace) -> list[Frames]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of metadata, which is not needed
            return [axes.frames(image, options) for image in axes.read(path, options).images]
    except (FileError, OSError) as error:
        raise FileError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
