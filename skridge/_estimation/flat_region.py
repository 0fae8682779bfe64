"""Measures the noise in an area that the user knows to have no detail."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from .._input import containers, sampling, stacks
from .._input.pattern import Pattern
from .._input.stacks import Stack
from .._noise.magnitudes import SpeckleNoise
from .._noise.models import GaussianNoise, LocalNoise, NoiseModel, PoissonGaussianNoise
from .._utils import arrays
from .._utils.warnings import Notice, one_denoising_warning
from . import complete, mosaic, pure_noise, stationarity
from .pure_noise import PureNoise

FEWEST_PIXELS = 256  # they give sigma to 4 %
_TILE = 96  # each gets its own trend. It is a multiple of the mosaics' periods.
_MOST_SLICES, _MOST_TILES = 8, 32
_FEWEST_IN_PIECE = 16
_MOST_COARSE = 4  # times what the flattest blocks of the image have
_AGREEMENT = 1.2  # between two estimates of a variance


def estimate(wanted: NoiseModel | None, given: list[Stack], region: Any) -> NoiseModel:
    if isinstance(wanted, LocalNoise):
        raise ValueError(Notice("A `region` cannot show how the noise varies across the image."))
    every = [part for stack in given for part in _slices(stack, _mask(stack, region))]
    slices = [every[i] for i in sampling.spread_out(range(len(every)), _MOST_SLICES)]
    pattern = given[0].pattern
    most = _MOST_TILES // max(len(slices), 1)
    tiles = [tile for image, mask in slices for tile in _tiles(image, mask, given[0].period, most)]
    samples = [sample for tile in tiles for sample in _detrended(tile, pattern)]
    count = sum(np.isfinite(sample.noise[..., 0]).sum() for sample in samples)
    if count < FEWEST_PIXELS or (pattern and len({x.colour for x in samples}) < pattern.n_colours):
        raise ValueError(
            Notice(
                f"`region` is too small: it holds {count} usable pixels, and the estimate takes "
                f"{FEWEST_PIXELS}, such as 16x16."
            )
        )
    scaled = list(map(stationarity.without_outliers, pure_noise.standardised(samples)))
    if not any(np.isfinite(z).any() for z in scaled):
        raise ValueError(Notice("`region` shows no noise: it is constant, or saturated."))
    surveys = [_survey(image, mask, pattern) for image, mask in slices[:2]]
    if stationarity.holds_structure(scaled) or _is_coarser(tiles, surveys, given[0].period):
        raise ValueError(
            Notice(
                "`region` holds structure, such as edges, spots or a pattern, and is not flat.",
                "Choose an area with no detail.",
            )
        )
    samples = [sample.without(np.isnan(z)) for sample, z in zip(samples, scaled, strict=True)]

    def fit(kind: NoiseModel | None) -> NoiseModel:
        if pattern is None:
            return pure_noise.fit(kind, samples)
        return pure_noise.fit_colours(kind or PoissonGaussianNoise(), samples, pattern.n_colours)

    model = fit(wanted)
    is_level = type(model) is GaussianNoise or not np.any(getattr(model, "a", 1))
    if is_level and (wanted is None or wanted == PoissonGaussianNoise()):
        # One brightness shows no slope, so the rest of the image is asked. Its texture can pass for
        # photon noise, so unasked, its line counts only if that foretells the region's variance.
        line = _of_the_rest(wanted, surveys, pattern)
        if isinstance(line, SpeckleNoise):
            speckle = fit(SpeckleNoise())
            miss = np.abs(np.log(np.divide(vars(speckle)["looks"], line.looks))).max()
            return speckle if miss < math.log(_AGREEMENT) else model
        if isinstance(line, PoissonGaussianNoise):
            anchored = fit(PoissonGaussianNoise(line.a))
            variance = np.nanmean(np.concatenate([x.noise.ravel() for x in samples]) ** 2)
            miss = np.abs(np.subtract(vars(anchored)["b"], line.b)).mean()
            return anchored if wanted is not None or miss < (_AGREEMENT - 1) * variance else model
    return model


def _mask(stack: Stack, region: Any) -> np.ndarray:
    """`region` as flags, laid out like the images."""
    shape, sides = stack.shape, tuple(stack.images.shape[-3:-1])
    if isinstance(region, tuple) and all(isinstance(x, slice) or x is ... for x in region):
        slices = [x for x in region if x is not ...]
        if len(slices) > len(shape) or any(x.step not in (None, 1) for x in slices):
            raise ValueError(f"region={region} must be slices without a step, for shape {shape}.")
        mask = np.zeros(sides if len(slices) == 2 else shape, bool)
        mask[tuple(slices) if len(slices) == 2 else region] = True
    elif (mask := arrays.to_host(containers.unwrap(region).array)).dtype != bool:
        raise TypeError(
            "region must be a boolean mask, or slices such as numpy.s_[10:60, 200:250]; got "
            + (f"an array of {mask.dtype}." if mask.ndim > 1 else f"{region!r}.")
        )
    if mask.shape == sides:
        return np.broadcast_to(mask[..., None], stack.images.shape)
    for axis in range(len(shape)) if "C" in stack.axes else ():  # it may lack that of channels
        if mask.shape == shape[:axis] + shape[axis + 1 :] and shape[axis] == stack.images.shape[-1]:
            mask = np.broadcast_to(np.expand_dims(mask, axis), shape)
    if mask.shape != shape:
        raise ValueError(f"region has shape {mask.shape}, but the image takes {sides} or {shape}.")
    return stack.arrange(mask)


def _slices(stack: Stack, mask: np.ndarray) -> list[tuple[Any, np.ndarray]]:
    """Some of the slices (H, W, C) that the region lies in, with their masks (H, W)."""
    indices = list(np.ndindex(*mask.shape[:-3]))
    if any(mask.strides[:-3]):
        indices = [index for index in indices if mask[index].any()]
    indices = [indices[i] for i in sampling.spread_out(range(len(indices)), _MOST_SLICES)]
    return [(stack.images[(*index, ...)], mask[index].max(axis=-1)) for index in indices]


def _tiles(
    image: Any, mask: np.ndarray, period: tuple[int, int], most: int
) -> Iterator[np.ndarray]:
    """The fullest tiles of the region's bounding box, on the host, with NaN outside the region."""
    cuts = []
    for axis, step in enumerate(period):
        if not len(taken := np.flatnonzero(mask.any(axis=1 - axis))):
            return
        count = math.ceil((taken[-1] + 1 - taken[0]) / _TILE)
        edges = np.linspace(taken[0], taken[-1] + 1, count + 1).astype(int)
        edges[:-1] -= edges[:-1] % step
        cuts.append([slice(*pair) for pair in itertools.pairwise(edges.tolist())])
    boxes = sorted(itertools.product(*cuts), key=lambda box: -mask[box].sum())
    for box in boxes[:most]:
        yield np.where(mask[box][..., None], _on_host(image[(*box, ...)]), np.nan)


def _on_host(image: Any) -> np.ndarray:
    with arrays.on_device_of(image):
        return sampling.as_slices(stacks.as_float(arrays.computed(image)))[0]


def _detrended(tile: np.ndarray, pattern: Pattern | None) -> Iterator[PureNoise]:
    """Each connected piece less its own quadratic surface, for each site of a mosaic apart."""
    sites = (
        [(0, (...,))]
        if pattern is None
        else [(s.colour, s.of_images) for s in pattern.sites(tile.shape[:2])]
    )
    for colour, index in sites:
        values = tile[index]
        known, level = np.isfinite(values).all(axis=-1), np.full(values.shape, np.nan)
        noise = level.copy()
        # Scattered gaps do not cut a piece in two.
        labels, count = ndimage.label(ndimage.binary_dilation(known, np.ones((3, 3))))
        for piece in (known & (labels == label) for label in range(1, count + 1)):
            if (size := piece.sum()) >= _FEWEST_IN_PIECE:
                y, x = (own - own.mean() for own in np.nonzero(piece))
                design = np.column_stack([np.ones(size), y, x, y * y, y * x, x * x])
                centred = values[piece] - values[piece][0]  # so that a constant leaves exactly zero
                weights, _, rank, _ = np.linalg.lstsq(design, centred)
                noise[piece] = (centred - design @ weights) * np.sqrt(size / (size - rank))
                level[piece] = values[piece][0] + design @ weights
        if np.isfinite(noise).any():
            yield PureNoise(noise, level, colour)


def _survey(image: Any, mask: np.ndarray, pattern: Pattern | None) -> tuple[np.ndarray, np.ndarray]:
    """A bounded sample of a whole slice, and the flags of the region in it."""
    with arrays.on_device_of(image):
        part = sampling.sample(image[None, ...], pattern=pattern)
    return _on_host(part), sampling.sample(mask[None, ..., None], pattern=pattern)[0]


def _is_coarser(
    tiles: list[np.ndarray], surveys: list[tuple[np.ndarray, np.ndarray]], period: tuple[int, int]
) -> bool:
    """Whether the region has far more coarse detail than flat blocks, even beside its finest.

    Texture can look like correlated noise, but noise would be correlated everywhere.
    """
    inside, anywhere = (
        np.hstack([stationarity.block_energies(x, period) for x in images])
        for images in (tiles, [image for image, _ in surveys])
    )
    if not inside.size:
        return False
    fine, coarse = inside.mean(axis=1)
    anywhere = anywhere[:, anywhere[0] > fine / 30]  # smoother blocks have other noise, or none
    if not anywhere.size:
        return False
    least = np.quantile([anywhere[1], fine * anywhere[1] / anywhere[0]], 0.05, axis=1)
    return bool(coarse > _MOST_COARSE * least.max())


def _of_the_rest(
    wanted: NoiseModel | None, surveys: list[tuple[np.ndarray, np.ndarray]], pattern: Pattern | None
) -> NoiseModel | None:
    """The ordinary estimate outside the region; None if too little is left."""
    samples = [np.where(inside, np.nan, image) for image, inside in surveys]
    with one_denoising_warning() as doubts:
        try:
            if pattern is None:
                return complete(wanted, samples)
            return mosaic.estimate(wanted, samples, pattern)
        except ValueError:
            return None
        finally:
            doubts.clear()  # the region settles them
