"""Search for one row of a preset's table, on the tuning images.

    python benchmarks/tune.py DATA --table fast --sigma 25 --budget 0.115

Starts from the current row and changes one size at a time. The time is the package's own model of
the work, as a share of the paper's at sigma 25, so the search repeats exactly on a busy machine.
"""

import math

import common
import numpy as np
from scipy import ndimage

from skridge import BM3DDenoiser, NLBayesDenoiser, NLRidgeDenoiser
from skridge._run import presets

WINDOWS = [15, 23, 31, 39, 47, 63, 79]  # one less than a multiple of the vector width


def tuning_images(folder):
    """Every fifth crop, half of them enlarged to stand for images that are sampled finely."""
    crops = common.load(folder / "tuning")[::5]
    crops[1::2] = [ndimage.zoom(x[30:150, 30:150], 1.5).clip(0, 255) for x in crops[1::2]]
    return crops


def work(denoiser, level):
    settings = denoiser._settings()
    passes = presets.schedule(settings, presets.table(settings).row(level), (1, 512, 512))
    return sum(this.cost(1) for this in passes)


def neighbours(name, value):
    if name == "window_size":
        return [w for w in WINDOWS if w < value][-1:] + [w for w in WINDOWS if w > value][:1]
    if name == "group_size":
        return [max(4, int(value * 0.75) // 4 * 4), math.ceil(value * 1.25 / 4) * 4]
    step = 1 if value < 10 else 2
    return [max(2, value - step), value + step]


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--table", choices=presets.TABLES, default="fast")
    parser.add_argument("--sigma", type=float, default=25)
    parser.add_argument("--budget", type=float, default=0.115, help="share of the paper's time")
    parser.add_argument("--price", type=float, default=0.1, help="dB per factor e of time")
    options = parser.parse_args()
    images, sigma = tuning_images(options.data), options.sigma
    others = {"nl-bayes": NLBayesDenoiser(), "bm3d": BM3DDenoiser()}
    denoiser = others.get(options.table) or NLRidgeDenoiser(preset=options.table)
    denoiser.set_params(sigma=sigma, data_range=255)
    budget = options.budget * work(NLRidgeDenoiser(25), 25)

    def merit(sizes):
        excess = np.log(work(denoiser.set_params(**sizes), sigma) / budget)
        psnr = common.denoised_psnr(denoiser, images, sigma)
        return psnr - options.price * (excess + (6 if excess > 0 else 1) * excess**2), psnr

    row = presets.TABLES[options.table].row(sigma)
    passes = len(row.patch_size)
    sizes = {name: list(v * (passes // len(v))) for name, v in row._asdict().items()}
    best, improved = merit(sizes), True
    while improved:
        print(f"{best[1]:.3f} dB: {sizes}", flush=True)
        improved = False
        for name, index in ((name, index) for name in row._fields for index in range(passes)):
            for value in neighbours(name, sizes[name][index]):
                trial = sizes | {name: [*sizes[name][:index], value, *sizes[name][index + 1 :]]}
                found = merit(trial)
                if found[0] > best[0] + 0.001:
                    sizes, best, improved = trial, found, True
                    break


if __name__ == "__main__":
    main()
