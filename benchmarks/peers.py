"""PSNR against time, for skridge and the denoisers that its users would otherwise choose."""

import contextlib

import common
import cv2
import matplotlib.pyplot as plt
import numpy as np
from skimage import restoration

from skridge import BM3DDenoiser, NLBayesDenoiser, NLRidgeDenoiser

SIGMA = 25
PLOT = common.PAGE.parent / "images" / "peers.svg"
LABEL_OFFSETS = {"skridge BM3D": (6, -4), "skridge NL-Bayes": (-2, -11), "skridge fast": (-6, 0)}


def opencv(y, h):
    # It takes 16 bits only with the L1 norm, which is worse than clipping to 8.
    return cv2.fastNlMeansDenoising(y.round().clip(0, 255).astype(np.uint8), None, h * SIGMA, 5)


def nl_means(y, h, **sizes):
    return restoration.denoise_nl_means(y, h=h * SIGMA, sigma=SIGMA, preserve_range=True, **sizes)


TUNABLE = {
    "scikit-image non-local means": nl_means,
    "scikit-image non-local means, small": lambda y, h: nl_means(
        y, h, patch_size=5, patch_distance=6
    ),
    "scikit-image total variation": lambda y, h: restoration.denoise_tv_chambolle(y, h * SIGMA),
    "scikit-image wavelets": lambda y, h: restoration.denoise_wavelet(y, h * SIGMA, "sym8"),
    "OpenCV non-local means": opencv,
}


def denoisers(data):
    """Each peer's strength is chosen where skridge's defaults were, on the tuning images."""
    result = {
        f"skridge {preset}": NLRidgeDenoiser(SIGMA, preset=preset, data_range=255).transform
        for preset in ("fast", "paper", "best")
    }
    result["skridge NL-Bayes"] = NLBayesDenoiser(SIGMA, data_range=255).transform
    result["skridge BM3D"] = BM3DDenoiser(SIGMA, data_range=255).transform
    clean = common.load(data / "tuning")[::4]
    noisy = common.with_noise(clean, SIGMA)
    for name, f in TUNABLE.items():
        best = max(
            np.arange(0.3, 1.35, 0.1),
            key=lambda h, f=f: common.psnr([f(y, h) for y in noisy], clean),
        )
        result[name] = lambda y, f=f, h=best: f(y, h)
    with contextlib.suppress(ImportError, OSError):
        import bm3d

        result["bm3d package"] = lambda y: bm3d.bm3d(y, SIGMA)
    return result


def plot(rows):
    figure, axes = plt.subplots(figsize=(7.5, 4.4), layout="constrained")
    for name, psnr, seconds in rows:
        colour = "#0b6e99" if name.startswith("skridge") else "#666666"
        axes.plot(seconds, psnr, "o", color=colour)
        offset = LABEL_OFFSETS.get(name, (6, 0))
        side = "left" if offset[0] > 0 else "right"
        axes.annotate(
            name,
            (seconds, psnr),
            offset,
            textcoords="offset points",
            color=colour,
            ha=side,
            va="center",
            size=9,
        )
    axes.set(
        xscale="log", xlabel="Seconds for 512x512", ylabel=f"PSNR on Set12 at sigma {SIGMA}, dB"
    )
    axes.set_xlim(right=4 * max(seconds for _, _, seconds in rows))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(PLOT, metadata={"Date": None})


def peers(options):
    images, methods = common.load(options.data / "Set12"), denoisers(options.data)
    noisy = common.with_noise(images, SIGMA)
    square = next(y for y in noisy if y.shape == (512, 512))
    times = common.seconds(*(lambda f=f: f(square) for f in methods.values()), repeats=5)
    scores = [common.psnr(map(f, noisy), images) for f in methods.values()]
    rows = list(zip(methods, scores, times, strict=True))
    if options.write:
        plot(rows)
    return [("Denoiser", "PSNR", "Seconds"), *sorted(rows, key=lambda row: -row[1])]


if __name__ == "__main__":
    common.main(common.parser(__doc__), peers)
