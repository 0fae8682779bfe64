"""The public way to judge a result."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from . import _settings
from ._diagnosis.blocks import FEWEST_BLOCKS
from ._diagnosis.report import Diagnosis, Examined
from ._diagnosis.sample import BLOCK
from ._estimation.pooling import pooled_noise
from ._input import sampling, stacks
from ._input.stacks import Stack
from ._noise.models import NoiseModel, is_known
from ._run import check
from ._run.prepare import with_model

_MOST_CHANNELS = 16


def diagnose(
    image: Any,
    denoised: Any,
    noise_model: NoiseModel | str | None = None,
    *,
    sigma: Any = None,
    outlier_threshold: float | None = None,
    channel_axis: int | str | None = "auto",
    depth_axis: int | str | None = None,
    mosaic: Any = None,
    image_shape: tuple[int, ...] | None = None,
) -> Diagnosis:
    """Judge any denoiser's result, with no clean image: look for blur, noise left and flux lost.

    It examines evenly spaced parts: up to 8 images of a stack, 16 channels and 512 x 512 pixels
    of each. Of a Dask array, only the chunks that hold those are computed.

    Parameters
    ----------
    image : array or list of arrays
        What the denoiser was given. It must hold four squares of 16 x 16 pixels.
    denoised : array or list of arrays
        What it returned, in the same shape and units. Pixels missing from either are left out.
    noise_model, sigma
        As in :class:`NLRidgeDenoiser`. By default each image's noise is estimated.
    outlier_threshold : float, optional
        If the denoiser replaced outliers, its threshold. Those pixels are then left out.
    channel_axis, depth_axis, mosaic, image_shape
        As in :class:`NLRidgeDenoiser`. A mosaic is judged on one site of its pattern.

    Returns
    -------
    Diagnosis

    Examples
    --------
    >>> from scipy.ndimage import gaussian_filter
    >>> from skimage import data
    >>> from skridge import GaussianNoise, denoise_nl_ridge, diagnose
    >>> noisy = GaussianNoise(10).sample(data.camera()[100:228, 200:328], random_state=0)
    >>> diagnose(noisy, denoise_nl_ridge(noisy)).problems
    []
    >>> diagnose(noisy, gaussian_filter(noisy, 2)).problems  # doctest: +ELLIPSIS
    ['Structure was blurred or removed: ...']
    """
    noise = _settings.check_noise(sigma, noise_model)
    if outlier_threshold is not None:
        outlier_threshold = _settings.positive("outlier_threshold", outlier_threshold)
    layout = _settings.check_layout(channel_axis, image_shape, depth_axis, mosaic)
    pairs = list(_pairs(image, denoised, layout))
    chosen = sampling.spread_out(range(len(pairs)), check.MOST_IMAGES)
    examined: list[Examined] = []
    for index in chosen:
        found = _examine(*pairs[index], noise, check.MOST_IMAGES // len(chosen), outlier_threshold)
        examined += [e if len(pairs) == 1 else e._replace(image=(index, *e.image)) for e in found]
    if all(e.sample.present is not None and not e.sample.present.any() for e in examined):
        raise ValueError("No pixel that was examined is present in both image and denoised.")
    return Diagnosis(examined)


def _pairs(image: Any, denoised: Any, layout: stacks.Layout) -> Iterator[tuple[Stack, Stack]]:
    """The stacks of both. A list of results may stand for a stack, and the other way round."""
    if stacks.shapes(image) != stacks.shapes(denoised):
        raise ValueError(
            f"denoised must have the shape of image: expected {stacks.shapes(image)}, got "
            f"{stacks.shapes(denoised)}."
        )
    given = [stacks.read(X, layout).stacks for X in (image, denoised)]
    if len(given[0]) != len(given[1]):
        given = [[_one(s, index) for s in side for index in range(s.n_images)] for side in given]
    for before, after in zip(*given, strict=True):
        height, width = before.images.shape[-3:-1]
        down, across = (BLOCK * n for n in before.period)
        count = (height // down) * (width // across) * math.prod(before.images.shape[:-3])
        if count < FEWEST_BLOCKS:
            raise ValueError(
                f"An image of {height}x{width} pixels is too small to judge: it takes "
                f"{FEWEST_BLOCKS} squares of {down}x{across}."
            )
        if before.unit is not None and after.unit is not None and before.unit != after.unit:
            raise ValueError(f"denoised is in {after.unit}, but image is in {before.unit}.")
        yield before, after


def _examine(
    before: Stack, after: Stack, noise: NoiseModel | None, most: int, threshold: float | None
) -> Iterator[Examined]:
    *_, depth, height, width, n_channels = before.images.shape
    channels = sampling.spread_out(range(n_channels), _MOST_CHANNELS)
    before, noise, _ = with_model(before, noise)
    # An image too small to judge alone shares a sample with its neighbours.
    pixels = min(max(depth * height * width, check.FEWEST_PIXELS), sampling.SAMPLE_SIDE**2)
    count = math.ceil(before.n_images * depth * height * width / pixels)
    for image in sampling.spread_out(range(before.n_images), min(most, count)):
        own = noise
        if not is_known(own):
            own = pooled_noise(
                noise, [before if pixels > depth * height * width else _one(before, image)]
            )
        yield from check.examine(before, after.images, image, own, channels, pixels, threshold)


def _one(stack: Stack, image: int) -> Stack:
    index = map(int, np.unravel_index(image, stack.images.shape[:-4]))
    return stack._replace(images=stack.images[(*index, None, ...)])
