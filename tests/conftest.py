import importlib
import os
from typing import Any, NamedTuple

import numpy as np
import pytest

from skridge import _cli, _kernels
from skridge._utils import arrays


def optional(module):
    """Import a heavy library. Without it the test is skipped, except in CI."""
    if os.environ.get("SKRIDGE_TEST_EVERYTHING"):
        return importlib.import_module(module)
    return pytest.importorskip(module)


class Backend(NamedTuple):
    """A set of kernels, with the arrays that run on it."""

    name: str
    array: Any
    host = staticmethod(arrays.to_host)

    @property
    def kernels(self):
        return _kernels.for_array(self.array(np.zeros(1, np.float32)))

    @property
    def has_float64(self):
        return self.name != "strict-no_float64"

    def run(self, denoiser, image):
        return self.host(denoiser.transform(self.array(image)))


def make_backend(name, monkeypatch):
    if name == "torch":
        torch = optional("torch")
        torch.set_num_threads(1)
        return Backend(name, lambda x: torch.from_numpy(np.array(x)))
    if name == "cupy":
        cupy = pytest.importorskip("cupy")
        if not cupy.cuda.is_available():
            pytest.skip("no CUDA device")
        return Backend(name, cupy.asarray)
    if name.startswith("strict-"):
        import array_api_strict as xp

        device = xp.Device(name.removeprefix("strict-"))

        def array(x):
            narrow = name == "strict-no_float64" and x.dtype == np.float64
            return xp.asarray(x.astype(np.float32) if narrow else x, device=device)

        return Backend(name, array)
    monkeypatch.setenv("SKRIDGE_KERNELS", name)
    return Backend(name, np.array)


DEVICES = ["torch", "strict-device1", "strict-device2", "strict-no_float64"]
DEVICES += [pytest.param("cupy", marks=pytest.mark.gpu)]


@pytest.fixture(params=[*_kernels.available(), *DEVICES])
def backend(request, monkeypatch):
    """Every instruction set of this processor, and the portable kernels on every library."""
    return make_backend(request.param, monkeypatch)


@pytest.fixture(params=["portable", *DEVICES])
def device(request, monkeypatch):
    """The portable kernels, on every library."""
    return make_backend(request.param, monkeypatch)


@pytest.fixture(params=dict.fromkeys([_kernels.available()[0], "portable"]))
def both_kernels(request, monkeypatch):
    """The fastest compiled kernels and the portable ones, on NumPy."""
    return make_backend(request.param, monkeypatch)


@pytest.fixture(params=["linear", "affine", "conical", "convex"])
def constraint(request):
    return request.param


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder, check its exit status, and return its lines."""
    monkeypatch.chdir(tmp_path)

    def run(command, *arguments, status=0):
        actual = _cli.main([*command.split(), *arguments])
        out, err = capsys.readouterr()
        assert actual == status, err
        return out.splitlines(), err.splitlines()

    return run
