"""Cut images into small blocks and take their spectra, the raw material of every estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct
from scipy.ndimage import uniform_filter

SIZE = 8
# Frequencies, down and across, of the coefficients of a block. The mean is held apart.
DOWN, ACROSS = np.indices((SIZE, SIZE)).reshape(2, -1)[:, 1:]
ORDER = DOWN + ACROSS
# Pictures have least energy here, and none from ramps or from upright and level edges.
FINE = ORDER > SIZE
FINEST = ORDER > SIZE + 2

_DCT = dct(np.eye(SIZE), axis=0, norm="ortho")
_BASIS = np.kron(_DCT, _DCT)[1:].T.astype(np.float32)
_ENOUGH_BLOCKS = 8000
_FEWEST_PIXELS = 3 * SIZE**2
# Clipping this share of Gaussian noise takes a twentieth off its deviation.
_CLIPPED_SHARE = 0.05
_OUTLIER = 1e12
_LEAST_VARIANCE = 0.15
TOO_FEW_PIXELS = (
    f"Too few pixels to estimate the noise: that takes {_FEWEST_PIXELS}, in areas of at least "
    f"{SIZE}x{SIZE}. Pass `sigma`, or a noise model with all its parameters."
)


@dataclass(frozen=True)
class Blocks:
    """The blocks of some images. Arrays are indexed by channel, then by block."""

    spectrum: np.ndarray
    """Orthonormal DCT coefficients, (C, N, 63), in multiples of `unit`."""
    mean: np.ndarray
    """Mean value, in the image's units."""
    unit: np.ndarray
    """One scale per channel that keeps the squared spectrum within float32."""
    live: np.ndarray
    """Blocks that are not one constant."""
    ties: np.ndarray
    """Share of neighbouring pixels that are equal."""
    barred: np.ndarray
    """Blocks with a constant side: they reach into a bar, some padding or a highlight."""
    at_floor: np.ndarray
    at_ceiling: np.ndarray
    """Blocks with many pixels at the channel's lowest, or highest, value."""
    overlap: float
    """How many blocks hold as much information as one that shares no pixel."""

    def equalised(self, variance: np.ndarray) -> "Blocks":
        """Divide out a `variance`, (C, N), that is 1 on average; drop the blocks where it is low.

        A fitted line is least sure near zero.
        """
        deviation = np.sqrt(np.maximum(variance, _LEAST_VARIANCE), dtype=np.float32)
        return replace(
            self,
            spectrum=self.spectrum / deviation[..., None],
            live=self.live & (variance > _LEAST_VARIANCE).all(axis=0),
        )


def cut_blocks(samples: Sequence[np.ndarray]) -> Blocks:
    """Return the blocks of (H, W, C) images in which NaN marks a missing pixel."""
    usable = [sample for sample in samples if min(sample.shape[:2]) >= SIZE]
    n_pixels = sum(sample.shape[0] * sample.shape[1] for sample in usable)
    n_channels = usable[0].shape[2] if usable else 1
    wanted = _ENOUGH_BLOCKS / np.clip(n_channels / 3, 1, 8)
    # An odd stride meets JPEG's grid, and most regular patterns, at every phase.
    stride = int(np.ceil(np.sqrt(n_pixels / wanted))) | 1
    stacks = [
        np.stack([np.moveaxis(sample, -1, 0) for sample in usable if sample.shape == shape], axis=1)
        for shape in sorted({sample.shape for sample in usable})
    ]
    cuts = [_cut_stack(stack, stride) for stack in stacks]
    if sum(area for *_, area in cuts) < _FEWEST_PIXELS:
        raise ValueError(TOO_FEW_PIXELS)
    pixels, present, areas = zip(*cuts, strict=True)
    return _describe(np.concatenate(pixels, axis=2), np.concatenate(present, axis=1), sum(areas))


def narrow(chosen: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Keep the wanted blocks among the chosen, unless hardly any would be left."""
    both = chosen & wanted
    return both if both.sum() > 0.05 * chosen.sum() else chosen


def _cut_stack(stack: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Cut a (C, images, H, W) stack.

    Returns the pixels as (C, 64, N), the share of each block that is not missing, and the number
    of pixels that the blocks cover.
    """

    def cut(array: np.ndarray) -> np.ndarray:
        windows = sliding_window_view(array, (SIZE, SIZE), axis=(2, 3))[:, :, ::stride, ::stride]
        return windows.transpose(0, 4, 5, 1, 2, 3).reshape(len(array), SIZE**2, -1)

    known = np.isfinite(stack)
    if known.all():
        pixels = cut(stack)
        return pixels, np.ones_like(pixels[:, 0]), stack[0].size
    # A channel that is missing throughout counts as constant, and leaves the others their blocks.
    seen = known.any(axis=(2, 3), keepdims=True)
    absent = ~seen & seen.any(axis=0)
    stack, known = np.where(absent, 0, stack), known | absent
    pixels, present = cut(_fill_gaps(stack, known)), cut(known).mean(axis=1)
    keep = (np.isfinite(pixels).all(axis=1) & (present > 0.4)).all(axis=0)
    return pixels[..., keep], present[:, keep], stack[0].size * keep.mean()


def _fill_gaps(stack: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Give a missing pixel the mean of its known neighbours, which adds little fine detail."""
    total = uniform_filter(np.where(known, stack, 0), 3, axes=(2, 3))
    count = uniform_filter(known.astype(float), 3, axes=(2, 3))
    mean = np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0.1)
    return np.where(known, stack, mean)


def _describe(pixels: np.ndarray, present: np.ndarray, area: float) -> Blocks:
    """Measure blocks given as (C, 64, N)."""
    n_channels, _, n_blocks = pixels.shape
    lowest, highest = (bound(pixels, axis=(1, 2), keepdims=True) for bound in (np.min, np.max))
    mean = pixels.mean(axis=1)
    centred = pixels - mean[:, None]
    unit = np.array([_typical_step(channel) for channel in pixels])[:, None]
    centred /= (unit * np.sqrt(present))[:, None]
    # A hot pixel or a no-data mark must not overflow once squared in float32.
    narrowed = centred.clip(-_OUTLIER, _OUTLIER, out=centred).astype(np.float32)
    # Rounded, so that equal means stay equal and keep their order at any scale and offset.
    origin = np.median(mean, axis=1, keepdims=True) - np.e * unit
    mean = origin + unit * ((mean - origin) / unit).clip(-_OUTLIER, _OUTLIER).astype(np.float32)

    def count(flags: np.ndarray) -> np.ndarray:
        return flags.reshape(n_channels, -1, n_blocks).sum(axis=1, dtype=np.uint8)

    square = pixels.reshape(n_channels, SIZE, SIZE, n_blocks)
    same_down, same_across = square[:, 1:] == square[:, :-1], square[:, :, 1:] == square[:, :, :-1]
    ties = (count(same_down) + count(same_across)) / (2 * SIZE * (SIZE - 1))
    sides = [same_down[:, :, 0], same_down[:, :, -1], same_across[:, 0], same_across[:, -1]]
    clipped = _CLIPPED_SHARE * SIZE**2
    return Blocks(
        spectrum=narrowed.transpose(0, 2, 1) @ _BASIS,
        mean=mean,
        unit=unit.ravel(),
        live=ties < 1,
        ties=ties,
        barred=np.any([side.all(axis=1) for side in sides], axis=0),
        at_floor=count(pixels == lowest) > clipped,
        at_ceiling=count(pixels == highest) > clipped,
        overlap=max(1.0, n_blocks * SIZE**2 / area),
    )


def _typical_step(pixels: np.ndarray) -> float:
    """The median difference within blocks given as (64, N), among those that are not zero."""
    steps = np.abs(pixels[0] - pixels[3 * SIZE + 4])
    return float(np.median(steps[steps > 0]) if steps.any() else np.ptp(pixels) or 1)
