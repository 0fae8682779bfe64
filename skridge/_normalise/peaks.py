"""Searches a result for peaks and restores them, in the image's own units.

A stabilising transform would change a peak's flux, so this comes after it is undone.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from .._corrections import peaks
from .._corrections.peak_detection import MAX_LAG, Noise
from .._kernels.interface import Extent
from .._noise import maps
from .._utils import arrays
from .._utils.arrays import Array
from .field import Basis, NoiseField
from .gaps import fill_gaps
from .normaliser import Normaliser

_STRIP_VALUES, _TABLE_SIZE = 2**17, 4096
_FEW_PHOTONS = 30  # pixels with fewer count alike in a fit, as a faint star's flux needs


class PeakFinder:
    """A `noisy` batch (images, D, H, W, C) and its `result`, which the methods change in place."""

    def __init__(
        self, noisy: Array, result: Array, field: NoiseField, normaliser: Normaliser, origin: Extent
    ) -> None:
        xp = self.xp = arrays.namespace(noisy)
        self.field, self.normaliser, self.origin = field, normaliser, origin
        # Flattening copies an array that is not in C order.
        self.result = xp.reshape(xp.reshape(result, (-1,)), result.shape)
        signal = self.result
        self.known = xp.isfinite(noisy)
        if xp.all(self.known):
            self.known = None
        else:
            signal = xp.where(self.known, signal, 0.0)
        self.lowest = None
        if (expected := field.model._expected(signal)) is not signal:
            # The bias of magnitudes must not return. Zeros are a mask, which has none.
            self.lowest = arrays.clip(noisy, -math.inf, 0)
            noisy = xp.where(noisy > 0, noisy - (expected - signal), self.result)
        self.noisy = xp.reshape(xp.reshape(noisy, (-1,)), noisy.shape)

        self.offset, self.unit = field.offset, field.scale / field.strength
        self.variance = self.slope = None  # in that unit; one channel may stand for all
        if field.known.sigma_map is not None:
            sigma = arrays.asarray_like(field.known.sigma_map, signal)[None, ...]
            self.variance = xp.broadcast_to((sigma / self._each(self.unit)) ** 2, signal.shape)
            self.noisy = xp.where(self.variance > 0, self.noisy, self.result)
        elif field.known.curve is not None and field.known.stabiliser is None:
            self._look_up(signal, *field.known.curve)
        elif field.known.stabiliser is not None or field.follows_signal:
            self._ask_model(signal)

    @np.errstate(over="ignore", invalid="ignore")  # nothing so far above the noise has been lost
    def restore(self, bases: Sequence[Basis], n_components: int | None, all_peaks: bool) -> None:
        """Restore the peaks of a channel set, which has one basis for each image.

        Peaks of the first component are restored in every channel. In a set of many channels,
        each of the first `n_components` has only its own restored instead.
        """
        channels = list(bases[0].channels)
        variance = self.variance if all_peaks else None  # the obvious ones are too narrow to spread
        if variance is not None and self.slope is not None:
            variance = variance + _FEW_PHOTONS * self.slope**2
            variance = self.xp.broadcast_to(variance, self.result.shape)
        if all_peaks and len(channels) > 1:  # a peak may stand out in one channel alone
            for channel in channels:
                found = peaks.missing(*self.planes([channel], np.ones((len(bases), 1))))
                peaks.restore(self.noisy, self.result, found, [channel], variance)
        for component in range(n_components or 1):
            shares, project = np.stack([basis.forward[component] for basis in bases]), None
            if n_components:
                backward = np.stack([basis.backward[:, component] for basis in bases])
                unit = self.unit[:, channels]
                project = functools.partial(_projected, shares / unit, backward * unit)
            for search in (peaks.significant, peaks.missing) if all_peaks else [peaks.obvious]:
                found = search(*self.planes(channels, shares))
                peaks.restore(self.noisy, self.result, found, channels, variance, project)
        if self.lowest is not None:
            self.result = self.xp.maximum(self.result, self.lowest)

    def planes(self, channels: list[int], shares: np.ndarray) -> tuple[Array, Array, Noise]:
        """The noisy and the denoised sum of `channels`, with `shares` (images, channels)."""
        weights = shares / self.unit[:, channels]
        y, x = (self._sum(own, channels, weights, self.offset) for own in (self.noisy, self.result))
        y, x = self.normaliser.without_pattern(y, x, self.origin)
        power = np.sum(shares[0] ** 2)
        variance, slope = (
            None if own is None else self._sum(own, channels, weights / power)
            for own, weights in ((self.variance, shares**2), (self.slope, shares**4 / power**0.5))
        )
        known, R = self.field.known, np.full((1, 1), power)
        if known.covariance is not None:  # then the batch is one image
            table = self._covariance[np.ix_(channels, channels)]
            R = np.einsum("c,d,cdyx->yx", shares[0], shares[0], table)
        elif known.channel_correlation is not None:
            R[...] = shares[0] @ known.channel_correlation[np.ix_(channels, channels)] @ shares[0]
        return y, x, Noise(R, variance, slope)

    @functools.cached_property
    def _covariance(self) -> np.ndarray:
        assert self.field.known.covariance is not None
        return self.field.known.covariance(self.noisy.shape[-1], MAX_LAG)

    def _look_up(self, signal: Array, values: np.ndarray, variances: np.ndarray) -> None:
        """A camera file's short way: one noise level function of the channels' mean serves all."""
        xp, unit, n_channels = self.xp, self.unit[0], signal.shape[-1]
        grid, step = np.linspace(values[0] - unit.mean(), values[-1], _TABLE_SIZE, retstep=True)
        here, above = (np.interp(grid + x, values, variances) for x in (0, unit.mean()))
        index = signal @ arrays.asarray_like(np.full(n_channels, 1 / n_channels / step), signal)
        index = xp.astype(
            arrays.clip(index + float(0.5 - grid[0] / step), 0, len(grid) - 1), xp.int32
        )
        tables = (arrays.asarray_like(x / unit[0] ** 2, signal) for x in (here, above - here))
        self.variance, self.slope = (arrays.take(table, index, 0)[..., None] for table in tables)

    def _ask_model(self, signal: Array) -> None:
        """In strips of rows, since a model works in float64 and makes several copies."""
        xp, height, (first, top, left) = self.xp, signal.shape[2], self.origin
        step = _STRIP_VALUES * height // math.prod(signal.shape) + 1
        step = step if isinstance(signal, np.ndarray) else height  # a GPU pays for each call
        strips = [slice(start, min(start + step, height)) for start in range(0, height, step)]

        def variance_at(rows: slice, rise: Array | float = 0.0) -> Array:
            model = maps.window(self.field.model, slice(None), rows, slice(None))
            own = self.normaliser.at((first, top + rows.start, left))
            return own.variance(model, arrays.widen(signal[:, :, rows, ...]) + rise)

        def variance_in(rows: slice) -> Array:
            return arrays.clip(variance_at(rows), 0, math.inf)

        if self.field.known.stabiliser is not None:  # the field is in that one's units
            total: Array = sum(xp.sum(variance_in(rows), axis=(1, 2, 3, 4)) for rows in strips)
            typical = (arrays.to_host(total)[:, None] / math.prod(signal.shape[1:])) ** 0.5
            self.offset, self.unit = 0 * self.offset, self.unit * np.where(typical > 0, typical, 1)
        unit = arrays.widen(self._each(self.unit))
        self.variance, self.slope = (arrays.empty(tuple(signal.shape), signal) for _ in range(2))
        for rows in strips:
            variance = variance_in(rows)
            slope = (variance_at(rows, unit) - variance) / unit**2
            self.variance[:, :, rows, ...] = xp.astype(variance / unit**2, signal.dtype)
            self.slope[:, :, rows, ...] = xp.astype(slope, signal.dtype)

    def _sum(
        self,
        images: Array,
        channels: list[int],
        weights: np.ndarray,
        offset: np.ndarray | None = None,
    ) -> Array:
        """The `channels` less their `offset`, summed with `weights`, as float32 without gaps."""
        xp, terms = self.xp, []
        if images.shape[-1] == 1:
            channels, weights = [0], weights.sum(axis=1, keepdims=True)
        shifts = 0 * weights if offset is None else weights * offset[:, channels]
        if self.known is None and 1 < len(channels) == images.shape[-1]:  # in one pass over memory
            pixels = xp.reshape(images, (images.shape[0], -1, len(channels)))
            total = pixels @ arrays.asarray_like(weights[..., None], images)
            total -= arrays.asarray_like(shifts.sum(axis=1)[:, None, None], images)
            return xp.reshape(xp.astype(total, xp.float32, copy=False), images.shape[:-1])
        for channel, weight, shift in zip(channels, weights.T, shifts.T, strict=True):
            plane = images[..., channel] * arrays.asarray_like(weight[:, None, None, None], images)
            if offset is not None:
                plane -= arrays.asarray_like(shift[:, None, None, None], images)
            plane = xp.astype(plane, xp.float32, copy=False)
            if self.known is not None:
                known = self.known[..., channel]
                plane = fill_gaps(xp.where(known, plane, 0.0), xp.astype(known, plane.dtype))
            terms.append(plane)
        return functools.reduce(xp.add, terms)

    def _each(self, values: np.ndarray) -> Array:
        return arrays.asarray_like(values[:, None, None, None, :], self.result)


def _projected(forward: np.ndarray, backward: np.ndarray, residual: Array, image: Array) -> Array:
    forward, backward = (
        arrays.take(arrays.asarray_like(x, residual), image, 0) for x in (forward, backward)
    )
    return backward[:, :, None] * (forward[:, None, :] @ residual)
