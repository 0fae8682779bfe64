"""Pipelines, searches and scores, as users write them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, astronaut, camera, gain
from skimage import data
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import calibrate_denoiser
from sklearn import clone
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC
from sklearn.utils import estimator_html_repr

from skridge import (
    CorrelatedNoise,
    GaussianNoise,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    PoissonNoise,
    denoise_nl_ridge,
    psnr_scorer,
)

CLEAN = [
    camera(64, 72),
    data.coins()[20:90, 20:80] * 1.0,
    data.brick()[:60, :60] * 1.0,
    camera()[30:],
]
NOISY = [add_noise(image, 25, seed) for seed, image in enumerate(CLEAN)]
GRID = {"patch_size": [3, 5, 7, 9], "constraint": ["linear", "affine"]}


def psnr(results, clean, peak=None):
    pairs = zip(clean, results, strict=True)
    return np.mean([peak_signal_noise_ratio(x, r, data_range=peak or np.ptp(x)) for x, r in pairs])


def test_pipeline_with_a_square_root_fitted_or_not():
    clean = camera() / 8
    counts = np.random.default_rng(0).poisson(clean)
    pipeline = make_pipeline(
        FunctionTransformer(np.sqrt), NLRidgeDenoiser(sigma=0.5), FunctionTransformer(np.square)
    )
    unfitted = pipeline.transform(counts)
    assert_array_equal(pipeline.fit_transform(counts), unfitted)
    assert gain(unfitted, counts, clean) > 6
    assert_array_equal(
        make_pipeline(NLRidgeDenoiser(25)).transform(NOISY[0]), denoise_nl_ridge(NOISY[0], 25)
    )


def test_search_with_and_without_clean_images():
    supervised = GridSearchCV(NLRidgeDenoiser(sigma=25), GRID, cv=2).fit(NOISY, CLEAN)
    candidates = supervised.cv_results_["params"]
    truth = [psnr(denoise_nl_ridge(NOISY, 25, **candidate), CLEAN) for candidate in candidates]
    assert_allclose(supervised.cv_results_["mean_test_score"], truth)
    blind = GridSearchCV(NLRidgeDenoiser(sigma=25), GRID, cv=2).fit(NOISY)
    assert truth[blind.best_index_] > max(truth) - 0.15


def test_search_over_a_pipeline_in_two_processes():
    pipeline = make_pipeline(FunctionTransformer(), NLRidgeDenoiser(sigma=25))
    grid = {"nlridgedenoiser__patch_size": [3, 7]}
    search = GridSearchCV(pipeline, grid, scoring=psnr_scorer, n_jobs=2, cv=2).fit(NOISY, CLEAN)
    truth = [psnr(denoise_nl_ridge(NOISY, 25, patch_size=p), CLEAN) for p in (3, 7)]
    assert_allclose(search.cv_results_["mean_test_score"], truth)


def test_search_over_a_noise_models_parameter():
    noisy = [PoissonGaussianNoise(2, 4).sample(image, 0) for image in CLEAN]
    denoiser = NLRidgeDenoiser(noise_model=PoissonGaussianNoise(1, 4))
    search = GridSearchCV(denoiser, {"noise_model__a": [1, 2, 4]}, cv=2).fit(noisy, CLEAN)
    assert search.best_params_ == {"noise_model__a": 2}
    assert denoiser.noise_model.a == 1


def test_search_on_a_single_image():
    search = GridSearchCV(
        NLRidgeDenoiser(25), {"n_iter": [0, 1]}, cv=[([0], [0])], error_score="raise"
    )
    assert search.fit(NOISY[:1]).best_params_ == {"n_iter": 1}


def test_flattened_digits():
    digits, labels = load_digits(return_X_y=True)
    noisy = add_noise(digits, 4)
    pipeline = make_pipeline(NLRidgeDenoiser(sigma=4, image_shape=(8, 8)), SVC())
    assert pipeline.fit(noisy[:1000], labels[:1000]).score(noisy[1000:], labels[1000:]) > 0.8
    assert gain(pipeline[0].transform(noisy), noisy, digits) > 0.5


def test_calibrate_denoiser():
    clean = camera(128, 128)
    y = add_noise(clean, 20)
    best, (_, losses) = calibrate_denoiser(
        y, denoise_nl_ridge, {"sigma": [10, 20, 30]}, extra_output=True
    )
    assert losses[0] > min(losses)
    assert gain(best(y), y, clean) > 4


def test_score_is_scikit_images_psnr():
    results = denoise_nl_ridge(NOISY, 25, data_range=255)
    denoiser = NLRidgeDenoiser(25, data_range=255)
    assert denoiser.score(NOISY, CLEAN) == pytest.approx(psnr(results, CLEAN, 255))
    assert psnr_scorer(denoiser, NOISY, CLEAN) == pytest.approx(psnr(results, CLEAN))


def test_scores_read_images_as_the_denoiser_does():
    clean = np.stack([astronaut(30, 30), astronaut(30, 30)[::-1] // 2]).astype(np.uint8)
    noisy = add_noise(clean)
    expected = psnr(denoise_nl_ridge(noisy, 10), clean * 1.0)
    assert NLRidgeDenoiser(10).score(noisy, list(clean)) == pytest.approx(expected)
    for options, form in [
        ({"channel_axis": 1}, lambda x: np.moveaxis(x, -1, 1)),
        ({"image_shape": (30, 30, 3)}, lambda x: x.reshape(2, -1)),
    ]:
        denoiser = NLRidgeDenoiser(10, **options)
        assert denoiser.score(form(noisy), form(clean)) == pytest.approx(expected)
        assert psnr_scorer(make_pipeline(denoiser), form(noisy), form(clean)) == pytest.approx(
            expected
        )


@pytest.mark.parametrize(
    "model",
    [
        GaussianNoise(25),
        GaussianNoise(np.linspace(10, 30, 256) * np.ones((256, 1))),
        PoissonNoise(),
        PoissonGaussianNoise(4, 30),
    ],
)
def test_score_without_clean_images_tracks_the_truth(model):
    clean = camera(256, 256)
    y = model.sample(clean, 0)
    y[7, 7] = np.nan
    denoiser = NLRidgeDenoiser(noise_model=model, preset="fast", data_range=255)
    assert (
        denoiser.score(y) == denoiser.score(y) == pytest.approx(denoiser.score(y, clean), abs=0.5)
    )


@pytest.mark.parametrize(
    ("options", "X", "y", "message"),
    [
        ({}, NOISY, CLEAN[:3], "shaped like X"),
        ({}, NOISY[0], CLEAN[0].T, "shaped like X"),
        ({}, NOISY[0], np.arange(64), "shaped like X"),
        ({}, NOISY[0], np.zeros((64, 72)), "constant"),
        ({}, NOISY[0], np.full((64, 72), np.nan), "no finite pixel"),
        ({"sigma": 0}, CLEAN, CLEAN, "infinite"),
        ({"sigma": 0}, CLEAN, None, "no noise"),
        ({"sigma": None, "noise_model": CorrelatedNoise(25)}, NOISY, None, "correlated"),
    ],
)
def test_scores_raise_rather_than_mislead(options, X, y, message):
    with pytest.raises(ValueError, match=message):
        NLRidgeDenoiser(25).set_params(**options).score(X, y)


def test_fit_learns_one_model_for_all_images():
    denoiser = NLRidgeDenoiser().fit(NOISY)
    assert denoiser.noise_model_.sigma == pytest.approx(25, rel=0.05)
    other = add_noise(camera(40, 50), 5)
    assert_array_equal(
        denoiser.transform(other), denoise_nl_ridge(other, denoiser.noise_model_.sigma)
    )
    assert_array_equal(denoiser.set_params(sigma=5).transform(other), denoise_nl_ridge(other, 5))
    assert not hasattr(denoiser.fit(NOISY), "noise_model_")


def test_unfitted_transform_estimates_for_each_image():
    stack = np.stack([add_noise(camera(), sigma) for sigma in (10, 30)])
    assert_array_equal(NLRidgeDenoiser().transform(stack), [denoise_nl_ridge(y) for y in stack])


def test_names_and_data_frames_for_flattened_rows():
    frame = load_digits(as_frame=True).data[5:9]
    denoiser = NLRidgeDenoiser(4, image_shape=(8, 8))
    assert list(denoiser.get_feature_names_out()[:2]) == ["x0", "x1"]
    result = denoiser.set_output(transform="pandas").fit_transform(frame)
    pd.testing.assert_frame_equal(result * 0, frame * 0)
    with pytest.raises(ValueError, match="feature names"):
        denoiser.transform(frame[frame.columns[::-1]])


def test_clone_pickle_and_display():
    denoiser = NLRidgeDenoiser(noise_model=PoissonGaussianNoise(b=625)).fit(NOISY)
    assert clone(denoiser).get_params() == denoiser.get_params()
    assert_array_equal(
        pickle.loads(pickle.dumps(denoiser)).transform(NOISY[0]), denoiser.transform(NOISY[0])
    )
    assert "PoissonGaussianNoise" in estimator_html_repr(denoiser)


@pytest.mark.parametrize(
    ("before", "change"),
    [
        ("gaussian", {"noise_model": "poisson-gaussian"}),
        ("gaussian", {"noise_model": None}),
        (PoissonGaussianNoise(b=0), {"noise_model__b": 30}),
    ],
)
def test_a_noise_model_that_is_set_after_fit_is_used(before, change):
    counts = np.random.default_rng(0).poisson(camera(96, 96) / 4)
    denoiser = clone(NLRidgeDenoiser(noise_model=before, preset="draft")).fit(counts)
    denoiser.set_params(**change)
    with pytest.warns(UserWarning, match="changed since fit"):
        result = denoiser.transform(counts)
    np.testing.assert_array_equal(result, clone(denoiser).transform(counts))
    np.testing.assert_array_equal(result, denoiser.fit_transform(counts))
