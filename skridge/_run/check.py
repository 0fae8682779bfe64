"""Takes bounded samples of results to be examined, and warns of what they show."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._diagnosis import findings
from .._diagnosis.report import Examined
from .._diagnosis.sample import BLOCK, of_channels
from .._input import nodata, sampling, stacks
from .._input.stacks import Stack
from .._kernels.interface import Extent
from .._noise import maps
from .._noise.correlated import CorrelatedNoise
from .._noise.models import NoiseModel, is_known
from .._normalise import normaliser_for
from .._settings import Settings
from .._utils import arrays
from .._utils.arrays import Array
from .._utils.warnings import DenoisingWarning, Notice, warn
from . import flattening
from .plan import Plan

MOST_IMAGES = 8  # of one stack
_MOST_CHANNELS = 4
FEWEST_PIXELS = sampling.RUN**2
_MOST_PIXELS = 256**2

# A call's first image is checked, and then one more for every so many pixels.
_PIXELS_PER_CHECK = 256**2
# A sample may grow by one pixel for so many multiplications in the passes, which holds the check
# to a few per cent of their time without reading a clock.
_MULTIPLICATIONS_PER_PIXEL = 34_000
_SUSPECT, _SUSPECT_PIXELS = 1.8, 192**2  # a factor between the finest detail and the noise
_SLIGHT = 0.5, 0.72  # so much noise left may be fine texture, and is for `diagnose` to name
_SMALLEST_CALL = 48**2  # fewer pixels cannot tell a fine texture from noise


class Check:
    """The check of one call. It ends at the first problem."""

    def __init__(self, held: list[str], least_sample: int = FEWEST_PIXELS) -> None:
        self._held, self._least_sample = held, least_sample
        self._unchecked, self._suspected = _PIXELS_PER_CHECK, False
        self._searched = False  # for flattened peaks

    def of_stack(
        self, stack: Stack, denoised: Array, plans: Sequence[Plan], settings: Settings
    ) -> None:
        """Warn if `denoised`, which is in memory and laid out like `stack`, looks wrong."""
        if settings.probes is not None:  # it is no image, but its error
            return
        if all(plan.trusted for plan in plans):
            return
        strength, given = settings.strength, is_known(settings.noise)
        shape = tuple(stack.images.shape[-4:])
        channels = list(range(shape[-1]))
        if given:  # a channel that is said to have no noise is taken at its word
            channels = [c for basis, _ in plans[0].channel_sets for c in basis.channels]
        least = BLOCK * max(stack.period)
        if self._held or not channels or strength == 0 or min(shape[1:3]) < least:
            return
        pixels = math.prod(shape[:3])
        # Images that share their model can share a sample.
        available = pixels * (stack.images.shape[-5] if given and pixels < FEWEST_PIXELS else 1)
        if available < _SMALLEST_CALL:
            return
        for image, own, size in self._samples(plans, channels, pixels, available):
            noise, threshold = plans[image].noise, settings.outlier_threshold
            parts = examine(stack, denoised, image, noise, own, size, threshold)
            # A wrong model for one channel harms those that are denoised with it.
            for part in sorted(parts, key=_misfit, reverse=True):
                if problems := _unasked(part.finding, settings):
                    seen = " ".join(problem.sentence("") for problem in problems)
                    advice = *problems[0].advice, "`skridge.diagnose` shows more."
                    notice = Notice(seen, *advice, channel=part.channel, image=part.image)
                    return warn(notice, DenoisingWarning)
        if not (self._searched or settings.preserve_peaks or strength > 1):
            self._searched, work = True, _multiplications(plans[0]) * pixels * len(plans)
            flattening.check(stack, denoised, plans, work / _MULTIPLICATIONS_PER_PIXEL)

    def _samples(
        self, plans: Sequence[Plan], channels: list[int], pixels: int, available: int
    ) -> Iterator[tuple[int, list[int], int]]:
        """The images to examine, their channels, and how many pixels of each."""
        # Once in a call, a model that looks wrong gets a large sample whatever the preset.
        if not self._suspected and (suspect := _suspect(plans, channels)):
            self._suspected = True
            yield suspect[0], [suspect[1]], min(available, _SUSPECT_PIXELS)
        self._unchecked += len(plans) * pixels
        count = min(MOST_IMAGES, len(plans), self._unchecked // _PIXELS_PER_CHECK)
        if count == 0:
            return
        self._unchecked -= count * _PIXELS_PER_CHECK
        channels = sampling.spread_out(channels, _MOST_CHANNELS)
        work = _multiplications(plans[0]) * pixels * len(plans) / (count * len(channels))
        size = max(int(work / _MULTIPLICATIONS_PER_PIXEL), self._least_sample)
        # The largest samples do not fit the processor's cache, and cost twice as much a pixel.
        size = min(size, available, _MOST_PIXELS if size > 2 * _MOST_PIXELS else _SUSPECT_PIXELS)
        for image in sampling.spread_out(range(len(plans)), count):
            yield image, channels, size


def of_chunk(image: Array, denoised: Array, plan: Plan, settings: Settings, origin: Extent) -> None:
    """Warn if a chunk (1, D, H, W, C) of a lazy array looks wrong, as it is computed."""
    plan = plan._replace(noise=plan.field.model)  # which has the chunk's own part of any map
    check = Check([], _SUSPECT_PIXELS)  # it stands for all the other chunks
    pattern = settings.layout.pattern and settings.layout.pattern.seen_from(*origin[1:])
    stack = Stack(image, "DHWC", lambda result: result, pattern=pattern)
    check.of_stack(stack, denoised, [plan], settings)


def examine(
    stack: Stack,
    denoised: Array,
    image: int,
    noise: NoiseModel,
    channels: Sequence[int],
    pixels: int,
    outlier_threshold: float | None,
) -> list[Examined]:
    """Examine about so many `pixels` of each of `channels`, in the image with this flat index.

    If it has fewer, its neighbours in the stack make up the number.
    """
    noise, grid, left = normaliser_for(stack.pattern).grid(noise, stack.images.shape[-3:-1], True)
    neighbours = None if left is None else stack.images[left]
    stack, denoised = stack._replace(images=stack.images[grid]), denoised[grid]
    *leading, depth, height, width, n_channels = stack.images.shape
    *outer, first = map(int, np.unravel_index(image, leading))
    count = max(1, pixels // (depth * height * width))
    count = min(count, leading[-1])  # the array API leaves a slice past the end undefined
    start = min(first, leading[-1] - count)
    # A narrow image is followed further along its length.
    area = pixels // (1 if depth * height * width <= pixels else min(depth, 4))
    side = max(math.isqrt(area), area // min(height, width))
    side = (
        max(height, width)
        if area >= height * width
        else max(1, side // sampling.RUN) * sampling.RUN
    )
    step = math.ceil(depth / max(1, pixels // (min(height, side) * min(width, side))))

    def part(images: Array) -> Array:
        own = images[(*outer, slice(start, start + count), slice((step - 1) // 2, None, step), ...)]
        own = stacks.as_float(arrays.computed(sampling.sample(own[:, :, None, ...], side)))
        return arrays.namespace(own).reshape(own, (-1, *own.shape[-3:]))

    def map_part(values: Array) -> Array:
        with arrays.on_device_of(values):
            xp, shape = arrays.namespace(values), tuple(stack.images.shape)
            return arrays.to_host(part(xp.broadcast_to(maps.as_volume(values), shape)))

    sampled = maps.apply(noise, map_part)
    with arrays.on_device_of(stack.images), np.errstate(all="ignore"):
        before, after = part(stack.images)[None, ...], part(denoised)
        marked = nodata.find(before, solid=True, scattered=outlier_threshold is None)
        before = nodata.hidden(before, marked)[0, ...]
        samples = list(of_channels(before, after, sampled, channels, outlier_threshold))
        if neighbours is not None:
            samples = [samples[0]._replace(neighbours=arrays.to_host(part(neighbours))[..., 0])]
        where = (*outer, first) if stack.n_images > 1 and count == 1 else ()
        return [
            Examined(where, channel if n_channels > 1 else None, noise, s, findings.examine(s))
            for channel, s in zip(channels, samples, strict=True)
        ]


def _multiplications(plan: Plan) -> float:
    """For each pixel."""
    parts = [part for _, parts in plan.channel_sets for part in parts]
    return sum(this.cost(stop - start) for start, stop, passes in parts for this in passes)


def _suspect(plans: Sequence[Plan], channels: list[int]) -> tuple[int, int] | None:
    """The image and channel whose finest detail is least like their noise, if it is far from it."""
    if isinstance(plans[0].noise, CorrelatedNoise):  # it may have little fine detail
        return None
    roughness = np.array([plan.roughness for plan in plans])[:, channels]
    misfit = np.abs(np.log(np.where(roughness > 0, roughness, 1)))
    image, index = np.unravel_index(misfit.argmax(), misfit.shape)
    return (int(image), channels[index]) if misfit.max() > math.log(_SUSPECT) else None


def _misfit(part: Examined) -> float:
    found = part.finding.figures.noise_found
    return abs(math.log(found)) if found > 0 else 0.0


def _unasked(finding: findings.Finding, settings: Settings) -> list[findings.Problem]:
    """The problems, less slight ones and those that the user asked for under a sound model."""
    found, strength = finding.figures.noise_found, settings.strength
    asked = {
        "noise": min(settings.strengths or [strength]) < 1
        or any(settings.sizes)
        or settings.n_iter == 0,
        "structure": strength > 1,
    }
    # At a strength of 0 for the luminance or the colours, no model would have removed their noise.
    unsound = (found < 0.6 or found > 1.5) and 0 not in (settings.strengths or ())
    problems = [problem for problem in finding.problems if unsound or not asked.get(problem.kind)]
    slight = _SLIGHT[0] < finding.figures.noise_left < _SLIGHT[1]
    return [problem for problem in problems if not (slight and problem.kind == "noise")]
