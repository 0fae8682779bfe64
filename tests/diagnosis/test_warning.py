"""The check that follows every call."""

import io
import warnings
from unittest import mock

import numpy as np
import PIL.Image
import pytest
from conftest import optional
from pictures import add_noise, astronaut, camera, checkerboard, star_field
from scipy import ndimage
from skimage import data

from skridge import (
    BM3DDenoiser,
    CorrelatedNoise,
    DenoisingWarning,
    NLBayesDenoiser,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    PoissonNoise,
    RicianNoise,
    SpeckleNoise,
    denoise_nl_ridge,
)
from skridge._diagnosis import findings

CLEAN = camera(160, 160)
NOISY = add_noise(CLEAN, 15)


def heard(function, *args, **options):
    """The messages of all the warnings, which must be DenoisingWarnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*args, **options)
    assert all(warning.category is DenoisingWarning for warning in caught)
    return [str(warning.message) for warning in caught]


def said(image, sigma=None, preset="fast", **options):
    """The call's one warning, or an empty string."""
    messages = heard(denoise_nl_ridge, image, sigma, preset=preset, **options)
    assert len(messages) <= 1
    return "".join(messages)


def passes_the_check(image, sigma=None, preset="fast", **options):
    """Whether the result was examined, and drew no warning."""
    with mock.patch.object(findings, "examine", wraps=findings.examine) as examine:
        return not said(image, sigma, preset, **options) and examine.called


class TestSilence:
    @pytest.mark.parametrize("sigma", [1, 5, 25, 100])
    @pytest.mark.parametrize("name", ["camera", "grass", "text", "astronaut"])
    def test_ordinary_images(self, name, sigma):
        assert passes_the_check(add_noise(getattr(data, name)()[:160, 200:360], sigma), sigma)

    @pytest.mark.parametrize(
        "model",
        [PoissonNoise(), PoissonGaussianNoise(4, 50), CorrelatedNoise.from_kernel(np.eye(3) * 8)],
    )
    def test_other_noise(self, model):
        assert passes_the_check(model.sample(CLEAN, 0), noise_model=model)

    @pytest.mark.parametrize("model", [RicianNoise(30), SpeckleNoise(1), SpeckleNoise(20)])
    def test_magnitudes(self, model):
        assert passes_the_check(model.sample(np.maximum(CLEAN - 60, 1), 0), noise_model=model)

    @pytest.mark.parametrize("count", [0.01, 0.02, 0.3])
    def test_sparse_counts(self, count):
        for seed in range(4):
            counts = PoissonNoise().sample(CLEAN * count / CLEAN.mean(), seed)
            assert passes_the_check(counts, noise_model="poisson")

    def test_texture_that_one_site_of_a_mosaic_sees_as_white(self):
        texture = ndimage.gaussian_filter(add_noise(np.zeros((256, 256)), 90), 0.65)
        assert passes_the_check(add_noise(200 + texture, 3), 3, "paper", mosaic="RGGB")
        assert "Noise is left" in said(add_noise(0 * texture, 15), 3, "paper", mosaic="RGGB")

    def test_fabric_and_sand(self):
        rows, columns = np.indices((160, 160))
        fabric = sum(20 * np.sin(a * columns + b * rows) for a, b in [(1.5, 0.9), (2.5, 1.7)])
        sand = ndimage.gaussian_filter(add_noise(0.0 * rows, 40, 1), 0.48)
        for texture in fabric, sand:
            assert passes_the_check(add_noise(120 + texture, 2), 2, "paper")

    def test_estimated_noise_and_none(self):
        assert (
            passes_the_check(NOISY)
            and passes_the_check(CLEAN)
            and passes_the_check(checkerboard(128))
        )

    def test_gaps(self):
        gaps = np.random.default_rng(1).random(CLEAN.shape) < 0.1
        gaps[:50] = True
        assert passes_the_check(np.ma.MaskedArray(NOISY + 1e6 * gaps, gaps), 15)

    def test_what_the_user_asked_for(self):
        assert not said(NOISY, 0) and not said(NOISY, 15, strength=0)  # nothing to examine
        assert passes_the_check(NOISY, 15, strength=0.4) and passes_the_check(NOISY, 15, strength=4)
        assert passes_the_check(NOISY, 15, "paper", patch_size=2)
        assert passes_the_check(NOISY, np.where(CLEAN > 100, 0, 15))

    def test_hot_pixels_kept_or_replaced(self):
        hot = np.zeros(CLEAN.shape)
        hot[3::10, 4::10] = 2000
        assert passes_the_check(NOISY + hot, 15) and passes_the_check(
            NOISY + hot, 15, outlier_threshold=5
        )

    def test_magnitudes_in_a_mask_of_zeros(self):
        inside = np.hypot(*np.indices(CLEAN.shape) - 80) < 65
        image = inside * RicianNoise(15).sample(60 + CLEAN / 2, 0)
        assert passes_the_check(image, noise_model=RicianNoise(15), preset="paper")

    def test_bright_stars(self):
        assert passes_the_check(add_noise(star_field(peak=500)[0]), 10)


class TestProblems:
    @pytest.mark.parametrize("family", [NLRidgeDenoiser, NLBayesDenoiser, BM3DDenoiser])
    def test_sigma_too_low(self, family):
        with pytest.warns(DenoisingWarning, match="Noise is left.* 3.. times.*Raise") as caught:
            family(5).transform(add_noise(checkerboard(), 16))
        assert [warning.filename for warning in caught] == [__file__]

    @pytest.mark.parametrize("preset", ["paper", "draft", "fast", "best"])
    def test_every_preset_warns_of_a_sigma_ten_times_too_high(self, preset):
        assert "blurred" in said(add_noise(CLEAN, 3), 30, preset)

    def test_sigma_too_high(self):
        assert "blurred" in said(add_noise(CLEAN, 5), 40, "paper")
        assert "blurred" in said(add_noise(CLEAN, 5), 60)

    def test_strength_does_not_excuse_a_wrong_model(self):
        assert "Noise is left" in said(NOISY, 3, strength=0.9)

    def test_model_that_is_wrong_for_half_the_image(self):
        image = add_noise(checkerboard(128, 32) - 80, 10)
        assert "Noise is left" in said(image, noise_model="poisson", preset="paper")

    def test_jpeg_taken_for_white_noise(self):
        grain = ndimage.gaussian_filter(add_noise(np.zeros((256, 256)), 14), 0.8)
        stream = io.BytesIO()
        PIL.Image.fromarray((checkerboard(256, 64) + grain).astype(np.uint8)).save(
            stream, "JPEG", quality=85
        )
        assert "JPEG" in said(np.asarray(PIL.Image.open(stream)), noise_model="gaussian")

    def test_nodata_values_hide_nothing(self):
        marked = np.where(np.random.default_rng(1).random(CLEAN.shape) < 0.02, -9999, NOISY)
        assert not said(marked, 15) and "Noise is left" in said(marked, 4)

    def test_faint_stars(self):
        assert "faint compact sources" in said(add_noise(star_field(peak=70)[0]), 10, "paper")

    def test_channel_and_image_are_named(self):
        assert "in channel 1:" in said(add_noise(astronaut(160, 160), 15), [15, 4, 15], "paper")
        assert "in image 1:" in said(np.stack([add_noise(CLEAN, 4), NOISY]), 4, "paper")

    def test_volume(self):
        volume = add_noise(np.stack([checkerboard()] * 6), 15)
        assert "Noise is left" in said(volume, 4, depth_axis=0)
        assert not said(volume, np.full((6, 1, 1), 15), depth_axis=0)

    def test_other_libraries(self, device):
        image = device.array(add_noise(checkerboard(), 15))
        assert "Noise is left" in said(
            image, noise_model=PoissonGaussianNoise(0.1, 1), preset="paper"
        )


class TestOneForACall:
    def test_lists_and_stacks(self):
        assert said([NOISY, NOISY[:150], NOISY[:140]], 4)
        assert said(add_noise(np.zeros((60, 20, 20)), 15), 4)

    def test_wrong_units_are_named_in_place_of_their_effect(self):
        assert "own units" in said([NOISY, NOISY[:150]], 15 / 255)

    def test_a_stack_is_sampled(self, monkeypatch):
        sizes, examine = [], findings.examine
        monkeypatch.setattr(findings, "examine", lambda s: sizes.append(s.after.size) or examine(s))
        denoise_nl_ridge(add_noise(np.zeros((400, 32, 32))), 10, preset="fast")
        assert 0 < len(sizes) <= 8 and sum(sizes) <= 400 * 32 * 32

    @pytest.mark.parametrize("sigma", [4, np.full(CLEAN.shape, 4)])
    def test_lazy_array_warns_as_it_is_computed(self, sigma):
        images = optional("dask.array").from_array(np.stack([NOISY] * 3), chunks=(2, 80, 160))
        results = []
        assert not heard(lambda: results.append(denoise_nl_ridge(images, sigma, preset="fast")))
        (message,) = heard(results[0].compute)
        assert "Noise is left" in message
