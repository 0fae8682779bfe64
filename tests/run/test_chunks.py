"""A very large image goes through in chunks."""

from threading import active_count, get_ident

import numpy as np
import pytest
from pictures import add_noise, gain, rms
from skimage import data

from skridge import CorrelatedNoise, NLRidgeDenoiser
from skridge._run import chunks, planes

CLEAN = data.camera()[100:292, 200:328].astype(float)
NOISY = add_noise(CLEAN).astype(np.float32)
CASES = {
    "default": {"sigma": 10},
    "a map": {"sigma": np.add.outer(np.linspace(4, 6, 192), np.linspace(4, 6, 128))},
    "grain": {"noise_model": CorrelatedNoise(10, [[0.1, 1, 0.1]]), "preset": "fast"},
    "mosaic": {"mosaic": "X-Trans", "sigma": [10, 9, 10], "preset": "fast"},
}


@pytest.fixture
def small_chunks(monkeypatch):
    """Call it to have `NOISY` cut into 3 x 2 chunks. It returns the shapes that are denoised."""

    def start():
        shapes, denoise = [], planes.denoise
        for name, value in ("_LEAST_SIDE", 64), ("_LEAST_SIDE_ON_GPU", 64), ("_LEAST_HALOS", 0):
            monkeypatch.setattr(chunks, name, value)
        monkeypatch.setattr(
            planes, "denoise", lambda x, *rest: shapes.append(x.shape) or denoise(x, *rest)
        )
        return shapes

    return start


@pytest.mark.parametrize("case", CASES)
def test_chunks_join_without_seams(case, small_chunks):
    denoiser, shares = NLRidgeDenoiser(n_threads=2, **CASES[case]), []
    whole, shapes = denoiser.transform(NOISY), small_chunks()
    in_chunks = denoiser._run(NOISY, lambda x: shares.append((x, get_ident()))).denoised
    assert len(shapes) == 6 and min(shape[2] for shape in shapes) < 192
    lines = *(in_chunks - whole), *(in_chunks - whole).T
    assert max(map(rms, lines)) < (0.01 if case == "default" else 0.3)
    assert abs(gain(in_chunks, whole, CLEAN)) < 0.01
    shares, callers = zip(*shares, strict=True)
    assert list(shares) == sorted(shares) and shares[-2] == pytest.approx(1, abs=0.02)
    assert set(callers) == {get_ident()}


def test_masked_integers_give_the_same_bits_on_any_number_of_threads(small_chunks):
    image = np.ma.masked_array(NOISY.clip(0, 255).astype(np.uint8), np.eye(192, 128))
    whole, _ = NLRidgeDenoiser(10, preset="draft").transform(image), small_chunks()
    one, three = (NLRidgeDenoiser(10, preset="draft", n_threads=n).transform(image) for n in (1, 3))
    assert one.dtype == np.float32 and rms(one, whole) < 0.05
    np.testing.assert_array_equal(one.mask, image.mask)
    np.testing.assert_array_equal(one.data, three.data)


def test_on_other_devices(device, small_chunks):
    denoiser = NLRidgeDenoiser(10, preset="draft")
    whole, shapes = denoiser.transform(NOISY[:128, :64]), small_chunks()
    assert rms(device.run(denoiser, NOISY[:128, :64]), whole) < 0.05 and len(shapes) == 2


def test_progress_cancels_the_chunks_under_way(small_chunks):
    def cancel(share):
        raise KeyboardInterrupt

    before, shapes = active_count(), small_chunks()
    with pytest.raises(KeyboardInterrupt):
        NLRidgeDenoiser(10, preset="best", n_threads=2)._run(NOISY, cancel)
    assert len(shapes) < 6 and active_count() <= before
