"""Awkward arrays that users bring, on both sets of kernels and under every constraint."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, checkerboard, gain, rms

from skridge import GaussianNoise, NLRidgeDenoiser, PoissonGaussianNoise, PoissonNoise

CLEAN = checkerboard(48, 12)
Y = add_noise(CLEAN)
MODELS = [GaussianNoise(10), PoissonNoise(), PoissonGaussianNoise(2, -20)]


@pytest.fixture
def denoise(both_kernels, constraint):
    def run(image, sigma=10, **options):
        return NLRidgeDenoiser(sigma, constraint=constraint, **options).transform(image)

    return run


def test_units(denoise):
    expected = denoise(Y.round())
    assert gain(expected, Y, CLEAN) > 12
    for dtype in np.uint8, np.uint16, np.float16, np.float32:
        assert rms(denoise(Y.round().astype(dtype)), expected) < 0.02


def test_large_offset(denoise):
    plain = denoise(Y)
    assert gain(denoise((Y + 60000).astype(np.float32)) - 60000, plain, CLEAN) > -0.2
    assert gain(denoise(Y + 1e12) - 1e12, plain, CLEAN) > -0.2
    assert gain(5 * (denoise((Y / 5 + 8000).astype(np.float32), 2) - 8000), plain, CLEAN) > -0.2


@pytest.mark.parametrize(
    ("scale", "dtype"), [(1e-9, "f4"), (1e12, "f4"), (1e-30, "f4"), (1e30, "f4"), (1e-200, "f8")]
)
def test_tiny_or_huge_scale(denoise, scale, dtype):
    # Rounding the input swaps a few nearly tied patches, so this is sigma / 200 and not zero.
    assert rms(denoise((Y * scale).astype(dtype), 10 * scale) / scale, denoise(Y)) < 0.05


@pytest.mark.parametrize("brightness", [1e7, 1e35])
def test_high_dynamic_range(denoise, brightness):
    y = Y.astype(np.float32)
    y[20, 20] = brightness
    result = denoise(y)
    assert result[20, 20] == pytest.approx(brightness, rel=1e-4)
    result[20, 20] = CLEAN[20, 20]
    near = np.s_[16:25, 16:25]
    assert gain(result, Y, CLEAN) > 11
    assert gain(result[near], Y[near], CLEAN[near]) > 6


@pytest.mark.parametrize("contrast", [1e2, 1e4, 1e7])
def test_contrast_far_above_the_noise(denoise, constraint, contrast):
    clean = CLEAN * contrast
    least = 10 if constraint in ("linear", "affine") else 5
    assert gain(denoise(add_noise(clean)), add_noise(clean), clean) > least


@pytest.mark.parametrize("model", MODELS)
def test_flat_regions(denoise, constraint, model):
    padded = denoise(np.pad(model.sample(CLEAN, 0), 12), None, noise_model=model)
    assert np.isfinite(padded).all()
    assert rms(padded[12:-12, 12:-12], CLEAN) < 5
    for value in 0, 255:
        result = denoise(np.full((24, 24), value, np.uint8), None, noise_model=model)
        assert_allclose(result, value, atol=1e-3 if constraint in ("affine", "convex") else 1)


def test_missing_pixels(denoise):
    missing = np.random.default_rng(1).random(Y.shape) < 0.03
    missing[10:22, 28:40] = missing[:, 3] = True
    y = np.where(missing, np.nan, Y)
    y[0, 3], y[1, 3] = np.inf, -np.inf
    result = denoise(y)
    assert_array_equal(result[missing], y[missing])
    assert gain(result[~missing], Y[~missing], CLEAN[~missing]) > 9

    masked = denoise(np.ma.array(np.where(missing, 1e9, Y), mask=missing, fill_value=-1))
    assert_array_equal(masked.mask, missing)
    assert_array_equal(masked.compressed(), result[~missing])
    assert masked.fill_value == -1
    assert np.isnan(denoise(np.full((9, 9), np.nan))).all()


def test_layout(denoise, tmp_path):
    y = Y[:30, :34].astype(np.float32)
    np.save(tmp_path / "y.npy", y)
    unaligned = np.frombuffer(b"0" + y.tobytes(), y.dtype, offset=1).reshape(y.shape)
    reversed_ = y[::-1, ::-1].copy()[::-1, ::-1]
    expected = denoise(y)
    for same in (
        y.astype(">f4"),
        np.asfortranarray(y),
        reversed_,
        unaligned,
        np.load(tmp_path / "y.npy", "r"),
    ):
        assert_array_equal(denoise(same), expected, strict=True)


@pytest.mark.parametrize(
    "shape",
    [(1, 1), (2, 2), (5, 5), (1, 200), (200, 1), (12, 12), (37, 53), (48, 48, 1), (1, 1, 3)],
)
def test_small_or_thin(denoise, shape):
    y = add_noise(np.full(shape, 100.0))
    result = denoise(y)
    assert result.shape == shape
    assert rms(result, 100) < (0.7 if y.size >= 25 else 1.5) * rms(y, 100)


@pytest.mark.parametrize("patch_size", range(3, 16))
def test_any_patch_size(denoise, patch_size):
    y, clean = Y[:32, :32], CLEAN[:32, :32]
    result = denoise(y, patch_size=patch_size)
    assert gain(result, y, clean) > 3
    assert np.all(result != y)


def test_zero_sigma_returns_a_copy(denoise):
    result = denoise(Y, 0)
    assert_array_equal(result, Y)
    assert not np.shares_memory(result, Y)


@pytest.mark.parametrize("model", MODELS)
def test_negative_values(denoise, model):
    for offset in 120, 1000:
        assert np.isfinite(denoise(Y - offset, None, noise_model=model)).all()


def test_sizes_are_cut_to_the_image(denoise):
    y = Y[:10, :10]
    result = denoise(y, patch_size=64, group_size=512, window_size=255, stride=10**6)
    assert rms(result, 60) < rms(y, 60)


@pytest.mark.parametrize(
    ("image", "sigma", "hint"), [(Y / 255, 10, "exceeds"), (Y, 10 / 255, "far below")]
)
def test_wrong_units_warn(denoise, image, sigma, hint):
    with pytest.warns(UserWarning, match=f"{hint}.*0 to 1.*own units") as caught:
        assert np.isfinite(denoise(image, sigma)).all()
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("profile", [1000 * np.sin(np.arange(48) / 3), np.linspace(0, 6e4, 48)])
@pytest.mark.parametrize("axis", [0, 1])
def test_steep_shading_is_no_sign_of_wrong_units(profile, axis):
    clean = np.zeros((48, 48)) + np.expand_dims(profile, axis)
    y = add_noise(clean, 2)
    assert gain(NLRidgeDenoiser(2).transform(y), y, clean) > 3


@pytest.mark.parametrize("preset", ["paper", "draft", "fast", "best"])
def test_padding_below_the_dark_offset_is_kept(both_kernels, preset):
    detector = PoissonGaussianNoise(2, -190)
    y = detector.sample(CLEAN + 100, 0)
    result = NLRidgeDenoiser(noise_model=detector, preset=preset).transform(np.pad(y, 12))
    assert_allclose(result[:12], 0, atol=1)
    assert gain(result[12:-12, 12:-12], y, CLEAN + 100) > 6


@pytest.mark.parametrize("axis", [0, -1])
def test_wholly_missing_frame_or_channel_with_unknown_noise(axis):
    result = NLRidgeDenoiser().transform(np.stack([Y, Y * np.nan, add_noise(CLEAN, seed=1)], axis))
    first, missing, _ = np.moveaxis(result, axis, 0)
    assert np.isnan(missing).all()
    assert gain(first, Y, CLEAN) > 8


def test_pixels_that_the_sample_misses_are_not_passed_over():
    y = np.full((48, 4000), np.nan)
    y[:, :48] = Y
    with pytest.raises(ValueError, match="Too few pixels"):
        NLRidgeDenoiser().transform(y)
