"""Decides whether the errors that came with an image can serve as its map of sigma."""

from typing import Any

import numpy as np

from .._input import sampling, stacks
from .._input.stacks import Layout, Stack
from .._utils import arrays
from .._utils.warnings import DenoisingWarning, warn

_BLOCK = 8
_MOST_IMAGES = 4
# Bounds on the noise that is found over the noise that is stated. They are wide, since texture
# raises the first and resampling lowers it, and a plane matters most where estimates fail.
_LEAST, _MOST = 0.4, 2.5


def usable(image: Any, sigma: Any, layout: Layout) -> np.ndarray | None:
    """`sigma`, in the shape of `image` and without gaps; or None, with a warning."""
    return checked(stacks.read(image, layout).stacks[0], sigma, "The error plane")


def checked(stack: Stack, sigma: Any, name: str) -> np.ndarray | None:
    """As `usable`. The warning calls the plane by this `name`."""
    sigma = np.asarray(sigma)
    if sigma.shape not in (stack.shape, (), stack.shape[-2:]):
        problem = f"has shape {sigma.shape}, but the image {stack.shape}"
    elif not (valid := np.isfinite(sigma) & (sigma > 0)).any():
        problem = "holds no positive, finite value"
    else:
        # Zero, as for a count of zero, does not mean that a pixel is exact.
        if not valid.all():
            sigma = np.where(
                valid, sigma, np.where(sigma == 0, sigma[valid].min(), sigma[valid].max())
            )
        sigma = np.broadcast_to(sigma, stack.shape)
        least, most = _found_over_stated(stack, stack.arrange(sigma))
        if not (least > _MOST or most < _LEAST):
            return sigma
        ratio = least if least > _MOST else most
        problem = f"contradicts the image, whose noise is {ratio:.2g} times as strong"
    warn(f"{name} {problem}. The noise is estimated instead.", DenoisingWarning)
    return None


def _found_over_stated(stack: Stack, sigma: np.ndarray) -> tuple[float, float]:
    """A low and a high reading: in the finest detail of flat blocks, and in coarser detail."""
    fine, coarse = [], []
    for flat in sampling.spread_out(range(stack.n_images), _MOST_IMAGES):
        index: Any = (*map(int, np.unravel_index(flat, stack.images.shape[:-4])), ...)
        with arrays.on_device_of(stack.images):
            part = arrays.computed(sampling.sample(stack.images[index], 256, stack.pattern))
            part = np.array(sampling.as_slices(stacks.as_float(part)))
        stated = sampling.sample(sigma[index], 256, stack.pattern).astype(np.float64)
        fine.append(_block_ratios(part, stated, stack.period))
        coarse.append(_block_ratios(part, stated, (2 * stack.period[0], 2 * stack.period[1])))
    low, high = np.concatenate(fine), np.concatenate(coarse)
    if not (low.size and high.size):  # too small or too blank to tell
        return 1.0, 1.0
    return float(np.quantile(low, 0.25)), float(np.median(high))


def _block_ratios(images: np.ndarray, sigma: np.ndarray, step: tuple[int, int]) -> np.ndarray:
    """In each block that varies, the RMS of a mixed difference over what `sigma` gives it."""
    down, across = step
    unit = sigma.max()
    detail, variance = images / unit, (sigma / unit) ** 2
    detail, variance = (
        detail[:, down:] - detail[:, :-down],
        variance[:, down:] + variance[:, :-down],
    )
    detail = detail[:, :, across:] - detail[:, :, :-across]
    variance = variance[:, :, across:] + variance[:, :, :-across]
    count, rows, columns = len(detail), detail.shape[1] // _BLOCK, detail.shape[2] // _BLOCK
    with np.errstate(all="ignore"):
        squares = (detail**2 / variance)[:, : rows * _BLOCK, : columns * _BLOCK]
        grid = count, rows, _BLOCK, columns, _BLOCK, images.shape[-1]
        ratios = np.sqrt(squares.reshape(grid).mean(axis=(2, 4)))
    return ratios[ratios > 0]
