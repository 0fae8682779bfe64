"""Dask arrays: lazy, seamless, and on a real cluster of two processes."""

import os
import signal

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster, as_completed, futures_of
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, gain, rms
from skimage import data
from sklearn.model_selection import GridSearchCV

from skridge import (
    BM3DDenoiser,
    NLBayesDenoiser,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    estimate_noise,
)
from skridge._utils import threads

CLEAN = data.camera()[50:350, 100:430].astype(np.float32)
Y = add_noise(CLEAN, 15).astype(np.float32)
SMALL = {"window_size": 11, "group_size": (12, 24)}  # so that the margins are far from the whole


def lazily(denoiser, image, chunks):
    lazy = da.from_array(image, chunks, asarray=False)
    result = denoiser.transform(lazy)
    assert (result.shape, result.chunks) == (lazy.shape, lazy.chunks)
    computed = result.compute()
    assert computed.dtype == result.dtype
    return computed


@pytest.mark.parametrize(
    ("denoiser", "chunks"),
    [
        (NLRidgeDenoiser(15), (150, 111)),
        (NLRidgeDenoiser(15, **SMALL), ((3, 101, 57, 139), (13,) * 25 + (5,))),
        (NLRidgeDenoiser(15, constraint="linear", **SMALL), -1),
        (NLRidgeDenoiser(**SMALL), 101),
        (NLBayesDenoiser(15, window_size=17), 101),
        (BM3DDenoiser(noise_model=PoissonGaussianNoise(1, 100), **SMALL), 101),
    ],
)
def test_no_seams(denoiser, chunks):
    difference = lazily(denoiser, Y, chunks) - denoiser.transform(Y)
    worst_line = max(np.sqrt(np.mean(difference**2, axis=axis)).max() for axis in (0, 1))
    assert worst_line < 0.01 * 15


@pytest.mark.parametrize("preset", ["draft", "fast", "best"])
def test_chained_presets_lose_nothing_to_a_shorter_overlap(preset):
    denoiser = NLRidgeDenoiser(15, preset=preset)
    assert abs(gain(lazily(denoiser, Y, (150, 165)), denoiser.transform(Y), CLEAN)) < 0.01


def test_chunks_along_stacks_and_channels():
    image = add_noise(data.astronaut()[:120, 150:280], 15)
    stack = np.moveaxis(np.stack([image, image[::-1] / 2, image + 9]), -1, 1).astype(np.int16)
    denoiser = NLRidgeDenoiser(15, channel_axis=1, **SMALL)
    assert rms(lazily(denoiser, stack, (2, 1, 50, 70)), denoiser.transform(stack)) < 0.02


def test_flattened_rows_and_masks():
    rows = Y[:40, :64]
    denoiser = NLRidgeDenoiser(15, image_shape=(8, 8))
    assert_allclose(
        denoiser.transform(da.from_array(rows, (7, 20))), denoiser.transform(rows), atol=0.01
    )
    masked, denoiser = np.ma.masked_greater(Y, 240), NLRidgeDenoiser(15, **SMALL)
    result = lazily(denoiser, masked, 160)
    assert_array_equal(result.mask, masked.mask)
    assert rms(result.compressed(), denoiser.transform(masked).compressed()) < 0.02


@pytest.mark.parametrize("lazy_map", [False, True])
def test_noise_maps(lazy_map):
    sigma = np.linspace(5, 30, CLEAN.shape[1]) * np.ones((CLEAN.shape[0], 1))
    y = add_noise(CLEAN, sigma)
    expected = NLRidgeDenoiser(sigma, **SMALL).transform(y)
    denoiser = NLRidgeDenoiser(da.from_array(sigma, 77) if lazy_map else sigma, **SMALL)
    assert rms(lazily(denoiser, y, 120), expected) < 0.02
    assert_array_equal(denoiser.transform(y), expected)


def test_only_a_bounded_sample_is_read():
    read = []

    def source(block_id=None):
        read.append(block_id)
        return add_noise(CLEAN[:256, :256], 15, block_id)

    def huge(*stack):
        chunks = *((1,) * n for n in stack), (256,) * 60, (256,) * 60
        return da.map_blocks(source, chunks=chunks, meta=np.empty((0,) * len(chunks)))

    denoiser = NLRidgeDenoiser(preset="fast")
    denoiser.transform(huge(2))
    assert not read
    result = denoiser.transform(huge())
    assert 0 < len(read) <= 256
    read.clear()
    assert gain(result[:256, :256].compute(), source((0, 0)), CLEAN[:256, :256]) > 5
    assert len(read) < 10


def test_the_sample_is_the_one_used_in_memory():
    y = np.tile(Y, (3, 2))
    lazy = da.from_array(y, 200)
    assert estimate_noise(lazy) == estimate_noise(y) == NLRidgeDenoiser().fit(lazy).noise_model_


def test_each_chunk_takes_one_thread(monkeypatch):
    seen, in_order = set(), threads.in_order
    monkeypatch.setattr(threads, "in_order", lambda *a: seen.add(a[-1]) or in_order(*a))
    lazily(NLRidgeDenoiser(15, **SMALL), Y, 160)
    assert seen == {1}


def test_different_settings_do_not_share_results():
    lazy = da.from_array(Y[:60, :60], 30)
    weak, strong = dask.compute(*(NLRidgeDenoiser(sigma).transform(lazy) for sigma in (5, 15)))
    assert rms(weak, strong) > 5


@pytest.mark.gpu
@pytest.mark.parametrize("device", ["cupy"], indirect=True)
def test_cupy_chunks_stay_on_their_device(device):
    denoiser, y = NLRidgeDenoiser(15, **SMALL), device.array(Y)
    result = lazily(denoiser, y, 160)
    assert type(result) is type(y)
    assert rms(device.host(result), denoiser.transform(Y)) < 0.15


def zarr_to_zarr(folder):
    denoiser = NLRidgeDenoiser(15, **SMALL)
    da.from_array(Y, 100).to_zarr(folder / "source")
    denoiser.transform(da.from_zarr(folder / "source")).to_zarr(folder / "target")
    return rms(da.from_zarr(folder / "target").compute(), denoiser.transform(Y))


def test_zarr_on_local_threads(tmp_path):
    assert zarr_to_zarr(tmp_path) < 0.02


@pytest.mark.skipif(os.name != "posix", reason="kills a worker by signal")
def test_on_a_cluster(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        assert zarr_to_zarr(tmp_path) < 0.02

        search = GridSearchCV(NLRidgeDenoiser(15), {"n_iter": [0, 1]}, cv=2, error_score="raise")
        images = [Y[:60, :60], Y[60:120, :70]], [CLEAN[:60, :60], CLEAN[60:120, :70]]
        local = search.fit(*images).cv_results_["mean_test_score"]
        with joblib.parallel_config(backend="dask"):
            assert_allclose(
                search.set_params(n_jobs=2).fit(*images).cv_results_["mean_test_score"], local
            )

        y, denoiser = np.tile(Y, (2, 1)), NLRidgeDenoiser(15)
        victim = next(iter(client.run(os.getpid).values()))
        running = denoiser.transform(da.from_array(y, 100)).persist()
        next(as_completed(futures_of(running)))
        assert not all(future.done() for future in futures_of(running))
        os.kill(victim, signal.SIGKILL)
        assert rms(running.compute(), denoiser.transform(y)) < 0.02
