"""Simulated raw mosaics: quality beside other ways to denoise them, and the cost of a large one."""

import importlib.util
import warnings

import common
import numpy as np
from joblib import Parallel, delayed

from skridge import DenoisingWarning, NLRidgeDenoiser, PoissonGaussianNoise

BAYER = np.array([[0, 1], [1, 2]])
X_TRANS = np.reshape(["RGB".index(c) for c in "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"], (6, 6))
A, B = 4e-3, 4e-5
CASES = {"Bayer": (BAYER, 1), "Bayer, 4 times the variance": (BAYER, 4), "X-Trans": (X_TRANS, 1)}

LARGE = """
import time, numpy as np, skimage.data, skridge
linear = (skimage.data.astronaut()[:500, :500] / 255) ** 2.2 * (0.5, 1, 0.6)
y, x = np.indices((500, 500))
tile = linear[y, x, y % 2 + x % 2 if {mosaic!r} else 1]
noise = skridge.PoissonGaussianNoise(4e-3 * 16383, 4e-5 * 16383**2)
rows = (noise.sample(np.tile(16383 * tile, 12), seed).astype(np.float32) for seed in range(8))
image = np.concatenate(list(rows))
start = time.process_time()
skridge.denoise_nl_ridge(image, mosaic={mosaic!r}, preset="fast")
print(time.process_time() - start)
"""


def simulate(data, pattern, noise):
    """Linear light as a sensor with this pattern sees it, clean and noisy."""
    y, x = np.indices((320, 320))
    colours = pattern[y % len(pattern), x % len(pattern)]
    scenes = (image[:320, :320] / 255 for image in common.load(data / "CBSD68")[::10])
    clean = [(scene**2.2 * (0.5, 1, 0.6))[y, x, colours] for scene in scenes]
    return clean, [noise.sample(image, seed) for seed, image in enumerate(clean)]


def packed(denoise):
    """Apply `denoise` to a Bayer mosaic's four sites, as the channels of one image."""

    def method(mosaic, noise):
        cells = mosaic.reshape(160, 2, 160, 2).swapaxes(1, 2)
        result = denoise(cells.reshape(160, 160, 4), noise)
        return result.reshape(cells.shape).swapaxes(1, 2).reshape(mosaic.shape)

    return method


def bm3d_on_each_plane(sites, noise):
    import bm3d

    shift = noise.b / noise.a**2
    stabilised = 2 * np.sqrt(np.maximum(sites / noise.a + shift + 3 / 8, 0))
    d = np.stack([bm3d.bm3d(stabilised[..., c], 1) for c in range(4)], axis=-1)
    return noise.a * (d**2 / 4 - 1 / 8 - shift)


def mosaics(options):
    yield "Method", "Noise", *CASES
    cases = [(pattern, PoissonGaussianNoise(k * A, k * B)) for pattern, k in CASES.values()]
    cases = [(*case, *simulate(options.data, *case)) for case in cases]

    def scores(method, only_bayer=False):
        return [
            ""
            if only_bayer and pattern is not BAYER
            else common.psnr([method(y, noise, pattern) for y in noisy], clean, 1)
            for pattern, noise, clean, noisy in cases
        ]

    def ridge(y, noise, pattern=None, preset="paper"):
        return NLRidgeDenoiser(noise_model=noise, mosaic=pattern, preset=preset).transform(y)

    yield "None", "", *scores(lambda y, *_: y)
    if importlib.util.find_spec("bm3d"):  # so slow that it gets the first case alone
        _, noise, clean, noisy = cases[0]
        results = Parallel(-1)(delayed(packed(bm3d_on_each_plane))(y, noise) for y in noisy)
        yield "bm3d package, on each site", "given", common.psnr(results, clean, 1), "", ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DenoisingWarning)
        yield "Four channels", "given", *scores(lambda y, n, _: packed(ridge)(y, n), True)
        yield "One grey image", "given", *scores(lambda y, noise, _: ridge(y, noise))
    for preset in "paper", "best":
        name = f"``mosaic``, ``{preset}``"
        yield name, "given", *scores(lambda y, noise, p, s=preset: ridge(y, noise, p, s))
        yield name, "estimated", *scores(lambda y, _, p, s=preset: ridge(y, None, p, s))


def large_mosaic(options):
    yield "Preset", "Processor time over grey", "Peak memory, GB", "Grey, GB"
    # The pattern's own work weighs more beside this preset than beside the default.
    runs = [common.python("-c", LARGE.format(mosaic=mosaic)) for mosaic in ("RGGB", None)]
    (ours, _, memory), (grey, _, grey_memory) = runs
    yield "``fast``", float(ours) / float(grey), memory / 1000, grey_memory / 1000


if __name__ == "__main__":
    common.main(common.parser(__doc__), mosaics, large_mosaic)
