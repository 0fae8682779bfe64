"""Measures a camera's maps on dark and flat frames.

Each pixel's response is read from the flats' mean. Its scale comes from the photon transfer curve,
whose slope, variance over mean, is the gain.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .._utils import arrays

_HOT = 20  # sigmas by which a hot pixel's offset differs from that of its neighbours
_DEAD = 0.25  # of the median response
_MOST_CLIPPED = 0.005  # a share of a flat's values
_LEAST_GAIN_RATIO = 0.7  # of a flat to a fainter one; the variance falls as the wells fill
_MOSAIC_PERIODS = 2, 4, 6
_COLOUR_CONTRAST = 0.04  # the least scatter of a period's mean responses that shows a mosaic


class _Moments(NamedTuple):
    """Of each pixel over the frames: arrays (H, W, C), NaN where no frame has the pixel."""

    mean: np.ndarray
    variance: np.ndarray  # NaN with fewer than two values
    n_frames: int


def measure(darks: Any, flats: Any) -> tuple[np.ndarray | None, np.ndarray, np.ndarray | None]:
    """The gain, offset and read variance, each in the shape of a frame, or None if unknown."""
    shape = _frame_shape("darks", darks)
    dark = _moments(darks)
    if np.isnan(dark.mean).all():
        raise ValueError("darks hold no finite pixel.")
    offset = _filled(dark.mean)
    read_variance = _filled(dark.variance) if dark.n_frames > 1 else np.zeros(offset.shape)
    # A hot pixel's dark current drifts, and may saturate it, so its offset cannot be trusted.
    excess = offset - ndimage.median_filter(offset, (3, 3, 1), mode="mirror")
    usual = np.hypot(1.48 * _median(np.abs(excess)), np.sqrt(_median(read_variance)))
    hot = (np.abs(excess) > _HOT * usual) & (usual > 0)

    gain = None
    if flats is not None:
        if dark.n_frames < 2:
            raise ValueError("To measure the gain on flats, darks must hold two frames or more.")
        stacks = list(flats) if _n_dimensions(flats) == len(shape) + 2 else [flats]
        for stack in stacks:
            if (found := _frame_shape("flats", stack)) != shape:
                raise ValueError(f"flats have frames of shape {found}, but darks of {shape}.")
        gain = _gain(stacks, offset, read_variance, hot)
    read_variance += hot * excess**2
    maps = gain, offset, read_variance if dark.n_frames > 1 else None
    dtype = np.float64 if arrays.to_host(darks[0]).dtype == np.float64 else np.float32
    return tuple(x if x is None else x.reshape(shape).astype(dtype) for x in maps)  # type: ignore[return-value]


def _gain(
    stacks: list[Any], offset: np.ndarray, read_variance: np.ndarray, hot: np.ndarray
) -> np.ndarray:
    flats = [_moments(stack, offset) for stack in stacks]
    for number, (stack, flat) in enumerate(zip(stacks, flats, strict=True)):
        name = f"flats[{number}]" if len(stacks) > 1 else "flats"
        _check_unsaturated(name, stack, hot)
        if not np.all(_median(flat.mean) > np.sqrt(_median(read_variance))):
            raise ValueError(f"{name} are hardly brighter than the darks. Give them more light.")
    total = _filled(np.sum([flat.n_frames * flat.mean for flat in flats], axis=0))
    level = _even_level(total)
    response = total / level
    sound = (response > _DEAD) & ~hot

    def total_of(x: np.ndarray, among: np.ndarray = sound) -> np.ndarray:
        return np.sum(x, axis=(0, 1), where=among)

    repeated = sorted((f for f in flats if f.n_frames > 1), key=lambda f: np.nanmean(f.mean))
    if not repeated:
        raise ValueError("To measure the gain, flats must hold two frames of one brightness.")
    gains = [
        total_of(flat.variance - read_variance, known) / total_of(response * flat.mean, known)
        for flat in repeated
        for known in [sound & np.isfinite(flat.variance)]
    ]
    if not np.all(gains > _LEAST_GAIN_RATIO * np.maximum.accumulate(np.maximum(gains, 0))):
        raise ValueError(
            "The flats vary too little from frame to frame for their brightness, so they are "
            "saturated. Use less light."
        )
    gain = np.average(gains, axis=0, weights=[flat.n_frames - 1 for flat in repeated])
    # Of the scatter between pixels, the part that is the flats' own noise is left out.
    n_frames = sum(flat.n_frames for flat in flats)
    noise = total_of((gain * total + n_frames * read_variance) / level**2)
    kept = 1 - noise / np.maximum(total_of((response - 1) ** 2), noise)
    return gain * np.where(sound, 1 + kept * (response - 1), hot)


def _even_level(total: np.ndarray) -> np.ndarray:
    """What a typical pixel has of the flats' `total`: one value, or one for each colour's site."""
    height, width, _ = total.shape
    level, contrast = _median(total), _COLOUR_CONTRAST
    for period in _MOSAIC_PERIODS:
        if min(height, width) >= 8 * period:
            sites = [_median(total[y::period, x::period]) for y, x in np.ndindex(period, period)]
            if (own := np.max(np.std(sites, axis=0) / _median(total))) > contrast:
                tiles = -(-height // period), -(-width // period), 1
                level = np.tile(np.reshape(sites, (period, period, -1)), tiles)[:height, :width]
                contrast = own + _COLOUR_CONTRAST
    return level


def _check_unsaturated(name: str, stack: Any, hot: np.ndarray) -> None:
    for frame in _frames(stack):
        values = frame[~hot & np.isfinite(frame)]
        top = values.max(initial=-np.inf)
        if (count := np.count_nonzero(values == top)) > max(_MOST_CLIPPED * values.size, 8):
            raise ValueError(
                f"{name} are saturated: {count / values.size:.1%} of a frame's pixels read "
                f"{top:g}. Use less light."
            )


def _moments(stack: Any, offset: np.ndarray | None = None) -> _Moments:
    """One frame at a time, by Welford's method. Flats come less their `offset`, and levelled."""
    count = mean = squares = np.zeros(())
    level = 0.0
    for frame in _frames(stack):
        if offset is not None:
            frame -= offset
            # Or a lamp's flicker would count as photon noise.
            own = np.nanmean(frame) if np.isfinite(frame).any() else 0
            level = level or own
            frame *= level / own if min(level, own) > 0 else 1
        present = np.isfinite(frame)
        count = count + present
        step = np.where(present, frame - mean, 0)
        mean = mean + step / np.maximum(count, 1)
        squares = squares + step**2 * (count - 1) / np.maximum(count, 1)
    variance = squares / np.where(count > 1, count - 1, np.nan)
    return _Moments(np.where(count > 0, mean, np.nan), variance, len(stack))


def _frames(stack: Any) -> Iterator[np.ndarray]:
    """Copies in float64, (H, W, C), with NaN where masked."""
    for index in range(len(stack)):
        frame = arrays.computed(stack[index])
        values = np.atleast_3d(arrays.to_host(frame).astype(np.float64))
        if np.ma.is_masked(frame):
            values[np.atleast_3d(frame.mask)] = np.nan
        yield values


def _frame_shape(name: str, stack: Any) -> tuple[int, ...]:
    listed = isinstance(stack, list | tuple)
    shapes = {tuple(np.shape(x)) for x in stack} if listed else {tuple(np.shape(stack))[1:]}
    if len(shapes) != 1 or len(shape := min(shapes)) not in (2, 3) or 0 in (len(stack), *shape):
        got = f"frames of shape {sorted(shapes)}" if listed else f"shape {tuple(np.shape(stack))}"
        raise ValueError(
            f"{name} must be a stack of frames, of shape (n, H, W) or (n, H, W, C); got {got}."
        )
    return shape


def _n_dimensions(x: Any) -> int:
    return 1 + _n_dimensions(x[0]) if isinstance(x, list | tuple) and x else len(np.shape(x))


def _median(x: np.ndarray) -> np.ndarray:
    """In each channel."""
    return np.nanmedian(x, axis=(0, 1))


def _filled(x: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(x), _median(x), x)
