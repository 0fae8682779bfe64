"""Threads, fork, progress and Ctrl-C."""

import multiprocessing
import os
import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pictures import add_noise, astronaut, camera
from threadpoolctl import threadpool_info

from skridge import (
    AffineCombination,
    BM3DDenoiser,
    NLRidgeDenoiser,
    _threads,
    denoise_nl_ridge,
)
from skridge._pass import Passes

Y = add_noise(camera(160, 160), 25)


@pytest.mark.parametrize(
    "denoiser", [NLRidgeDenoiser(25), NLRidgeDenoiser(25, preset="fast"), BM3DDenoiser(25)]
)
def test_threads_do_not_change_a_bit(both_kernels, denoiser):
    one = denoiser.set_params(n_threads=1).transform(Y)
    assert_array_equal(denoiser.set_params(n_threads=3).transform(Y), one)


def test_callers_share_the_cores_and_restore_blas(monkeypatch):
    monkeypatch.setattr(_threads, "usable_cores", lambda: 4)
    before, barrier, seen = threadpool_info(), threading.Barrier(4), []
    for_each = _threads.for_each

    def together(function, tasks, collect, n_threads):
        barrier.wait(60)
        seen.append(n_threads)
        for_each(function, tasks, collect, n_threads)
        barrier.wait(60)

    expected = denoise_nl_ridge(Y, 25)
    monkeypatch.setattr(_threads, "for_each", together)
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(denoise_nl_ridge, [Y] * 4, [25] * 4):
            assert_array_equal(result, expected)
    assert seen[4:] == [1] * 4
    assert threadpool_info() == before


def test_blas_is_held_to_one_thread():
    class Spy(AffineCombination):
        def weights(self, Q, D):
            assert {
                pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
            } == {1}
            return super().weights(Q, D)

    assert np.isfinite(denoise_nl_ridge(Y[:16, :16], 25, constraint=Spy())).all()


@pytest.mark.parametrize(("value", "cores"), [("1", 1), ("3,2", 3), ("99", 8), ("", 8), ("0", 8)])
def test_omp_num_threads_is_honoured(monkeypatch, value, cores):
    monkeypatch.setattr("joblib.cpu_count", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", value)
    assert _threads.usable_cores() == cores


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_after_fork():
    expected = denoise_nl_ridge(Y, 25, n_threads=2)
    with _threads._callers.lock, multiprocessing.get_context("fork").Pool(1) as pool:
        result = pool.apply_async(denoise_nl_ridge, (Y, 25), {"n_threads": 2}).get(120)
    assert_array_equal(result, expected)


@pytest.mark.parametrize("n_threads", [1, 2])
def test_ctrl_c_abandons_the_remaining_tiles(monkeypatch, n_threads):
    calls, original = [], Passes._filter

    def interrupt(*arguments):
        calls.append(None)
        if len(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return original(*arguments)

    monkeypatch.setattr(Passes, "_filter", interrupt)
    with pytest.raises(KeyboardInterrupt):
        denoise_nl_ridge(np.tile(Y, (10, 10)), 25, n_threads=n_threads)
    assert len(calls) < 20
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("skridge")]


def test_one_bar_covers_all_passes_and_images(capsys, monkeypatch):
    images = [Y, add_noise(astronaut(), 25)]
    denoise_nl_ridge(images, 25)
    assert capsys.readouterr().err == ""
    denoise_nl_ridge(images, 25, verbose=True)
    shares = [int(share) for share in re.findall(r"(\d+)%", capsys.readouterr().err)]
    assert shares == sorted(shares) and (shares[0], shares[-1]) == (0, 100)

    reported = []
    denoiser = NLRidgeDenoiser(25, preset="fast")
    job = denoiser._job()._replace(advance=reported.append)
    for stack in denoiser._read(images).stacks:
        job.transform(stack)
    assert sum(reported) == pytest.approx(sum(image.size for image in images))
