"""MR magnitudes, speckle, sparse counts, outliers, markers, and a sigma that is not the noise's."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, astronaut, blobs, camera, checkerboard, gain, rms, spots
from scipy import ndimage

from skridge import (
    BM3DDenoiser,
    GaussianNoise,
    NLBayesDenoiser,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    PoissonNoise,
    RicianNoise,
    SpeckleNoise,
    denoise_nl_ridge,
)

CLEAN = camera()
DENOISERS = [
    *(NLRidgeDenoiser(preset=preset) for preset in ("paper", "draft", "fast", "best")),
    NLBayesDenoiser(),
    BM3DDenoiser(),
]
SMALL = {"window_size": 11, "group_size": (12, 24)}
deliberate = pytest.mark.filterwarnings("ignore::skridge.DenoisingWarning")


def denoise(image, noise, **options):
    return denoise_nl_ridge(image, noise_model=noise, **options)


@pytest.mark.parametrize("model", [RicianNoise(2), SpeckleNoise(1), SpeckleNoise(4.5)])
def test_samples_have_the_stated_mean_and_variance(model):
    clean = np.array([[0.1, 2, 5, 60]])
    y = model.sample(np.tile(clean, (100000, 1)), 0)
    assert_allclose(y.mean(axis=0), model._expected(clean)[0], rtol=0.01)
    assert_allclose(y.var(axis=0), model.variance(clean)[0], rtol=0.03)


@pytest.mark.parametrize("denoiser", DENOISERS, ids=repr)
def test_rician_bias_is_removed(denoiser):
    clean = np.repeat([0.0, 15, 30, 200], 32) + np.zeros((64, 1))
    y = RicianNoise(10).sample(clean, 0)
    result = denoiser.set_params(noise_model=RicianNoise(10)).transform(y)
    means = result.reshape(64, 4, 32)[..., 4:-4].mean(axis=(0, 2))
    assert means[0] < 3  # 12.5 with the bias
    assert_allclose(means[1:], [15, 30, 200], atol=0.9)


@pytest.mark.parametrize("denoiser", DENOISERS, ids=repr)
@pytest.mark.parametrize("looks", [1, 8])
def test_speckle_goes_and_the_mean_stays(denoiser, looks):
    clean = 1e-3 * np.exp(CLEAN / 70)
    y = SpeckleNoise(looks).sample(clean, 0)
    result = denoiser.set_params(noise_model=SpeckleNoise(looks)).transform(y)
    assert result.mean() == pytest.approx(y.mean(), rel=0.03)
    assert gain(np.log(result), np.log(y), np.log(clean)) > 5.5


def test_one_look_leaves_no_black_dots_and_keeps_point_targets():
    clean = np.full((96, 96), 50.0)
    targets = np.s_[10::25, 10::25]
    clean[targets] *= 100
    y = SpeckleNoise(1).sample(clean, 0)
    result = denoise(y, SpeckleNoise(1), preset="best")
    assert result.min() > 25
    assert result[targets].sum() == pytest.approx(y[targets].sum(), rel=0.05)


def test_rounded_speckle_has_no_black_dots_and_blank_areas_stay():
    y = np.pad(SpeckleNoise(1).sample(np.full((64, 64), 12.0), 0).round(), ((0, 0), (0, 16)))
    result = denoise(y, SpeckleNoise(1))
    assert result[:, :62].min() > 5
    assert_array_equal(result[:, 64:], 0)


@pytest.mark.parametrize("model", [RicianNoise(20), SpeckleNoise(10)])
def test_magnitudes_with_colour_depth_and_chunks(model):
    for clean, options in (astronaut(40, 40) + 10, {}), (blobs((8, 24, 24)), {"depth_axis": 0}):
        y = model.sample(clean, 0)
        assert gain(denoise(y, model, preset="fast", **options), y, clean) > 6
    y = model.sample(camera(64, 256) + 10, 0)
    assert (
        rms(denoise(da.from_array(y, 128), model, **SMALL).compute(), denoise(y, model, **SMALL))
        < 0.1
    )
    with pytest.raises(ValueError, match=f"{type(model).__name__}.*clean"):
        NLRidgeDenoiser(noise_model=model).score(y)


@pytest.mark.parametrize("model", [RicianNoise(-1), SpeckleNoise(0), SpeckleNoise([1, 2])])
def test_bad_parameters_are_named(model):
    with pytest.raises(ValueError, match=r"sigma|looks"):
        denoise(CLEAN, model)


@pytest.mark.parametrize(
    ("model", "clean", "options"),
    [
        (RicianNoise(15), camera(24, 24), {}),
        (SpeckleNoise(4), camera(24, 24) + 10, {}),
        (PoissonNoise(), 0.3 * spots(32, 2) + 0.02, {}),
        (
            GaussianNoise(10),
            camera(24, 24) + 500 * (np.indices((24, 24)) == 9).all(axis=0),
            {"outlier_threshold": 5, "strength": 1.1},
        ),
    ],
    ids=["rician", "speckle", "sparse", "outliers"],
)
def test_devices_agree_with_the_compiled_kernels(device, model, clean, options, monkeypatch):
    y = add_noise(model.sample(clean, 0), 1e-3).astype("f4")  # counts would tie
    denoiser = NLRidgeDenoiser(noise_model=model, preset="fast", **options)
    result = device.run(denoiser, y)
    monkeypatch.delenv("SKRIDGE_KERNELS", raising=False)
    assert rms(result, denoiser.transform(y)) < 0.02 * rms(y, clean)


@pytest.mark.parametrize("mean", [0.01, 0.05, 0.3])
@pytest.mark.parametrize("denoiser", DENOISERS, ids=repr)
def test_sparse_counts_keep_their_light_and_beat_a_blur(denoiser, mean):
    clean = spots(128, 10, 7) + 0.03
    clean *= mean / clean.mean()
    y = PoissonNoise().sample(clean, 0)
    result = denoiser.set_params(noise_model="poisson").transform(y)
    assert result.min() >= 0
    assert result.sum() == pytest.approx(y.sum(), rel=0.02)
    blurs = [rms(ndimage.gaussian_filter(y, width), clean) for width in (1, 2, 4, 8)]
    # With 160 photons in all, the blur that is best in hindsight wins or loses by luck.
    assert rms(result, clean) <= min(blurs) * (1.05 if mean < 0.02 else 1)


def test_a_sparse_background_keeps_its_light_beside_a_bright_object():
    clean = np.full((128, 192), 0.04)
    clean[:, 150:] = camera(128, 42) / 4 + 10
    detector = PoissonGaussianNoise(3, -300)  # a gain of 3 above an offset of 100
    y = detector.sample(100 + 3 * clean, 0)
    result = (denoise(y, detector) - 100) / 3
    assert result[:, :140].sum() == pytest.approx((y[:, :140] - 100).sum() / 3, rel=0.03)
    assert result[:, :140].std() < 0.02
    assert gain(result[:, 155:], (y[:, 155:] - 100) / 3, clean[:, 155:]) > 4


def test_sparse_counts_in_channels_stacks_depth_and_chunks():
    faint, bright = 0.3 * spots(64, 4) + 0.01, camera(64, 64) / 5
    y = PoissonNoise().sample(np.stack([faint, bright]), 0)
    each = [denoise(image, "poisson") for image in y]
    assert_array_equal(denoise(y, "poisson"), each)
    assert_allclose(
        denoise(y, "poisson", channel_axis=0).sum(axis=(1, 2)), y.sum(axis=(1, 2)), rtol=0.02
    )
    film = PoissonNoise().sample(np.stack([faint] * 8), 0)
    assert (
        gain(*(denoise(film, "poisson", preset="fast", depth_axis=a) for a in (0, None)), faint) > 2
    )
    wide = add_noise(PoissonNoise().sample(np.tile(faint, (1, 5)), 0), 1e-4)
    lazy = denoise(da.from_array(wide, 160), "poisson", **SMALL)
    assert rms(lazy.compute(), denoise(wide, "poisson", **SMALL)) < 0.002


@deliberate
@pytest.mark.parametrize("denoiser", DENOISERS, ids=repr)
def test_more_sigma_never_means_more_noise(denoiser):
    y = add_noise(np.full((96, 96), 100.0), 10)
    left = [
        denoiser.set_params(noise_model=None, sigma=s).transform(y).std()
        for s in (10, 11, 13, 20, 50)
    ]
    denoiser.set_params(sigma=None)
    assert max(left[1:]) < 1.15 * left[0]


@deliberate
def test_an_overstated_sigma_still_denoises_a_picture(both_kernels):
    y = add_noise(CLEAN[:48, :48], 10)
    assert gain(denoise_nl_ridge(y, 16), y, CLEAN[:48, :48]) > 1


@deliberate
@pytest.mark.parametrize(
    "model", [GaussianNoise(10), GaussianNoise(10 + 0 * CLEAN), PoissonGaussianNoise(1, 0)]
)
@pytest.mark.parametrize("preset", ["paper", "fast"])
def test_strength_multiplies_the_deviation(model, preset):
    y = model.sample(CLEAN + 20, 0)
    removed = [rms(denoise(y, model, preset=preset, strength=s), y) for s in (0, 0.5, 1, 1.5)]
    assert removed[0] == 0 and removed == sorted(set(removed))
    if isinstance(model, GaussianNoise):
        expected = denoise_nl_ridge(y, 0.7 * model.sigma, preset=preset)
        assert rms(denoise(y, model, preset=preset, strength=0.7), expected) < 0.02


def test_no_strength_needs_no_estimate():
    assert_array_equal(denoise_nl_ridge(CLEAN[:3, :3], strength=0), CLEAN[:3, :3])


def with_outliers(y, height):
    y, flat = y.copy(), np.random.default_rng(3).choice(y.size, y.size // 300, replace=False)
    y.flat[flat] += height
    return y


@pytest.mark.parametrize("height", [400, -400, 1e6])
@pytest.mark.parametrize(
    ("clean", "options"),
    [(CLEAN, {}), (astronaut(48, 48), {}), (blobs((8, 32, 32)), {"depth_axis": 0})],
    ids=["grey", "colour", "volume"],
)
def test_outliers_go_on_request(clean, options, height):
    y = add_noise(clean) + np.random.default_rng(1).random(clean.shape) * 1e-3
    options = options | {"sigma": 10, "preset": "fast"}
    result = denoise_nl_ridge(with_outliers(y, height), outlier_threshold=5, **options)
    assert gain(result, denoise_nl_ridge(y, **options), clean) > -0.5


def test_short_tracks_go_under_photon_noise_and_in_chunks():
    clean = camera(64, 128) / 2 + 10
    y = add_noise(PoissonNoise().sample(clean, 0), 1e-3)
    hit = y.copy()
    hit[10, 62:65] += 900
    hit[[30, 31], [20, 21]] += 700
    hit[0, 0] += 800
    options = {"outlier_threshold": 5, **SMALL}
    result = denoise(hit, "poisson", **options)
    assert abs(result - denoise(y, "poisson", **SMALL)).max() < 40
    assert rms(denoise(da.from_array(hit, 64), "poisson", **options).compute(), result) < 0.02


def test_saturated_hot_pixels_are_outliers_and_not_markers():
    y = add_noise(CLEAN + 500).round().astype(np.uint16)
    hot = np.zeros(y.shape, bool)
    hot[5::17, 3::13] = True
    result = denoise_nl_ridge(np.where(hot, np.uint16(65535), y), 10, outlier_threshold=5)
    assert gain(result, denoise_nl_ridge(y, 10), CLEAN + 500) > -0.5


def test_stars_lines_and_corners_are_not_outliers():
    rows, columns = np.indices((64, 64))
    clean = (
        checkerboard(64, 32)
        + 300 * (rows == 50)
        + 400 * ((abs(rows - 12) < 3) & (abs(columns - 50) < 3))
    )
    for row, column, width in (10, 10, 0.8), (24.5, 20.3, 0.7), (38, 40, 1.5):
        clean = clean + 2000 * np.exp(
            -((rows - row) ** 2 + (columns - column) ** 2) / (2 * width**2)
        )
    y = add_noise(clean, 5)
    assert_array_equal(denoise_nl_ridge(y, 5, outlier_threshold=5), denoise_nl_ridge(y, 5))


@pytest.mark.parametrize("marker", [-9999, 65535, -3.4e38])
@pytest.mark.parametrize("sigma", [10, None])
def test_no_data_markers_count_as_missing(marker, sigma):
    gaps = np.random.default_rng(0).random(CLEAN.shape) < 0.02
    y = add_noise(CLEAN).astype(np.float32)
    result = denoise_nl_ridge(np.where(gaps, np.float32(marker), y), sigma)
    assert_array_equal(result[gaps], np.float32(marker))
    assert_array_equal(result[~gaps], denoise_nl_ridge(np.where(gaps, np.nan, y), sigma)[~gaps])
