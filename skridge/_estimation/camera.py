"""Completes a model that has maps, or that of a camera. What is estimated is never a map."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._input.stacks import Stack
from .._noise import maps
from .._noise.camera import CameraNoise
from .._noise.models import NoiseModel, PoissonGaussianNoise
from .._normalise import flat_field

Estimator = Callable[[NoiseModel, list[Stack]], NoiseModel]  # for uniform noise

_MOST_IMAGES = 8  # of a stack


def complete(model: NoiseModel, given: list[Stack], estimate: Estimator) -> NoiseModel:
    """`model`, with the parameters that are None estimated from the `given` images."""
    if isinstance(model, CameraNoise):
        found = _of_camera(model, given, estimate)
    else:
        found = estimate(_uniform(model, given[0]), given).get_params()
    missing = [name for name, value in vars(model).items() if value is None]
    return maps.replaced(model, {name: np.asarray(found[name]).tolist() for name in missing})


def _uniform(model: NoiseModel, stack: Stack) -> NoiseModel:
    return maps.apply(stack.align(model), lambda values: maps.mean_of(values).tolist())


def _of_camera(camera: CameraNoise, given: list[Stack], estimate: Estimator) -> dict[str, Any]:
    """From the noise level function ``a x + b``, where ``b = read_variance - a offset``."""
    uniform = vars(_uniform(camera, given[0]))
    gain, offset, read_variance = (uniform[name] for name in camera._MAPS)
    if offset is None and "gain" in maps.of(camera):
        raise ValueError("A map of gain needs the offset too. Give it, or use from_frames.")
    # The fixed pattern would pass for noise.
    known = maps.replaced(camera, {name: 0.0 for name in uniform if uniform[name] is None})
    corrected = [flat_field.corrected(thinned(s), s.align(known), keep_offset=False) for s in given]
    given = [stack for stack, _ in corrected]
    if "read_variance" in maps.of(camera):  # now without the hot pixels
        read_variance = maps.mean_of(vars(corrected[0][1])["b"]).tolist()

    dark = None if offset is None else read_variance  # the variance at what is now zero
    found = vars(estimate(PoissonGaussianNoise(gain, dark), given))
    a, b = np.asarray(found["a"]), np.asarray(found["b"])
    if read_variance is None:  # if the offset is unknown too, any pair that gives `b` will do
        read_variance = np.maximum(b, 0)
    offset = (read_variance - b) / np.where(a > 0, a, np.inf)
    return {"gain": a, "offset": offset, "read_variance": read_variance}


def thinned(stack: Stack) -> Stack:
    """Few enough of the images to correct for an estimate."""
    steps = (-(-length // _MOST_IMAGES) for length in stack.images.shape[:-4])
    return stack._replace(images=stack.images[(*(slice(None, None, n) for n in steps), ...)])
