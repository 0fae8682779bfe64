"""All that the command and the napari plugin use of the private library.

The imports are late, so that ``--help`` and the refusal of a bad file need not wait for
scikit-learn. Images have their channels last, unless the denoiser says otherwise.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ._utils.optional import require as require
from ._utils.warnings import Notice as Notice
from ._utils.warnings import one_denoising_warning as one_denoising_warning

PRESETS = "draft", "fast", "paper", "best"  # fastest first
ERROR_RUNS = 5

# Is told the share of a run that is done. It may raise to cancel the run.
Progress = Callable[[float], None]


class Denoised(NamedTuple):
    image: Any
    noise_models: list[Any]  # of each image of a stack; a lazy stack's are not known yet


class Halo(NamedTuple):
    """What a part of an image needs around it, on each side."""

    slices: int
    pixels: int


# Running


def check(denoiser: Any) -> None:
    """Raise if a setting is wrong whatever the image, or if the backend is missing."""
    from ._utils.arrays import require_cupy

    if denoiser._settings().backend == "cupy":
        require_cupy()


def changed(denoiser: Any, **parameters: Any) -> Any:
    """An unfitted copy with other parameters. Unlike ``clone``, it copies no map."""
    return type(denoiser)(**denoiser.get_params(deep=False) | parameters)


def denoise(denoiser: Any, image: Any, progress: Progress | None = None) -> Denoised:
    """As ``transform``, with progress and the noise that was found."""
    result = denoiser._run(image, progress)
    return Denoised(result.denoised, [plan.noise for plan in result.plans])


def estimate_error(denoiser: Any, image: Any, progress: Progress | None = None) -> Any:
    """As the public function by default, with progress. It takes `ERROR_RUNS` runs' time."""
    from ._settings import check_probes

    return denoiser._run(image, progress, probes=check_probes(ERROR_RUNS - 1, 0)).denoised


def part_of(progress: Progress, start: int, total: int, length: int = 1) -> Progress:
    """The progress of `length` out of `total` equal parts."""
    return lambda share: progress(float(start + share * length) / total)


def halo(denoiser: Any) -> Halo:
    """The halo beyond which pixels change a result too little to see.

    Dask's chunks get the exact one, which is up to ten times as wide.
    """
    sizes = denoiser._settings().sizes
    return Halo(max((8, *sizes.patch_depth, *sizes.window_depth)), max((12, *sizes.patch_size)))


def is_lazy(data: Any) -> bool:
    """Whether `data` is Dask's, in any container, or a file's array such as Zarr's."""
    from ._input.containers import unwrap
    from ._utils import arrays

    array = unwrap(data).array
    return arrays.is_lazy(array) or not arrays.is_array(array)


def usable_cores() -> int:
    from ._utils import threads

    return threads.usable_cores()


def describe_kernels() -> str:
    from . import _kernels

    return _kernels.describe()


# Noise models


def known_noise(denoiser: Any) -> Any:
    """The denoiser's noise model, or None if any of it is left to estimate."""
    from ._noise.models import is_known

    return noise if is_known(noise := denoiser._settings().noise) else None


def pooled_noise(denoiser: Any, images: Iterable[Any]) -> Any:
    """One model for all the images."""
    return known_noise(changed(denoiser).fit(list(images)))


def noise_in_time(denoiser: Any, videos: Any) -> Any:
    """The first video's model, if a run would find that its noise changes from frame to frame."""
    from ._estimation import pooling
    from ._input import stacks

    settings = denoiser._settings()
    if known_noise(denoiser) is not None:
        return None
    return pooling.noise_in_time(settings.noise, stacks.read(videos, settings.layout).stacks[0])


def of_window(model: Any, rows: slice, columns: slice, slices: slice = slice(None)) -> Any:
    """The model for a part of the image. Only maps change."""
    from ._noise import maps
    from ._utils.arrays import to_host

    def part(values: Any) -> Any:
        axes = zip((slices, rows, columns)[values.ndim < 4 :], values.shape, strict=False)
        return to_host(values[tuple(own if n > 1 else slice(None) for own, n in axes)])

    return maps.apply(model, part)


def variance(model: Any, signal: Any, mosaic: Any = None) -> Any:
    """As ``model.variance``, where a mosaic's parameters may be one for each colour."""
    from ._input.pattern import parse
    from ._normalise.mosaic import MosaicNormaliser

    if mosaic is None:
        return model.variance(signal)
    return MosaicNormaliser(parse(mosaic)).variance(model, signal)


def usable_sigma(denoiser: Any, image: Any, sigma: Any, name: str) -> Any:
    """The error plane of this `name` without gaps, or None with a warning if it does not fit."""
    from ._estimation import error_planes
    from ._input import stacks

    stack = stacks.read(image, denoiser._settings().layout).stacks[0]
    return error_planes.checked(stack, sigma, name)


def as_record(model: Any, with_maps: bool = True) -> dict[str, Any]:
    """The model's name and parameters in the types of JSON, each map as a coarse grid."""
    from ._noise import stored

    return stored.as_record(model, with_maps)


def read_noise_file(path: Any) -> Callable[[Any, int, tuple[int, ...]], Any]:
    """A function from a file's path, and the index and size of an image in it, to its model."""
    from ._noise import stored

    return functools.partial(_stored_model, stored.read(path))


def _stored_model(records: Any, path: Any, image: int, shape: tuple[int, ...]) -> Any:
    from ._noise import stored

    return stored.choose(records, path, image).model(shape)


# Display


def first_site(mosaic: Any, shape: tuple[int, ...]) -> Any:
    """The index of the pixels at the commonest site of a mosaic's pattern."""
    from ._input.pattern import parse

    return parse(mosaic).sites(shape)[0].of_images


def displayed(before: Any, after: Any, one_range: bool) -> Any:
    """Before, after and the residual, in the contrast of a diagnosis's plot."""
    from ._diagnosis import display

    return display.panels(before, after, one_range)
