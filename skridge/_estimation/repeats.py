"""Measures the noise on the differences between exposures of a still scene."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft, ndimage

from .._input import containers, nodata, sampling, stacks
from .._input.stacks import Layout, Stack
from .._noise.models import LocalNoise, NoiseModel, PoissonGaussianNoise, structure
from .._utils import arrays
from .._utils.warnings import DenoisingWarning, Notice, warn
from . import complete, pure_noise, stationarity
from .blocks import MEDIAN_SIZE
from .flat_region import FEWEST_PIXELS
from .pure_noise import PureNoise

_MOST_FRAMES, _MOST_SLICES = 9, 4
_MOST_VALUES = 2**20  # in all the differences
_BLOCK = 16
_MOST_EXPLAINED = 0.05  # of the differences' variance, by a small shift in each block
_BLOB = 6.5  # in sigmas of the smoothed difference
_LEAST_CHANGED, _MOST_CHANGED = 0.005, 0.2  # shares of the image: worth a word, and too much
_SPARSE = 0.5  # the share of the differences that are zero
_UNEVEN = 0.25  # the scatter of the blocks' log variances, beyond chance, that earns a map


def exposures(X: Any, layout: Layout, axis: int | str) -> list[Stack]:
    """Each of the first exposures along `axis`, read as `layout` says."""
    if stacks.is_list_of_images(X):
        if axis != 0:
            raise ValueError(
                Notice(f"A list holds its exposures along `repeat_axis=0`, not {axis}.")
            )
        frames = list(X[:_MOST_FRAMES])
    else:
        array, dims = stacks.as_array(X), containers.unwrap(X).dims
        number = containers.axis_number("repeat_axis", axis, dims)
        if array.ndim < 3 or not -array.ndim <= number < array.ndim:
            raise ValueError(
                Notice(
                    f"`repeat_axis={axis}` takes two or more exposures, and so that axis and two "
                    f"more; got one frame of shape {tuple(array.shape)}."
                    if array.ndim < 3
                    else f"`repeat_axis={axis}` is no axis of shape {tuple(array.shape)}."
                )
            )
        number %= array.ndim
        for name in "channel_axis", "depth_axis":
            if isinstance(other := containers.axis_number(name, getattr(layout, name), dims), int):
                if other % array.ndim == number:
                    raise ValueError(Notice(f"`repeat_axis={axis}` is the same axis as `{name}`."))
                other = other % array.ndim
                layout = layout._replace(**{name: other - (other > number)})
        count = min(array.shape[number], _MOST_FRAMES)
        frames = [array[(*(slice(None),) * number, i, ...)] for i in range(count)]
    if len(frames) < 2:
        raise ValueError(Notice("`repeat_axis` takes two or more exposures; got one frame."))
    given = [stacks.read(frame, layout).stacks[0] for frame in frames]
    if len(shapes := {stack.shape for stack in given}) > 1:
        raise ValueError(f"Repeated exposures must have one shape; got {sorted(shapes)}.")
    return given


def estimate(wanted: NoiseModel | None, given: list[Stack]) -> NoiseModel | None:
    """The model of one of the `given` exposures; None, with a warning, if the scene moved."""
    first, pattern = given[0], given[0].pattern
    frames = [_slices(given[0])]
    frames += map(_slices, given[1 : 2 + _MOST_VALUES // (len(frames[0]) * frames[0][0].size)])
    pairs = [pair for scene in zip(*frames, strict=True) for pair in _pairs(scene, first)]
    # A frame that was stored twice is one exposure.
    samples = [_difference(*pair) for pair in pairs if np.nansum(np.abs(pair[0] - pair[1])) > 0]
    if not samples:
        raise ValueError(
            "The repeated exposures are identical, so their differences hold no noise."
        )
    if (count := sum(np.isfinite(x.noise).any(axis=-1).sum() for x in samples)) < FEWEST_PIXELS:
        raise ValueError(
            f"The exposures share {count} pixels: too few, as it takes {FEWEST_PIXELS}."
        )

    scaled = list(map(stationarity.without_outliers, pure_noise.standardised(samples)))
    samples = [sample.without(np.isnan(z)) for sample, z in zip(samples, scaled, strict=True)]
    changed = list(map(_changed, scaled))
    still = [sample.without(flags) for sample, flags in zip(samples, changed, strict=True)]
    share = np.mean([flags.mean() for flags in changed])
    scaled = pure_noise.standardised(still) if share else scaled
    shifted = any(_is_shifted(*_grey(sample)) for sample in samples)
    # Where most pixels hold no photon, a level is too noisy for the finer tests.
    sparse = np.mean([_share_of_zeros(sample.noise) for sample in samples]) > _SPARSE
    if share > _MOST_CHANGED or shifted or (not sparse and _has_moved(still, scaled)):
        _warn_of_motion("The noise was estimated on single frames instead.")
        return None
    if share > _LEAST_CHANGED:
        _warn_of_motion(f"The {share:.0%} of the image where it did were left out.")
    samples = still
    if (
        wanted is None
        and sparse
        and all(np.nanmean(x.level) ** 2 < np.nanmean(x.noise**2) for x in still)
    ):
        wanted = PoissonGaussianNoise()  # under one photon a pixel
    if pattern is not None and not isinstance(wanted, LocalNoise):
        kind = wanted or PoissonGaussianNoise()
        return pure_noise.fit_colours(kind, samples, pattern.n_colours, level_noise=0.5)
    if not isinstance(wanted, LocalNoise):
        model = pure_noise.fit(wanted, samples, level_noise=0.5)
        is_white = (
            structure(model).covariance is None and structure(model).channel_correlation is None
        )
        if wanted is not None or not is_white or sparse or _unevenness(scaled) < _UNEVEN:
            return model
    shape = tuple(first.images.shape[-4:-1])
    where = None if pattern else sampling.positions(shape, arrays.is_lazy(first.images))
    return complete(LocalNoise(), [sample.noise for sample in samples], where)


def _slices(stack: Stack) -> list[np.ndarray]:
    """A bounded sample of one exposure, at the same places in each."""
    found = []
    for flat in sampling.spread_out(range(stack.n_images), _MOST_SLICES):
        index = map(int, np.unravel_index(flat, stack.images.shape[:-4]))
        with arrays.on_device_of(stack.images):
            part = sampling.sample(stack.images[(*index, None, ...)], pattern=stack.pattern)
            part = stacks.as_float(arrays.computed(part))
            part = nodata.hidden(part, nodata.find(part, solid=True, scattered=True))
            found += sampling.as_slices(part)
    return [found[i] for i in sampling.spread_out(range(len(found)), _MOST_SLICES)]


def _pairs(
    scene: tuple[np.ndarray, ...], stack: Stack
) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """Successive exposures of one slice; of a mosaic, each site with its colour."""
    for before, after in itertools.pairwise(scene):
        if stack.pattern is None:
            yield before, after, 0
        else:
            for site in stack.pattern.sites(before.shape[:2]):
                yield before[site.of_images], after[site.of_images], site.colour


def _difference(before: np.ndarray, after: np.ndarray, colour: int) -> PureNoise:
    """The noise in two exposures, less what a flicker adds: a linear function of the scene."""
    level, noise = (before + after) / 2, (before - after) / np.sqrt(2)
    # Padding and clipped highlights have no noise, and nor has a pixel that is at the top twice.
    same = (noise == 0) | np.isnan(noise)
    blank = ndimage.maximum_filter(ndimage.minimum_filter(same, (15, 15, 1)), (15, 15, 1))
    blank |= same & (level == np.fmax.reduce(level, axis=(0, 1)))
    noise[blank & ~blank.all(axis=(0, 1))] = np.nan
    level[np.isnan(noise)] = np.nan
    for c in range(noise.shape[-1]):
        if (known := np.isfinite(noise[..., c])).any():
            x, y = level[known, c], noise[known, c]
            # Weighted, or the fit's error could exceed the noise of the darkest areas.
            power = ndimage.uniform_filter(np.nan_to_num(noise[..., c]) ** 2, _BLOCK)[known]
            weights = 1 / (power / (power.mean() or 1) + 0.01)
            x, y = (own - np.average(own, weights=weights) for own in (x, y))
            noise[known, c] = y - x * (weights * x @ y) / (weights * x @ x or 1)
    return PureNoise(noise, level, colour)


def _share_of_zeros(noise: np.ndarray) -> float:
    sizes = np.abs(noise[np.isfinite(noise)])
    return float(np.mean(sizes < 0.05 * sizes.std())) if sizes.size else 0.0


def _warn_of_motion(outcome: str) -> None:
    finding = "The scene moved or changed between the exposures."
    warn(Notice(finding, outcome, "Register the frames, or use a still scene."), DenoisingWarning)


def _changed(z: np.ndarray) -> np.ndarray:
    """Flags (h, w, 1) around blobs in a difference that noise does not explain."""
    even = np.nan_to_num(z / np.sqrt(_local_power(z))).clip(-3, 3)  # a lone photon is no blob
    smooth = np.abs(ndimage.gaussian_filter(even, 3, axes=(0, 1)))
    if not (known := np.isfinite(z)).any():
        return np.zeros((*z.shape[:2], 1), bool)
    usual = max(
        np.median(smooth[known]) / MEDIAN_SIZE, 1 / (6 * np.sqrt(np.pi))
    )  # or white noise's
    return ndimage.maximum_filter((smooth > _BLOB * usual).any(axis=-1), 13)[..., None]


def _has_moved(still: list[PureNoise], scaled: list[np.ndarray]) -> bool:
    # Noise that only varies in strength across the image is not motion.
    even = [z / np.sqrt(_local_power(z)) for z in scaled]
    return bool(
        np.mean([_explained_by_shifts(*_grey(sample)) for sample in still]) > _MOST_EXPLAINED
        or stationarity.holds_structure(even)
    )


def _grey(sample: PureNoise) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The level and the noise, summed over the channels, and where they are known."""
    known = np.isfinite(sample.noise).all(axis=-1)
    return np.nansum(sample.level, axis=-1), np.nansum(sample.noise, axis=-1), known


def _local_power(z: np.ndarray) -> np.ndarray:
    """That of the finest detail, which a change in the scene hardly raises."""
    detail = (z - np.roll(z, 1, 1)) ** 2 / 2
    known = np.isfinite(detail)
    total, count = (
        ndimage.uniform_filter(x, (_BLOCK, _BLOCK, 1))
        for x in (np.where(known, detail, 0), 1.0 * known)
    )
    return np.maximum(total / np.maximum(count, 1e-3), 0.1)


def _is_shifted(level: np.ndarray, noise: np.ndarray, known: np.ndarray) -> bool:
    """Whether phase correlation finds the two exposures more alike at some shift than in place."""
    if min(level.shape) < 2 * _BLOCK or not known.any():
        return False
    window = np.outer(*map(np.hanning, level.shape)) * known
    level = level - level[known].mean()
    before, after = (fft.rfft2((level + sign * noise / np.sqrt(2)) * window) for sign in (1, -1))
    cross = before * after.conj()
    surface = fft.irfft2(cross / np.maximum(np.abs(cross), 1e-300), level.shape)
    return bool(surface.max() > max(1.5 * surface[0, 0], 8 * surface.std()))


def _explained_by_shifts(level: np.ndarray, noise: np.ndarray, known: np.ndarray) -> float:
    """The share of the difference that follows the gradient in each block, as in optical flow."""
    rows, columns = (side // _BLOCK for side in level.shape)
    if rows * columns < 4:
        return 0.0

    def blocks(x: np.ndarray) -> np.ndarray:
        x = x[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK)
        return x.swapaxes(1, 2).reshape(rows * columns, -1)

    inside = ndimage.binary_erosion(known)
    gradients = np.stack([blocks(x * inside) for x in np.gradient(level)], axis=-1)
    directions, noise = np.linalg.qr(gradients)[0], blocks(noise * inside)
    # Each block's difference, mirrored, shows what chance alone explains.
    found, chance = (np.sum((x[:, None] @ directions) ** 2) for x in (noise, noise[:, ::-1]))
    return float((found - chance) / (np.sum(noise**2) or 1))


def _unevenness(scaled: list[np.ndarray]) -> float:
    """The scatter of the log variance between large blocks, beyond that within them."""
    squares = np.array([z**2 for z in scaled if z.shape == scaled[0].shape])
    count, height, width, channels = squares.shape
    rows, columns = height // (2 * _BLOCK), width // (2 * _BLOCK)
    if rows * columns < 4:
        return 0.0
    grid = count, rows, _BLOCK, 2, columns, 2 * _BLOCK, channels
    squares = squares[:, : 2 * _BLOCK * rows, : 2 * _BLOCK * columns].reshape(grid)
    with np.errstate(all="ignore"):  # of the even rows of each block, and of the odd ones
        halves = np.log(np.nansum(squares, (0, 2, 5, 6)) / np.isfinite(squares).sum((0, 2, 5, 6)))
    even, odd = halves.swapaxes(0, 1)[:, np.isfinite(halves).all(axis=1)]
    return float(np.sqrt(max(np.cov(even, odd)[0, 1], 0))) if len(even) > 3 else 0.0
