"""Correlated noise of a known spectrum, and of cameras. `bm3d` is a peer if it is installed."""

import importlib.util
import warnings
from functools import partial

import common
import cv2
import numpy as np
from joblib import Parallel, delayed
from skimage import data
from skimage.io import imread

from skridge import CorrelatedNoise, DenoisingWarning, NLRidgeDenoiser, denoise_nl_ridge

SIGMA = 20
PRESETS = "paper", "fast", "best"
HAS_PEER = importlib.util.find_spec("bm3d") is not None
# For luminance and colour: those that score best against the photographs' clean averages.
OPENCV_STRENGTHS = 3, 5


def spectra(side):
    """Power spectra, with the zero frequency first and a mean of SIGMA squared."""
    down, across = np.meshgrid(*[np.fft.fftfreq(side)] * 2, indexing="ij")

    def blur(width):
        return np.exp(-((2 * np.pi * width) ** 2) * (down**2 + across**2))

    def power(kernel):
        return np.abs(np.fft.fft2(kernel, (side, side))) ** 2

    def unit(power):
        return power / power.mean()

    shapes = {
        "Grain": blur(0.8),
        "Coarse grain and white": 0.6 * unit(blur(1.5)) + 0.4,
        "Streaks of 1x7": power(np.ones((1, 7))),
        "Diagonal streaks": power(np.eye(4)),
        "High-pass": (1 - np.sqrt(blur(1))) ** 2,
        "Row stripes and white": 0.36 * unit(across == 0) + 0.64,
    }
    return {name: SIGMA**2 * unit(shape) for name, shape in shapes.items()}


def with_noise(images, power):
    white = common.with_noise(np.zeros_like(images), 1)
    return images + np.fft.ifft2(np.fft.fft2(white) * np.sqrt(power)).real


def ours(power, preset):
    noise = CorrelatedNoise.from_spectrum(power)
    return NLRidgeDenoiser(noise_model=noise, preset=preset, data_range=255).transform


def bm3d(y, power):
    import bm3d

    np.trapz = np.trapezoid  # noqa: NPY201 (the package calls it, and NumPy no longer has it)
    return bm3d.bm3d(y, power * y.size)


def correlated(options):
    images = common.load(options.data / "Set12")[::4]
    images, rows = np.array([image[32:224, 32:224] for image in images]), []
    yield "Noise", "As white", *(f"``{p}``" for p in PRESETS), *["bm3d package"] * HAS_PEER
    for name, power in spectra(192).items():
        noisy = with_noise(images, power)
        with warnings.catch_warnings(action="ignore", category=DenoisingWarning):
            results = [denoise_nl_ridge(noisy, SIGMA, data_range=255)]
        results += [ours(power, preset)(noisy) for preset in PRESETS]
        if HAS_PEER:
            results.append(Parallel(-1)(delayed(bm3d)(y, power) for y in noisy))
        rows.append([common.psnr(result, images) for result in results])
        yield name, *rows[-1]
    yield "**Mean**", *(f"**{x:.2f}**" for x in np.mean(rows, axis=0))


def correlated_speed(options):
    power = spectra(512)["Grain"]
    (noisy,) = with_noise(data.camera()[None].astype(float), power)
    jobs = {f"``{preset}``": partial(ours(power, preset), noisy) for preset in PRESETS}
    times = dict(zip(jobs, common.seconds(*jobs.values(), repeats=3), strict=True))
    if HAS_PEER:
        (times["bm3d package"],) = common.seconds(lambda: bm3d(noisy, power), repeats=1)
    yield "Denoiser", "Seconds", *["Times faster than the bm3d package"] * HAS_PEER
    for name, seconds in times.items():
        yield name, seconds, *[f"{times.get('bm3d package', 0) / seconds:.1f}"] * HAS_PEER


def opencv(y):
    return cv2.fastNlMeansDenoisingColored(y[..., ::-1].copy(), None, *OPENCV_STRENGTHS)[..., ::-1]


def photographs(options):
    paths = sorted((options.data / "photographs").glob("*_real.*"))
    noisy, clean = (
        [imread(p.with_name(p.name.replace("_real", end))) for p in paths]
        for end in ("_real", "_mean")
    )
    large = np.block([[[noisy[(4 * row + i) % len(noisy)]] for i in range(4)] for row in range(3)])
    denoisers = {f"``{p}``": partial(denoise_nl_ridge, preset=p) for p in ("draft", *PRESETS)}
    denoisers["OpenCV non-local means, tuned"] = opencv
    times = common.seconds(*(partial(own, large) for own in denoisers.values()), repeats=5)
    yield "Denoiser", "PSNR", "Seconds for 3 megapixels", "Times faster than OpenCV"
    yield "None", common.psnr(noisy, [1.0 * x for x in clean]), "", ""
    for (name, denoise), seconds in zip(denoisers.items(), times, strict=True):
        psnr = common.psnr(map(denoise, noisy), [1.0 * x for x in clean])
        yield name, psnr, seconds, times[-1] / seconds


if __name__ == "__main__":
    common.main(common.parser(__doc__), correlated, correlated_speed, photographs)
