"""A very large image goes through in strips."""

import numpy as np
import pytest
from pictures import add_noise, gain, rms
from skimage import data

from skridge import CorrelatedNoise, NLRidgeDenoiser
from skridge._run import planes, strips

CLEAN = data.camera()[:, 200:248].astype(float)
NOISY = add_noise(CLEAN).astype(np.float32)
CASES = {
    "default": {"sigma": 10},
    "a map": {"sigma": np.linspace(8, 12, 512)[:, None] * np.ones(48)},
    "grain": {"noise_model": CorrelatedNoise(10, [[0.1, 1, 0.1]]), "preset": "fast"},
    "mosaic": {"mosaic": "X-Trans", "sigma": [10, 9, 10], "preset": "fast"},
}


@pytest.mark.parametrize("case", CASES)
def test_strips_join_without_seams(case, monkeypatch):
    denoiser, heights, shares = NLRidgeDenoiser(**CASES[case]), [], []
    whole, denoise = denoiser.transform(NOISY), planes.denoise
    for name, value in ("_LARGEST_SLICE", 0), ("_STRIP_PIXELS", 9000), ("_LEAST_HALOS", 1):
        monkeypatch.setattr(strips, name, value)
    monkeypatch.setattr(
        planes, "denoise", lambda x, *rest: heights.append(x.shape[2]) or denoise(x, *rest)
    )
    in_strips = denoiser._run(NOISY, shares.append).denoised
    assert len(heights) == 3 and max(heights) < 512
    assert max(map(rms, in_strips - whole)) < (0.01 if case == "default" else 0.3)
    assert abs(gain(in_strips, whole, CLEAN)) < 0.01
    assert shares == sorted(shares) and shares[-2] == pytest.approx(1, abs=0.02)
