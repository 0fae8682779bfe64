"""diagnose, on results whose faults are known because they were made from the clean image."""

import pickle
import sys

import numpy as np
import pytest
from conftest import optional
from pictures import add_noise, astronaut, camera, checkerboard, star_field
from scipy import ndimage

from skridge import (
    CorrelatedNoise,
    GaussianNoise,
    NoiseModel,
    PoissonGaussianNoise,
    PoissonNoise,
    diagnose,
)

CLEAN = camera(192, 192) + 20
NOISY = add_noise(CLEAN)
BLURRED = ndimage.gaussian_filter(NOISY, 2)


class Proportional(NoiseModel):
    def variance(self, signal):
        return (0.08 * signal) ** 2

    def sample(self, clean, seed):
        return add_noise(clean, 0.08 * clean, seed)


MODELS = [
    GaussianNoise(10),
    GaussianNoise(np.linspace(4, 16, 192) * np.ones((192, 1))),
    PoissonNoise(),
    PoissonGaussianNoise(0.5, 30),
    CorrelatedNoise.from_kernel([[1, 2, 1], [2, 8, 2], [1, 2, 1]]),
    CorrelatedNoise(8, stripes=(0.7, 0)),
    Proportional(),
]


def verdicts(*args, **options):
    return [problem.partition(":")[0] for problem in diagnose(*args, **options).problems]


@pytest.mark.parametrize("model", MODELS)
def test_each_fault_is_named_under_each_model(model):
    noisy = model.sample(CLEAN, 0)
    perfect = diagnose(noisy, CLEAN, model)
    assert perfect.problems == [] and perfect.noise_model is not None
    assert perfect.noise_found == pytest.approx(1, abs=0.1)
    assert perfect.removed == pytest.approx(1, abs=0.1)
    assert verdicts(noisy, noisy, model) == ["Noise is left"]
    blurred = ndimage.gaussian_filter(noisy, 3)
    assert verdicts(noisy, blurred, model) == ["Structure was blurred or removed"]
    assert verdicts(noisy, CLEAN - 10, model) == ["Light was lost"]
    assert verdicts(noisy, CLEAN + 10, model) == ["Light was added"]


def test_noise_is_estimated_for_each_image():
    images = [add_noise(CLEAN, 5), add_noise(CLEAN[:150], 30)]
    assert verdicts(images, [CLEAN, CLEAN[:150]]) == []
    assert verdicts(images, [CLEAN, images[1]]) == ["Noise is left in image 1"]


def test_figures():
    flat = checkerboard(192, 64)
    noisy = add_noise(flat)
    found = diagnose(noisy, 0.95 * (flat + 0.7 * (noisy - flat)), sigma=5)
    assert found.noise_found == pytest.approx(2, rel=0.03)
    assert found.noise_left == pytest.approx(0.95 * 0.7)
    assert found.light_kept == pytest.approx(0.95, abs=1e-3)
    assert np.isnan(found.source_light_kept)
    assert np.isnan(diagnose(noisy - flat, 0 * flat, sigma=10).light_kept)


@pytest.mark.parametrize("share", [0.3, 0.6, 1])
def test_light_of_faint_sources(share):
    clean, _ = star_field(peak=70)
    found = diagnose(add_noise(clean), 100 + share * (clean - 100), sigma=10)
    assert found.source_light_kept == pytest.approx(share, rel=0.15)
    assert any("sources" in problem for problem in found.problems) == (share < 1)


def test_sparse_counts_are_not_sources():
    clean = np.full((256, 256), 0.05)
    counts = PoissonNoise().sample(clean, 0)
    assert verdicts(counts, clean, "poisson") == []
    assert verdicts(counts, clean / 2, "poisson") == ["Light was lost"]


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e12, 0), (1, 6e4)])
def test_units_do_not_matter(scale, offset):
    moved = diagnose(NOISY * scale + offset, BLURRED * scale + offset, sigma=10 * scale)
    assert moved.removed == pytest.approx(diagnose(NOISY, BLURRED, sigma=10).removed)


def test_unsigned_integers_do_not_wrap():
    assert verdicts(NOISY.clip(0).astype(np.uint16), CLEAN.astype(np.uint16), sigma=10) == []


def test_channels_stacks_and_volumes():
    clean = np.moveaxis(astronaut(128, 128), -1, 0)
    noisy = add_noise(clean)
    result = np.stack([clean[0], clean[1], noisy[2]])
    assert verdicts(noisy, result, sigma=10, channel_axis=0) == ["Noise is left in channel 2"]
    assert verdicts(noisy, list(result), sigma=10) == ["Noise is left in image 2"]
    assert verdicts(noisy, clean, sigma=np.full((3, 1, 1), 10), depth_axis=0) == []
    assert verdicts(noisy, noisy, depth_axis=0) == ["Noise is left"]


def test_mosaic():
    clean = CLEAN * np.tile([[0.5, 1], [1, 0.6]], (96, 96))
    noisy = PoissonNoise().sample(clean, 0)
    assert verdicts(noisy, clean, mosaic="RGGB") == []
    assert verdicts(noisy, noisy, mosaic="RGGB") == ["Noise is left"]


def test_small_images_are_judged_together():
    noisy = add_noise(np.zeros((50, 20, 20))).reshape(50, -1)
    assert verdicts(noisy, noisy, image_shape=(20, 20)) == ["Noise is left"]


def test_missing_and_replaced_pixels_are_left_out():
    bad = np.random.default_rng(1).random(CLEAN.shape) < 0.03
    spoilt = NOISY + 1000 * bad
    assert verdicts(spoilt, CLEAN, sigma=10)
    assert verdicts(spoilt, CLEAN, sigma=10, outlier_threshold=5) == []
    assert verdicts(np.ma.MaskedArray(spoilt, bad), CLEAN, sigma=10) == []
    assert verdicts(NOISY, np.where(bad, np.inf, NOISY), sigma=10) == ["Noise is left"]


def test_other_libraries(device):
    found = diagnose(device.array(NOISY), device.array(BLURRED), PoissonGaussianNoise(0.1, 90))
    expected = diagnose(NOISY, BLURRED, PoissonGaussianNoise(0.1, 90))
    assert found.removed == pytest.approx(expected.removed, rel=1e-4)


def test_only_a_sample_of_a_lazy_stack_is_computed():
    read = []

    def frame(block_id=None):
        read.append(block_id[0])
        return NOISY[None]

    stack = optional("dask.array").map_blocks(
        frame, chunks=((1,) * 1000, (192,), (192,)), meta=np.empty((0, 0, 0))
    )
    assert diagnose(stack, stack, sigma=10).noise_left == pytest.approx(1)
    assert len(set(read)) == 8


@pytest.mark.parametrize(
    ("image", "denoised", "message"),
    [
        (NOISY, CLEAN[1:], r"expected \(192, 192\), got \(191, 192\)"),
        (NOISY[:8], CLEAN[:8], "8x192 pixels is too small"),
        (NOISY, CLEAN * np.nan, "No pixel"),
    ],
)
def test_refusals(image, denoised, message):
    with pytest.raises(ValueError, match=message):
        diagnose(image, denoised, sigma=10)


def test_repr_and_pickle():
    found = pickle.loads(pickle.dumps(diagnose(NOISY, BLURRED, sigma=10)))
    assert repr(found).startswith(f"Diagnosis: 1 problem found\n  - {found.problems[0]}\n")
    assert f"{found.removed:.2f}" in repr(found)


@pytest.fixture
def pyplot():
    optional("matplotlib").use("agg")
    pyplot = optional("matplotlib.pyplot")
    yield pyplot
    pyplot.close("all")


def test_plot_of_a_perfect_result_follows_the_model(pyplot):
    model = PoissonGaussianNoise(2, 30)
    figure = diagnose(model.sample(CLEAN, 0), CLEAN, model).plot()
    assert [len(axes.images) for axes in figure.axes] == [1, 1, 1, 0, 0]
    for axes in figure.axes[3:]:
        residual, expected = (line.get_ydata() for line in axes.lines)
        np.testing.assert_allclose(residual, expected, rtol=0.2)
    np.testing.assert_allclose(expected, 2 * axes.lines[1].get_xdata() + 30)


def test_plot_of_nothing_to_see(pyplot):
    flat = np.ones((32, 32))
    diagnose(flat, flat, sigma=0).plot().canvas.draw()


def test_plot_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        diagnose(NOISY, CLEAN, sigma=10).plot()
