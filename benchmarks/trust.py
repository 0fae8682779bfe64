"""How well and how quickly a result is checked."""

import time
import warnings
from unittest import mock

import common
import numpy as np
from scipy import ndimage
from skimage import data
from skimage.io import imread

from skridge import DenoisingWarning, denoise_nl_ridge, diagnose
from skridge._run.check import Check


def listen(image, sigma=None, preset="fast"):
    """The result, and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = denoise_nl_ridge(image, sigma, preset=preset)
    return result, any(warning.category is DenoisingWarning for warning in caught)


def count(flags):
    flags = list(flags)
    return f"{sum(flags)} of {len(flags)}"


def false_alarms(options):
    sigmas = 0, 1, 5, 25, 75
    yield "Images", "Noise", *(f"Sigma {sigma}" for sigma in sigmas)
    for name in "Set12", "BSD68", "CBSD68":
        images, step = common.load(options.data / name), 1 if name == "Set12" else len(sigmas)
        noisy = {s: common.with_noise(images, s)[i % step :: step] for i, s in enumerate(sigmas)}
        for given in True, False:
            cells = (count(listen(y, s if given else None)[1] for y in noisy[s]) for s in sigmas)
            yield name, "given" if given else "estimated", *cells
    for name in "confocal", "camera", "photographs":
        paths = sorted((options.data / name).glob("*_[nr][oe][ia]*"))  # noisy, or real
        yield name, "estimated", count(listen(imread(p))[1] for p in paths), *[""] * 4


def detection(options):
    sigmas = 5, 15, 50
    yield "Fault", "Found by", *(f"Sigma {sigma}" for sigma in sigmas)
    images = common.load(options.data / "Set12")[:7]
    noisy = {sigma: common.with_noise(images, sigma) for sigma in sigmas}
    for factor in 0.3, 0.5, 0.7, 2, 3, 5:
        cells = (count(listen(y, factor * s)[1] for y in noisy[s]) for s in sigmas)
        yield f"``sigma`` given as {factor} times the truth", "the warning", *cells
    faults = {
        "None: the clean image itself": ("", lambda y, x: x),
        "Gaussian blur of 1 pixel": ("blurred", lambda y, x: ndimage.gaussian_filter(y, 1)),
        "Gaussian blur of 2 pixels": ("blurred", lambda y, x: ndimage.gaussian_filter(y, 2)),
        "60 % of the noise left": ("Noise", lambda y, x: x + 0.6 * (y - x)),
        "5 % of the light lost": ("Light", lambda y, x: 0.95 * x),
    }
    for name, (word, spoil) in faults.items():
        cells = (
            count(
                any(word in problem for problem in diagnose(y, spoil(y, x)).problems)
                for y, x in zip(noisy[s], images, strict=True)
            )
            for s in sigmas
        )
        yield name, "``diagnose``", *cells


def check_time(options):
    presets = "paper", "fast"
    yield "Input", *(f"``{preset}``" for preset in presets)
    grey, colour = common.with_noise([data.camera(), data.astronaut()], 15)
    inputs = {f"{side}x{side}": grey[-side:, -side:] for side in (32, 64, 128, 256, 512)}
    inputs["256x256, colour"] = colour[:256, :256]
    inputs["1024 images of 16x16"] = grey.reshape(32, 16, 32, 16).swapaxes(1, 2)
    for name, image in inputs.items():
        yield name, *(f"{100 * share_of_check(image, preset):.1f} %" for preset in presets)


def share_of_check(image, preset, repeats=7):
    """The median share of a call's processor time, on one thread."""
    check, spent, shares = Check.of_stack, [], []

    def timed(*arguments):
        start = time.process_time()
        check(*arguments)
        spent.append(time.process_time() - start)

    with mock.patch.object(Check, "of_stack", timed):
        for _ in range(repeats):
            start = time.process_time()
            denoise_nl_ridge(image, 15, preset=preset, n_threads=1)
            shares.append(spent.pop() / (time.process_time() - start))
    return np.median(shares)


if __name__ == "__main__":
    common.main(common.parser(__doc__), false_alarms, detection, check_time)
