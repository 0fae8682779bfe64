"""Noise models: what they draw, what they promise, and how a user's own is treated."""

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, astronaut, camera, gain, rms

from skridge import (
    CombinationConstraint,
    GaussianNoise,
    NLRidgeDenoiser,
    NoiseModel,
    PoissonGaussianNoise,
    PoissonNoise,
)

X = np.random.default_rng(0).uniform(4, 12, (6, 4))
MODELS = [
    GaussianNoise(2),
    GaussianNoise(X[::-1] / 3),
    PoissonNoise(),
    PoissonGaussianNoise(0.5, 3),
    PoissonGaussianNoise(2, -5),
    PoissonGaussianNoise(0, 4),
]


@pytest.mark.parametrize("model", MODELS)
def test_samples_have_the_stated_mean_and_variance(model):
    Y = model.sample(np.broadcast_to(X, (40000, *X.shape)), random_state=0)
    assert_allclose(Y.mean(axis=0), X, atol=0.08)
    assert_allclose(Y.var(axis=0), model.variance(X), rtol=0.05)
    assert_array_equal(model.sample(X, 3), model.sample(X, np.random.default_rng(3)))


@pytest.mark.parametrize("model", MODELS)
def test_the_risk_estimate_is_unbiased(model):
    """Step 1's own Q and D, averaged over draws of the noise, give the true risk of any Theta."""
    seen = []

    class Spy(CombinationConstraint):
        def weights(self, Q, D):
            seen.append((Q, D))
            return np.broadcast_to(np.eye(4), Q.shape)

    # With all four 2x2 patches of a 3x3 image in each group, their choice owes nothing to noise.
    clean = X[:3, :3]
    if np.ndim(getattr(model, "sigma", 0)):
        model = GaussianNoise(model.sigma[:3, :3])
    Y = model.sample(np.broadcast_to(clean, (4000, 3, 3)), random_state=1)
    options = {"patch_size": 2, "group_size": 4, "n_iter": 0, "channel_axis": None}
    NLRidgeDenoiser(noise_model=model, constraint=Spy(), **options).transform(Y)
    Q, D = map(np.concatenate, zip(*seen, strict=True))
    D = D.sum(axis=1) / 1.05  # without the noisier risk's share
    trace, total = np.trace(Q, axis1=1, axis2=2) - 0.05 * D, Q.sum(axis=(1, 2)) - 0.05 * D
    patches = naive.matrix(clean, list(np.ndindex(2, 2)), (2, 2))
    noisy = np.stack([naive.matrix(y, list(np.ndindex(2, 2)), (2, 2)) for y in Y])
    # Theta = keep * I + mix, which treats the patches alike, in whatever order they came.
    for keep, mix in (0.4, 0.15), (0, 0.25), (0.9, 0):
        drop = keep - 1
        misfit = drop**2 * trace + (2 * drop * mix + 4 * mix**2) * total
        estimate = misfit + (2 * (keep + mix) - 1) * D
        risk = ((noisy @ (keep * np.eye(4) + mix) - patches) ** 2).sum(axis=(1, 2))
        assert estimate.mean() == pytest.approx(risk.mean(), rel=0.04)


def test_counts_are_whole_and_missing_pixels_stay_missing():
    counts = PoissonNoise().sample(np.array([[0.3, 7.7, np.nan]]), random_state=0)
    assert_array_equal(counts, counts.round())
    assert np.isnan(counts[0, 2])


def test_models_work_on_every_library(device):
    for model in MODELS:
        assert_allclose(device.host(model.variance(device.array(X))), model.variance(X), rtol=1e-5)
        assert device.host(model.sample(device.array(X), 0)).shape == X.shape


def test_equality_and_repr():
    assert GaussianNoise([1, 2]) == GaussianNoise(np.array([1.0, 2.0])) != GaussianNoise(1)
    assert PoissonNoise() == PoissonNoise() != PoissonGaussianNoise(1, 0)
    assert repr(PoissonGaussianNoise(1, -4)) == "PoissonGaussianNoise(a=1, b=-4)"


def test_incomplete_models_cannot_sample():
    with pytest.raises(ValueError, match="left to estimate"):
        PoissonGaussianNoise(a=1).sample(X)


class Linear(NoiseModel):
    def variance(self, signal):
        return signal * ([1, 4, 2] if signal.ndim == 3 else 2) + 9


@pytest.mark.parametrize("clean", [camera(40, 40), astronaut(40, 40)])
def test_own_model_equals_the_built_in_one(both_kernels, clean):
    model = PoissonGaussianNoise([1, 4, 2] if clean.ndim == 3 else 2, 9)
    y = model.sample(clean, 0)
    own, built_in = (NLRidgeDenoiser(noise_model=m).transform(y) for m in (Linear(), model))
    assert rms(own, built_in) < 0.01


@pytest.mark.parametrize("clean", [camera(40, 40), astronaut(40, 40)])
def test_a_chain_takes_an_own_model_as_it_is(both_kernels, clean):
    """A chain stabilises photon noise, but only the built-in kind; so compare with a sigma."""
    Uniform = type("Uniform", (NoiseModel,), {"variance": lambda self, signal: 225.0})
    y, fast = add_noise(clean, 15), NLRidgeDenoiser(preset="fast")
    own, built_in = (
        fast.set_params(noise_model=m).transform(y) for m in (Uniform(), GaussianNoise(15))
    )
    assert rms(own, built_in) < 0.05


@pytest.mark.parametrize("parent", [GaussianNoise(1), PoissonNoise(), PoissonGaussianNoise(1, 1)])
def test_an_override_is_never_bypassed(parent):
    Fixed = type("Fixed", (type(parent),), {"variance": lambda self, signal: 400.0})
    y = add_noise(camera(40, 40), 20)
    result = NLRidgeDenoiser(noise_model=Fixed(**parent.get_params())).transform(y)
    assert rms(result, NLRidgeDenoiser(20).transform(y)) < 0.01


@pytest.mark.parametrize(
    ("variance", "message"),
    [(lambda s: np.ones(7), "one value for each"), (lambda s: s * np.nan, "NaN")],
)
def test_bad_variances_are_reported(variance, message):
    Bad = type("Bad", (NoiseModel,), {"variance": staticmethod(variance)})
    with pytest.raises(ValueError, match=f"Bad.variance.*{message}"):
        NLRidgeDenoiser(noise_model=Bad()).transform(camera(20, 20))


@pytest.mark.parametrize("preset", ["paper", "draft", "fast", "best"])
def test_a_map_beats_one_sigma(preset):
    clean, sigma = camera(), np.linspace(3, 40, 96) * np.ones((96, 1))
    y = add_noise(clean, sigma)
    mapped, flat = (NLRidgeDenoiser(s, preset=preset).transform(y) for s in (sigma, rms(sigma)))
    assert gain(mapped, flat, clean) > 2


def test_pixels_with_no_noise_are_kept():
    sigma = np.full((40, 40, 3), 10.0)
    sigma[:, :20], sigma[..., 1] = 0, 0
    clean = astronaut(40, 40)
    y = add_noise(clean, sigma)
    result = NLRidgeDenoiser(sigma).transform(y)
    assert_array_equal(result[sigma == 0], y[sigma == 0])
    assert gain(result, y, clean) > 3


def test_sigma_follows_the_layout_of_the_image():
    sigma = np.random.default_rng(0).uniform(8, 12, (30, 34, 3))
    y = add_noise(astronaut(30, 34), sigma)
    first = NLRidgeDenoiser(np.moveaxis(sigma, 2, 0), channel_axis=0).transform(
        np.moveaxis(y, 2, 0)
    )
    assert_allclose(np.moveaxis(first, 0, 2), NLRidgeDenoiser(sigma).transform(y), atol=1e-3)
