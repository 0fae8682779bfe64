"""What the presets add to the paper: refinement, gaps, the spatial penalty and repetition."""

import naive
import numpy as np
import pytest
from pictures import add_noise, camera, gain, rms
from skimage import data

from skridge import NLRidgeDenoiser, denoise_nl_ridge
from skridge._method.passes import NoiseSchedule
from skridge._presets import recipes, repetition
from skridge._presets.tables import Recipe

ROWS, COLUMNS = np.indices((128, 128))
WINDOWS = 60.0 + 90 * ((ROWS % 19 < 11) & ((COLUMNS + ROWS // 19 * 3) % 17 < 8)) + COLUMNS / 4


def test_refinement_is_its_equations(backend, monkeypatch):
    noise_schedule = NoiseSchedule(first_share=0.9, feedback=0, damping=0.1, extrapolation=0.3)
    options = {
        "filters": "rrb",
        "noise_schedule": noise_schedule,
        "spatial_penalty": (0.1, 0.3),
        "n_iter": 2,
    }
    recipe = Recipe((7, 5, 3), (12, 14, 10), (9,), (6, 5, 6), **options)
    monkeypatch.setattr(recipes, "recipe", lambda *_: recipe)
    monkeypatch.setattr(recipes, "_GRID_STEPS", (0, 0, 0))
    y = add_noise(camera(30, 37) / 15, 1)
    passes = [
        (naive.ridge("affine", 0.25), (7, 7), 12, 4, 6, 2, 0.1),
        (naive.ridge("affine"), (5, 5), 14, 4, 5, 2, 0.3),
        (naive.bayes(0, weighted=True), (3, 3), 10, 4, 6, 2, 0.3, True),
    ]
    assert rms(backend.run(NLRidgeDenoiser(1), y), naive.refine(y, passes, 0.9, 0.1, 0.3)) < 0.003


@pytest.mark.parametrize("sigma", [10, 25, 50])
def test_repetition_is_told_from_texture_and_from_noise(sigma):
    pictures = WINDOWS, data.grass()[:128, :128], camera(128, 128), 0 * WINDOWS
    found = [repetition.measure(add_noise(x * 1.0, sigma) / sigma) > 0.1 for x in pictures]
    assert found == [True, False, False, False]


def test_fast_keeps_up_with_the_default_on_a_building():
    y = add_noise(WINDOWS, 25)
    assert gain(denoise_nl_ridge(y, 25, preset="fast"), denoise_nl_ridge(y, 25), WINDOWS) > -0.1


@pytest.mark.parametrize("options", [{"constraint": "convex"}, {"n_iter": 2}, {"stride": 9}])
def test_only_a_preset_as_it_was_tuned_leaves_gaps(options):
    def has_gaps(denoiser):
        recipe = recipes.recipe("draft", "2-D", False, 25)
        passes = recipes.schedule(denoiser._settings(), (1, 99, 99), recipe)
        return any(this.search.stride[1] > this.search.patch[1] for this in passes)

    assert has_gaps(NLRidgeDenoiser(preset="draft"))
    assert not has_gaps(NLRidgeDenoiser(preset="draft", **options))
