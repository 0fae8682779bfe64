"""Reads whatever a user passes as stacks of images, and gives results the same form."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from . import _arrays
from ._arrays import Array
from ._warn import warn

_MOST_CHANNELS = 4
# A list of equal images up to this size is joined into one stack, to be denoised in batches.
_SMALL_IMAGE = 64 * 64 * 4


class Stack(NamedTuple):
    """Independent images of one shape."""

    frames: Array  # (..., H, W, C); as passed, so possibly masked or lazy
    channel_axis: int | None  # within one image as it was passed, from the end
    restore: Callable[[Array], Any]  # gives an array like `frames` the form that was passed

    @property
    def n_images(self) -> int:
        return math.prod(self.frames.shape[:-3])

    def batches(self, size: int) -> Iterator[tuple[Any, ...]]:
        """Indices that cut `frames` into arrays (images, H, W, C) of up to `size` images."""
        *outer, last = self.frames.shape[:-3]
        for index in np.ndindex(*outer):
            for start in range(0, last, size):
                yield (*index, slice(start, min(start + size, last)), ...)


class Images(NamedTuple):
    stacks: list[Stack]
    restore: Callable[[list[Any]], Any]  # from each stack's restored result


def read(X: Any, channel_axis: int | str | None, image_shape: tuple[int, ...] | None) -> Images:
    """Read `X` by the rules of the user guide. Nothing large is copied."""
    if not is_list_of_images(X):
        return Images([_stack(as_array(X), channel_axis, image_shape)], lambda results: results[0])
    stacks = [_stack(as_array(item), channel_axis, image_shape) for item in X]

    def contain(results: list[Any]) -> Any:
        if isinstance(X, list | tuple):
            return results if isinstance(X, list) else tuple(results)
        return np.fromiter(results, dtype=object, count=len(results))

    first = stacks[0].frames
    if len(stacks) > 1 and type(first) is np.ndarray and first.size <= _SMALL_IMAGE:
        kinds = {(type(s.frames), s.frames.shape, s.frames.dtype, s.channel_axis) for s in stacks}
        if len(kinds) == 1 and first.ndim == 4:
            joined = Stack(
                np.concatenate([stack.frames for stack in stacks]),
                stacks[0].channel_axis,
                lambda result: [
                    stack.restore(part)
                    for stack, part in zip(stacks, np.split(result, len(stacks)), strict=True)
                ],
            )
            return Images([joined], lambda results: contain(results[0]))
    return Images(stacks, contain)


def as_array(X: Any) -> Array:
    """`X` as an array of real numbers, in its own library."""
    if _arrays.is_sparse(X):
        raise TypeError("Expected a dense image, got sparse data. Convert it with toarray().")
    if np.ma.isMaskedArray(X):
        return np.ma.MaskedArray(as_array(X.data), X.mask) if X.dtype == object else _real(X)
    if _arrays.is_array(X) and not isinstance(X, np.ndarray | np.generic):
        return _real(_arrays.untracked(X))
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(
            "Expected an image, got a ragged nested list. Pass images of different sizes as a "
            "list of arrays."
        ) from error
    if array.dtype == object and array.ndim > 0:
        try:
            array = array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise type(error)(f"Expected an image of real numbers: {error}") from error
    return _real(array)


def as_float(frames: Array) -> Array:
    """`frames` in the type of the result, with NaN where masked. It may be `frames` itself."""
    if np.ma.isMaskedArray(frames):
        return np.where(np.ma.getmaskarray(frames), np.nan, as_float(np.asarray(frames.data)))
    return _arrays.namespace(frames).astype(frames, result_type(frames), copy=False)


def result_type(frames: Array) -> Any:
    """float64 for the types that float32 cannot hold, else float32."""
    if isinstance(frames.dtype, np.dtype):
        xp, integral, bits = np, frames.dtype.kind in "iu", 8 * frames.dtype.itemsize
        return np.float64 if bits >= (32 if integral else 64) else np.float32
    xp = _arrays.namespace(frames)
    wide = xp.isdtype(frames.dtype, "integral") and xp.iinfo(frames.dtype).bits >= 32
    return _arrays.widest_float(frames) if wide or frames.dtype == xp.float64 else xp.float32


def keep_mask(result: Array, frames: Array) -> Array:
    """`result`, with the mask of `frames` and the values under it, if it has one."""
    if not np.ma.isMaskedArray(frames):
        return result
    mask = np.ma.getmaskarray(frames).copy()
    np.copyto(result, frames.data, where=mask, casting="unsafe")
    return np.ma.MaskedArray(result, mask, fill_value=frames.fill_value)


def is_list_of_images(X: Any) -> bool:
    listed = isinstance(X, list | tuple) or (
        isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 1
    )
    return listed and any(
        getattr(item, "ndim", 0) >= 2 or hasattr(item, "getbands")  # an array, or Pillow's image
        for item in X
    )


def _real(array: Array) -> Array:
    if isinstance(array.dtype, np.dtype):
        real, complex_ = array.dtype.kind in "biuf", array.dtype.kind == "c"
    else:
        complex_ = _arrays.namespace(array).isdtype(array.dtype, "complex floating")
        real = not complex_
    if complex_:
        raise ValueError(
            "Complex data not supported: expected an image of real numbers. Denoise the real and "
            "imaginary parts separately."
        )
    if not real:
        raise TypeError(f"Expected an image of real numbers, got values of type {array.dtype}.")
    return array


def _stack(
    array: Array, channel_axis: int | str | None, image_shape: tuple[int, ...] | None
) -> Stack:
    shape = tuple(array.shape)
    _check_shape(shape)
    xp = _arrays.namespace(array)
    if image_shape is not None and len(shape) == 2:
        if shape[1] != math.prod(image_shape):
            raise ValueError(
                f"X has {shape[1]} features, but image_shape={image_shape} is expecting "
                f"{math.prod(image_shape)} features as input: one flattened image per row."
            )
        array = xp.reshape(array, (shape[0], *image_shape))
        axis = _channel_axis(image_shape, channel_axis)
    else:
        if image_shape is not None and shape[-len(image_shape) :] != image_shape:
            raise ValueError(f"An array of shape {shape} does not hold image_shape={image_shape}.")
        axis = _channel_axis(shape, channel_axis)

    frames = array[..., None] if axis is None else xp.moveaxis(array, axis, -1)
    single = frames.ndim == 3

    def restore(result: Array) -> Array:
        result = result[0, ...] if single else result
        result = result[..., 0] if axis is None else xp.moveaxis(result, -1, axis)
        return result if tuple(result.shape) == shape else xp.reshape(result, shape)

    return Stack(frames[None, ...] if single else frames, axis and max(axis, -3), restore)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) < 2:
        raise ValueError(
            f"Expected an image with at least 2 dimensions, got a {len(shape)}-D array of shape "
            f"{shape}. Reshape your data, or pass flattened images as rows with image_shape."
        )
    if any(side != side or side is None for side in shape):
        raise ValueError("The array's shape is unknown. Call its compute_chunk_sizes() first.")
    if 0 in shape:
        raise ValueError(
            f"Expected an image, got an empty array: 0 feature(s) (shape={shape}) while a "
            "minimum of 1 is required."
        )


def _channel_axis(shape: tuple[int, ...], channel_axis: int | str | None) -> int | None:
    """The axis of channels, counted from the end."""
    if channel_axis is None:
        return None
    if isinstance(channel_axis, str):
        if len(shape) < 3:
            return None
        if shape[-1] <= _MOST_CHANNELS:
            return -1
        if 4 * shape[-1] <= min(shape[-3:-1]):
            warn(
                f"An array of shape {shape} is read as a stack of {shape[-2]}x{shape[-1]} images. "
                "Pass channel_axis=-1 if its last axis holds channels, or channel_axis=None to "
                "silence this."
            )
        return None
    if len(shape) < 3 or not -len(shape) <= channel_axis < len(shape):
        raise ValueError(
            f"channel_axis={channel_axis} does not suit an array of shape {shape}, which needs "
            "that axis and two more. Use channel_axis=None for grey images."
        )
    return channel_axis % len(shape) - len(shape)
