"""Several GPUs, on array-api-strict's devices made to behave as CuPy's GPUs do."""

import contextlib
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor

import array_api_strict as xp
import dask.array as da
import numpy as np
import pytest
from pictures import add_noise, astronaut, camera, rms

import skridge
from skridge import NLRidgeDenoiser
from skridge._run import lazy, planes
from skridge._utils import arrays

GPUS = xp.Device("device1"), xp.Device("device2")
CLEAN = np.stack([camera(32, 32), camera(32, 32).T]).astype(np.float32)
NOISY = add_noise(CLEAN).astype(np.float32)


class Gpus:
    """CuPy computes on the current GPU, wherever the operands are. Here that is an error."""

    def __init__(self, monkeypatch):
        self.current = None
        array = type(xp.asarray(0))
        new = array._new

        def checked(values, /, device):
            is_view = getattr(values, "base", None) is not None
            assert device not in GPUS or device == self.current or is_view, "on the wrong GPU"
            return new(values, device=device)

        monkeypatch.setattr(array, "_new", staticmethod(checked))
        monkeypatch.setattr(arrays, "on_device_of", lambda x: self.use(getattr(x, "device", None)))

    @contextlib.contextmanager
    def use(self, gpu):
        before, self.current = self.current, gpu if isinstance(gpu, xp.Device) else self.current
        try:
            yield
        finally:
            self.current = before

    def put(self, values, gpu=GPUS[0]):
        with self.use(gpu):
            return xp.asarray(np.array(values), device=gpu)


@pytest.fixture
def gpus(monkeypatch):
    return Gpus(monkeypatch)


def test_the_simulation_notices(gpus):
    with pytest.raises(AssertionError, match="wrong GPU"):
        gpus.put(NOISY) + 1


def test_each_image_is_denoised_on_its_own_gpu(gpus):
    images = [gpus.put(NOISY.astype(np.int16), gpu) for gpu in GPUS]
    sigma_map = gpus.put(np.full((32, 32), 10, np.float32))
    for sigma in None, 10, sigma_map:
        results = NLRidgeDenoiser(sigma).fit_transform(images)
        assert tuple(result.device for result in results) == GPUS


def volume():
    return add_noise(np.stack([camera(24 + i, 24)[i:] for i in range(5)]))


def cube():
    return add_noise(camera(24, 24)[..., None] * np.linspace(0.3, 1, 8))


def spoilt():
    image = NOISY[0].copy()
    image[5, 5], image[20, 9] = np.nan, 5000
    return image


def stars():
    image = np.zeros((32, 32))
    image[5::11, 5::11] = 70
    return add_noise(image)


def mosaic():
    return add_noise(camera(48, 48) * np.tile([[0.5, 1], [1, 0.6]], (24, 24)))


GRAIN = skridge.CorrelatedNoise.from_kernel([[5, 7], [3, 4]])
SPECKLE, COUNTS = skridge.SpeckleNoise(2), skridge.PoissonNoise()
GAIN = np.random.default_rng(0).normal(2, 0.1, (32, 32))
SENSOR = skridge.CameraNoise(GAIN, GAIN.T, 9)
CUBE = {"sigma": 10, "channel_axis": -1}
FEATURES = {
    "depth": (volume, {"depth_axis": 0}),
    "depth, refined": (volume, {"sigma": 10, "depth_axis": 0, "preset": "fast"}),
    "depth, a map": (volume, {"sigma": np.linspace(8, 12, 5)[:, None, None], "depth_axis": 0}),
    "many channels": (cube, CUBE),
    "outliers": (spoilt, {"sigma": 10, "outlier_threshold": 5}),
    "strength": (spoilt, {"sigma": 10, "strength": 2}),
    "faint sources": (stars, {"sigma": 10, "preset": "best"}),
    "mosaic": (mosaic, {"mosaic": "RGGB"}),
    "mosaic, refined": (mosaic, {"sigma": 10, "mosaic": "RGGB", "preset": "fast"}),
    "grain": (lambda: GRAIN.sample(CLEAN[0], 0), {"noise_model": GRAIN}),
    "colour grain": (lambda: GRAIN.sample(astronaut(32, 32), 0), {"noise_model": "correlated"}),
    "many channels, gaps": (lambda: np.where(cube() % 9 < 0.3, np.nan, cube()), CUBE),
    "rician": (lambda: np.abs(NOISY[0]), {"noise_model": skridge.RicianNoise(10)}),
    "speckle": (lambda: SPECKLE.sample(CLEAN[0], 0).round(), {"noise_model": SPECKLE}),
    "local": (lambda: add_noise(camera(), np.linspace(3, 20, 96)), {"noise_model": "local"}),
    "sparse counts": (lambda: COUNTS.sample(CLEAN[0] / 2000, 0), {"noise_model": COUNTS}),
    "camera": (lambda: SENSOR.sample(CLEAN[0], 0), {"noise_model": SENSOR}),
    "rician map": (lambda: np.abs(NOISY[0]), {"noise_model": skridge.RicianNoise(5 * GAIN)}),
    "no-data values": (lambda: np.where(NOISY[0] % 9 < 0.3, -9999, NOISY[0]), {"sigma": 10}),
    "stripes": (spoilt, {"noise_model": skridge.CorrelatedNoise(10, stripes=(0.5, 0))}),
}


@pytest.fixture
def read_back(monkeypatch):
    """The names of the functions that fetch a value from a device during the passes."""
    readers, array = [], type(xp.asarray(0))

    def watched(method):
        def watcher(*args, **kwargs):
            callers = [frame.f_code.co_name for frame, _ in traceback.walk_stack(sys._getframe())]
            # Only this library's scatter-add goes through the host.
            if "find_residual" in callers and "scatter_add" not in callers:
                readers.append(callers[1:4])
            return method(*args, **kwargs)

        return watcher

    for name in "__bool__", "__float__", "__int__", "__index__", "__dlpack__":
        monkeypatch.setattr(array, name, watched(getattr(array, name)))
    return readers


def test_reading_back_is_noticed(gpus, read_back):
    class Peeking(skridge.NoiseModel):
        def variance(self, signal):
            return 100 + 0 * float(xp.max(signal))

    NLRidgeDenoiser(noise_model=Peeking(), preset="fast").transform(gpus.put(NOISY[0]))
    assert read_back


@pytest.mark.filterwarnings("ignore::skridge.DenoisingWarning")
@pytest.mark.parametrize("gpu", [GPUS[0], xp.Device("no_float64")], ids=["gpu", "no_float64"])
@pytest.mark.parametrize("feature", FEATURES)
def test_every_feature_runs_there_without_waiting(gpus, read_back, feature, gpu):
    make, keywords = FEATURES[feature]
    y, denoiser = make().astype(np.float32), NLRidgeDenoiser(**keywords)
    result, expected = denoiser.transform(gpus.put(y, gpu)), denoiser.transform(y)
    assert result.device == gpu and read_back == []
    known = np.isfinite(y)
    assert rms(arrays.to_host(result)[known], expected[known]) < 0.02 * rms((y - expected)[known])


def test_the_result_is_checked_and_diagnosed_there(gpus):
    noisy = add_noise(camera(), 20).astype(np.float32)
    with pytest.warns(skridge.DenoisingWarning):
        result = NLRidgeDenoiser(3).transform(gpus.put(noisy))
    on_gpu = skridge.diagnose(gpus.put(noisy), result)
    assert on_gpu.problems == skridge.diagnose(noisy, arrays.to_host(result)).problems != []


def test_flattened_colour_images(gpus):
    rows = gpus.put(add_noise(np.moveaxis(astronaut(16, 16), 2, 0)).reshape(1, -1))
    denoiser = NLRidgeDenoiser(10, channel_axis=0, image_shape=(3, 16, 16))
    assert denoiser.transform(rows).device == GPUS[0]


def test_scores(gpus):
    denoiser, noisy = NLRidgeDenoiser(10), gpus.put(NOISY)
    on_another = denoiser.score(noisy, gpus.put(CLEAN.astype(np.uint8), GPUS[1]))
    assert on_another == pytest.approx(denoiser.score(NOISY, CLEAN), abs=0.02)
    assert denoiser.score(noisy) == pytest.approx(denoiser.score(NOISY), abs=0.1)


@pytest.mark.parametrize(
    "model",
    [skridge.GaussianNoise(5), skridge.PoissonGaussianNoise(2, 3), GRAIN],
    ids=lambda model: type(model).__name__,
)
def test_sampling(gpus, model):
    assert model.sample(gpus.put(CLEAN.astype(np.uint8)), 0).device == GPUS[0]


@pytest.mark.parametrize(("used", "together"), [(GPUS, True), (GPUS[:1] * 2, False)])
def test_chunks_take_turns_on_a_gpu_but_not_across_gpus(monkeypatch, used, together):
    plans = np.empty((), object)
    (plans[()],) = NLRidgeDenoiser(10)._run(NOISY[0]).plans
    settings = NLRidgeDenoiser(10)._settings()
    meeting, met = threading.Barrier(2), []

    def meet(batch, *arguments):
        with contextlib.suppress(threading.BrokenBarrierError):
            met.append(meeting.wait(60 if together else 0.3))
        return batch

    def chunk(gpu):
        images = xp.asarray(NOISY[:1, :, :, None], device=gpu)
        spans = [np.array([[0, 0, side, 0]]) for side in images.shape[:3]]
        return lazy._denoise_chunk(
            images, plans, np.array(False), *spans, names=[], settings=settings
        )

    monkeypatch.setattr(planes, "denoise", meet)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(chunk, used))
    assert bool(met) == together


def test_only_the_workers_need_a_gpu(monkeypatch):
    def no_gpu():
        raise RuntimeError("no CUDA device")

    monkeypatch.setattr(arrays, "require_cupy", no_gpu)
    result = NLRidgeDenoiser(10, backend="cupy").transform(da.from_array(NOISY, (1, -1, -1)))
    with pytest.raises(RuntimeError, match="no CUDA device"):
        result.compute()
