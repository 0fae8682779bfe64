"""``skridge estimate``."""

from __future__ import annotations

import json
import warnings
from argparse import Namespace

from .._files.frames import Frames
from .._files.record import LossWarning
from . import inputs, noise
from .report import Batch


def run(options: Namespace) -> int:
    batch = Batch()
    records = []
    for path in inputs.find_files(options.inputs, batch):
        with batch.attempt(path):
            warnings.simplefilter("ignore", LossWarning)  # nothing is written
            file = inputs.read(path, options.channel_axis)
            for index, image in enumerate(file.images):
                frames = Frames(image, split_channels=options.channel_axis is None)
                model = noise.of_image(frames, options.noise_model)
                records.append({"file": str(path), "image": index, **noise.as_record(model)})
                if not options.json:
                    label = inputs.image_label(path, file, index)
                    print(f"{label}: {noise.describe(model)}", flush=True)
    if options.json:
        print(json.dumps(records, indent=2), flush=True)
    return batch.status
