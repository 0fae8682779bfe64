"""The public functions."""

import functools
import importlib.metadata
import platform
from typing import Any

from . import __version__, _kernels, _settings
from ._constraints import CombinationConstraint
from ._estimation import flat_region, repeats
from ._estimation.pooling import pooled_noise
from ._estimator import Denoiser
from ._input import stacks
from ._noise.models import NoiseModel
from ._run import fixed_pattern, run
from ._settings import Size
from ._utils import threads
from ._utils.warnings import Notice


def denoise_nl_ridge(
    image: Any,
    sigma: Any = None,
    *,
    noise_model: NoiseModel | str | None = None,
    constraint: CombinationConstraint | str = "affine",
    preset: str = "paper",
    patch_size: Size = None,
    group_size: Size = None,
    window_size: Size = None,
    stride: Size = None,
    patch_depth: Size = None,
    window_depth: Size = None,
    n_iter: int | None = None,
    strength: float = 1.0,
    chroma_strength: float | None = None,
    preserve_peaks: bool = False,
    separate_channels: bool = False,
    outlier_threshold: float | None = None,
    data_range: float | None = None,
    channel_axis: int | str | None = "auto",
    depth_axis: int | str | None = None,
    mosaic: Any = None,
    image_shape: tuple[int, ...] | None = None,
    backend: str = "auto",
    n_threads: int | None = None,
    verbose: bool = False,
) -> Any:
    """Denoise an image with NL-Ridge, in the style of ``skimage.restoration``.

    Parameters
    ----------
    image : array or list of arrays
        One image, a stack, or a list of images. It is never modified.
    sigma : float or array, optional
        The noise's standard deviation, in the image's own units: unlike in scikit-image, integer
        images are not rescaled. With neither this nor `noise_model`, the noise is estimated.
    noise_model, constraint, preset, patch_size, group_size, window_size, stride, n_iter
        As in :class:`NLRidgeDenoiser`.
    patch_depth, window_depth, strength, outlier_threshold, data_range
        As in :class:`NLRidgeDenoiser`.
    chroma_strength, preserve_peaks, separate_channels
        As in :class:`NLRidgeDenoiser`.
    channel_axis, depth_axis, mosaic, image_shape, backend, n_threads, verbose
        As in :class:`NLRidgeDenoiser`.

    Returns
    -------
    array or list of arrays
        The denoised image, as floats in the shape and units of `image`.

    Examples
    --------
    >>> import numpy as np
    >>> from skridge import denoise_nl_ridge
    >>> noisy = 100 + 10 * np.random.default_rng(0).standard_normal((64, 64))
    >>> print(denoise_nl_ridge(noisy, sigma=10).std() < 3)
    True
    """
    settings = _settings.check(
        *_settings.ridge_method(constraint, preset),
        sigma=sigma,
        noise_model=noise_model,
        patch_size=patch_size,
        group_size=group_size,
        window_size=window_size,
        stride=stride,
        patch_depth=patch_depth,
        window_depth=window_depth,
        n_iter=n_iter,
        strength=strength,
        chroma_strength=chroma_strength,
        preserve_peaks=preserve_peaks,
        separate_channels=separate_channels,
        outlier_threshold=outlier_threshold,
        data_range=data_range,
        channel_axis=channel_axis,
        depth_axis=depth_axis,
        mosaic=mosaic,
        image_shape=image_shape,
        backend=backend,
        n_threads=n_threads,
        verbose=verbose,
    )
    return run(image, settings).denoised


def estimate_noise(
    image: Any,
    noise_model: NoiseModel | str | None = None,
    *,
    channel_axis: int | str | None = "auto",
    depth_axis: int | str | None = None,
    mosaic: Any = None,
    region: Any = None,
    repeat_axis: int | str | None = None,
) -> NoiseModel:
    """Find the kind and strength of an image's noise, from a bounded sample of it.

    Parameters
    ----------
    image : array or list of arrays
        One image, or several from one instrument, which are pooled.
    noise_model : NoiseModel or str, optional
        The kind of noise, named as in :class:`NLRidgeDenoiser`, or a model whose parameters that
        are ``None`` are to be estimated. By default the kind is decided from the data.
    channel_axis : int, str, None or "auto"
        As in :class:`NLRidgeDenoiser`. Each channel gets its own parameters.
    depth_axis : int or str, optional
        As in :class:`NLRidgeDenoiser`. A volume gets one model.
    mosaic : str or array, optional
        As in :class:`NLRidgeDenoiser`. The noise is Poisson-Gaussian unless another kind is
        named. Its parameters are one per colour only if the colours differ in them.
    region : array of bool or tuple of slices, optional
        An area with no detail, of 256 pixels or more: all that varies there, apart from a smooth
        trend, is noise. Two slices are rows and columns. A mask has the shape (H, W), or that of
        `image`.
    repeat_axis : int or str, optional
        The axis along which `image` holds two or more exposures of a still scene; 0 for a list of
        them. The noise is measured on their differences, and the model is that of one exposure.

    Returns
    -------
    NoiseModel
        A built-in model in the image's own units, which every denoiser accepts as its
        ``noise_model``.

    Examples
    --------
    >>> from skimage import data
    >>> from skridge import GaussianNoise, estimate_noise
    >>> noisy = GaussianNoise(20).sample(data.camera(), random_state=0)
    >>> round(estimate_noise(noisy).sigma)
    20
    """
    noise = _settings.check_noise(None, noise_model)
    layout = _settings.check_layout(channel_axis, depth_axis=depth_axis, mosaic=mosaic)
    if repeat_axis is None:
        given = stacks.read(image, layout).stacks
        if region is None:
            return fixed_pattern.completed(noise, given)
        return pooled_noise(noise, given, functools.partial(flat_region.estimate, region=region))
    if region is not None:
        raise ValueError(Notice("Give either `region` or `repeat_axis`, not both."))
    axis = (
        repeat_axis
        if isinstance(repeat_axis, str)
        else _settings.integer("repeat_axis", repeat_axis)
    )
    return pooled_noise(noise, repeats.exposures(image, layout, axis), repeats.estimate)


def estimate_error(denoiser: Any, image: Any, *, n_probes: int = 4, random_state: Any = 0) -> Any:
    """Estimate the standard error of each pixel of ``denoiser.transform(image)``.

    It needs no clean image, but trusts the noise model. It measures how the result follows the
    noise, so it cannot see what was erased: a faint spot that is gone gets the small error of its
    background. Neighbouring errors are strongly correlated, so do not add them in quadrature.

    Parameters
    ----------
    denoiser : NLRidgeDenoiser, NLBayesDenoiser or BM3DDenoiser
        Fitted or not.
    image : array or list of arrays
        The noisy input, in any form that `denoiser` takes.
    n_probes : int
        How many perturbed copies are denoised, besides `image`. More give a steadier map.
    random_state : int, numpy.random.Generator or None
        Seeds the perturbations.

    Returns
    -------
    array or list of arrays
        Like the denoised image, and in its units. NaN where a pixel is missing.

    Examples
    --------
    >>> import numpy as np
    >>> from skimage import data
    >>> from skridge import GaussianNoise, NLRidgeDenoiser, estimate_error
    >>> clean = data.camera()[100:228, 200:328]
    >>> noisy = GaussianNoise(20).sample(clean, random_state=0)
    >>> denoiser = NLRidgeDenoiser(sigma=20, preset="fast")
    >>> error = estimate_error(denoiser, noisy)
    >>> print(np.mean(abs(denoiser.transform(noisy) - clean) < 2 * error) > 0.9)
    True
    """
    if not isinstance(denoiser, Denoiser):
        raise TypeError(f"denoiser must be one of skridge's denoisers; got {denoiser!r}.")
    return denoiser._run(image, probes=_settings.check_probes(n_probes, random_state)).denoised


def show_config() -> None:
    """Print the kernels, threads and libraries in use.

    The environment variable ``SKRIDGE_KERNELS`` selects any of the kernels listed as available.
    """
    print(f"skridge {__version__}, Python {platform.python_version()}, {platform.machine()}")
    print(f"kernels: {_kernels.describe()}")
    print(f"available: {', '.join(_kernels.available())}")
    print(f"threads: {threads.usable_cores()}")
    required = "numpy", "scipy", "scikit-learn", "scikit-image", "array-api-compat"
    for name in *required, "cupy-cuda12x", "cupy-cuda13x", "torch", "dask":
        for distribution in importlib.metadata.distributions(name=name):
            print(f"{name}: {distribution.version}")
            break
