"""``skridge demo``."""

from __future__ import annotations

import time
from argparse import Namespace

import numpy as np
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

import skridge

from .. import _frontend
from .._files.safe_write import check_writable
from .batch import Batch
from .panels import write_panels
from .report import writing

SIGMA = 25


def run(options: Namespace) -> int:
    batch = Batch(options)
    with batch.attempt("demo"):
        with writing(options.output):
            check_writable(options.output)
        clean = data.astronaut().astype(np.float32)  # ships in scikit-image's wheel
        noisy = clean + SIGMA * np.random.default_rng(0).standard_normal(clean.shape, np.float32)

        denoiser = skridge.NLRidgeDenoiser(sigma=SIGMA, data_range=255)
        start = time.perf_counter()
        denoised = denoiser.transform(noisy)
        seconds = time.perf_counter() - start

        denoised = denoised.clip(0, 255)
        before, after = (
            peak_signal_noise_ratio(clean, image, data_range=255) for image in (noisy, denoised)
        )
        panels = {
            f"Noisy, sigma {SIGMA}: {before:.2f} dB": noisy / 255,
            f"Denoised by NL-Ridge: {after:.2f} dB": denoised / 255,
        }
        with writing(options.output):
            write_panels(panels, options.output)
        height, width = clean.shape[:2]
        print(
            f"Image:       astronaut, {width} x {height} colour, Gaussian noise of sigma {SIGMA}",
            f"PSNR before: {before:.2f} dB",
            f"PSNR after:  {after:.2f} dB",
            f"Time:        {seconds:.2f} s",
            f"Kernels:     {_frontend.describe_kernels()}",
            f"Comparison:  {options.output}",
            sep="\n",
        )
    return batch.status
