"""PSNR: measured against clean images, or estimated without them."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._estimation.pooling import pooled_noise
from ._input import nodata, sampling, stacks
from ._input.stacks import Layout, Stack
from ._noise.correlated import CorrelatedNoise
from ._noise.models import NoiseModel, is_known, structure
from ._normalise import survey
from ._run import eager, planes, progress
from ._run.error import PROBE
from ._run.plan import Plan
from ._run.prepare import prepare
from ._settings import Settings
from ._utils import arrays
from ._utils.arrays import Array, widen

# An unusual seed: with the one that drew the user's noise, probe and noise would be related.
_SEED = 0x5EED_D1CE


def psnr_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score any transformer by the mean PSNR of ``estimator.transform(X)`` against `y`.

    Pass it as ``scoring=``. scikit-learn's own scorers need ``predict``, and give NaN without.

    Parameters
    ----------
    estimator : transformer
        A denoiser, or a pipeline. If it holds a denoiser, that one's ``channel_axis`` and
        ``image_shape`` say where one image ends and the next begins.
    X : array or list of arrays
        Noisy images.
    y : array or list of arrays
        The clean images. The range of each is its peak.

    Returns
    -------
    float
        The mean over images, in dB. Always finite.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.preprocessing import FunctionTransformer
    >>> from skridge import psnr_scorer
    >>> clean = 100 * np.eye(8)
    >>> psnr_scorer(FunctionTransformer(), clean + 1, clean)
    40.0
    """
    if y is None:
        raise ValueError(
            "psnr_scorer needs the clean images as y. Without them, leave scoring unset: a "
            "denoiser's own score estimates the PSNR."
        )
    result = estimator.transform(X)
    check_shapes(result, y)
    parts = [
        estimator,
        *(estimator.get_params().values() if hasattr(estimator, "get_params") else []),
    ]
    denoiser = next((part for part in reversed(parts) if hasattr(part, "_settings")), None)
    return mean_psnr(result, y, denoiser._settings().layout if denoiser else Layout(), None)


def check_shapes(X: Any, y: Any) -> None:
    """Raise unless `y` holds an image for each of `X`. A list may stand for a stack."""
    if stacks.shapes(X) != stacks.shapes(y):
        raise ValueError(
            "y must hold the clean images, shaped like X: "
            f"expected {stacks.shapes(X)}, got {stacks.shapes(y)}."
        )


def mean_psnr(
    results: Any, clean: Any, layout: Layout, data_range: float | None, weights: Any = None
) -> float:
    ours, theirs = (stacks.read(images, layout).stacks for images in (results, clean))
    for one, other in zip(ours, theirs, strict=False):
        if one.unit is not None and other.unit is not None and one.unit != other.unit:
            raise ValueError(f"y must be in the unit of X, {one.unit}; got {other.unit}.")
    pairs = zip(_each_image(ours), _each_image(theirs), strict=True)
    errors, lows, highs = zip(*(_compare(*pair) for pair in pairs), strict=True)
    ranges = np.subtract(highs, lows)
    peaks = np.where(ranges > 0, ranges, max(highs) - min(lows))  # a blank frame borrows its peak
    return _mean_decibels(peaks if data_range is None else data_range, np.array(errors), weights)


def _compare(result: Array, truth: Array) -> tuple[float, float, float]:
    """The mean squared error, and the least and greatest of `truth`, where both are finite."""
    xp = arrays.namespace(result)
    with arrays.on_device_of(result):
        truth = arrays.asarray_like(truth, result)
        known = xp.isfinite(result) & xp.isfinite(truth)
        difference = xp.where(known, result, 0.0) - xp.where(known, truth, 0.0)
        count = float(xp.sum(xp.astype(known, result.dtype)))
        return (
            float(xp.sum(difference * difference)) / count if count else math.nan,
            float(xp.min(xp.where(known, truth, math.inf))),
            float(xp.max(xp.where(known, truth, -math.inf))),
        )


def estimated_psnr(X: Any, settings: Settings, weights: Any = None) -> float:
    """The mean PSNR, from an unbiased estimate of each image's squared error.

    S. Ramani, T. Blu and M. Unser, "Monte-Carlo SURE", IEEE TIP 17(9), 2008,
    doi:10.1109/TIP.2008.2001404. For photon noise it holds to first order in the gain.
    """
    peaks, errors, given = [], [], stacks.read(X, settings.layout).stacks
    pixels = sum(math.prod(stack.images.shape) for stack in given)
    with progress.meter(2 * pixels * settings.n_runs, settings.verbose) as advance:
        prepared = (part for stack in given for part in prepare(stack, settings))
        for stack, noise in (
            (stack, part.noise)
            for part in prepared
            for stack in _in_memory([part.stack], singly=not is_known(part.noise))
        ):
            if not is_known(noise):
                noise = pooled_noise(settings.noise, [stack])
            _check_estimable(noise)
            for _, batch, plans in eager.batches(stack, dataclasses.replace(settings, noise=noise)):
                batch = stacks.load(batch, settings.backend)
                with arrays.on_device_of(batch):
                    errors.append(_risk(batch, plans, settings.n_threads, advance))
                    seen = survey.survey(sampling.sample(batch))
                peaks.append(np.where(seen.range > 0, seen.range, seen.extent).max(axis=1))
    peak = settings.data_range or np.concatenate(peaks)
    return _mean_decibels(peak, np.concatenate(errors), weights)


def _check_estimable(noise: NoiseModel) -> None:
    known = structure(noise)
    if isinstance(noise, CorrelatedNoise) and known.covariance is None:
        kind = "correlated noise whose autocovariance is not given"
    elif known.stabiliser is not None and known.stabiliser.required:
        kind = type(noise).__name__
    else:
        return
    raise ValueError(
        f"score cannot estimate the PSNR under {kind}: the figure would be biased. Pass clean "
        "images as y."
    )


def _in_memory(given: list[Stack], singly: bool) -> Iterator[Stack]:
    """The stacks, computed. A lazy one comes an image at a time, and so do all with `singly`."""
    for stack in given:
        if singly or arrays.is_lazy(stack.images):
            for index in stack.batches(1):
                yield stack._replace(images=arrays.computed(stack.images[index]))
        else:
            yield stack


def _risk(
    batch: Array, plans: list[Plan], n_threads: int | None, advance: progress.Advance
) -> np.ndarray:
    """``|f(y) - y|^2 + 2 tr(S df/dy) - tr(S)`` per pixel of each image, for a covariance S."""
    xp, noise = arrays.namespace(batch), plans[0].field.model
    batch = nodata.hidden(batch, [plan.nodata for plan in plans])
    known = xp.isfinite(batch)

    def total(x: Array) -> np.ndarray:
        return arrays.to_host(xp.sum(xp.where(known, x, 0.0), axis=(1, 2, 3, 4))).astype(np.float64)

    y = widen(batch)
    finite_y = xp.where(known, y, 0.0)
    variance = plans[0].normaliser.variance(noise, finite_y)
    count = np.maximum(total(xp.ones_like(y)), 1)
    mean_variance = total(variance) / count
    if not np.all(mean_variance > 0):
        raise ValueError("score cannot estimate the PSNR of an image that has no noise.")

    if (covariance := structure(noise).covariance) is None:
        # Where the noise is weak or nil the probe still has to move the pixel.
        least = arrays.asarray_like(mean_variance / 100, y)[:, None, None, None, None]
        signs = np.random.default_rng(_SEED).integers(0, 2, y.shape[1:], dtype=np.int8) * 2 - 1
        probe = PROBE * xp.sqrt(xp.maximum(variance, least)) * arrays.asarray_like(signs, y)
        weight = variance / probe
    else:  # a probe that has the covariance S itself
        assert isinstance(noise, CorrelatedNoise)
        probe = PROBE * (noise.sample(finite_y, _SEED) - finite_y)
        weight = probe / PROBE**2
        own = np.diagonal(covariance(y.shape[-1], 0)[..., 0, 0]).copy()
        mean_variance = total(variance * arrays.asarray_like(own, y)) / count
    plain = xp.where(known, planes.denoise(y, plans, n_threads, advance), 0.0)
    probed = xp.where(known, planes.denoise(y + probe, plans, n_threads, advance), 0.0)
    risk = total((plain - finite_y) ** 2 + 2 * weight * (probed - plain)) / count
    # Below its own standard error the estimate means nothing, and it can even be negative.
    return np.maximum(risk - mean_variance, mean_variance * np.sqrt(2 / count))


def _each_image(given: list[Stack]) -> Iterator[Array]:
    for stack in _in_memory(given, singly=True):
        with arrays.on_device_of(stack.images):
            image = widen(stacks.as_float(stack.images))
        yield image


def _mean_decibels(peaks: Any, errors: np.ndarray, weights: Any) -> float:
    weights = np.ones(len(errors)) if weights is None else arrays.to_host(weights).astype(float)
    if weights.shape != errors.shape or not (0 < weights.sum() < np.inf and weights.min() >= 0):
        raise ValueError(
            f"sample_weight must hold a finite weight for each of the {len(errors)} images, none "
            "negative and not all zero."
        )
    if not np.all(np.isfinite(errors)):
        raise ValueError(
            "The PSNR is undefined: an image has no finite pixel, or its error overflows."
        )
    if not np.all(np.asarray(peaks) > 0):
        raise ValueError("The PSNR is undefined for a constant image, unless data_range is given.")
    if not np.all(errors > 0):
        raise ValueError("The PSNR is infinite: a result equals its clean image. Is X noisy?")
    return float(np.average(20 * np.log10(peaks) - 10 * np.log10(errors), weights=weights))
