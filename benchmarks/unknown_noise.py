"""How well the denoiser does when it is told nothing about the noise."""

from collections import Counter

import common
import numpy as np
from skimage.io import imread
from skimage.restoration import estimate_sigma

from skridge import NLRidgeDenoiser, PoissonGaussianNoise, estimate_noise


def kinds(models):
    return ", ".join(f"{n} {k}" for k, n in Counter(type(m).__name__ for m in models).items())


def compare(label, images, noisy, **truth):
    """Print the PSNR with the true noise parameters and with none."""
    informed, blind = (
        np.mean(list(map(common.psnr, map(denoiser.transform, noisy), images)))
        for denoiser in (NLRidgeDenoiser(data_range=255, **truth), NLRidgeDenoiser(data_range=255))
    )
    print(
        f"{label}: true parameters {informed:.2f} dB, none {blind:.2f} ({blind - informed:+.3f}); "
        f"{kinds(map(estimate_noise, noisy))}"
    )


def with_white_noise(images, sigma):
    return [common.with_noise(image, sigma, seed) for seed, image in enumerate(images)]


def white(data):
    for name in "Set12", "BSD68":
        images = common.load(data / name)
        for sigma in 15, 25, 50:
            compare(f"{name}, sigma {sigma}", images, with_white_noise(images, sigma), sigma=sigma)


def accuracy(data):
    images = common.load(data / "BSD68")
    for sigma in 5, 15, 25:
        noisy = with_white_noise(images, sigma)
        models = [estimate_noise(y) for y in noisy]
        ours = [np.sqrt(m.variance(x).mean()) for m, x in zip(models, images, strict=True)]
        errors = np.abs(np.array([ours, list(map(estimate_sigma, noisy))]) / sigma - 1).mean(axis=1)
        print(
            f"BSD68, sigma {sigma}: mean error {errors[0]:.1%}, scikit-image {errors[1]:.1%}; "
            f"{kinds(models)}"
        )


def photons(data):
    images = common.load(data / "Set12")
    for a, b in (0.5, 4), (2, 25), (8, 100):
        truth = PoissonGaussianNoise(a, b)
        noisy = [truth.sample(image, seed) for seed, image in enumerate(images)]
        compare(f"Set12, a={a}, b={b}", images, noisy, noise_model=truth)


def real(data):
    for name in "confocal", "camera":
        print(f"{name:24}  noisy  paper   best")
        rows = []
        for path in sorted((data / name).glob("*_noisy.*")):
            noisy, clean = imread(path), imread(path.with_name(path.name.replace("noisy", "clean")))
            results = [NLRidgeDenoiser(preset=p).transform(noisy) for p in ("paper", "best")]
            rows.append([common.psnr(x, clean.astype(float)) for x in (noisy, *results)])
            kind = type(estimate_noise(noisy)).__name__
            print(f"  {path.stem:22}", *(f"{x:6.2f}" for x in rows[-1]), kind)
        print(f"  {'mean':22}", *(f"{x:6.2f}" for x in np.mean(rows, axis=0)))


def noise_free(data):
    for name in "Set12", "BSD68":
        images = common.load(data / name)
        with np.errstate(divide="ignore"):
            scores = [common.psnr(NLRidgeDenoiser().transform(x), x) for x in images]
        print(f"{name}, no noise added: median {np.median(scores):.1f} dB, least {min(scores):.1f}")


def speed(data):
    image = next(x for x in common.load(data / "Set12") if x.shape == (512, 512))
    for sigma in 5, 25:
        noisy = common.with_noise(image, sigma, 0)
        estimating = common.seconds(lambda y=noisy: estimate_noise(y))
        denoising = common.seconds(lambda y=noisy, s=sigma: NLRidgeDenoiser(s).transform(y))
        print(
            f"512x512, sigma {sigma}: estimate {estimating * 1000:.0f} ms, "
            f"{estimating / denoising:.0%} of the denoising's {denoising:.2f} s"
        )


if __name__ == "__main__":
    parts = {f.__name__: f for f in (white, accuracy, photons, real, noise_free, speed)}
    parser = common.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for part in arguments.only:
        parts[part](arguments.data)
