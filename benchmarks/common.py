"""The protocol that every benchmark follows."""

import argparse
import time
from pathlib import Path

import numpy as np
from skimage.io import imread


def parser(description):
    """A command line that takes the folder of test images."""
    result = argparse.ArgumentParser(description=description)
    result.add_argument("data", type=Path, help="the folder that holds Set12, BSD68 and so on")
    return result


def load(folder):
    """The images in `folder`, in name order, as float64 on a scale of 0 to 255."""
    paths = sorted(Path(folder).glob("*.png"))
    if not paths:
        raise SystemExit(f"No PNG images in {folder}.")
    return [imread(path).astype(np.float64) for path in paths]


def with_noise(image, sigma, seed):
    return image + sigma * np.random.default_rng(seed).standard_normal(image.shape)


def psnr(result, clean, peak=255):
    return 10 * np.log10(peak**2 / np.mean((np.clip(result, 0, peak) - clean) ** 2))


def mean_psnr(denoise, images, sigma):
    """Image i gets the noise of seed i."""
    noisy = (with_noise(image, sigma, seed) for seed, image in enumerate(images))
    return float(np.mean([psnr(denoise(y), x) for y, x in zip(noisy, images, strict=True)]))


def seconds(function, repeats=5):
    """The shortest of several runs: whatever else the machine does can only add to a time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)
