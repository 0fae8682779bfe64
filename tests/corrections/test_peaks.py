"""What compact peaks get back: under `preserve_peaks`, and by default under the newer presets."""

import numpy as np
import pytest
from conftest import optional
from numpy.testing import assert_allclose
from pictures import add_noise, camera, gain, rms, star_field
from scipy import ndimage

import skridge
from skridge import CorrelatedNoise, NLRidgeDenoiser, PoissonNoise, denoise_nl_ridge
from skridge._corrections import peaks

pytestmark = pytest.mark.filterwarnings("ignore::skridge.DenoisingWarning")

STARS, DISTANCE = star_field(peak=70)
NOISY = add_noise(STARS)
BLURRED = CorrelatedNoise.from_kernel([[0, 1, 0], [1, 7, 1], [0, 1, 0]])
FAST = {"preset": "fast", "preserve_peaks": True}


def kept(result, clean=STARS):
    core = DISTANCE < 2.5
    return np.sum(result[core] - 100, axis=0) / np.sum(clean[core] - 100, axis=0)


def stars_at(snr, width=1.5, sigma=10):
    """Stars without a sky, at this signal-to-noise ratio of a matched filter."""
    return star_field(snr * sigma / (width * np.sqrt(np.pi)), width)[0] - 100


def share(result, noisy, light, background=100):
    """The height of the `light` in the result, over that in the noisy image."""
    return np.nansum((result - background) * light) / np.nansum((noisy - background) * light)


@pytest.mark.parametrize(("preset", "least"), [("fast", 0.8), ("best", 0.85)])
def test_by_default_sharp_stars_of_seven_sigma_keep_their_flux(preset, least):
    assert least < kept(denoise_nl_ridge(NOISY, 10, preset=preset)) < 1.05


def test_by_default_dark_spots_too():
    assert 0.8 < kept(200 - denoise_nl_ridge(200 - NOISY, 10, preset="fast")) < 1.05


def test_by_default_each_colour_keeps_its_share():
    clean = 100 + (STARS - 100)[..., None] * [0.9, 0.7, 0.5]
    assert np.all(kept(denoise_nl_ridge(add_noise(clean), 10, preset="fast"), clean) > 0.8)


@pytest.mark.parametrize("model", [PoissonNoise(), BLURRED])
def test_by_default_under_other_noise(model):
    clean, _ = star_field(peak=100)
    result = denoise_nl_ridge(model.sample(clean, 0), noise_model=model, preset="fast")
    assert 0.8 < kept(result, clean) < 1.05


def test_by_default_with_a_map_and_gaps():
    noisy = np.where((DISTANCE > 3) & (add_noise(0 * STARS, 1, seed=1) > 2), np.nan, NOISY)
    assert 0.8 < kept(denoise_nl_ridge(noisy, np.full(STARS.shape, 10), preset="fast")) < 1.05


def test_a_photograph_loses_nothing_by_default_and_little_on_request(monkeypatch):
    clean = camera(160, 160)
    y = add_noise(clean, 20)
    default, asked = denoise_nl_ridge(y, 20, preset="fast"), denoise_nl_ridge(y, 20, **FAST)
    monkeypatch.setattr(peaks, "restore", lambda *arguments: None)
    without = denoise_nl_ridge(y, 20, preset="fast")
    assert gain(default, without, clean) > -0.005
    assert gain(asked, without, clean) > -0.15


@pytest.mark.parametrize(
    "denoiser",
    [
        NLRidgeDenoiser(),
        NLRidgeDenoiser(preset="draft"),
        NLRidgeDenoiser(preset="fast", constraint="convex"),
        skridge.NLBayesDenoiser(),
        skridge.BM3DDenoiser(),
    ],
    ids=repr,
)
def test_every_denoiser_preserves_faint_stars(denoiser):
    light = stars_at(6)
    y = add_noise(100 + light)
    result = denoiser.set_params(sigma=10, preserve_peaks=True).transform(y)
    assert share(result, y, light) == pytest.approx(1, abs=0.05)
    assert rms(result, 100 + light) < 2.5


@pytest.mark.parametrize("width", [0.7, 1.2, 2.2])
@pytest.mark.parametrize("snr", [7, -7, 20])
def test_height_and_flux_at_any_width_bright_or_dark(width, snr):
    light = stars_at(snr, width)
    y = add_noise(100 + light)
    result = denoise_nl_ridge(y, 10, **FAST)
    assert share(result, y, light) == pytest.approx(1, abs=0.05)
    assert share(result, 100 + light, 3 * width > DISTANCE) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("model", "sky", "height"),
    [
        (PoissonNoise(), 100, 28),
        (PoissonNoise(), 0.05, 2.5),
        (BLURRED, 100, 35),
        (skridge.GaussianNoise(6 + np.indices(STARS.shape)[1] / 32), 100, 28),
        (skridge.RicianNoise(10), 100, 28),
        (skridge.SpeckleNoise(16), 100, 90),
    ],
    ids=["photons", "sparse counts", "correlated", "map", "rician", "speckle"],
)
def test_under_every_kind_of_noise(model, sky, height):
    light = star_field(height, 1.5)[0] - 100
    y = model.sample(sky + light, 0)
    result = denoise_nl_ridge(y, noise_model=model, **FAST)
    assert share(result, y, light, sky) == pytest.approx(1, abs=0.06)
    assert result.min() >= 0
    assert gain(result, y, sky + light) > 6


def test_masked_magnitudes_stay_positive_and_masked():
    inside = np.pad(np.ones((40, 40)), 12)
    y = inside * skridge.RicianNoise(10).sample(stars_at(9)[:64, :64], 0)
    result = denoise_nl_ridge(y, noise_model=skridge.RicianNoise(10), **FAST)
    assert result.min() == 0 and result[:6].max() < 3


def test_on_an_uneven_background_with_gaps():
    light, (rows, columns) = stars_at(7), np.indices(STARS.shape)
    sky = 3 * columns + 40 * np.sin(rows / 15)
    y = np.where(add_noise(0 * sky, 1, seed=1) > 2, np.nan, add_noise(sky + light))
    assert share(denoise_nl_ridge(y, 10, **FAST), y, light, sky) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("count", [3, 8])
def test_a_peak_in_one_of_several_related_channels(count):
    light = stars_at(7)[..., None] * (np.arange(count) == 1)
    sky = 100 + 200.0 * (np.indices(light.shape)[1] % 126 > 18)
    y = add_noise(sky + light)
    result = denoise_nl_ridge(y, 10, channel_axis=-1, **FAST)
    inner = np.s_[:, 24:-4]
    assert share(*(x[inner] for x in (result, y, light, sky))) == pytest.approx(1, abs=0.05)


def test_in_a_mosaic():
    light, sky = stars_at(7), np.tile([[60, 100], [100, 80]], (64, 64))
    y = add_noise(sky + light)
    result = denoise_nl_ridge(y, 10, mosaic="RGGB", **FAST)
    assert share(result, y, light, sky) == pytest.approx(1, abs=0.05)
    assert rms(result, sky + light) < 2.5


@pytest.mark.parametrize("width_in_depth", [0, 1, 2])
def test_a_peak_spans_one_frame_or_several_slices(width_in_depth):
    points = np.zeros((20, 48, 48))
    points[5::9, 8::16, 8::16] = 1
    light = ndimage.gaussian_filter(points, (width_in_depth, 1.3, 1.3))
    light *= 7 * 10 * np.sqrt(points.sum()) / np.linalg.norm(light)
    y = add_noise(100 + light)
    result = denoise_nl_ridge(y, 10, depth_axis=0, **FAST)
    assert share(result, y, light) == pytest.approx(1, abs=0.06)


def test_a_peak_keeps_its_place():
    light = stars_at(12)
    y = add_noise(100 + light)
    result = denoise_nl_ridge(y, 10, preserve_peaks=True)
    labels, count = ndimage.label(DISTANCE < 4)
    down = np.gradient(light, axis=0)  # projecting on it measures a shift
    ours, theirs = (ndimage.sum(x * down, labels, range(1, count + 1)) for x in (result, y))
    assert np.corrcoef(ours, theirs)[0, 1] > 0.95


@pytest.mark.parametrize("model", [skridge.GaussianNoise(1), BLURRED, PoissonNoise()], ids=repr)
def test_noise_alone_leaves_few_false_peaks(model):
    y = model.sample(np.full((400, 400), 2.0), 0)
    plain, asked = (
        denoise_nl_ridge(y, noise_model=model, preset="draft", preserve_peaks=flag)
        for flag in (False, True)
    )
    assert ndimage.label(asked != plain)[1] < 350 * 0.16  # for each megapixel


def test_gaps_under_photon_noise_make_no_peaks():
    y = PoissonNoise().sample(np.full((128, 128), 200.0), 0)
    y[add_noise(0 * y, 1, seed=1) > 1.5] = np.nan
    result = denoise_nl_ridge(y, noise_model="poisson", **FAST)
    assert ndimage.label(abs(result - 200) > 14)[1] < 12


@pytest.mark.parametrize("scale", [1e-160, 1e160])
def test_at_any_scale(scale):
    y = NOISY[:48, :48]
    plain, scaled = (NLRidgeDenoiser(10 * factor, **FAST) for factor in (1, scale))
    assert rms(scaled.transform(y * scale) / scale, plain.transform(y)) < 0.01
    errors = skridge.estimate_error(scaled, y * scale) / scale, skridge.estimate_error(plain, y)
    assert rms(*errors) < 0.1


def test_an_outlier_is_not_given_back():
    y = add_noise(np.full((48, 48), 100.0))
    y[20, 20] = 1000
    assert denoise_nl_ridge(y, 10, outlier_threshold=5, **FAST).max() < 130


@pytest.mark.parametrize("depth_axis", [None, 0])
@pytest.mark.parametrize("preserve_peaks", [False, True])
def test_every_library_and_stacks(device, preserve_peaks, depth_axis):
    stack = np.stack([NOISY[top : top + 24, :36] for top in (0, 18, 36)])
    options = {"preserve_peaks": preserve_peaks, "depth_axis": depth_axis}
    denoiser = NLRidgeDenoiser(10, preset="draft", **options)
    expected = denoiser.transform(stack if depth_axis == 0 else list(stack))
    assert rms(device.run(denoiser, stack), np.stack(expected)) < 0.1


@pytest.mark.parametrize("clean", [STARS, camera(128, 128)], ids=["stars", "photograph"])
def test_a_device_has_room_for_every_peak(clean):
    torch, y = optional("torch"), add_noise(clean)[None, None] / 10
    results = []
    for wrap in np.array, torch.tensor:
        x = wrap(ndimage.gaussian_filter(y, 1.5))
        found = peaks.significant(wrap(y), x, peaks.Noise(np.ones((1, 1))))
        peaks.restore(wrap(y)[..., None], x[..., None], found, [0])
        results.append(np.asarray(x))
    assert_allclose(*results)


@pytest.mark.parametrize("preserve_peaks", [False, True])
def test_chunks(preserve_peaks):
    y = add_noise(100 + np.tile(stars_at(8, 1), 3)[:48])
    lazy = optional("dask.array").from_array(y, chunks=128)
    denoiser = NLRidgeDenoiser(10, preset="fast", preserve_peaks=preserve_peaks)
    assert rms(np.asarray(denoiser.transform(lazy)), denoiser.transform(y)) < 0.1


def spikes():
    points = np.zeros((24, 48, 48))
    points[3::6, 12::24, 12::24] = 1
    return add_noise(100 + 330 * ndimage.gaussian_filter(points, (0, 1.5, 1.5)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (add_noise(100 + stars_at(7)), {}, "sources"),
        (add_noise(100 + stars_at(6, 1.2)), {"outlier_threshold": 5}, "(stars|sources)"),
        (spikes(), {"depth_axis": 0, "preset": "fast"}, "spikes"),
    ],
)
def test_flattening_draws_a_warning_that_the_keyword_ends(image, options, words):
    with pytest.warns(skridge.DenoisingWarning, match=f"{words}.*preserve_peaks=True"):
        denoise_nl_ridge(image, 10, **options)
    denoise_nl_ridge(image, 10, preserve_peaks=True, **options)


@pytest.mark.filterwarnings("error")
def test_removed_hot_pixels_are_not_flattened_peaks():
    y = add_noise(np.full((96, 96), 100.0))
    y[5::11, 5::11] += 300
    assert denoise_nl_ridge(y, 10, outlier_threshold=5, preset="fast").max() < 130


@pytest.mark.filterwarnings("error")
def test_a_still_video_of_fine_texture_draws_no_warning():
    texture = 3 * ndimage.gaussian_filter(add_noise(np.zeros((112, 112)), 40, seed=1), 0.8)
    video = add_noise(np.stack([texture] * 20))
    assert rms(denoise_nl_ridge(video, 10, preset="fast", depth_axis=0), texture) < 4
