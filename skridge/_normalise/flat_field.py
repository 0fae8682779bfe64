"""Takes a camera's fixed pattern out of its images, and repairs its dead and hot pixels."""

import functools
import math

import numpy as np

from .._input import nodata, sampling, stacks
from .._input.stacks import Stack
from .._noise import maps, per_colour
from .._noise.camera import CameraNoise, bad_pixels, on_four_axes
from .._noise.models import NoiseModel, PoissonGaussianNoise, ndim
from .._utils import arrays
from .._utils.arrays import Array
from .._utils.optional import require
from .gaps import fill_gaps

_FILL_HALO = 15  # of `fill_gaps`


def corrected(
    stack: Stack, camera: NoiseModel, keep_offset: bool = True
) -> tuple[Stack, NoiseModel]:
    """`stack` as a pixel of the mean gain and offset would read it, and the noise that it has then.

    `camera` is complete, and aligned with the stack. Without `keep_offset`, darkness reads zero.
    """
    assert isinstance(camera, CameraNoise)
    given = [getattr(camera, name) for name in camera._MAPS]
    if keep_offset and not maps.of(camera):
        gain, offset, read_variance = (arrays.to_host(x).astype(np.float64) for x in given)
        return stack, PoissonGaussianNoise(gain.tolist(), (read_variance - gain * offset).tolist())

    def laid_out(value: Array) -> np.ndarray:
        if stack.pattern is not None and ndim(value) == 1:
            value = per_colour.as_map(value, stack.pattern.colours, stack.images.shape[-3:-1])
        return on_four_axes(value)

    gain, offset, read_variance = map(laid_out, given)
    bad = bad_pixels(gain, read_variance)
    # Values for each colour of a mosaic are no fixed pattern, and stay.
    mean_gain, mean_offset, usual_variance = (laid_out(maps.mean_of(x, bad)) for x in given)
    mean_offset = mean_offset * keep_offset
    factor = np.divide(mean_gain, gain, out=np.ones(gain.shape), where=gain > 0)
    shift = mean_offset - offset * factor
    read_variance = np.where(bad, usual_variance, read_variance * factor**2)

    parameters = [factor, shift, *([bad] if bad.any() else [])]
    apply = _in_chunks if arrays.is_lazy(stack.images) else _in_memory
    stack = stack._replace(images=apply(stack.images, *parameters, period=stack.period))
    b = read_variance - mean_gain * mean_offset
    a, b = (x.squeeze().tolist() if math.prod(x.shape[:3]) == 1 else x for x in (mean_gain, b))
    return stack, PoissonGaussianNoise(a, b)


def _in_memory(images: Array, *parameters: np.ndarray, period: tuple[int, int]) -> Array:
    """``images * factor + shift``, one image at a time. The parameters may end with `bad`."""
    if not arrays.is_writable(images):
        images = arrays.to_host(images)
    with arrays.on_device_of(images):
        result = arrays.empty(tuple(images.shape), images, stacks.result_type(images))
        xp = arrays.namespace(result)
        factor, shift, *bad = (arrays.asarray_like(x, result) for x in parameters)
        for index in np.ndindex(*images.shape[:-4]):
            raw = stacks.as_float(images[(*index, None, ...)])
            found = nodata.find(sampling.sample(raw), solid=True, scattered=True)
            image = nodata.hidden(raw, found)[0, ...] * factor + shift
            if bad:
                _repair(image, bad[0], xp.isfinite(raw[0, ...]), period)
            result[(*index, ...)] = xp.where(xp.isfinite(image), image, raw[0, ...])
        return stacks.keep_mask(result, images)


def _repair(image: Array, bad: Array, present: Array, period: tuple[int, int]) -> None:
    """Give each `bad` pixel of `image` (D, H, W, C) the mean of its neighbours of one colour."""
    xp = arrays.namespace(image)
    bad = present & (bad > 0)
    for top, left in np.ndindex(*map(min, period, image.shape[1:3])):
        site = slice(None), slice(top, None, period[0]), slice(left, None, period[1]), slice(None)
        y, wanted = (xp.moveaxis(x[site], -1, 0) for x in (image, bad))
        good = xp.isfinite(y) & ~wanted
        filled = fill_gaps(xp.where(good, y, 0.0), xp.astype(good, y.dtype))
        image[site] = xp.moveaxis(xp.where(wanted, filled, y), 0, -1)


def _in_chunks(images: Array, *parameters: np.ndarray, period: tuple[int, int]) -> Array:
    da = require("dask.array", "dask")
    sides, repairs = images.shape[-3:-1], len(parameters) > 2
    halo = [min(repairs * _FILL_HALO * p, side) for p, side in zip(period, sides, strict=True)]
    chunks = [*map(da.overlap.ensure_minimum_chunksize, halo, images.chunks[-3:-1])]
    depth = {axis: halo[axis + 3] * (len(chunks[axis + 3]) > 1) for axis in (-3, -2)}

    def with_halo(x: Array) -> Array:
        """Along depth and channels, a map that is 1 long serves all the images' chunks."""
        x = da.broadcast_to(x, (*x.shape[:-3], *sides, x.shape[-1]))
        slices, channels = (images.chunks[i] if x.shape[i] > 1 else 1 for i in (-4, -1))
        x = x.rechunk((*x.chunks[:-4], slices, *chunks, channels))
        return da.overlap.overlap(x, {x.ndim + i: depth[i] for i in depth}, boundary="none")

    result = da.map_blocks(
        functools.partial(_in_memory, period=period),
        *map(with_halo, (images, *parameters)),
        meta=da.utils.meta_from_array(images, dtype=stacks.result_type(images)),
    )
    trimmed = {images.ndim + axis: width for axis, width in depth.items()}
    return da.overlap.trim_internal(result, trimmed, boundary="none").rechunk(images.chunks)
