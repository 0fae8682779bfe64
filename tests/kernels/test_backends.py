"""The portable kernels on every array library, and every check of CuPy that needs no GPU."""

import ast
import functools
import inspect
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from array_api_compat import device as device_of
from conftest import optional
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, astronaut, camera, checkerboard, gain, rms

import skridge
from skridge import (
    BM3DDenoiser,
    GaussianNoise,
    NLBayesDenoiser,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    _kernels,
    estimate_noise,
)
from skridge._method.passes import Runner
from skridge._method.steps import find_residual
from skridge._presets import recipes
from skridge._utils import arrays

SOURCES = {p: ast.parse(p.read_text("utf-8")) for p in Path(skridge.__file__).parent.rglob("*.py")}
PHOTONS = PoissonGaussianNoise(2, 50)
DENOISERS = [
    *(NLRidgeDenoiser(constraint=c) for c in ("linear", "affine", "conical", "convex")),
    NLRidgeDenoiser(preset="fast"),
    NLRidgeDenoiser(preset="best"),
    NLBayesDenoiser(),
    BM3DDenoiser(),
]


@pytest.mark.parametrize("denoiser", DENOISERS, ids=repr)
@pytest.mark.parametrize(
    ("clean", "model"),
    [(camera(44, 40), GaussianNoise(15)), (astronaut(30, 32), PHOTONS)],
    ids=["grey", "colour"],
)
def test_agreement_with_the_compiled_kernels(device, denoiser, clean, model, monkeypatch):
    y = model.sample(clean, 0).astype(np.float32)
    x = device.array(y)
    result = denoiser.set_params(noise_model=model).transform(x)
    assert (type(result), result.dtype, device_of(result)) == (type(x), x.dtype, device_of(x))
    assert_array_equal(device.host(x), y)
    monkeypatch.delenv("SKRIDGE_KERNELS", raising=False)
    compiled = denoiser.transform(y)
    assert rms(device.host(result), compiled) < 0.01 * 15
    assert abs(gain(device.host(result), compiled, clean)) < 0.02


def test_stacks_maps_and_missing_pixels(device):
    sigma = np.linspace(5, 20, 24) * np.ones((20, 1))
    y = np.stack([add_noise(camera(20, 24) * c, sigma) for c in (1, 0.1, 1)]).astype(np.float32)
    y[0, 3, 4] = np.nan
    for given in sigma, device.array(sigma):
        result = device.run(NLRidgeDenoiser(given), y)
        assert_allclose(result, NLRidgeDenoiser(sigma).transform(y), atol=0.15)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int32, np.float64])
def test_result_types(device, dtype):
    y = add_noise(checkerboard(20, 5)).astype(dtype)
    wide = device.has_float64 and y.itemsize >= 4
    assert device.run(NLRidgeDenoiser(10), y).dtype == (np.float64 if wide else np.float32)


def test_ill_conditioned_groups_need_no_solver_error(device, constraint):
    y = np.pad(add_noise(checkerboard(32, 8)), 10).astype(np.float32) + 60000
    y[25, 25] = 1e9
    result = device.run(NLRidgeDenoiser(10, constraint=constraint), y)
    assert result[25, 25] == pytest.approx(1e9, rel=1e-3)
    result[25, 25] = y[25, 25] = 60000 + checkerboard(32, 8)[15, 15]
    assert gain(result[10:-10, 10:-10], y[10:-10, 10:-10], checkerboard(32, 8) + 60000) > 5


def test_estimation_and_scores(device):
    clean = camera().astype(np.float32)
    y = add_noise(clean, 15).astype(np.float32)
    assert estimate_noise(device.array(y)) == estimate_noise(y)
    denoiser = NLRidgeDenoiser(preset="fast")
    assert denoiser.score(device.array(y)) == pytest.approx(denoiser.score(y), abs=0.1)
    on_device = denoiser.score(device.array(y), device.array(clean))
    assert on_device == pytest.approx(denoiser.score(y, clean), abs=0.02)


def test_numpy_backend_returns_the_inputs_type(device):
    y = add_noise(camera(20, 20)).astype(np.float32)
    x = device.array(y)
    result = NLRidgeDenoiser(10, backend="numpy").transform(x)
    assert (type(result), device_of(result)) == (type(x), device_of(x))
    assert_array_equal(device.host(result), NLRidgeDenoiser(10).transform(y))


def test_only_statistics_go_to_the_host(device, monkeypatch):
    if device.name.startswith("strict"):
        pytest.skip("the standard has no scatter-add, so this library's goes through the host")
    sizes, to_host = [], arrays.to_host
    monkeypatch.setattr(arrays, "to_host", lambda x: sizes.append(to_host(x).size) or to_host(x))
    monkeypatch.setattr(
        arrays, "asarray_like", functools.partial(_unrecorded, arrays.asarray_like, sizes)
    )
    NLRidgeDenoiser(noise_model=PHOTONS, preset="fast").transform(device.array(astronaut(32, 32)))
    assert 0 < max(sizes) < 30


def _unrecorded(convert, sizes, values, *arguments):
    """What comes from the host in the first place is no trip through it."""
    count, result = len(sizes), convert(values, *arguments)
    if isinstance(values, np.ndarray | list):
        del sizes[count:]
    return result


def test_tensors_do_not_track_gradients():
    torch = optional("torch")
    x = torch.tensor(add_noise(camera(20, 20)), requires_grad=True)
    assert not NLRidgeDenoiser(10).transform(x).requires_grad
    assert NLRidgeDenoiser(10).transform(x.bfloat16()).dtype == torch.float32


@pytest.mark.parametrize("denoiser", DENOISERS, ids=repr)
def test_passes_never_wait_for_the_device(denoiser):
    """PyTorch's meta tensors hold no values, so reading one raises."""
    torch = optional("torch")
    y, offset, one = (torch.empty(s, device="meta") for s in [(3, 1, 1, 40, 40), (1, 3), (1,)])
    settings = denoiser._settings()
    passes = recipes.schedule(
        settings, (1, 40, 40), recipes.recipe(settings.table, "colour", False, 25), True
    )
    runner = Runner(_kernels.for_array(y), one, offset, one, (0, 0, 0), lambda: 1, float)
    assert find_residual(y, torch.abs, passes, runner).shape == y.shape


def test_batches_stay_within_their_budget(monkeypatch):
    monkeypatch.setenv("SKRIDGE_KERNELS", "portable")
    monkeypatch.setattr(arrays, "batch_bytes", lambda x: 2**24)
    y = add_noise(camera(128, 128), 25).astype(np.float32)
    for denoiser in NLRidgeDenoiser(25), NLRidgeDenoiser(25, preset="fast"), NLBayesDenoiser(25):
        tracemalloc.start()
        denoiser.set_params(n_threads=1).transform(y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 1.25 * 2**24


@pytest.mark.gpu
@pytest.mark.parametrize("device", ["cupy"], indirect=True)
def test_cupy_backend_returns_numpy_for_numpy(device):
    y = add_noise(camera())
    result = NLRidgeDenoiser(10, backend="cupy").transform(y)
    assert type(result) is np.ndarray
    assert rms(result, NLRidgeDenoiser(10).transform(y)) < 0.1


def test_cupy_backend_without_cupy(monkeypatch):
    NLRidgeDenoiser(10).transform(np.zeros((8, 8)))  # array-api-compat cannot look into a None
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ImportError, match=r"cuda12.*cuda13"):
        NLRidgeDenoiser(10, backend="cupy").transform(camera())


def test_cupy_backend_without_a_device():
    if optional("cupy").cuda.is_available():
        pytest.skip("there is a device")
    with pytest.raises(RuntimeError, match=r"no CUDA device.*backend='numpy'"):
        NLRidgeDenoiser(10, backend="cupy").transform(camera())


def uses(root):
    """Each dotted name under `root` in the package, with the keywords that it is called with."""
    for node in (node for tree in SOURCES.values() for node in ast.walk(tree)):
        target = node.func if isinstance(node, ast.Call) else node
        if isinstance(target, ast.Attribute):
            path = ast.unparse(target).removeprefix("self.").split(".")
            if path[0] == root and len(path) > 1 and all(map(str.isidentifier, path)):
                yield path[1:], [keyword.arg for keyword in getattr(node, "keywords", [])]


def test_every_name_and_keyword_exists_in_cupy():
    cupy = optional("cupy")
    import array_api_compat.cupy as xp

    found = [(cupy, *use) for use in uses("cupy")] + [(xp, *use) for use in uses("xp")]
    assert len(found) > 100
    for module, path, keywords in found:
        function = functools.reduce(getattr, path, module)
        if keywords:
            inspect.signature(function).bind_partial(**dict.fromkeys(keywords))
    # What is reached through an array, a device or a pool.
    assert all(hasattr(cupy.ndarray, name) for name in ("get", "take", "reshape", "mT", "device"))
    assert all(hasattr(cupy.cuda.Device, name) for name in ("mem_info", "__enter__"))
    assert hasattr(cupy.get_default_memory_pool(), "free_bytes")


def test_no_call_that_syncs_or_misbehaves_on_cupy():
    names = {path[-1] for path, _ in uses("xp")}
    assert not names & {"clip", "nonzero", "repeat", "argpartition", "bincount", "solve", "unique"}


def test_one_module_names_the_libraries():
    def imports(tree):
        names = [a.name for n in ast.walk(tree) if isinstance(n, ast.Import) for a in n.names]
        names += [n.module for n in ast.walk(tree) if isinstance(n, ast.ImportFrom) and not n.level]
        return {"cupy", "cupyx", "torch", "array_api_compat"} & {n.split(".")[0] for n in names}

    assert imports(ast.parse("from torch.linalg import inv")) == {"torch"}
    assert [path.name for path, tree in SOURCES.items() if imports(tree)] == ["arrays.py"]


def test_heavy_libraries_are_not_imported():
    program = (
        "import sys, numpy, skridge; skridge.denoise_nl_ridge(numpy.eye(9), 0.1); "
        "print({'cupy', 'torch', 'dask', 'astropy', 'qtpy', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
