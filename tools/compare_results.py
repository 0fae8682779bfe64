"""Store what the compiled kernels give on one platform, or compare another's results with that."""

import argparse
import os
import platform
import sys

import numpy as np

import skridge
from skridge import _kernels

SIGMA = 20
# Rounding swaps a few nearly tied patches, so results cannot agree bit for bit.
TOLERANCE = 0.01 * SIGMA  # root mean square
STREAKS = skridge.CorrelatedNoise(SIGMA, autocovariance=[[0.2, 1, 0.2]])

CASES = {
    "default": ("grey", skridge.NLRidgeDenoiser(SIGMA)),
    "float64": ("float64", skridge.NLRidgeDenoiser(SIGMA)),
    "colour": ("colour", skridge.NLRidgeDenoiser(SIGMA)),
    "fast": ("grey", skridge.NLRidgeDenoiser(SIGMA, preset="fast")),
    "convex": ("grey", skridge.NLRidgeDenoiser(SIGMA, constraint="convex")),
    "estimated noise": ("grey", skridge.NLRidgeDenoiser()),
    "volume": ("colour", skridge.NLRidgeDenoiser(SIGMA, depth_axis=2)),
    "correlated noise": ("grey", skridge.NLRidgeDenoiser(noise_model=STREAKS)),
    "NL-Bayes": ("grey", skridge.NLBayesDenoiser(SIGMA)),
    "BM3D": ("grey", skridge.BM3DDenoiser(SIGMA)),
}


def noisy_images():
    from skimage import data

    clean = data.astronaut()[80:144, 180:251]
    colour = np.random.default_rng(0).normal(clean, SIGMA).astype(np.float32)
    return {"colour": colour, "grey": colour[..., 1], "float64": colour[..., 1].astype(float)}


def write(path):
    images = noisy_images()
    results = {name: d.transform(images[image]) for name, (image, d) in CASES.items()}
    np.savez(path, **{f"input {name}": image for name, image in images.items()}, **results)


def compare(path):
    stored, instruction_sets = np.load(path), _kernels.available()[:-1]
    if not instruction_sets:
        sys.exit("The compiled kernels did not load.")
    agree = True
    for instruction_set in instruction_sets:
        os.environ["SKRIDGE_KERNELS"] = instruction_set
        print(f"{platform.system()} on {platform.machine()}, {instruction_set}: RMS difference")
        for name, (image, denoiser) in CASES.items():
            difference = denoiser.transform(stored[f"input {image}"]) - stored[name]
            error = np.sqrt(np.mean(difference**2))
            agree &= bool(error < TOLERANCE)
            print(f"  {name:16} {error / SIGMA:.1e} sigma", flush=True)
    if not agree:
        sys.exit("The results differ by more than rounding explains.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path")
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    (write if options.write else compare)(options.path)
