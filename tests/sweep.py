"""Denoises seeded combinations of features on hard scenes: ``python tests/sweep.py CASES SEED``.

Each case has a known clean image. It must give a clear refusal, or a finite result that is no
worse than its input and has no pixel far worse than the noise. To see one case again, give 1 and
its seed.
"""

import os
import re
import sys
import warnings
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy import ndimage
from skimage import data

import skridge
from skridge._input.pattern import parse
from skridge._utils import arrays

WORSE = 1.02  # times the input's root mean square error
FAR = 4  # in sigma: how much a pixel's error may exceed the input's largest
REFUSALS = "Too few pixels|too narrow|cannot be estimated on a mosaic"
PHOTOGRAPH = ndimage.gaussian_filter(data.astronaut() / 255, (1, 1, 0))  # without its own grain


def flat(rng, shape):
    return np.full(shape, 0.3)


def ramp(rng, shape):
    return np.linspace(0, 1, shape[1]) + np.zeros(shape)


def photograph(rng, shape):
    top, left = rng.integers(0, 512 - max(shape), 2)
    return PHOTOGRAPH[top : top + shape[0], left : left + shape[1], rng.integers(3)]


def step(rng, shape):
    rows, columns = np.indices(shape) - np.array(shape)[:, None, None] * rng.uniform(0.3, 0.7)
    angle = rng.uniform(0, 2 * np.pi)
    return 1.0 * (rows * np.cos(angle) + columns * np.sin(angle) > 0)


def stars(rng, shape):
    sky = np.zeros(shape)
    sky[*(rng.integers(side, size=8) for side in shape)] = 10 ** rng.uniform(-1.5, 0, 8)
    sky = ndimage.gaussian_filter(sky, rng.uniform(1, 2))
    return 10 * sky / sky.max()


def dark(rng, shape):
    field = ndimage.gaussian_filter(rng.standard_normal(shape), 4)
    return ndimage.gaussian_filter(1.0 * (field > np.quantile(field, 0.9)), 1)


def high_dynamic_range(rng, shape):
    return 10 ** rng.uniform(1, 3) * (stars(rng, shape) + step(rng, shape))


def bright_pixel(rng, shape):
    scene = np.zeros(shape)
    scene[*rng.integers(shape)] = 10 ** rng.uniform(1, 6)
    return scene


SCENES = bright_pixel, flat, ramp, photograph, step, stars, dark, high_dynamic_range


class Case(NamedTuple):
    description: str
    denoiser: Any
    noisy: np.ndarray  # NaN where a pixel is missing
    clean: np.ndarray
    sigma: np.ndarray
    hot: np.ndarray
    container: str


def pick(rng, *options):
    return options[rng.integers(len(options))]


def draw_noise(rng, shape, mosaic):
    """A model, its name, and the lowest level of a scene under it."""
    sigma, blur = pick(rng, 1.0, 5.0, 20.0), np.outer([1, 2, 1], [1, 2, 1]) / 6
    uneven = sigma * (0.5 + ramp(rng, shape))
    sensor = [
        (skridge.GaussianNoise(sigma), "gaussian", 100),
        (skridge.PoissonNoise(), "poisson", pick(rng, 0.5, 5, 100)),
        (skridge.PoissonGaussianNoise(0.5, sigma), "poisson-gaussian", pick(rng, 1, 30)),
        (skridge.PoissonGaussianNoise(2, -200), "poisson-gaussian", pick(rng, 102, 140)),
        (skridge.GaussianNoise(uneven), "local", 100),
    ]
    others = [
        (skridge.CorrelatedNoise.from_kernel(sigma * blur), "correlated", 100),
        (skridge.RicianNoise(sigma), "rician", pick(rng, 0, 50)),
        (skridge.SpeckleNoise(pick(rng, 1, 4, 16)), "speckle", 20),
    ]
    return pick(rng, *sensor, *([] if mosaic else others))


def draw_denoiser(rng):
    presets = [{"preset": name} for name in ("paper", "draft", "fast", "best")]
    constraint = {"constraint": pick(rng, "linear", "conical", "convex"), "preset": "fast"}
    ridge = [skridge.NLRidgeDenoiser(**own) for own in (*presets, *presets[:3], constraint)]
    return pick(rng, *ridge, skridge.NLBayesDenoiser(), skridge.BM3DDenoiser())


def draw(seed):
    rng = np.random.default_rng(seed)
    mosaic = pick(rng, *[None] * 8, "RGGB", "X-Trans")
    channels = 1 if mosaic else pick(rng, 1, 1, 1, 1, 2, 3, 3, 6)
    depth = pick(rng, 1, 1, 1, 1, 5) if channels < 6 else 1
    shape = tuple(rng.integers(32, 49 if depth * channels > 2 else 73, 2).tolist())
    scene, (model, name, level) = pick(rng, *SCENES), draw_noise(rng, shape, mosaic)

    speed = rng.integers(2)
    wide = scene(rng, (shape[0], shape[1] + depth))
    clean = np.stack([wide[:, t * speed : t * speed + shape[1]] for t in range(depth)])
    colours = rng.uniform(0.4, 1, 6)
    clean = clean[..., None] * colours[:channels]
    if mosaic:
        clean *= np.tile(colours[np.array(parse(mosaic).colours)], (40, 40))[
            : shape[0], : shape[1], None
        ]
    clean = level + 200 * clean
    noisy = np.stack([model.sample(frame, rng) for frame in clean])
    sigma = np.sqrt(np.stack([np.maximum(model.variance(frame), 1) for frame in clean]))
    # A filter weighs the error over a whole patch, so the noise around a pixel counts too.
    sigma = np.maximum(sigma, np.sqrt(ndimage.gaussian_filter(sigma**2, (0, 3, 3, 0))))

    options = {"mosaic": mosaic, "channel_axis": -1, "depth_axis": 0, "n_threads": 1}
    options["noise_model"] = pick(rng, model, model, model, name, None)
    options["preserve_peaks"] = seed % 5 == 0
    options["separate_channels"] = seed % 7 == 0
    hot = np.zeros(clean.shape, bool)
    if rng.random() < 0.2 and scene is not bright_pixel:
        options["outlier_threshold"] = 5
        if scene in (flat, ramp) and name != "speckle":  # or it can pass for detail or a target
            hot[:, 3::17, 5::19, 0] = rng.random() < 0.7
            noisy += hot * 100 * sigma
    dtype = pick(rng, "float64", "float32", "float32", "int64")
    if dtype == "int64":
        noisy = noisy.round().astype(dtype)
    else:
        gaps = pick(rng, 0, 0, 0, 0.02, 0.2) > rng.random(clean.shape[:-1])
        gaps[:, :9, :13] |= rng.random() < 0.1
        noisy = np.where(gaps[..., None], np.nan, noisy).astype(dtype)
    if depth == 1:
        noisy, clean, sigma, hot = noisy[0], clean[0], sigma[0], hot[0]
        options["depth_axis"] = None
    denoiser = draw_denoiser(rng).set_params(**options)
    container = pick(rng, *["numpy"] * 8, "masked", "dask", "xarray", "portable")
    shown = denoiser.get_params(deep=False) | {"noise_model": name, "n_threads": None}
    known = "given" if options["noise_model"] is model else f"as {options['noise_model']}"
    description = (
        f"{scene.__name__} above {level}, {dtype} {noisy.shape}, {np.isnan(noisy).mean():.0%} "
        f"missing, {container}, {type(denoiser)(**shown)}, noise {known}"
    )
    return Case(" ".join(description.split()), denoiser, noisy, clean, sigma, hot, container)


def denoise(case):
    image = case.noisy
    if case.container == "masked":
        image = np.ma.masked_invalid(image)
    elif case.container == "dask":
        import dask.array

        image = dask.array.from_array(image, 32)
    elif case.container == "xarray":
        import xarray

        image = xarray.DataArray(image)
    kernels = {"SKRIDGE_KERNELS": "portable"} if case.container == "portable" else {}
    with mock.patch.dict(os.environ, kernels), warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", skridge.DenoisingWarning)
        result = arrays.computed(case.denoiser.transform(image))
    return np.asarray(np.ma.filled(result, np.nan))


def fault(case):
    """What is wrong with the result of `case`, or None."""
    try:
        result = denoise(case)
    except Exception as error:
        refused = isinstance(error, ValueError) and re.search(REFUSALS, str(error))
        return None if refused else repr(error)
    present = np.isfinite(case.noisy)
    if result.shape != case.noisy.shape or not np.array_equal(np.isfinite(result), present):
        return "the result is not finite exactly where the input is"
    before = np.abs((case.noisy - case.clean) / case.sigma)[present & ~case.hot]
    after = np.abs((result - case.clean) / case.sigma)[present]
    if (ratio := np.sqrt(np.mean(after**2) / np.mean(before**2))) > WORSE:
        return f"the error is {ratio:.2f} times the input's"
    if after.max() > before.max() + FAR:
        return f"a pixel is off by {after.max():.1f} sigma, and in the input by {before.max():.1f}"
    return None


def main(count, first):
    faults = 0
    for seed in range(first, first + count):
        if found := fault(case := draw(seed)):
            faults += 1
            print(f"{seed}: {found}\n    {case.description}", flush=True)
    print(f"{faults} faults in {count} cases")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
