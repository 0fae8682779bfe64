"""What a video's frames show of each other: duplicates, the scene's motion, and the noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._input import nodata, sampling
from .._kernels.interface import Extent
from .._method.alignment import Alignment
from .._noise.correlated import CorrelatedNoise
from .._noise.models import NoiseModel
from .._utils import arrays
from .._utils.arrays import Array
from .._utils.warnings import one_denoising_warning
from . import complete, frame_differences, frame_levels, motion

# Frames are given room to move this far, in pixels or as a share of their side, before they wrap.
_ROOM, _ROOM_SHARE = 64, 1 / 8
_GAP = 16  # between a frame's opposite edges, if they do


class Video(NamedTuple):
    """What a plan keeps of that. Arrays have a row for each frame."""

    duplicates: np.ndarray  # whether its middle is that of the frame before
    alignment: Alignment | None


class Frames(NamedTuple):
    """The middles of the frames, on the host and without the duplicates."""

    pixels: np.ndarray  # (d, h, w, c), with NaN where missing
    corners: np.ndarray  # (d, 2): where each lies in the scene
    duplicates: np.ndarray  # (D,)

    @property
    def sources(self) -> np.ndarray:
        """Which of these frames each of the video's is."""
        return np.cumsum(~self.duplicates) - 1


def record(frames: Frames | None, shape: Extent, period: Extent) -> Video | None:
    """For an image of `shape` (D, H, W). None if there is nothing to heed."""
    if frames is None or not (frames.corners.any() or frames.duplicates.any()):
        return None
    corners, sides = frames.corners[frames.sources] * period, np.array(shape[1:])
    wraps = corners.max(axis=0) > np.maximum(_ROOM, _ROOM_SHARE * sides)
    margins = np.where(wraps, _GAP, corners.max(axis=0))
    alignment = Alignment(corners, tuple(margins.tolist()), tuple(wraps.tolist()), period)
    return Video(frames.duplicates, alignment if corners.any() else None)


def read(middles: Array, sample: Array, no_data: np.ndarray | None, period: Extent) -> Frames:
    """The frames of one image, from its `sampling.middles` and its `sampling.sample`."""
    pixels, sample = (_on_host(x, no_data) for x in (middles, sample))
    duplicates = np.array([False, *map(_is_duplicate, pixels[1:], pixels)])
    pixels = pixels[~duplicates] if duplicates.any() else pixels
    frames = Frames(pixels, motion.track(grey(pixels)), duplicates)
    if frames.corners.any():  # the middle of a large frame may hold nothing but a subject
        taken = sampling.sample(np.arange(len(duplicates))[:, None, None, None]).ravel()
        steps = np.diff(frames.corners[frames.sources[taken]], axis=0)
        steps[np.diff(taken) > 1] = 0
        if motion.is_contradicted(grey(sample[:, :: period[0], :: period[1]]), steps):
            return frames._replace(corners=np.zeros_like(frames.corners))
    return frames


def noise_in_time(wanted: NoiseModel | None, frames: Frames) -> NoiseModel | None:
    """`wanted`, with values for each frame. None if it stays the same, or is partly given."""
    if _is_partly_given(wanted):
        return None

    def estimate(which: np.ndarray) -> NoiseModel:
        own = Frames(frames.pixels[which], frames.corners[which], frames.duplicates)
        return between_frames(wanted, list(own.pixels.astype(float)), None, lambda: own)

    return frame_levels.in_time(frames.pixels, frames.sources, estimate)


def between_frames(
    wanted: NoiseModel | None,
    samples: list[np.ndarray],
    positions: sampling.Positions | None,
    frames: Callable[[], Frames | None],
) -> NoiseModel:
    """As `complete`, but a spectrum is measured between the `frames`, if there are any."""
    with one_denoising_warning() as doubts:
        found = complete(wanted, samples, positions)
        if _is_partly_given(wanted) or not (doubts or isinstance(found, CorrelatedNoise)):
            return found
        if (own := frames()) is None:
            return found
        # Differences tell grain from texture, which one frame left in doubt.
        grain = found
        if not isinstance(found, CorrelatedNoise):
            grain = complete(CorrelatedNoise(), samples, positions)
        assert isinstance(grain, CorrelatedNoise)
        if (measured := frame_differences.refined(grain, own.pixels, own.corners)) is grain:
            return found
        doubts.clear()
        return measured


def _is_partly_given(wanted: NoiseModel | None) -> bool:
    return wanted is not None and any(value is not None for value in vars(wanted).values())


def _on_host(pixels: Array, no_data: np.ndarray | None) -> np.ndarray:
    host = nodata.hidden(arrays.to_host(pixels)[None], [no_data])[0]
    return np.where(np.isinf(host), np.nan, host) if np.isinf(host).any() else host


def grey(pixels: np.ndarray) -> np.ndarray:
    return pixels[..., 0] if pixels.shape[-1] == 1 else pixels.mean(axis=-1)


def _is_duplicate(frame: np.ndarray, before: np.ndarray) -> bool:
    """Blank frames are not: they hold no noise that would be counted twice."""
    row = len(frame) // 2
    return bool(
        np.array_equal(frame[row], before[row], equal_nan=True)
        and np.array_equal(frame, before, equal_nan=True)
        and np.sum((frame[1:] < frame[:-1]) | (frame[1:] > frame[:-1])) > 0.01 * frame.size
    )
