"""Carries out a plan: from images in their own units to planes in those of the noise, and back."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from . import _arrays, _kernels, _threads
from ._algorithm import find_noise
from ._arrays import Array
from ._filters.base import GroupFilter, clip
from ._kernels.interface import Kernels
from ._noise.blocks import TOO_FEW_PIXELS
from ._pass import Passes
from ._plan import Plan, model_variance, widen

# In noise deviations. Squares of larger values would overflow float32, and nothing that far
# above the noise changes when it is denoised.
_LARGEST = 1e12
_BAND_PIXELS = 2**21
_PORTABLE_THREADS = 8  # each holds a batch in memory, and they contend for the GIL


class Work(NamedTuple):
    """How and where to run."""

    group_filter: GroupFilter
    n_threads: int | None
    advance: Callable[[float], None]  # reports progress, in pixels times channels
    origin: tuple[int, int] = (0, 0)  # of the frames within the whole image


def denoise(frames: Array, plans: Sequence[Plan], sigma_map: Array | None, work: Work) -> Array:
    """Denoise `frames` (images, H, W, C) of floats. Values that are not finite stay as they are."""
    xp = _arrays.namespace(frames)
    alike: dict[object, list[int]] = {}
    for index, plan in enumerate(plans):
        alike.setdefault(plan.layout, []).append(index)
    with _threads.sharing_cores():
        if len(alike) == 1:
            return _denoise_alike(frames, plans, sigma_map, work)
        index = _arrays.arange(1, frames)
        parts = [
            _denoise_alike(
                _arrays.take(frames, _arrays.beside(members, index), 0),
                [plans[i] for i in members], sigma_map, work,
            )
            for members in alike.values()
        ]  # fmt: skip
    order = np.argsort(np.concatenate(list(alike.values())))
    return _arrays.take(xp.concat(parts, axis=0), _arrays.beside(order, index), 0)


def _denoise_alike(
    frames: Array, plans: Sequence[Plan], sigma_map: Array | None, work: Work
) -> Array:
    xp, anscombe = _arrays.namespace(frames), plans[0].anscombe
    if plans[0].blank and xp.any(xp.isfinite(frames)):
        raise ValueError(TOO_FEW_PIXELS)
    images = frames if anscombe is None else anscombe.forward(widen(frames))
    result = None
    for index, family in enumerate(plans[0].families):
        noise = _Family(images, plans, index, sigma_map).find_noise(work)
        if result is None:  # not before, to keep the peak of memory down
            result = _arrays.copy(images)
        for plane, channel in enumerate(family.basis.channels):
            result[..., channel] -= noise[plane, ...]
    untouched = frames.shape[3] - sum(len(family.basis.channels) for family in plans[0].families)
    work.advance(untouched * math.prod(frames.shape[:3]))
    if result is None:
        return _arrays.copy(frames)
    if anscombe is None:
        return result
    finite = xp.isfinite(images)
    restored = anscombe.inverse(xp.where(finite, result, 0.0))
    return xp.where(finite, xp.astype(restored, frames.dtype), frames)


class _Family:
    """Channels that are denoised together, as planes in their basis."""

    def __init__(
        self, images: Array, plans: Sequence[Plan], index: int, sigma_map: Array | None
    ) -> None:
        self.xp = _arrays.namespace(images)
        self.images, self.model, self.sigma_map = images, plans[0].noise, sigma_map
        self.kernels = _kernels.for_array(images)
        self.steps = plans[0].families[index].steps
        self.channels = list(plans[0].families[index].basis.channels)
        # Host arrays, with one row per image.
        self.centres = np.stack([plan.offset for plan in plans])
        self.offset = self.centres[:, self.channels]
        self.scale = np.stack([plan.scale for plan in plans])[:, self.channels]
        self.floor = np.stack([plan.variance_floor for plan in plans])[:, self.channels].min(axis=1)
        self.forward = np.stack([plan.families[index].basis.forward for plan in plans])
        self.backward = np.stack([plan.families[index].basis.backward for plan in plans])
        self.present: Array | None = None  # 0 where a pixel is missing, if any is

    def find_noise(self, work: Work) -> Array:
        """The noise in each channel, in the image's units: (channels, images, H, W)."""
        xp, y = self.xp, self._normalised()
        with np.errstate(over="ignore"):
            offset = np.clip(self.offset / self.scale, -_LARGEST, _LARGEST)
        passes = Passes(
            work.group_filter,
            self.kernels,
            offset=_arrays.beside(
                (self.forward @ offset[..., None])[..., 0], y, _arrays.widest_float(y)
            ),
            unit=_arrays.beside(self.scale[:, 0], y, _arrays.widest_float(y)),
            variance_floor=_arrays.beside(self.floor, y),
            origin=work.origin,
            n_threads=_thread_count(y, self.kernels, work.n_threads),
            advance=lambda cost: work.advance(cost * pixels_per_cost),
        )
        pixels_per_cost = math.prod(y.shape) / sum(map(passes.cost, self.steps))
        noise = find_noise(y, self._variance, self.steps, passes)
        del y, passes
        if not math.isfinite(float(xp.sum(noise))):
            raise ValueError("The result holds NaN or infinity. Do the constraint's weights?")
        noise = xp.astype(self._mix(self.backward, noise), self.images.dtype, copy=False)
        noise *= self._per_plane(self.scale, noise)
        if self.sigma_map is not None:  # a pixel that is known to be exact stays so
            noise *= xp.astype(self._map_planes() > 0, noise.dtype)
        return noise

    def _normalised(self) -> Array:
        """The family's planes: centred, in units of the noise, with no pixel missing."""
        xp = self.xp
        y = self._planes(self.images)
        with np.errstate(over="ignore", invalid="ignore"):
            y -= self._per_plane(self.offset, y)
            y /= self._per_plane(self.scale, y)
        low, high = float(xp.min(y)), float(xp.max(y))
        if not -_LARGEST < low <= high < _LARGEST:
            present = xp.isfinite(self._planes(self.images))
            y = clip(xp.where(present, y, 0.0), -_LARGEST, _LARGEST)
            low, high = float(xp.min(y)), float(xp.max(y))
            self.present = present
        wide = max(high - low, high, -low) > self.kernels.float32_range
        y = xp.astype(y, _arrays.widest_float(y) if wide else xp.float32, copy=False)
        if self.present is not None:
            self.present = xp.astype(self.present, y.dtype)
            y = _fill_gaps(y, self.present)
        return self._mix(self.forward, y)

    def _variance(self, estimate: Array) -> Array | None:
        """The variance of each component at each pixel, given an `estimate` of the planes."""
        xp = self.xp
        if self.sigma_map is not None:
            sigma = self._map_planes()
            ratio = clip(sigma / self._per_plane(self.scale, sigma), 0, _LARGEST)
            variance = xp.broadcast_to(xp.astype(ratio * ratio, estimate.dtype), estimate.shape)
        elif self.model is not None:
            variance = _arrays.zeros(tuple(estimate.shape), estimate)
            height = estimate.shape[2]
            band = max(1, _BAND_PIXELS * height // math.prod(self.images.shape))
            for top in range(0, height, band):
                rows = slice(top, min(top + band, height))
                variance[:, :, rows, :] = self._model_variance(estimate[:, :, rows, :], rows)
            if not xp.all(xp.isfinite(variance)):
                raise ValueError(f"{type(self.model).__name__}.variance returned NaN or infinity.")
        else:
            return None if self.present is None else self._pool(self.present)
        return self._pool(variance if self.present is None else variance * self.present)

    def _model_variance(self, estimate: Array, rows: slice) -> Array:
        assert self.model is not None
        xp = self.xp
        planes = widen(self._mix(self.backward, estimate))
        scale = self._per_plane(self.scale, planes)
        planes = planes * scale + self._per_plane(self.offset, planes)
        if len(self.channels) == self.images.shape[3]:
            signal = xp.moveaxis(planes, 0, -1)
        else:  # the model is always shown every channel
            signal = widen(self.images[:, rows, :, :])
            stand_in = _arrays.beside(self.centres, signal)[:, None, None, :]
            signal = xp.where(xp.isfinite(signal), signal, stand_in)
            for plane, channel in enumerate(self.channels):
                signal[..., channel] = planes[plane, ...]
        variance = self._planes(model_variance(self.model, signal))
        variance /= scale * scale
        return xp.astype(variance, estimate.dtype, copy=False)

    def _map_planes(self) -> Array:
        sigma = _arrays.beside(self.sigma_map, self.images)[None, ...]
        return self._planes(self.xp.broadcast_to(sigma, (1, *self.images.shape[1:])))

    def _planes(self, images: Array) -> Array:
        """A copy of the family's channels of `images`, channels first."""
        planes = _arrays.empty((len(self.channels), *images.shape[:3]), images)
        for plane, channel in enumerate(self.channels):
            planes[plane, ...] = images[..., channel]
        return planes

    def _per_plane(self, values: np.ndarray, like: Array) -> Array:
        return _arrays.beside(values.T[:, :, None, None], like)

    def _pool(self, variance: Array) -> Array:
        """From the variance of channels to that of components."""
        shares = self.forward**2
        return self._mix(shares / shares.sum(axis=2, keepdims=True), variance)

    def _mix(self, matrices: np.ndarray, planes: Array) -> Array:
        if len(self.channels) == 1:
            return planes
        xp = self.xp
        pixels = xp.moveaxis(xp.reshape(planes, (*planes.shape[:2], -1)), 0, 1)
        return xp.reshape(
            xp.moveaxis(_arrays.beside(matrices, planes) @ pixels, 0, 1), planes.shape
        )


def _fill_gaps(y: Array, present: Array) -> Array:
    """Give missing pixels the mean of their nearest neighbours, so patches there still match."""
    xp = _arrays.namespace(y)

    def spread(x: Array, step: int) -> Array:
        for _ in range(2):
            wider = _arrays.copy(x)
            if step < x.shape[-1]:
                wider[..., step:] += x[..., : x.shape[-1] - step] / 2
                wider[..., : x.shape[-1] - step] += x[..., step:] / 2
            x = wider.mT
        return x

    total, weight, known = y, present, present > 0
    for step in 1, 2, 4, 8:
        total, weight = spread(total, step), spread(weight, step)
        y = xp.where(known, y, total / xp.where(weight > 0, weight, 1.0))
        known = weight > 0
    return y


def _thread_count(y: Array, kernels: Kernels, n_threads: int | None) -> Callable[[], int]:
    if not isinstance(y, np.ndarray):  # such libraries run each call in parallel themselves
        return lambda: 1
    if n_threads is not None:
        return lambda: n_threads
    cores = _threads.usable_cores()
    if kernels.name == "portable":
        cores = min(cores, _PORTABLE_THREADS)
    return lambda: _threads.share_of(cores)
