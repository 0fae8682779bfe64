"""What a result is judged on: one channel of a bounded part of an image, on the host."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._noise.correlated import CorrelatedNoise
from .._noise.models import NoiseModel, model_variance, structure
from .._normalise.gaps import fill_gaps
from .._utils import arrays
from .._utils.arrays import Array

BLOCK = 16  # the side of the squares whose spectra are measured


class Sample(NamedTuple):
    """Arrays of float64, (slices, h, w). Missing pixels are filled in, and have no residual."""

    before: np.ndarray
    after: np.ndarray  # with any bias that the noise gives it, so that the residual has none
    residual: np.ndarray
    present: np.ndarray | None  # None if no pixel is missing
    variance: np.ndarray | float  # the model's, at `after`
    variance_before: np.ndarray | float
    # Over `variance`, and 2 * BLOCK - 1 wide. None for white noise, and where it is not known.
    autocovariance: np.ndarray | None
    white: bool
    neighbours: np.ndarray | None = None  # if `before` is a mosaic's site: the pixels to its left


def of_channels(
    before: Array,
    after: Array,
    noise: NoiseModel,
    channels: Iterable[int],
    outlier_threshold: float | None = None,
) -> Iterator[Sample]:
    """Samples of `channels`, from floats (slices, h, w, C) that are not finite where missing.

    Any maps of `noise` are the same part, on the host. A pixel that changed by about
    `outlier_threshold` sigmas or more was replaced on request, and counts as missing.
    """
    known, count = structure(noise), before.shape[-1]
    if known.sigma is not None:
        variances = [_host(known.sigma) ** 2 * np.ones(count)] * 2
    elif known.sigma_map is not None and known.stabiliser is None:
        variances = [np.broadcast_to(_host(known.sigma_map) ** 2, before.shape)] * 2
    else:
        variances = [_variance(noise, values) for values in (after, before)]
    table = None if known.covariance is None else known.covariance(count, BLOCK - 1)
    before, after = arrays.to_host(before), arrays.to_host(after)
    # An area that was set to zero, as around a masked MR slice, has none of the noise's bias.
    expected = noise._expected(after)
    if expected is not after:
        after = np.where((before == 0) & (after == 0), np.nan, expected)
    for c in channels:
        y, x = (np.array(values[..., c], np.float64) for values in (before, after))
        variance, variance_before = (v[c] if v.ndim == 1 else v[..., c] for v in variances)
        residual = y - x
        present = np.isfinite(residual)
        if known.sigma_map is not None:
            present &= variance > 0  # the user says that the others are exact
        if outlier_threshold is not None:
            present &= residual**2 <= (outlier_threshold - 1) ** 2 * variance
        whole = present.all()
        if not whole:
            x = fill_gaps(np.where(present, x, 0), present.astype(np.float64))
            residual = np.where(present, residual, 0)
            y = x + residual
        yield Sample(
            y,
            x,
            residual,
            None if whole else present,
            variance,
            variance_before,
            None if table is None else table[c, c],
            not isinstance(noise, CorrelatedNoise),
        )


def _variance(noise: NoiseModel, values: Array) -> np.ndarray:
    """A user's model may work only in the image's own library, so it is asked there."""
    xp, values = arrays.namespace(values), arrays.widen(values)
    finite = xp.isfinite(values)
    stand_in = xp.max(xp.where(finite, values, 0.0))
    return np.fmax(_host(model_variance(noise, xp.where(finite, values, stand_in))), 0)


def _host(values: Array) -> np.ndarray:
    return np.asarray(arrays.to_host(values), np.float64)
