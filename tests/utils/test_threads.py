"""Threads, fork, progress and Ctrl-C."""

import contextlib
import multiprocessing
import os
import re
import signal
import threading
import time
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
    denoise_nl_ridge,
)
from skridge._method.ridge import RidgeFilter
from skridge._utils import threads

Y = add_noise(camera(160, 160), 25)


@pytest.mark.parametrize(
    "denoiser", [NLRidgeDenoiser(25), NLRidgeDenoiser(25, preset="fast"), BM3DDenoiser(25)]
)
def test_threads_do_not_change_a_bit(both_kernels, denoiser):
    one = denoiser.set_params(n_threads=1).transform(Y)
    assert_array_equal(denoiser.set_params(n_threads=3).transform(Y), one)


def test_callers_share_the_cores_and_restore_blas(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 4)
    before, barrier, seen = threadpool_info(), threading.Barrier(4), []
    in_order = threads.in_order

    @contextlib.contextmanager
    def together(function, tasks, n_threads):
        barrier.wait(60)
        seen.append(n_threads)
        with in_order(function, tasks, n_threads) as results:
            yield results
        barrier.wait(60)

    expected = denoise_nl_ridge(Y, 25)
    monkeypatch.setattr(threads, "in_order", together)
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(denoise_nl_ridge, [Y] * 4, [25] * 4):
            assert_array_equal(result, expected)
    assert seen[4:] == [1] * 4
    assert threadpool_info() == before


def test_results_come_in_order_and_each_task_runs_once():
    ran = []

    def task(index):
        time.sleep(index * 7 % 5 / 1000)
        ran.append(index)
        return index

    with threads.in_order(task, range(50), 3) as results:
        assert list(results) == list(range(50))
    assert sorted(ran) == list(range(50))


def test_blas_is_held_to_one_thread():
    class Spy(AffineCombination):
        def weights(self, Q, D):
            assert {
                pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
            } == {1}
            return super().weights(Q, D)

    assert np.isfinite(denoise_nl_ridge(Y[:16, :16], 25, constraint=Spy())).all()


def test_any_thread_may_be_the_first_to_limit_blas_or_the_last_to_restore_it():
    def blas():
        return {pool["num_threads"] for pool in threads._blas().info()}

    before, own, other = blas(), threads.sharing_cores(), threads.sharing_cores()
    with threads.sharing_cores():
        pass
    with ThreadPoolExecutor(1) as pool:
        pool.submit(other.__enter__).result()
        assert pool.submit(blas).result() == {1}
        with own:
            pool.submit(other.__exit__, None, None, None).result()
            assert blas() == {1}
        assert blas() == before


@pytest.mark.parametrize(("value", "cores"), [("1", 1), ("3,2", 3), ("99", 8), ("", 8), ("0", 8)])
def test_omp_num_threads_is_honoured(monkeypatch, value, cores):
    monkeypatch.setattr(threads, "_cores", lambda *_: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", value)
    assert threads.usable_cores() == cores


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_after_fork():
    expected = denoise_nl_ridge(Y, 25, n_threads=2)
    with threads._callers.lock, multiprocessing.get_context("fork").Pool(1) as pool:
        result = pool.apply_async(denoise_nl_ridge, (Y, 25), {"n_threads": 2}).get(120)
    assert_array_equal(result, expected)


@pytest.fixture
def interruptible():
    """A shell starts a background job with SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("n_threads", [1, 2])
def test_ctrl_c_abandons_the_remaining_tiles(interruptible, monkeypatch, n_threads):
    calls, original = [], RidgeFilter.accumulate

    def interrupt(*arguments):
        calls.append(None)
        if len(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return original(*arguments)

    monkeypatch.setattr(RidgeFilter, "accumulate", interrupt)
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
    NLRidgeDenoiser(25, preset="fast")._run(images, reported.append)
    assert len(reported) > 6 and reported == sorted(reported)
    assert reported[-2] == pytest.approx(1)  # the last call only makes up for rounding


def test_progress_can_cancel_a_run():
    def cancel(share):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        NLRidgeDenoiser(25, n_threads=2)._run(Y, cancel)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("skridge")]
