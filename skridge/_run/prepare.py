"""Applies what is known of a stack's noise before any of its images is planned."""

from typing import NamedTuple

from .._estimation import error_planes
from .._input import containers
from .._input.stacks import Stack
from .._noise import maps, per_colour
from .._noise.camera import CameraNoise
from .._noise.models import GaussianNoise, NoiseModel, has_own_variance, is_known
from .._normalise import flat_field
from .._settings import Settings
from .._utils.warnings import warn
from . import fixed_pattern


class Prepared(NamedTuple):
    stack: Stack
    noise: NoiseModel | None  # that of `stack`, and aligned with it
    camera: CameraNoise | None = None  # the one whose fixed pattern was taken out of `stack`


def prepare(stack: Stack, settings: Settings, remark: bool = False) -> list[Prepared]:
    """The images to denoise and their aligned noise: the whole `stack`, or its images singly.

    With `remark`, say that the result will lack the input's uncertainty.
    """
    name, noise, sigma = "The image's uncertainty", settings.noise, None
    if noise is None and (stated := containers.sigma_of(stack.uncertainty, stack.unit)) is not None:
        sigma = error_planes.checked(stack, stated, name)
    if remark and stack.uncertainty is not None:
        used = "was used as the map of sigma, and " * (sigma is not None)
        warn(
            f"{name} {used}is left out of the result, since it describes the noisy input. "
            "estimate_error gives the result's own."
        )
    if sigma is None:
        told = is_known(noise) or isinstance(noise, CameraNoise) or settings.strength == 0
        parts = [stack] if told else fixed_pattern.without_stripes(stack)
        return [with_model(part, noise, settings) for part in parts]
    sigma = stack.arrange(sigma)
    return [
        Prepared(stack._replace(images=stack.images[index]), GaussianNoise(sigma[index][0]))
        for index in stack.batches(1)
    ]


def with_model(
    stack: Stack, noise: NoiseModel | None, settings: Settings | None = None
) -> Prepared:
    """Align `noise`, and take a camera's fixed pattern out of the images."""
    if not is_known(noise) and (isinstance(noise, CameraNoise) or maps.of(noise)):
        # One sensor, so one estimate for all its images.
        noise = fixed_pattern.completed(noise, [stack], settings)
    noise = stack.align(noise)
    if isinstance(noise, CameraNoise) and not has_own_variance(noise):
        return Prepared(*flat_field.corrected(stack, noise), noise)
    if noise is not None and stack.pattern is not None and maps.of(noise):
        # A map cannot be taken colour by colour, so the other parameters become maps too.
        colours, shape = stack.pattern.colours, stack.images.shape[-3:-1]
        values = {name: getattr(noise, name) for name in per_colour.per_colour(noise)}
        noise = maps.replaced(
            noise, {n: per_colour.as_map(x, colours, shape) for n, x in values.items()}
        )
    return Prepared(stack, noise)
