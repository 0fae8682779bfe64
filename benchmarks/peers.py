"""PSNR against time, for skridge and the denoisers that its users would otherwise choose."""

import contextlib
import json
import subprocess
import tempfile
from pathlib import Path

import common
import cv2
import matplotlib.pyplot as plt
import numpy as np
from skimage import restoration
from threadpoolctl import threadpool_limits

from skridge import BM3DDenoiser, NLBayesDenoiser, NLRidgeDenoiser
from skridge._utils import threads

SIGMA, TURNS = 25, 5
PLOT = common.PAGE.parent / "images" / "peers.svg"
QUICKEST = {"n_iter": 1, "group_size": 8, "window_size": 7}
LABEL_OFFSETS = {
    "skridge NL-Bayes": (-6, 0),
    "skridge fast": (-6, 0),
    "skridge draft": (1, 10),
    "skridge draft, cut down": (6, 3),
    "VapourSynth BM3D, step 2": (6, -3),
    "VapourSynth BM3D, step 4": (6, -4),
}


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


class VapourSynth:
    """Its BM3D, in a process of another Python. Its threads each take a frame of a video."""

    def __init__(self, python):
        script = Path(__file__).with_name("vapoursynth_bm3d.py")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen([python, "-I", script], text=True, **pipes)

    def run(self, y, block_step, threads=1, frames=1):
        """The result, and the seconds for each frame."""
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := f"{folder}/image.npy", y)
            request = json.dumps([path, SIGMA, block_step, threads, frames])
            print(request, file=self.process.stdin, flush=True)
            seconds = float(self.process.stdout.readline())
            return np.load(path), seconds / frames


def ours():
    ridges = {preset: {"preset": preset} for preset in ("draft", "fast", "paper", "best")}
    ridges["draft, cut down"] = {"preset": "draft", **QUICKEST}
    result = {name: NLRidgeDenoiser(**options) for name, options in ridges.items()}
    result |= {"NL-Bayes": NLBayesDenoiser(), "BM3D": BM3DDenoiser()}
    for name, denoiser in result.items():
        denoiser.set_params(sigma=SIGMA, data_range=255)
        yield f"skridge {name}", lambda y, n, d=denoiser: d.set_params(n_threads=n).transform(y)


def theirs(data):
    """Each peer's strength is chosen where skridge's defaults were, on the tuning images."""
    clean = common.load(data / "tuning")[::8]
    noisy = common.with_noise(clean, SIGMA)
    for name, f in TUNABLE.items():
        best = max(
            np.arange(0.3, 1.35, 0.1),
            key=lambda h, f=f: common.psnr([f(y, h) for y in noisy], clean),
        )

        def peer(y, threads, f=f, h=best):
            cv2.setNumThreads(threads)
            return f(y, h)

        yield name, peer


def bm3d_package():
    with contextlib.suppress(ImportError, OSError):
        import bm3d

        def peer(y, threads):
            profile = bm3d.BM3DProfile()
            profile.num_threads = threads
            with threadpool_limits(threads):
                return bm3d.bm3d(y, SIGMA, profile)

        yield "bm3d package", peer


def plot(rows):
    figure, axes = plt.subplots(figsize=(7.5, 5.5), layout="constrained")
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
        xscale="log",
        xlabel="Seconds for 512x512, on one thread",
        ylabel=f"PSNR on Set12 at sigma {SIGMA}, dB",
    )
    axes.set_xlim(right=4 * max(seconds for _, _, seconds in rows))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(PLOT, metadata={"Date": None})


def peers(options):
    images, cores = common.load(options.data / "Set12"), threads.usable_cores()
    noisy = common.with_noise(images, SIGMA)
    square = next(y for y in noisy if y.shape == (512, 512))
    plugin = options.vapoursynth and VapourSynth(options.vapoursynth)
    steps, rows = (8, 4, 2) if plugin else (), []
    quick, slow = dict(ours()) | dict(theirs(options.data)), dict(bm3d_package())
    times = {name: [] for name in (*quick, *steps, *slow)}
    for turn in range(TURNS):  # all take turns, so that a slow spell hits them alike
        for name, f in (quick | (slow if turn == TURNS // 2 else {})).items():
            calls = (lambda f=f, n=n: f(square, n) for n in (1, cores))
            times[name].append(common.seconds(*calls, repeats=1))
        for step in steps:
            videos = (1, 1), (cores, 2 * cores)
            times[step].append([plugin.run(square, step, *video)[1] for video in videos])
    for name, f in (quick | slow).items():
        rows.append((name, common.psnr((f(y, cores) for y in noisy), images), times[name]))
    for step in steps:
        psnr = common.psnr((plugin.run(y, step)[0] for y in noisy), images)
        rows.append((f"VapourSynth BM3D, step {step}", psnr, times[step]))
    rows = [(name, psnr, *np.min(seconds, axis=0)) for name, psnr, seconds in rows]
    if options.write:
        plot([row[:3] for row in rows])
    yardstick = [row[3] for row in rows if row[0] in slow]
    yield "Denoiser", "PSNR", "One thread", "All cores", *["Times faster than ``bm3d``"] * len(slow)
    for name, psnr, one, every in sorted(rows, key=lambda row: -row[1]):
        yield name, psnr, f"{one:.3f}", f"{every:.3f}", *(f"{t / every:.0f}" for t in yardstick)


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--vapoursynth", metavar="PYTHON", help="a Python that has the plugin")
    common.main(parser, peers)
