"""``skridge estimate``."""

from __future__ import annotations

import json
import warnings
from argparse import Namespace
from typing import Any

from .._files.frames import Frames
from .._files.record import LossWarning
from . import axes, images, inputs, noise
from .report import Batch


def run(options: Namespace) -> int:
    batch = Batch()
    records = []
    for path in inputs.find_files(inputs.expand(options.inputs), batch):
        with batch.attempt(path):
            warnings.simplefilter("ignore", LossWarning)  # nothing is written
            file = axes.read(path, options)
            for index, image in enumerate(file.images):
                model = _estimate(axes.frames(image, options), options)
                records.append({"file": str(path), "image": index, **noise.as_record(model)})
                if not options.json:
                    label = inputs.image_label(path, file, index)
                    print(f"{label}: {noise.describe(model)}", flush=True)
    if options.json:
        print(json.dumps(records, indent=2), flush=True)
    return batch.status


def _estimate(frames: Frames, options: Namespace) -> Any:
    denoiser = images.for_frames(images.build_denoiser(options), frames)
    if (model := images.shared_model(denoiser, frames)) is None:
        message = "its frames differ in their noise; 'denoise' will give each its own model"
        warnings.warn(message, stacklevel=1)
        return noise.pooled(denoiser, [noise.sample(frames)])
    return model
