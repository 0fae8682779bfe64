"""Cut images into small blocks and take their spectra, the raw material of every estimate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct
from scipy.ndimage import correlate

from .._utils.warnings import Notice

SIZE = 8
MEDIAN_SIZE = 0.6745  # the median absolute value of a Gaussian of sigma 1
# Frequencies, down and across, of the coefficients of a block. The mean is held apart.
DOWN, ACROSS = np.indices((SIZE, SIZE)).reshape(2, -1)[:, 1:]
ORDER = DOWN + ACROSS
# Scenes have least energy here, and none from ramps or from upright and level edges.
FINE = ORDER > SIZE
FINEST = ORDER > SIZE + 2

DCT = dct(np.eye(SIZE), axis=0, norm="ortho")
BASIS = np.kron(DCT, DCT)[1:].T.astype(np.float32)
_ENOUGH_BLOCKS = 8000
_FEWEST_PIXELS = 3 * SIZE**2
# Clipping this share of Gaussian noise takes a twentieth off its sigma.
_CLIPPED_SHARE = 0.05
_OUTLIER = 1e12
# Noise leaves no side of a block this much plainer than the block, nor a block than the roughest.
_PLAIN_SIDE = 1e-3
_PLAIN_BLOCK = 1e-11
_SPIKE = 16  # a kurtosis: 3 for Gaussian noise, 21 for three equal spikes and 62 for one
_BAR = 6  # times less variance than in the scene's flattest blocks
TOO_FEW_PIXELS = Notice(
    f"Too few pixels to estimate the noise: that takes {_FEWEST_PIXELS}, in areas of at least "
    f"{SIZE}x{SIZE}.",
    "Pass `sigma`, or a noise model with all its parameters.",
)


@dataclass(frozen=True)
class Blocks:
    """The blocks of some images. Arrays are indexed by channel, then by block."""

    spectrum: np.ndarray
    """Orthonormal DCT coefficients, (C, N, 63), in multiples of `unit`."""
    mean: np.ndarray
    """Mean value, in the image's units."""
    place: np.ndarray
    """The sample, top row and left column of each block: (3, N)."""
    unit: np.ndarray
    """One scale per channel that keeps the squared spectrum within float32."""
    live: np.ndarray
    """Blocks that are not one constant, up to rounding."""
    ties: np.ndarray
    """Share of neighbouring pixels that are equal."""
    barred: np.ndarray
    """Blocks with an all but constant side: they reach into padding, a bar or a highlight."""
    spiked: np.ndarray
    """Blocks in which a pixel or two stand far out from the noise of the rest."""
    at_floor: np.ndarray
    at_ceiling: np.ndarray
    """Blocks with many pixels at the channel's lowest, or highest, value."""
    overlap: float
    """How many blocks hold as much information as one that shares no pixel."""


def cut_blocks(samples: Sequence[np.ndarray]) -> Blocks:
    """Return the blocks of (H, W, C) images in which NaN marks a missing pixel."""
    usable = [sample for sample in samples if min(sample.shape[:2]) >= SIZE]
    n_pixels = sum(sample.shape[0] * sample.shape[1] for sample in usable)
    n_channels = usable[0].shape[2] if usable else 1
    wanted = _ENOUGH_BLOCKS / np.clip(n_channels / 3, 1, 8)
    # An odd stride meets JPEG's grid, and most regular patterns, at every phase.
    stride = int(np.ceil(np.sqrt(n_pixels / wanted))) | 1
    cuts = []
    for shape in sorted({sample.shape for sample in usable}):
        numbers = [number for number, sample in enumerate(samples) if sample.shape == shape]
        stack = np.stack([np.moveaxis(samples[number], -1, 0) for number in numbers], axis=1)
        pixels, present, keep = _cut_stack(stack, stride)
        corners = (np.arange(0, side - SIZE + 1, stride) for side in shape[:2])
        place = np.reshape(np.meshgrid(numbers, *corners, indexing="ij"), (3, -1))[:, keep]
        cuts.append((pixels, present, place, stack[0].size * keep.mean()))
    area = sum(cut[-1] for cut in cuts)
    if area < _FEWEST_PIXELS:
        raise ValueError(TOO_FEW_PIXELS)
    pixels, present, place = (joined([cut[i] for cut in cuts], -1) for i in range(3))
    return _describe(pixels, present, place, area)


def joined(parts: list[np.ndarray], axis: int) -> np.ndarray:
    """`numpy.concatenate`, without the copy of a lone part."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)


def narrow(chosen: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Keep the wanted blocks among the chosen, unless hardly any would be left."""
    both = chosen & wanted
    return both if both.sum() > 0.05 * chosen.sum() else chosen


def _cut_stack(stack: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut a (C, images, H, W) stack.

    Returns the pixels as (C, 64, N), the share of each block that is not missing, and which of
    all the blocks these are.
    """

    def cut(array: np.ndarray) -> np.ndarray:
        windows = sliding_window_view(array, (SIZE, SIZE), axis=(2, 3))[:, :, ::stride, ::stride]
        return windows.transpose(0, 4, 5, 1, 2, 3).reshape(len(array), SIZE**2, -1)

    known = np.isfinite(stack)
    if known.all():
        pixels = cut(stack)
        return pixels, np.ones_like(pixels[:, 0]), np.ones(pixels.shape[-1], bool)
    filled = np.stack([fill_gaps(image) for image in np.moveaxis(stack, 0, -1)])
    known |= ~known.any(axis=(2, 3), keepdims=True)
    pixels, present = cut(np.moveaxis(filled, -1, 0)), cut(known).mean(axis=1)
    keep = (np.isfinite(pixels).all(axis=1) & (present > 0.4)).all(axis=0)
    return pixels[..., keep], present[:, keep], keep


def fill_gaps(image: np.ndarray) -> np.ndarray:
    """Give a missing pixel of (H, W, C) the mean of its known neighbours, if it has any.

    A channel that is missing throughout counts as constant, and leaves the others their blocks.
    """
    known = np.isfinite(image)
    box = np.full((3, 3, 1), 1 / 9)  # a running sum would not recover from a huge value
    total, count = (correlate(x, box) for x in (np.where(known, image, 0), known.astype(float)))
    mean = np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0.1)
    if known.any():
        mean[..., ~known.any(axis=(0, 1))] = 0
    return np.where(known, image, mean)


def _describe(pixels: np.ndarray, present: np.ndarray, place: np.ndarray, area: float) -> Blocks:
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
    square = narrowed.reshape(square.shape)
    sides = np.stack([square[:, :, 0], square[:, :, -1], square[:, 0], square[:, -1]])
    squares = np.square(narrowed)
    power = squares.mean(axis=1)
    squares /= np.maximum(power, 1e-30)[:, None]
    kurtosis = np.einsum("cpn,cpn->cn", squares, squares) / SIZE**2
    clipped = _CLIPPED_SHARE * SIZE**2
    spectrum = narrowed.transpose(0, 2, 1) @ BASIS
    fine = np.mean(np.square(spectrum) @ (FINE / FINE.sum()).astype(np.float32), axis=0)
    bars = in_bars(fine, np.mean(mean / unit, axis=0), place[1:], SIZE)
    return Blocks(
        spectrum=spectrum,
        mean=mean,
        place=place,
        unit=unit.ravel(),
        live=(ties < 1) & (power > _PLAIN_BLOCK * np.quantile(power, 0.9, axis=1, keepdims=True)),
        ties=ties,
        barred=(sides.var(axis=2).min(axis=0) <= _PLAIN_SIDE * power) | bars,
        spiked=(kurtosis > _SPIKE) & (ties < 0.5),
        at_floor=count(pixels == lowest) > clipped,
        at_ceiling=count(pixels == highest) > clipped,
        overlap=max(1.0, n_blocks * SIZE**2 / area),
    )


def in_bars(fine: np.ndarray, mean: np.ndarray, corners: np.ndarray, size: int) -> np.ndarray:
    """Flag the blocks that reach into a blank, straight bar with far less noise than the scene.

    Nothing is lost by overstating the noise there, so a bar should have no say in it.
    """
    sides = []
    for line in *corners, *(corners.max(axis=1, keepdims=True) - corners):
        rim = line == line.min()
        level, noise = np.median(mean[rim]), np.median(fine[rim])
        blank = (np.abs(mean - level) <= np.sqrt(noise)) & (fine <= 2.5 * noise)
        in_scene = np.bincount(line, blank) < np.bincount(line) / 2
        if np.mean(blank[rim]) > 0.5 and in_scene.any():
            sides.append((line < np.argmax(in_scene) + size, noise))
    bars = np.zeros(len(fine), bool)
    rest = ~np.any([bars, *(flags for flags, _ in sides)], axis=0)
    for flags, noise in sides if rest.any() else []:
        bars |= flags & (_BAR * noise < np.quantile(fine[rest], 0.1))
    return bars


def _typical_step(pixels: np.ndarray) -> float:
    """A large difference within blocks given as (64, N), but no outlier."""
    steps = np.abs(pixels[0] - pixels[3 * SIZE + 4])
    return float(np.quantile(steps[steps > 0], 0.9) if steps.any() else np.ptp(pixels) or 1)
