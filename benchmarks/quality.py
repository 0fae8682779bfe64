"""PSNR on the standard sets, with the noise given."""

import common
import numpy as np
import scenes

from skridge import (
    BM3DDenoiser,
    ConicalCombination,
    ConvexCombination,
    NLBayesDenoiser,
    NLRidgeDenoiser,
    PoissonNoise,
)

# Table 2 of Herbreteau and Kervrann (2025).
PUBLISHED = {
    ("Set12", "affine"): {5: 38.17, 15: 32.42, 25: 29.98, 35: 28.43, 50: 26.79},
    ("Set12", "linear"): {5: 38.19, 15: 32.46, 25: 30.00, 35: 28.41, 50: 26.73},
    ("Set12", "conical"): {15: 32.16, 25: 29.72},
    ("Set12", "convex"): {15: 32.14, 25: 29.70},
    ("BSD68", "affine"): {15: 31.18, 25: 28.68, 50: 25.71},
}
PUBLISHED_PEERS = {
    "BM3D": (32.37, 29.97, 26.72, 28.57),
    "NL-Bayes": (32.25, 29.88, 26.45, 28.70),
    "WNNM": (32.70, 30.26, 27.05, 28.83),
    "DnCNN, a trained network": (32.86, 30.44, 27.18, 29.23),
}
PRESETS = "draft", "fast", "paper", "best"


def paper(options):
    sigmas = 5, 15, 25, 35, 50
    yield "Set and weights", *(f"Sigma {sigma}" for sigma in sigmas)
    cases = [(name, constraint, 255) for name, constraint in PUBLISHED]
    cases.insert(1, ("Set12", "affine", None))
    for name, constraint, data_range in cases:
        denoiser = NLRidgeDenoiser(constraint=constraint, data_range=data_range)
        images = common.load(options.data / name)
        cells = {
            sigma: f"{common.denoised_psnr(denoiser, images, sigma):.2f} ({theirs:.2f})"
            for sigma, theirs in PUBLISHED[name, constraint].items()
        }
        label = f"{name}, {constraint}" + ("" if data_range else ", no ``data_range``")
        yield label, *(cells.get(sigma, "") for sigma in sigmas)


def methods(options):
    cases = ("Set12", 15), ("Set12", 25), ("Set12", 50), ("BSD68", 25), ("CBSD68", 25)
    yield "Method", *(f"{name}, {sigma}" for name, sigma in cases)
    denoisers = {f'``preset="{p}"``': NLRidgeDenoiser(preset=p) for p in PRESETS}
    denoisers |= {f"``{kind.__name__}``": kind() for kind in (NLBayesDenoiser, BM3DDenoiser)}
    for label, denoiser in denoisers.items():
        denoiser.set_params(data_range=255)
        sets = ((common.load(options.data / name), sigma) for name, sigma in cases)
        yield label, *(common.denoised_psnr(denoiser, *case) for case in sets)
    for name, figures in PUBLISHED_PEERS.items():
        yield f"Published: {name}", *figures, ""


def repetition(options):
    yield "Images", *(f"``{preset}``" for preset in PRESETS)
    backdrops = common.load(options.data / "BSD68")[:6]
    images = [scenes.building(x, 100 + seed) for seed, x in enumerate(backdrops)]
    denoisers = (NLRidgeDenoiser(preset=p, data_range=255) for p in PRESETS)
    yield "Drawn buildings", *(common.denoised_psnr(d, images, 25) for d in denoisers)


def solver(options):
    yield "Weights", "As shipped", "Solved exactly"
    crops = [image[64:192, 64:192] for image in common.load(options.data / "Set12")[:4]]
    for kind in ConicalCombination, ConvexCombination:
        # As many iterations as in `weights`, which the tests hold against SciPy's solvers.
        exact = type("Exact", (kind,), {"_iterations": 600})
        denoisers = (NLRidgeDenoiser(constraint=c(), data_range=255) for c in (kind, exact))
        yield (
            f"``{kind.__name__}``",
            *(f"{common.denoised_psnr(d, crops, 25):.3f}" for d in denoisers),
        )


def noise_models(options):
    yield "Noise", *(f"``{preset}``" for preset in PRESETS)
    images = common.load(options.data / "Set12")[:7]

    def scores(noisy, clean, peak, **noise):
        denoisers = (NLRidgeDenoiser(preset=p, data_range=peak, **noise) for p in PRESETS)
        return (common.psnr(d.transform(noisy), clean, peak) for d in denoisers)

    for peak in 4, 30, 120:
        clean = [image * peak / 255 for image in images]
        counts = [np.random.default_rng(i).poisson(x) for i, x in enumerate(clean)]
        yield f"Poisson, peak {peak}", *scores(counts, clean, peak, noise_model=PoissonNoise())
    ramp = np.broadcast_to(np.linspace(5, 40, 256), (256, 256))
    noisy = common.with_noise(images, ramp)
    yield "Sigma from 5 to 40, given as a map", *scores(noisy, images, 255, sigma=ramp)
    yield "The same, given as its mean", *scores(noisy, images, 255, sigma=ramp.mean())


def channels(options):
    yield "Sigmas", "Images", "Each alone", "As one image"
    images = common.load(options.data / "Set12")
    for sigmas, first in ((25, 25, 25), 0), ((25, 25, 25), 3), ((5, 15, 40), 0), ((5, 15, 40), 3):
        clean = np.dstack(images[first : first + 3])
        (noisy,) = common.with_noise([clean], np.array(sigmas))
        joint = NLRidgeDenoiser(sigmas, data_range=255).transform(noisy)
        alone = [
            NLRidgeDenoiser(s, data_range=255).transform(noisy[..., c])
            for c, s in enumerate(sigmas)
        ]
        cells = (
            " / ".join(f"{common.psnr([x[..., c]], [clean[..., c]]):.2f}" for c in range(3))
            for x in (np.dstack(alone), joint)
        )
        yield " / ".join(map(str, sigmas)), f"{first + 1} to {first + 3}", *cells


def score(options):
    yield "``patch_size``", "``score(X, y)``", "``score(X)``", "Mean error for one image"
    images = common.load(options.data / "Set12")
    pairs = list(zip(common.with_noise(images, 25), images, strict=True))
    for size in 3, 5, 7, 9, 11:
        denoiser = NLRidgeDenoiser(25, patch_size=size, data_range=255)
        true, estimated = np.transpose(
            [(denoiser.score(y, x), denoiser.score(y)) for y, x in pairs]
        )
        yield size, true.mean(), estimated.mean(), np.abs(true - estimated).mean()


if __name__ == "__main__":
    common.main(
        common.parser(__doc__), paper, methods, repetition, solver, noise_models, channels, score
    )
