"""``skridge denoise``."""

from __future__ import annotations

import sys
import time
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

import skridge

from .._files import registry
from .._files.convert import convert
from .._files.frames import Frames
from .._files.record import Image
from . import inputs, noise
from .outputs import Outputs, location, output_format
from .parser import METHODS, PARAMETERS
from .preview import Preview
from .report import Batch, UsageError, cause, writing


def run(options: Namespace) -> int:
    outputs = Outputs(options.output, options.inputs, options.force)
    batch = Batch()
    sources = inputs.find_files(options.inputs, batch)
    targets = outputs.assign(sources, batch)
    if options.preview:
        if len(sources) > 1:
            raise UsageError("--preview takes one input file")
        if location(options.preview) in map(location, [*sources, *targets.values()]):
            raise UsageError("--preview needs a name other than the input's and the output's")
    _check_parameters(options)
    for source, target in targets.items():
        with batch.attempt(source):
            _denoise_file(source, target, outputs, options)
    return batch.status


def _denoise_file(source: Path, target: Path, outputs: Outputs, options: Namespace) -> None:
    start = time.perf_counter()
    outputs.check(source, target)
    if options.preview:
        outputs.check(source, options.preview)
    file = inputs.read(source, options.channel_axis)
    orientation = file.metadata.orientation
    file = convert(file, output_format(source, target, file.format))
    preview = Preview(file.images[0], orientation) if options.preview else None

    found = [_denoise_image(image, source.name, options) for image in file.images]

    outputs.check(source, target)  # again: the work may have taken an hour
    with writing(target):
        registry.write(file, target)
    outputs.mark_written(target)
    if preview:
        with writing(options.preview):
            preview.write(options.preview)
    if not options.quiet:
        seconds = time.perf_counter() - start
        print(f"{source} -> {target}: {'; '.join(found)} ({seconds:.1f} s)", flush=True)


def _denoise_image(image: Image, name: str, options: Namespace) -> str:
    """Denoise an image in place, and return its noise in words."""
    if image.drawing:
        return "black and white only, left as it is"
    frames = Frames(image, split_channels=options.channel_axis is None)
    denoiser = _denoiser(options)
    if options.sigma is None:
        model = noise.of_image(frames, options.noise_model)
        denoiser.set_params(noise_model=model)
    else:
        model = skridge.GaussianNoise(options.sigma)
    # One frame has the estimator's own bar, over its passes; a stack has one over its frames.
    show_bar = not options.quiet and sys.stderr.isatty()
    denoiser.set_params(verbose=show_bar and len(frames) == 1)
    hidden = not show_bar or len(frames) == 1
    with tqdm(range(len(frames)), name, unit="frame", leave=False, disable=hidden) as indices:
        for index in indices:
            frames[index] = denoiser.transform(frames[index])
    return noise.describe(model)


def _denoiser(options: Namespace) -> Any:
    denoiser = getattr(skridge, METHODS[options.method])(channel_axis=-1)
    given = {name: value for name in PARAMETERS if (value := getattr(options, name)) is not None}
    for name in given:
        if name not in denoiser.get_params():
            raise UsageError(f"--method {options.method} has no --{name.replace('_', '-')}")
    return denoiser.set_params(**given)


def _check_parameters(options: Namespace) -> None:
    """Let the estimator judge its parameters once, on a few pixels, not once for every file."""
    denoiser = _denoiser(options)
    if options.sigma is None:
        denoiser.set_params(sigma=1.0, noise_model=None)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            denoiser.transform(np.zeros((4, 4, np.size(denoiser.sigma)), np.float32))
    except (ValueError, TypeError, ImportError, RuntimeError) as error:
        raise UsageError(cause(error)) from error
