"""How well the denoiser does when it is told nothing about the noise."""

import warnings
from unittest import mock

import common
import numpy as np
import simulator
from skimage.io import imread
from skimage.restoration import estimate_sigma

from skridge import (
    GaussianNoise,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    denoise_nl_ridge,
    estimate_noise,
)
from skridge._estimation import correlated, kind, spectrum

UNSEEN = 10**6  # the first seed that the network was not fitted on
CLEAN_ENOUGH = 43  # decibels; without a cap, any change to a clean image would be an infinite loss


def listen(image, **options):
    """The result, and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return denoise_nl_ridge(image, **options), bool(caught)


def sources(folder):
    """Each source's name, and its images with their references. A clean image is its own."""
    for source in sorted((folder / "real").iterdir()):
        files = map(np.load, sorted(source.iterdir()))
        yield source.name, [(x["image"], x.get("reference", x["image"])) for x in files]
    endings = {"confocal": ("_noisy", "_clean"), "camera": ("_noisy", "_clean")}
    for name, (one, many) in (endings | {"photographs": ("_real", "_mean")}).items():
        paths = sorted((folder / name).glob(f"*{one}.*"))
        yield name, [(imread(x), imread(x.with_name(x.name.replace(one, many)))) for x in paths]


def real(options):
    yield "Source", "Images", "Input", "``paper``", "``fast``", "Least gain", "Warned"
    for name, pairs in sources(options.data):
        rows = []
        for image, reference in pairs:
            (paper, warned), (fast, _) = (listen(image, preset=p) for p in ("paper", "fast"))
            rows.append([*(_psnr(x, reference) for x in (image, paper, fast)), warned])
        before, paper, fast, warned = np.array(rows, float).T
        clean = before.min() > 70
        start, least = (
            ("clean", f"({paper.min():.2f})") if clean else (before.mean(), min(paper - before))
        )
        yield f"``{name}``", len(pairs), start, paper.mean(), fast.mean(), least, int(warned.sum())


def white(options):
    yield "Set", "Noise", "Given", "Estimated", "Right kind", "Warned"
    noises = [("Set12", GaussianNoise(sigma)) for sigma in (15, 50)]
    noises += [("BSD68", GaussianNoise(25))]
    noises += [("Set12", PoissonGaussianNoise(a, b)) for a, b in ((0.5, 4), (8, 100))]
    for name, truth in noises:
        images = common.load(options.data / name)
        noisy = [truth.sample(image, seed) for seed, image in enumerate(images)]
        given = NLRidgeDenoiser(noise_model=truth, data_range=255).transform(noisy)
        results, warned = zip(*(listen(y, data_range=255) for y in noisy), strict=True)
        right = sum(type(estimate_noise(y)) is type(truth) for y in noisy)
        scores = (common.psnr(own, images) for own in (given, results))
        yield name, f"``{truth!r}``", *scores, f"{right} of {len(images)}", sum(warned)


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


def simulated(options):
    yield "Noise", "Median loss", "Worst", "Warned", "Worst with no warning"
    rows = {name: {"kind": name} for name in simulator.KINDS}
    rows["photons, dense micrographs"] = {"kind": "photons", "scene": "dense micrograph"}
    for index, (name, choice) in enumerate(rows.items()):
        cases = _cases(options, UNSEEN + 1000 * index, options.cases, **choice)
        loss, warned = np.transpose([_loss(case) for case in cases])
        quiet = loss[warned == 0].max(initial=0)
        yield name, np.median(loss), loss.max(), f"{warned.sum():.0f} of {len(loss)}", quiet


def rules(options):
    """What each constant beside the network is worth."""
    yield "Without", "Mean loss", "Losses over 3 dB with no warning"
    cases = _cases(options, 2 * UNSEEN, 8 * options.cases)
    changes = {
        "nothing": (kind, "_HARMFUL", kind._HARMFUL),
        "the high quantile": (spectrum, "_TOWARDS_HIGH", 0.0),
        "the margin for colour": (spectrum, "_COLOUR", ((0, 1), (1, 1))),
        "the margin for grey": (spectrum, "_GREY", ((0, 1), (1, 1))),
        "the noise level function": (correlated, "_LEVEL", np.inf),
        "the cap on white noise in a texture": (kind, "_TEXTURED", np.inf),
        "the retreat to white noise": (kind, "_HARMFUL", np.inf),
        "the warning of a possible loss": (kind, "_DOUBTFUL", np.inf),
        "the bound on an expected loss": (kind, "_EXPECTED", np.inf),
    }
    for name, change in changes.items():
        with mock.patch.object(*change):
            loss, warned = np.transpose([_loss(case) for case in cases])
        yield name, f"{loss.mean():.3f}", int(np.sum((loss > 3) & (warned == 0)))


def _cases(options, first, count, **choice):
    """Each with the PSNR under its true model."""
    tuning = common.load(options.data / "tuning")
    drawn = (simulator.draw(tuning, first + i, side=192, **choice) for i in range(count))
    with warnings.catch_warnings(action="ignore"):
        return [(x, _capped(x, noise_model=simulator.true_model(x))[0]) for x in drawn]


def _loss(scored):
    psnr, warned = _capped(scored[0])
    return scored[1] - psnr, warned


def _capped(case, **options):
    result, warned = listen(case.noisy, channel_axis=-1, preset="fast", **options)
    error = np.mean((result - case.clean) ** 2)
    return min(10 * np.log10(255**2 / (error + 1e-9)), CLEAN_ENOUGH), warned


def _psnr(image, reference):
    return 10 * np.log10(
        255**2 / max(np.mean((np.clip(image, 0, 255) - 1.0 * reference) ** 2), 1e-3)
    )


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--cases", type=int, default=30, help="simulated ones of each kind")
    common.main(parser, real, white, accuracy, simulated, rules)
