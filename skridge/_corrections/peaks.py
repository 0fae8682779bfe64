"""Gives compact peaks back what denoising took from them.

A star, a spot or a transient is small beside a patch, so the filters take much of it for noise,
even where a matched filter finds it beyond doubt. At each such peak, a Gaussian, its derivatives
and a wider Gaussian are fitted to the residual, and added to the result. The peak then has the
height, place and flux that it has in the data.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array
from .peak_detection import WIDTHS, Noise, Peaks, ScaleSpace, around

_WINDOW, _WINGS = 3.5, 2  # in widths: the radius of a fit, and the sigma of its wider Gaussian
HALOS = 10, 32, 32  # along depth, height and width
# In standard errors: the height and the prominence of a significant peak.
_SIGNIFICANT, _PROMINENT = 3.7, 2.5
# Texture has many peaks, most of them narrow, and each brings its noise back. So a peak's
# prominence must reach this share of its height, by width, unless it has lost much.
_ISOLATED = 0.9, 0.82, 0.76, 0.6, 0.6
_LOST_SOME, _LOST_MUCH = 1.5, 2.75  # in standard errors
# Filters that extend over slices, with a sigma of 1 and 2.2, and the slices restored on each side.
_DEPTHS = {(): 0, (1, 1): 2, (1, 1, 2, 2): 5}
_OFF_CENTRE = 0.05  # the weight of a peak that was found over several slices, beside one in a slice
# The denoised place holds information too, so a shift is shrunk as in a Wiener filter: by half
# where its square is so many times its variance. A narrow peak needs the shift to fit its height.
_SHIFT_SHRINKAGE = 0.3, 1.0, 1.5, 1.5, 1.5
# By default a share is restored that rises between the first two scores, and falls between the
# others: the filters keep so bright a peak anyway. Uneven ground lowers a score, to spare texture.
_OBVIOUS, _KEPT, _UNEVENNESS = (4, 5), (20, 30), 2


class Selected(NamedTuple):
    """Peaks of one width that are to be restored."""

    index: Array
    share: Array  # of the fit that is added; 0 for an entry that only fills up a device's array
    weight: Array  # against other peaks whose windows overlap


def obvious(y: Array, x: Array, noise: Noise) -> list[Selected]:
    """The sharp peaks of the planes `y` whose restoring costs a photograph nothing."""
    xp, space = arrays.namespace(y), ScaleSpace(y, x, noise, n_widths=1)
    peaks = space.outstanding(_OBVIOUS[0])
    if peaks.index.shape[0] == 0:
        return []

    def share(peaks: Peaks) -> Array:
        score = peaks.height - _UNEVENNESS * peaks.unevenness
        return _ramp(score, *_OBVIOUS) - _ramp(score, *_KEPT)

    peaks = peaks.among((share(peaks) > 0) & (space.lost(peaks) > _LOST_SOME))
    return [Selected(peaks.index, share(peaks), xp.sign(peaks.height))]


def significant(y: Array, x: Array, noise: Noise) -> list[Selected]:
    """The significant, isolated peaks of each width in the planes `y`, over the background `x`."""
    xp, shape = arrays.namespace(y), tuple(y.shape)
    found: list[list[Selected]] = [[] for _ in WIDTHS]
    for steps, extent in _DEPTHS.items():
        if shape[1] <= extent:
            continue
        space = ScaleSpace(y, x, noise, depth_steps=steps)
        for level, own in enumerate(found):
            peaks = space.peaks(level, _SIGNIFICANT, _PROMINENT)
            peaks = peaks.among(peaks.prominence > _ISOLATED[level] * peaks.height)
            own.append(_through_slices(peaks, shape, extent))
    return [Selected(*map(xp.concat, zip(*own, strict=True))) for own in found]


def missing(y: Array, x: Array, noise: Noise) -> list[Selected]:
    """The peaks of the residual, which stand out whatever their background.

    Each must be significant there, or else together with what the denoised planes `x` kept of it.
    """
    space, found = ScaleSpace(y - x, None, noise), []
    for level in range(len(WIDTHS)):
        lost = space.peaks(level, _LOST_MUCH)
        score = arrays.namespace(y).maximum(lost.height, space.added_to(x, lost, level).prominence)
        found.append(_through_slices(lost.among(score > _SIGNIFICANT), y.shape, 0))
    return found


def restore(
    noisy: Array,
    result: Array,
    selected: Sequence[Selected],
    channels: Sequence[int],
    variance: Array | None = None,
    project: Callable[[Array, Array], Array] | None = None,
) -> None:
    """Restore peaks in these `channels` of `result` (images, D, H, W, C), in place.

    The noise's `variance` is shaped like the result, and None if it is uniform.
    `project` takes residuals (peaks, channels, pixels) and their images' indices to the part of
    them that is to be restored.
    """
    xp, (*shape, n_channels) = arrays.namespace(result), result.shape
    noisy, denoised = xp.reshape(noisy, (-1,)), xp.reshape(result, (-1,))
    variance = None if variance is None else xp.reshape(variance, (-1,))
    for level, (index, share, weight) in reversed(list(enumerate(selected))):
        if index.shape[0] == 0:
            continue
        offsets, basis = _window(level)
        pixels = around(index, shape, offsets).mT
        inside = pixels - index[:, None] == arrays.asarray_like(
            offsets[0] * shape[3] + offsets[1], index
        )
        values = pixels[:, None, :] * n_channels + arrays.asarray_like(channels, index)[:, None]
        y, x = arrays.take(noisy, values, 0), arrays.take(denoised, values, 0)
        with np.errstate(invalid="ignore"):
            residual = y - x
        known = inside[:, None, :] & xp.isfinite(residual)
        residual = xp.where(known, residual, 0.0)
        if project is not None:
            residual = project(residual, index // math.prod(shape[1:]))
        fit = _fit(residual, xp.astype(known, x.dtype), basis, _SHIFT_SHRINKAGE[level])
        if variance is not None:
            fit *= _credit(fit, residual, arrays.take(variance, values, 0), known)
        # The wings of a fit must not take a count or a magnitude below zero.
        lowest = xp.min(xp.where(known, xp.minimum(x, y), math.inf), axis=2, keepdims=True)
        fit = xp.maximum(fit, 0.999 * (lowest - x))

        # Where windows overlap, each pixel goes mostly to the nearest peak.
        claim = xp.astype(inside, share.dtype) * arrays.asarray_like(basis[:, 0], share)
        claim *= weight[:, None]
        total = arrays.zeros((math.prod(shape),), share)
        arrays.scatter_add(total, pixels, claim)
        claim *= share[:, None] / arrays.clip(arrays.take(total, pixels, 0), 1e-20, math.inf)
        change = xp.where(known, fit, 0.0) * xp.astype(claim, x.dtype)[:, None, :]
        arrays.scatter_add(result, values, change)


def _fit(residual: Array, known: Array, basis: np.ndarray, shrinkage: float) -> Array:
    """Least squares on the `known` pixels of each window."""
    xp, size = arrays.namespace(residual), basis.shape[1]
    unit = xp.max(abs(residual), axis=2, keepdims=True)  # or squares could overflow
    residual = residual / xp.where(unit > 0, unit, 1.0)
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    gram = xp.reshape(known @ arrays.asarray_like(products, known), (*known.shape[:2], size, size))
    gram += 1e-3 * arrays.identity(size, known)  # few pixels may be known
    functions = arrays.asarray_like(basis, known)
    amounts = (arrays.inverse(gram) @ (residual @ functions)[..., None])[..., 0]
    shift = xp.sum(amounts[..., 1:3] ** 2, axis=2, keepdims=True)
    noise = xp.mean(residual * residual, axis=2, keepdims=True)
    amounts[..., 1:3] *= shift / xp.where(shift > 0, shift + shrinkage * noise, 1.0)
    return (unit * amounts) @ functions.mT


def _credit(fit: Array, residual: Array, variance: Array, known: Array) -> Array:
    """The most of a `fit`, up to all, that does not raise the weighted sum of squares.

    Or the noise of one very bright pixel would be spread over its quiet surroundings.
    """
    xp = arrays.namespace(fit)
    unit = xp.max(abs(residual), axis=2, keepdims=True)
    unit = xp.where(unit > 0, unit, 1.0)
    weighted = xp.where(known, fit / unit / arrays.clip(variance, 1e-30, math.inf), 0.0)
    met, own = (xp.sum(weighted * (x / unit), axis=2, keepdims=True) for x in (residual, fit))
    return arrays.clip(2 * met / xp.where(own > 0, own, 1.0), 0, 1)


@functools.cache
def _window(level: int) -> tuple[np.ndarray, np.ndarray]:
    """The offsets (2, n) of a disc, and on it the functions (n, 4) that are fitted."""
    radius = max(_WINDOW * WIDTHS[level], 3)
    offsets = np.indices((2 * int(radius) + 1,) * 2).reshape(2, -1) - int(radius)
    offsets = offsets[:, np.hypot(*offsets) <= radius]
    squares = np.sum(offsets**2, axis=0) / WIDTHS[level] ** 2
    core, wings = np.exp(-squares / 2), np.exp(-squares / (2 * _WINGS**2))
    basis = np.array([core, *(offsets * core), wings - wings.min()])
    return offsets, basis.T / np.linalg.norm(basis, axis=1)


def _through_slices(peaks: Peaks, shape: Sequence[int], extent: int) -> Selected:
    """Each peak in all the slices that it spans. Each gets a fit of its own, so none is smeared."""
    xp, area = arrays.namespace(peaks.index), math.prod(shape[2:])
    own = (peaks.index // area % shape[1])[:, None]
    others = arrays.clip(own + arrays.arange(2 * extent + 1, own) - extent, 0, shape[1] - 1)
    index = peaks.index[:, None] + (others - own) * area
    share = xp.reshape(xp.broadcast_to(xp.sign(peaks.height)[:, None], index.shape), (-1,))
    return Selected(xp.reshape(index, (-1,)), share, share * (_OFF_CENTRE if extent else 1))


def _ramp(values: Array, start: float, stop: float) -> Array:
    return arrays.clip((values - start) / (stop - start), 0, 1)
