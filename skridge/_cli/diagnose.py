"""``skridge diagnose``."""

from __future__ import annotations

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import skridge

from .. import _frontend
from .._files.convert import white
from .._files.frames import Frames
from .._files.record import FileError, LossWarning
from .._files.safe_write import replacing
from . import axes, inputs, noise, samples
from .batch import Batch
from .knowledge import Knowledge
from .outputs import location
from .report import UsageError, blaming, writing


def run(options: Namespace) -> int:
    """Return 1 if there is a problem, and 2 if the files cannot be judged, as diff does."""
    if options.plot:
        _check_plot(options.plot, options)
    batch, files = Batch(options), []
    for path in options.noisy, options.denoised:
        with batch.attempt(path):
            warnings.simplefilter("ignore", LossWarning)  # nothing is written
            files.append(axes.read(path, options))
    if batch.status:
        return 2
    noisy, denoised = files
    found = []
    with batch.attempt(options.denoised):
        if len(noisy.images) != len(denoised.images):
            counts = f"{len(denoised.images)} images, and {options.noisy} has {len(noisy.images)}"
            raise FileError(f"it has {counts}")
        knowledge = Knowledge(options, [options.noisy])
        for index, pair in enumerate(zip(noisy.images, denoised.images, strict=True)):
            before, after = (axes.frames(image, options) for image in pair)
            denoiser = knowledge.denoiser(options.noisy, noisy, index, before)
            found.append(_diagnose(before, after, denoiser))
            if len(noisy.images) > 1:
                print(f"{inputs.image_label(options.denoised, denoised, index)}:")
            print(found[-1], flush=True)
        if options.plot:
            figure = max(found, key=lambda diagnosis: len(diagnosis.problems)).plot()
            with writing(options.plot), replacing(options.plot) as stream:
                figure.savefig(stream, format="png")
            _frontend.require("matplotlib.pyplot", "plot").close(figure)
    return 2 if batch.status else int(any(diagnosis.problems for diagnosis in found))


def _check_plot(path: Path, options: Namespace) -> None:
    if location(path) in map(location, [options.noisy, options.denoised]):
        raise UsageError("--plot needs a name other than those of the two images")
    if path.exists() and not options.force:
        raise UsageError(f"the plot {path} exists; pass --force to overwrite it")
    with blaming("--plot", options):
        _frontend.require("matplotlib", "plot")


def _diagnose(before: Frames, after: Frames, denoiser: Any) -> Any:
    # Formats differ in which axes of length 1 they keep.
    shapes = [tuple(n for n in (*x.stack, *x.shape) if n > 1) for x in (before, after)]
    if shapes[0] != shapes[1]:
        raise FileError(f"it has the shape {shapes[1]}, and the noisy image {shapes[0]}")
    noisy = before[()]
    index: tuple[Any, ...] = ()
    if noise.has_map_for_each(denoiser, before):  # the middle image stands for all
        *outer, last = (length // 2 for length in before.stack)
        index = (*outer, slice(None) if before.has_depth else slice(last, last + 1))
        denoiser = noise.for_part(denoiser, before, index)
    names = "sigma", "noise_model", "outlier_threshold", "channel_axis", "depth_axis", "mosaic"
    keywords = {name: getattr(denoiser, name) for name in names}
    result = after[()].reshape(noisy.shape)[index]
    if (gain := _gain_in_white(before, after)) != 1:
        result = result.astype(np.float32) / gain
    return skridge.diagnose(noisy[index], result, **keywords)


def _gain_in_white(before: Frames, after: Frames) -> float:
    """Return the factor by which a photograph was rescaled to another type, or 1 if it was not."""
    old, new = (white(frames.image.pixels.dtype) for frames in (before, after))
    if not (old and new) or old == new:
        return 1
    noisy, result = (samples.mean_and_span(frames)[0] for frames in (before, after))
    return new / old if abs(result * old / new - noisy) < 0.2 * noisy else 1
