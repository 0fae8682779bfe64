"""Search for one recipe of a preset's table, on the tuning images.

    python benchmarks/tune.py DATA --table fast --kind 2-D --sigma 25 --budget 0.11

Starts from the current recipe and changes one value at a time. The time is a model of the cost, as
a share of the paper's at sigma 25, so the search repeats exactly on a busy machine.
"""

import functools
import math
from unittest import mock

import common
import depth_data
import numpy as np
import scenes
from scipy import ndimage

from skridge import BM3DDenoiser, CorrelatedNoise, GaussianNoise, NLBayesDenoiser, NLRidgeDenoiser
from skridge._presets import recipes, tables

WINDOWS = [3, 5, 7, 15, 23, 31, 39, 47, 63, 79]  # from 7, one short of whole vectors
DEEP = "volume", "video", "still", "burst"
SCHEDULE_STEPS = {"first_share": 0.1, "feedback": 0.25, "damping": 0.04, "extrapolation": 0.1}


def tuning_crops(folder):
    """Some crops, half of them enlarged to stand for images that are sampled finely."""
    crops = common.load(folder / "tuning")[:60:5]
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
        crops = [x[35:145, 35:145] for x in tuning_crops(folder)[:12]]
        return list(zip(crops, 2 * correlated(sigma), strict=True))
    if kind in DEEP:
        images = depth_data.tuning(folder, kind)
    else:
        images = tuning_crops(folder)[:8] + scenes.photographs()
    return [(x, GaussianNoise(sigma)) for x in images]


def cost(denoiser, recipe):
    passes = recipes.schedule(denoiser._settings(), (64, 512, 512), recipe)
    # What a pass costs beside its arithmetic: selecting each group, and going over the pixels.
    rest = ((250 * p.search.k + 3000) / math.prod(p.search.stride) + 600 for p in passes)
    return (
        sum(this.cost(1) for this in passes)
        + sum(rest)
        + 400 * bool(recipe.noise_schedule.feedback)
    )


def neighbours(recipe, name, index):
    """The recipes one step from this one, in one size of one pass."""

    def changed(recipe, name, value):
        sizes = getattr(recipe, name)
        return recipe._replace(**{name: (*sizes[:index], value, *sizes[index + 1 :])})

    value = getattr(recipe, name)[index]
    if name == "noise_schedule":
        field, step = list(SCHEDULE_STEPS.items())[index]
        values = {round(min(max(value + change, 0), 1), 2) for change in (-step, step)} - {value}
        yield from (
            recipe._replace(noise_schedule=recipe.noise_schedule._replace(**{field: v}))
            for v in values
        )
        return
    if name == "spatial_penalty":
        values = [round(v, 2) for v in (value * 0.6, value * 1.5 + 0.02) if v != value]
    elif name == "window_size":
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
        if trial.stride[0] <= trial.patch_size[0]:  # step 1 must cover every pixel
            yield trial


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--table", choices=tables.TABLES, default="fast")
    parser.add_argument("--kind", choices=tables.TABLES["best"].kinds, default="2-D")
    parser.add_argument("--sigma", type=float, default=25)
    parser.add_argument("--budget", type=float, default=0.11, help="share of the paper's time")
    parser.add_argument("--price", type=float, default=0.1, help="dB per factor e of time")
    parser.add_argument("--sweeps", type=int, default=10)
    parser.add_argument("--vary", nargs="+", help="the recipe's fields to change; by default all")
    options = parser.parse_args()
    others = {"nl-bayes": NLBayesDenoiser(), "bm3d": BM3DDenoiser()}
    denoiser = others.get(options.table) or NLRidgeDenoiser(preset=options.table)
    denoiser.set_params(data_range=255, depth_axis=0 if options.kind in DEEP else None, n_threads=1)
    clean, models = zip(*cases(options.data, options.kind, options.sigma), strict=True)
    noisy = [model.sample(x, i) for i, (x, model) in enumerate(zip(clean, models, strict=True))]
    budget = options.budget * cost(NLRidgeDenoiser(), recipes.recipe("paper", "2-D", False, 25))

    @functools.cache
    def merit(recipe):
        with mock.patch.object(recipes, "recipe", return_value=recipe):
            pairs = zip(models, noisy, strict=True)
            results = [denoiser.set_params(noise_model=m).transform(y) for m, y in pairs]
        psnr, excess = common.psnr(results, clean), np.log(cost(denoiser, recipe) / budget)
        penalty = options.price * (excess + (6 if excess > 0 else 1) * excess**2)
        return psnr - penalty, psnr, options.budget * np.exp(excess)

    recipe = recipes.recipe(options.table, options.kind, False, options.sigma)
    names, passes = recipe._fields[: 6 if options.kind in DEEP else 4], len(recipe.patch_size)
    lists = {name: getattr(recipe, name) for name in names}
    recipe = recipe._replace(**{name: v * (passes // len(v)) for name, v in lists.items()})
    recipe = recipe._replace(
        spatial_penalty=recipe.spatial_penalty * (passes // len(recipe.spatial_penalty))
    )
    names = ["noise_schedule"] * (recipes.n_iter(denoiser._settings(), recipe) > 1) + [
        "spatial_penalty",
        *names,
    ]
    names = options.vary or names
    places = [(name, index) for name in names for index in range(len(getattr(recipe, name)))]
    best, before = merit(recipe), None
    for _ in range(options.sweeps):
        if recipe == before:
            break
        before = recipe
        for name, index in places:
            for trial in neighbours(recipe, name, index):
                if (found := merit(trial))[0] > best[0] + 0.002:
                    recipe, best = trial, found
                    break
        print(f"{best[1]:.3f} dB, cost {best[2]:.2f}: {recipe}", flush=True)


if __name__ == "__main__":
    main()
