"""``skridge estimate``."""

from __future__ import annotations

import json
import warnings
from argparse import Namespace
from typing import Any

from .. import _frontend
from .._files.frames import Frames
from .._files.record import LossWarning
from . import axes, inputs, noise, words
from .batch import Batch
from .knowledge import Knowledge


def run(options: Namespace) -> int:
    batch = Batch(options)
    records, knowledge = [], None
    sources = [*inputs.find_files(inputs.expand(options.inputs), batch, options.recursive)]
    for path in sources:
        with batch.attempt(path):
            warnings.simplefilter("ignore", LossWarning)  # nothing is written
            file = axes.read(path, options)
            knowledge = knowledge or Knowledge(options, sources)
            for index, image in enumerate(file.images):
                frames = axes.frames(image, options)
                model = _estimate(knowledge.denoiser(path, file, index, frames), frames)
                if options.json:
                    records.append({"file": str(path), "image": index} | _frontend.as_record(model))
                else:
                    label = inputs.image_label(path, file, index)
                    print(f"{label}: {words.figures(model)}", flush=True)
    if options.json:
        print(json.dumps(records, indent=2), flush=True)
    return batch.status


def _estimate(denoiser: Any, frames: Frames) -> Any:
    if (model := noise.of_frames(denoiser, frames)) is None:
        message = "its frames differ in their noise; 'denoise' will give each its own model"
        warnings.warn(message, stacklevel=1)
        return _frontend.pooled_noise(denoiser.set_params(sigma=None), [noise.sample(frames)])
    return model
