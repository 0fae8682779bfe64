"""Time and memory, against a peer in the same run. Run it while the machine is otherwise idle.

It needs no data. The `bm3d` package is the peer if it is installed, else NumPy's matrix product.
"""

import argparse
import functools
import os
import platform
import re
from pathlib import Path
from unittest import mock

import common
import numpy as np
from skimage import data
from threadpoolctl import threadpool_limits

import skridge
from skridge import NLRidgeDenoiser, _kernels
from skridge._utils import threads as _threads

PAPER_GFLOP = 52  # the algebra of both steps, for 512x512 at sigma 25
LARGE = """
import sys, time, numpy as np, skimage.data, skridge
height, width, preset = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
image = np.random.default_rng(0).standard_normal((height, width), np.float32)
image *= 25
image += skimage.data.camera()[np.arange(height) % 512][:, np.arange(width) % 512]
denoiser = skridge.NLRidgeDenoiser(25, preset=preset, data_range=255)
for crop in [image[:512, :512]] * 4 + [image] + [image[:512, :512]] * 3:
    start = time.perf_counter()
    denoiser.transform(crop)
    print((time.perf_counter() - start) / crop.size)
"""


class Speckle(skridge.NoiseModel):
    def variance(self, signal):
        return 400 + (0.1 * signal) ** 2


def noisy(sigma=25, photograph=data.camera):
    return common.with_noise([photograph().astype(float)], sigma)[0]


def call(options, image=None, kind=NLRidgeDenoiser, kernels=None, **parameters):
    """A function that denoises, by default the grey photograph at sigma 25."""
    defaults = {"data_range": 255} | ({} if "noise_model" in parameters else {"sigma": 25})
    denoiser = kind(backend=options.backend, **defaults | parameters)
    image = noisy(denoiser.sigma or 25) if image is None else image

    def run():
        with mock.patch.dict(os.environ, {"SKRIDGE_KERNELS": kernels} if kernels else {}):
            denoiser.transform(image)

    return run


def matrix_product():
    """A function that does the paper's number of operations at NumPy's best rate."""
    side = round((PAPER_GFLOP * 1e9 / 2 / 4) ** (1 / 3))
    a, b, out = np.random.default_rng(0).random((3, side, side), np.float32)
    return lambda: [np.matmul(a, b, out=out) for _ in range(4)]


@functools.cache
def peer():
    try:
        import bm3d
    except (ImportError, OSError):
        return "the matrix product", common.seconds(matrix_product())[0]
    return "``bm3d``", common.seconds(lambda: bm3d.bm3d(noisy(), 25), repeats=2)[0]


def against_peer(calls, repeats=7):
    name, theirs = peer()
    yield "Call", "Seconds", f"Times faster than {name}"
    for label, ours in zip(calls, common.seconds(*calls.values(), repeats=repeats), strict=True):
        yield label, f"{ours:.3f}", f"{theirs / ours:.1f}"
    yield name[0].upper() + name[1:], f"{theirs:.3f}", "1"


def machine(options):
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    yield "Processor", "Cores", "Kernels", "Python", "NumPy"
    name = model[1] if model else platform.processor()
    yield (
        name,
        _threads.usable_cores(),
        _kernels.describe(),
        platform.python_version(),
        np.__version__,
    )


def calls(options):
    """On the processor peers.py times the presets, and this adds other levels of noise."""
    on_gpu = {f'``preset="{p}"``': {"preset": p} for p in ("draft", "fast", "paper", "best")}
    cases = {f"Default, sigma {sigma}": {"sigma": sigma} for sigma in (15, 50)}
    cases |= on_gpu if options.backend == "cupy" else {}
    return against_peer({label: call(options, **own) for label, own in cases.items()})


def small(options):
    yield "64x64 with ``fast``", "One call, ms", "Each of a stack of 1,000, ms", "Ratio"
    stack = np.resize(noisy().reshape(8, 64, 8, 64).swapaxes(1, 2), (1000, 64, 64))
    for label, count in ("One thread", 1), ("All cores", None):
        denoiser = NLRidgeDenoiser(25, preset="fast", n_threads=count, backend=options.backend)
        singly, together = common.seconds(
            lambda d=denoiser: list(map(d.transform, stack[:128])),
            lambda d=denoiser: d.transform(stack),
            repeats=3,
        )
        yield label, singly / 0.128, together, singly / 0.128 / together


def kernels(options):
    cases = {
        f"``SKRIDGE_KERNELS={name}``": call(options, kernels=name) for name in _kernels.available()
    }
    cases |= {
        f'``constraint="{c}"``': call(options, constraint=c)
        for c in ("linear", "conical", "convex")
    }
    return against_peer(cases, repeats=3)


def ratios(options):
    grey, default = noisy(), call(options)
    sized = functools.partial(call, options, patch_size=9, group_size=(18, 90))
    ramp = skridge.GaussianNoise(np.linspace(20, 30, grey.size).reshape(grey.shape))
    photons = skridge.PoissonGaussianNoise(4, 100)
    cases = {
        f"A float32 matrix product of {PAPER_GFLOP} GFLOP": matrix_product(),
        "No ``data_range``": call(options, data_range=None),
        "Colour": call(options, noisy(photograph=data.astronaut)),
        "A map of sigma": sized(noise_model=ramp),
        "Poisson-Gaussian noise": sized(photons.sample(data.camera(), 0), noise_model=photons),
        "A noise model of your own": sized(noise_model=Speckle()),
        "``estimate_noise``": lambda: skridge.estimate_noise(grey),
    }
    yield "Job", "Its time, over the default call's"
    for label, run in cases.items():
        yield label, common.ratio(run, default)


def threads(options):
    product = matrix_product()

    def product_on_one_thread():
        with threadpool_limits(1):
            product()

    yield "Job", "Shortest times", "Median times"
    jobs = call(options, n_threads=1), call(options), product_on_one_thread, product
    times = common.turns(*jobs, repeats=11)
    for label, (one, every) in ("The default call", (0, 1)), ("NumPy's matrix product", (2, 3)):
        yield label, *(f(times[:, one]) / f(times[:, every]) for f in (np.min, np.median))


def large(options):
    yield "Image and call", "Seconds", "Time per pixel, over 512x512's", "Peak memory"
    cases = [(4000, 6000, preset, "") for preset in ("paper", "fast")] + [
        (2000, 2000, "paper", "portable")
    ]
    for height, width, preset, name in cases:
        env = os.environ | {"SKRIDGE_KERNELS": name}
        output, _, peak = common.python("-c", LARGE, height, width, preset, env=env)
        times = [float(line) for line in output.split()]
        whole = times.pop(4)
        label = f"{height * width / 1e6:.0f} megapixels, ``{preset}`` {name}"
        yield label, f"{whole * height * width:.0f}", whole / np.median(times), f"{peak:.0f} MB"


def array_calls(options):
    """Counted through PyTorch, with batches sized as on a GPU with that much memory free."""
    import torch

    class Counter(torch.overrides.TorchFunctionMode):
        count = 0

        def __torch_function__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            self.count += isinstance(result, torch.Tensor) or function.__name__ == "__setitem__"
            return result

    yield "Free on the GPU", "``paper``", "``fast``"
    image = torch.from_numpy(np.tile(noisy(), (2, 2)).astype(np.float32))
    for gigabytes in 2, 8:
        counts = []
        for preset in "paper", "fast":
            with (
                mock.patch("skridge._utils.arrays.batch_bytes", return_value=gigabytes * 2**29),
                Counter() as counter,
            ):
                NLRidgeDenoiser(25, preset=preset, data_range=255).transform(image)
            counts.append(f"{counter.count * 1e6 / image.numel():,.0f}")
        yield f"{gigabytes} GB", *counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", choices=["numpy", "cupy"], default="numpy")
    common.main(parser, machine, calls, small, kernels, ratios, threads, large, array_calls)
