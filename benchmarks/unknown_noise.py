"""How well the denoiser does when it is told nothing about the noise."""

import common
import numpy as np
from skimage.io import imread
from skimage.restoration import estimate_sigma

from skridge import GaussianNoise, NLRidgeDenoiser, PoissonGaussianNoise, estimate_noise


def blind(options):
    yield "Set", "Noise", "Given", "Estimated", "Right kind found"
    cases = [(name, GaussianNoise(s)) for name in ("Set12", "BSD68") for s in (15, 25, 50)]
    cases += [("Set12", PoissonGaussianNoise(a, b)) for a, b in ((0.5, 4), (2, 25), (8, 100))]
    for name, truth in cases:
        images = common.load(options.data / name)
        noisy = [truth.sample(image, seed) for seed, image in enumerate(images)]
        denoisers = (NLRidgeDenoiser(noise_model=m, data_range=255) for m in (truth, None))
        scores = [common.psnr(denoiser.transform(noisy), images) for denoiser in denoisers]
        right = sum(type(estimate_noise(y)) is type(truth) for y in noisy)
        yield name, f"``{truth!r}``", *scores, f"{right} of {len(images)}"


def accuracy(options):
    yield "Sigma", "``estimate_noise``", "scikit-image's ``estimate_sigma``"
    images = common.load(options.data / "BSD68")
    for sigma in 5, 15, 25:
        noisy = common.with_noise(images, sigma)
        ours = [
            estimate_noise(y).variance(x).mean() ** 0.5 for y, x in zip(noisy, images, strict=True)
        ]
        errors = np.abs(np.array([ours, list(map(estimate_sigma, noisy))]) / sigma - 1).mean(axis=1)
        yield sigma, *(f"{100 * error:.1f} %" for error in errors)


def real(options):
    yield "Image", "Noisy", "``paper``", "``fast``", "``best``", "Model found"
    for name in "confocal", "camera":
        rows = []
        for path in sorted((options.data / name).glob("*_noisy.*")):
            noisy, clean = imread(path), imread(path.with_name(path.name.replace("noisy", "clean")))
            results = [
                NLRidgeDenoiser(preset=p).transform(noisy) for p in ("paper", "fast", "best")
            ]
            rows.append([common.psnr([x], [clean.astype(float)]) for x in (noisy, *results)])
            kind = type(estimate_noise(noisy)).__name__
            yield f"{name}/{path.stem.removesuffix('_noisy')}", *rows[-1], f"``{kind}``"
        yield f"**{name}, mean**", *(f"**{x:.2f}**" for x in np.mean(rows, axis=0)), ""


def no_noise(options):
    yield "Set", "Median", "Least"
    for name in "Set12", "BSD68":
        images = common.load(options.data / name)
        with np.errstate(divide="ignore"):
            scores = [common.psnr([NLRidgeDenoiser().transform(x)], [x]) for x in images]
        yield name, np.median(scores), min(scores)


if __name__ == "__main__":
    common.main(common.parser(__doc__), blind, accuracy, real, no_noise)
