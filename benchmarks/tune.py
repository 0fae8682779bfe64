"""Search for one recipe of a preset's table, on the tuning images.

    python benchmarks/tune.py DATA --table fast --kind picture --sigma 25 --budget 0.115

Starts from the current recipe and changes one size at a time. The time is the package's own model
of the cost, as a share of the paper's at sigma 25, so the search repeats exactly on a busy machine.
"""

import math
from unittest import mock

import common
import depth_data
import numpy as np
from scipy import ndimage

from skridge import BM3DDenoiser, CorrelatedNoise, GaussianNoise, NLBayesDenoiser, NLRidgeDenoiser
from skridge._run import presets, tables

WINDOWS = [7, 15, 23, 31, 39, 47, 63, 79]  # one less than a multiple of the vector width
DEEP = "volume", "film", "still"


def pictures(folder):
    """Every fifth crop, half of them enlarged to stand for images that are sampled finely."""
    crops = common.load(folder / "tuning")[::5]
    crops[1::2] = [ndimage.zoom(x[30:150, 30:150], 1.5).clip(0, 255) for x in crops[1::2]]
    return crops


def correlated(sigma):
    """Fine grain, coarse grain with white noise, streaks, sharpened noise and row stripes."""
    point = np.pad([[1.0]], 5)
    blurs = [ndimage.gaussian_filter(point, width) for width in (0.6, 0.9, 1.4, (0, 1.6))]
    kernels = [*blurs[:2], blurs[2] + 0.06 * point, blurs[3], point - 0.8 * blurs[1]]
    models = [CorrelatedNoise.from_kernel(sigma * k / np.linalg.norm(k)) for k in kernels]
    return [*models, CorrelatedNoise(0.85 * sigma, stripes=(0.6, 0))]


def cases(folder, kind, sigma):
    """Pairs of a clean image and its noise model."""
    if kind == "correlated":
        crops = [x[35:145, 35:145] for x in pictures(folder)[:12]]
        return list(zip(crops, 2 * correlated(sigma), strict=True))
    images = depth_data.tuning(folder, kind) if kind in DEEP else pictures(folder)
    return [(x, GaussianNoise(sigma)) for x in images]


def cost(denoiser, recipe):
    passes = presets.schedule(denoiser._settings(), (64, 512, 512), recipe)
    return sum(this.cost(1) for this in passes)


def neighbours(recipe, name, index):
    """The recipes one step from this one, in one size of one pass."""

    def changed(recipe, name, value):
        sizes = getattr(recipe, name)
        return recipe._replace(**{name: (*sizes[:index], value, *sizes[index + 1 :])})

    value = getattr(recipe, name)[index]
    if name == "window_size":
        values = [w for w in WINDOWS if w < value][-1:] + [w for w in WINDOWS if w > value][:1]
    elif name == "group_size":
        values = [max(4, int(value * 0.75) // 4 * 4), math.ceil(value * 1.25 / 4) * 4]
    else:
        step = (1 if value < 10 else 2) * (2 if name == "window_depth" else 1)
        values = [v for v in (value - step, value + step) if v > 0]
    for new in values:
        trial = changed(recipe, name, new)
        if name == "patch_size":  # the references keep their overlap
            trial = changed(trial, "stride", max(1, recipe.stride[index] + new - value))
        if trial.stride[index] <= trial.patch_size[index]:
            yield trial


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--table", choices=tables.TABLES, default="fast")
    parser.add_argument("--kind", choices=["picture", "correlated", *DEEP], default="picture")
    parser.add_argument("--sigma", type=float, default=25)
    parser.add_argument("--budget", type=float, default=0.115, help="share of the paper's time")
    parser.add_argument("--price", type=float, default=0.1, help="dB per factor e of time")
    parser.add_argument("--sweeps", type=int, default=10)
    options = parser.parse_args()
    others = {"nl-bayes": NLBayesDenoiser(), "bm3d": BM3DDenoiser()}
    denoiser = others.get(options.table) or NLRidgeDenoiser(preset=options.table)
    denoiser.set_params(data_range=255, depth_axis=0 if options.kind in DEEP else None, n_threads=1)
    clean, models = zip(*cases(options.data, options.kind, options.sigma), strict=True)
    noisy = [model.sample(x, i) for i, (x, model) in enumerate(zip(clean, models, strict=True))]
    budget = options.budget * cost(NLRidgeDenoiser(), presets.recipe("paper", "picture", False, 25))

    def merit(recipe):
        with mock.patch.object(presets, "recipe", return_value=recipe):
            pairs = zip(models, noisy, strict=True)
            results = [denoiser.set_params(noise_model=m).transform(y) for m, y in pairs]
        psnr, excess = common.psnr(results, clean), np.log(cost(denoiser, recipe) / budget)
        penalty = options.price * (excess + (6 if excess > 0 else 1) * excess**2)
        return psnr - penalty, psnr, options.budget * np.exp(excess)

    recipe = presets.recipe(options.table, options.kind, False, options.sigma)
    names, passes = recipe._fields[: 6 if options.kind in DEEP else 4], len(recipe.patch_size)
    lists = {name: getattr(recipe, name) for name in names}
    recipe = recipe._replace(**{name: v * (passes // len(v)) for name, v in lists.items()})
    best, before = merit(recipe), None
    for _ in range(options.sweeps):
        if recipe == before:
            break
        before = recipe
        for name, index in ((name, index) for name in names for index in range(passes)):
            for trial in neighbours(recipe, name, index):
                if (found := merit(trial))[0] > best[0] + 0.002:
                    recipe, best = trial, found
                    break
        print(f"{best[1]:.3f} dB, cost {best[2]:.2f}: Recipe{tuple(recipe)}", flush=True)


if __name__ == "__main__":
    main()
