"""How well the denoiser does when it is told nothing about the noise."""

import itertools
from collections import defaultdict

import camera
import cases
import common
import numpy as np
from skimage.io import imread
from skimage.restoration import estimate_sigma

from skridge import (
    CorrelatedNoise,
    GaussianNoise,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    SpeckleNoise,
    denoise_nl_ridge,
    estimate_noise,
)

NAMES = {PoissonGaussianNoise: "photons", SpeckleNoise: "speckle", CorrelatedNoise: "correlated"}


def blind(options):
    yield "Set", "Noise", "Given", "Estimated", "Right kind found"
    noises = [("Set12", GaussianNoise(sigma)) for sigma in (15, 25, 50)]
    noises += [("BSD68", GaussianNoise(25))]
    noises += [("Set12", PoissonGaussianNoise(a, b)) for a, b in ((0.5, 4), (2, 25), (8, 100))]
    for name, truth in noises:
        images = common.load(options.data / name)
        noisy = [truth.sample(image, seed) for seed, image in enumerate(images)]
        denoisers = (NLRidgeDenoiser(noise_model=m, data_range=255) for m in (truth, None))
        scores = [common.psnr(denoiser.transform(noisy), images) for denoiser in denoisers]
        right = sum(_name(estimate_noise(y)) == _name(truth) for y in noisy)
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


def _name(model):
    if type(model) is GaussianNoise:
        return "local" if np.ndim(model.sigma) > 1 else "white"
    return NAMES[type(model)]


def _true_models(clean, level, rng):
    """Noise of each kind for `clean`, all with a deviation of about `level`."""
    yield "white", GaussianNoise(level)
    yield "photons", PoissonGaussianNoise(level**2 / clean.mean(), 0.0)
    yield "sparse photons", PoissonGaussianNoise(clean.mean() * level * 2, 0.0)
    yield "local", GaussianNoise(level / 2 * 3.5 ** cases.bump(clean.shape, rng)[..., 0])
    yield "speckle", SpeckleNoise((2 * clean.mean() / level) ** 2 / 50)
    yield "grain", _scaled(CorrelatedNoise.from_kernel(cases.gaussian(0.8)), level)
    yield "stripes", CorrelatedNoise(level, stripes=(0.6, 0))


def _scaled(model, sigma):
    return model.set_params(sigma=sigma)


def _loss(noisy, clean, truth):
    """The model that is found, and the decibels that it loses against the true one."""
    found = estimate_noise(noisy)
    results = (NLRidgeDenoiser(noise_model=m).transform(noisy) for m in (truth, found))
    informed, blind = (common.psnr([result], [clean]) for result in results)
    return found, informed - blind


def kinds(options):
    chosen = "white", "photons", "local", "speckle", "correlated"
    yield "True kind", *chosen, "Mean dB lost", "Most"
    names, losses = defaultdict(list), defaultdict(list)
    for seed, image in enumerate(common.load(options.data / "BSD68")[::3]):
        side, level = (96, 160, 256)[seed % 3], (6, 12, 20, 35)[seed % 4]
        clean, rng = image[40 : 40 + side, 40 : 40 + side] + 1, np.random.default_rng(seed)
        for kind, truth in _true_models(clean, level, rng):
            found, loss = _loss(truth.sample(clean, rng), clean, truth)
            names[kind].append(_name(found))
            losses[kind].append(loss)
    for kind, lost in losses.items():
        yield kind, *map(names[kind].count, chosen), np.mean(lost), max(lost)


def crowds(options):
    yield "Scene", "Images", "Read as correlated", "Median dB lost", "Most"
    for name in cases.CROWDS:
        names, lost = [], []
        for seed in range(10**6, 10**6 + 50):
            rng = np.random.default_rng(seed)
            clean = cases.crowd(name, 200, rng)
            level = clean.std() * 0.06 * 20 ** rng.random()
            photons = PoissonGaussianNoise(level**2 / clean.mean(), 0.0)
            truth = photons if seed % 2 else GaussianNoise(level)
            found, loss = _loss(truth.sample(clean, rng), clean, truth)
            names.append(_name(found))
            lost.append(loss)
        yield name, len(names), names.count("correlated"), np.median(lost), max(lost)


def spectra(options):
    yield "Noise", "Set12, 10", "Set12, 20", "Busy, 10", "Busy, 20"
    point = cases.gaussian(0.01)
    coarse = CorrelatedNoise.from_kernel(cases.gaussian(1.5)).autocovariance * 0.6
    coarse[len(coarse) // 2, len(coarse) // 2] = 1
    models = {
        "grain": CorrelatedNoise.from_kernel(cases.gaussian(0.8)),
        "coarse and white": CorrelatedNoise(1, coarse),
        "streaks": CorrelatedNoise.from_kernel(np.ones((1, 7))),
        "diagonal": CorrelatedNoise.from_kernel(np.eye(4)),
        "high-pass": CorrelatedNoise.from_kernel(point - cases.gaussian(1)),
        "row stripes and white": CorrelatedNoise(1, [[0.64]], (0.6, 0)),
    }
    ordinary, crops = (
        [image[:256, :256] for image in common.load(options.data / name)]
        for name in ("Set12", "BSD68")
    )
    ordinary, busy = ordinary[::2], sorted(crops, key=_flattest)[-6:]
    for name, model in models.items():
        row = []
        for images, sigma in itertools.product((ordinary, busy), (10, 20)):
            truth = _scaled(model, sigma)
            lost = [_loss(truth.sample(x, seed), x, truth)[1] for seed, x in enumerate(images)]
            row.append(np.mean(lost))
        yield name, *row


def _flattest(image):
    """The deviation within the flattest twentieth of the 16x16 blocks."""
    return np.quantile(image.reshape(16, 16, 16, 16).std(axis=(1, 3)), 0.05)


def cameras(options):
    yield "JPEG quality", "Shots", "Noisy", "Mean gain", "Least gain"
    rows = defaultdict(list)
    for seed, scene in enumerate(common.load(options.data / "CBSD68")[:36]):
        settings = camera.Camera.draw(10**6 + seed)
        noisy, clean = settings.shoot(scene, seed, side=256)
        before, after = (common.psnr([x], [clean]) for x in (noisy, denoise_nl_ridge(noisy)))
        quality = settings.quality
        name = "not compressed" if quality is None else "90 to 98" if quality >= 90 else "70 to 85"
        rows[name].append((before, after - before))
    for name, shots in sorted(rows.items()):
        before, gain = np.transpose(shots)
        yield name, len(shots), before.mean(), gain.mean(), gain.min()


def real(options):
    yield "Image", "Noisy", "``paper``", "``fast``", "``best``", "Kind found"
    endings = {"confocal": ("_noisy", "_clean"), "camera": ("_noisy", "_clean")}
    for name, (one, many) in (endings | {"photographs": ("_real", "_mean")}).items():
        rows = []
        for path in sorted((options.data / name).glob(f"*{one}.*")):
            noisy, clean = imread(path), imread(path.with_name(path.name.replace(one, many)))
            results = [denoise_nl_ridge(noisy, preset=p) for p in ("paper", "fast", "best")]
            rows.append([common.psnr([x], [clean.astype(float)]) for x in (noisy, *results)])
            yield f"{name}/{path.stem.removesuffix(one)}", *rows[-1], _name(estimate_noise(noisy))
        yield f"**{name}, mean**", *(f"**{x:.2f}**" for x in np.mean(rows, axis=0)), ""


def no_noise(options):
    yield "Set", "Median", "Least"
    for name in "Set12", "BSD68":
        images = common.load(options.data / name)
        with np.errstate(divide="ignore"):
            scores = [common.psnr([NLRidgeDenoiser().transform(x)], [x]) for x in images]
        yield name, np.median(scores), min(scores)


if __name__ == "__main__":
    tables = blind, accuracy, kinds, crowds, spectra, cameras, real, no_noise
    common.main(common.parser(__doc__), *tables)
