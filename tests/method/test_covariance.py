"""Filtering with the noise's covariance, against the equations written naively."""

import dask.array as da
import naive
import numpy as np
import pytest
from pictures import add_noise, astronaut, camera, gain, rms
from scipy import ndimage

from skridge import (
    AffineCombination,
    BM3DDenoiser,
    CorrelatedNoise,
    NLBayesDenoiser,
    NLRidgeDenoiser,
)
from skridge._kernels.interface import Groups, Solver, Sums, Tile
from skridge._presets.tables import TABLES

SHAPE, PATCH, K = (2, 9, 11), (1, 3, 4), 7
GRAIN = ndimage.gaussian_filter(np.pad([[1.0]], 3), 0.8)
MODELS = {
    "grain": CorrelatedNoise.from_kernel(20 * GRAIN / np.linalg.norm(GRAIN)),
    "streaks": CorrelatedNoise.from_kernel(np.full((1, 7), 7.5)),
    "stripes": CorrelatedNoise(12, stripes=(1.2, 0)),
}
CLEAN = camera(72, 72)


def noise_between(places, kernel):
    """The covariance of white noise convolved with `kernel`, from the convolution's own matrix."""
    rows = np.zeros((len(places), SHAPE[0], *np.add(SHAPE[1:], kernel.shape)))
    for row, (z, y, x) in zip(rows, places, strict=True):
        row[z][naive.box((y, x), kernel.shape)] = kernel
    return np.tensordot(rows, rows, ([1, 2, 3], [1, 2, 3]))


@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("name", ["linear", "affine", "conical", "convex", "bayes"])
def test_the_kernels_solve_the_equations(backend, name, varying, step):
    if not backend.has_float64:
        pytest.skip("the comparison is in float64")
    generator = np.random.default_rng(0)
    kernel = generator.uniform(0, 0.6, (3, 2))
    y, x = 4 + 2 * generator.standard_normal((2, *SHAPE))
    variance = generator.uniform(0.5, 1.5, SHAPE) if varying else np.ones(SHAPE)
    corners = [(0, 2, 2), (0, 2, 3), (0, 3, 1), (1, 2, 2), (0, 6, 7), (1, 0, 0), (1, 1, 1)]
    Y, X, V = (naive.matrix(image, corners, PATCH) for image in (y, x, variance))
    X = None if step == 1 else X
    if name == "bayes":
        s = np.sqrt(V.mean(axis=1))
        estimate, w = naive.bayes(0.05, weighted=True)(
            Y, X, V, np.outer(s, s) * noise_between(list(np.ndindex(*PATCH)), kernel)
        )
    else:
        s = np.sqrt(V.sum(axis=0))
        estimate, w = naive.ridge(name)(Y, X, V, np.outer(s, s) * noise_between(corners, kernel))
    expected = np.zeros(SHAPE)
    for j, corner in enumerate(corners):
        expected[naive.box(corner, PATCH)] += w[j] * (Y - estimate)[:, j].reshape(PATCH)

    def planes(image):
        return backend.array(image[None, None])

    R = ndimage.correlate(np.pad(kernel, ((9, 9), (10, 9))), kernel, mode="constant")
    R = np.roll(R, np.subtract(10, np.unravel_index(R.argmax(), R.shape)), (0, 1))
    indices = np.ravel_multi_index(np.transpose(corners), SHAPE)[None].astype(np.int32)
    tile = Tile(
        Groups(backend.array(indices), PATCH),
        planes(y),
        None if step == 1 else planes(x),
        planes(variance) if varying else None,
        *map(backend.array, (np.zeros(1), np.zeros((1, 1)), np.ones(1))),
        noisier=0.05,
        autocovariance=backend.array(R),
    )
    sums = Sums(planes(0 * y), backend.array(0 * y[None]), backend.array(np.ones(PATCH)))
    if name == "bayes":
        backend.kernels.bayes(tile, True, sums)
    else:
        solver = Solver(name in ("affine", "convex"), 150 * name.startswith("con"))
        backend.kernels.ridge(tile, solver, sums)
    assert rms(backend.host(sums.total)[0, 0], expected) < 1e-3 * rms(expected)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "denoiser",
    [
        *(NLRidgeDenoiser(preset=preset) for preset in ("paper", "draft", "fast", "best")),
        NLRidgeDenoiser(constraint="convex", preset="fast"),
        NLBayesDenoiser(),
        BM3DDenoiser(),
    ],
    ids=repr,
)
def test_the_spectrum_beats_white_noise_of_its_deviation(denoiser, name):
    y = MODELS[name].sample(CLEAN, 0)
    white = CorrelatedNoise(rms(y, CLEAN))
    results = [denoiser.set_params(noise_model=m)._run(y).denoised for m in (MODELS[name], white)]
    assert gain(*results, CLEAN) > 0.8


@pytest.mark.parametrize("factor", [0.25, 4])
def test_only_the_product_of_sigma_and_autocovariance_counts(both_kernels, factor):
    model, flat = MODELS["grain"], np.full((64, 64), 100.0)
    same = CorrelatedNoise(model.sigma * factor, model.autocovariance / factor**2)
    noisy = model.sample(flat, 0)
    one, other = (NLRidgeDenoiser(noise_model=m).transform(noisy) for m in (model, same))
    assert rms(one - other) < 0.1 * rms(one - flat)


@pytest.mark.parametrize("name", MODELS)
def test_an_overstated_spectrum_leaves_no_more_noise(name):
    noisy = MODELS[name].sample(np.zeros((96, 96)), 0)
    right, *overstated = (
        NLRidgeDenoiser(noise_model=MODELS[name], strength=strength).transform(noisy).std()
        for strength in (1, 1.3, 2, 4)
    )
    assert max(overstated) < 1.1 * right


def test_an_own_constraint_gets_a_diagonal():
    class Own(AffineCombination):
        def weights(self, Q, D):
            assert D.shape == Q.shape[:2]
            return super().weights(Q, D)

    y = MODELS["grain"].sample(CLEAN[:32, :32], 0)
    result = NLRidgeDenoiser(noise_model=MODELS["grain"], constraint=Own()).transform(y)
    assert gain(result, y, CLEAN[:32, :32]) > 1


def test_a_white_autocovariance_is_white_noise(monkeypatch):
    monkeypatch.delitem(TABLES["nl-bayes"].kinds, "correlated")  # so that both get one recipe
    y = add_noise(CLEAN, 20)
    sizes = {"patch_size": 5, "group_size": (60, 30), "window_size": 21, "stride": 3}
    results = (
        NLBayesDenoiser(noise_model=CorrelatedNoise(20, own), **sizes).transform(y)
        for own in ([[1]], None)
    )
    assert rms(*results) < 0.05


def test_colour_photon_noise_and_devices(device, monkeypatch):
    R = MODELS["grain"].autocovariance
    model = CorrelatedNoise(12, R, channel_correlation=0.5 + np.eye(3) / 2, slope=1, level=120)
    clean = astronaut(28, 28)
    y, denoiser = (
        model.sample(clean, 0).astype("f4"),
        NLRidgeDenoiser(noise_model=model, preset="fast"),
    )
    result = device.run(denoiser, y)
    monkeypatch.delenv("SKRIDGE_KERNELS", raising=False)
    assert rms(result, denoiser.transform(y)) < 0.2
    assert gain(result, y, clean) > 2.5


def test_chunks_leave_no_seam():
    y = MODELS["stripes"].sample(camera(96, 200), 0)
    denoiser = NLRidgeDenoiser(noise_model=MODELS["stripes"], window_size=15, group_size=(60, 30))
    assert (
        rms(denoiser.transform(da.from_array(y, (96, 100))).compute(), denoiser.transform(y)) < 0.1
    )


@pytest.mark.parametrize("name", ["grain", "streaks"])
def test_the_score_needs_no_clean_image(name):
    clean = camera(192, 192)
    y = MODELS[name].sample(clean, 0)
    denoiser = NLRidgeDenoiser(noise_model=MODELS[name], preset="fast", data_range=255)
    assert denoiser.score(y) == pytest.approx(denoiser.score(y, clean), abs=0.8)
