"""Volumes, videos and a spectral cube: quality, speed and memory.

The `bm4d` package is a peer if it is installed, and then takes most of the time.
"""

import importlib.util
import tempfile
import time
from functools import partial

import common
import depth_data
import numpy as np
from joblib import Parallel, delayed
from skimage.restoration import denoise_nl_means

from skridge import NLRidgeDenoiser
from skridge._settings import PRESETS

SIGMA = 25
MEMORY = """
import resource, sys, time, numpy as np, skridge
volume = np.load(sys.argv[1])
denoiser = skridge.NLRidgeDenoiser(25, preset=sys.argv[2], data_range=255, depth_axis=0)
denoiser.transform(volume[:16, :32, :32])
at_rest = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
start = time.perf_counter()
denoiser.transform(volume)
print(at_rest * (1 if sys.platform == "darwin" else 1024), time.perf_counter() - start)
"""


def ours(preset, depth_axis=0):
    return NLRidgeDenoiser(SIGMA, preset=preset, data_range=255, depth_axis=depth_axis).transform


def nl_means(y):
    """The best of a search over these three numbers, on the tuning volumes and videos."""
    return denoise_nl_means(y, 5, 2, h=0.5 * SIGMA, sigma=SIGMA, preserve_range=True)


def bm4d(y):
    import bm4d

    return bm4d.bm4d(y, SIGMA)


PEERS = {"scikit-image non-local means": nl_means}
if importlib.util.find_spec("bm4d"):
    PEERS["bm4d package"] = bm4d


def noisy(image):
    return common.with_noise([image], SIGMA)[0]


def depth(options):
    crops = depth_data.reported(options.data)
    inputs = [noisy(crop) for crop in crops.values()]

    def scores(results):
        return (common.psnr([y], [x]) for y, x in zip(results, crops.values(), strict=True))

    yield "Denoiser", *crops
    for preset in "paper", "best":
        yield f"``{preset}``, slice by slice", *scores(map(ours(preset, None), inputs))
    for preset in PRESETS:
        yield f"``{preset}``", *scores(map(ours(preset), inputs))
    for name, peer in PEERS.items():
        yield name, *scores(Parallel(-1)(map(delayed(peer), inputs)))


def video(options):
    cases = depth_data.as_shot(options.data)
    yield "Case", "``fast``, frame by frame", *(f"``{preset}``" for preset in PRESETS)
    for name, (clean, inputs, told) in cases.items():
        denoisers = [NLRidgeDenoiser(preset="fast", channel_axis=None)]
        denoisers += [NLRidgeDenoiser(preset=preset, depth_axis=0) for preset in PRESETS]
        results = (x.set_params(data_range=255, **told).transform(inputs) for x in denoisers)
        yield name, *(common.psnr(own, clean) for own in results)


def brain(options, scale):
    """64 x 96 x 96 voxels from the middle of the head, times `scale` along each axis."""
    whole = depth_data.load(options.data, "brain")
    whole = np.pad(whole, ((0, 0), (0, 0), (6, 6)), "reflect")
    sides = np.multiply((64, 96, 96), scale)
    starts = (whole.shape - sides) // 2
    return noisy(whole[tuple(map(slice, starts, starts + sides))]).astype(np.float32)


def depth_speed(options):
    volume = brain(options, 1)
    jobs = {f"``{preset}``": partial(ours(preset), volume) for preset in PRESETS}
    times = dict(zip(jobs, common.seconds(*jobs.values(), repeats=3), strict=True))
    for name, peer in PEERS.items():
        (times[name],) = common.seconds(partial(peer, volume), repeats=1)
    slowest = list(PEERS)[-1]
    yield "Denoiser", "Seconds", f"Times faster than the {slowest}"
    for name, seconds in times.items():
        yield name, seconds, f"{times[slowest] / seconds:.1f}"


def depth_large(options):
    small, large = brain(options, 1), brain(options, 2)
    yield "Preset", "Time per voxel, over the small volume's", "Peak bytes a voxel"
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/volume.npy", large)
        for preset in PRESETS:
            (before,) = common.seconds(partial(ours(preset), small), repeats=2)
            output, _, peak = common.python("-c", MEMORY, path, preset)
            at_rest, seconds = map(float, output.split())
            held = 1e6 * peak - at_rest + large.nbytes
            yield f"``{preset}``", seconds / 8 / before, f"{held / large.size:.0f}"


def cube(options):
    clean = depth_data.load(options.data, "jasper")
    clean = clean * 255 / clean.max()
    by_band = np.random.default_rng(1).uniform(10, 40, len(clean))
    equal, unequal = noisy(clean), common.with_noise([clean], by_band[:, None, None])[0]
    cases = {
        "Band by band": (equal, {"sigma": SIGMA, "channel_axis": None}),
        "``channel_axis=0``": (equal, {"sigma": SIGMA}),
        'With ``preset="best"``': (equal, {"sigma": SIGMA, "preset": "best"}),
        "With the noise estimated": (equal, {}),
        "Sigma from 10 to 40 by band, given": (unequal, {"sigma": by_band}),
        "Sigma from 10 to 40 by band, estimated": (unequal, {}),
    }
    yield "Call", "PSNR", "Seconds"
    for name, (y, parameters) in cases.items():
        denoiser = NLRidgeDenoiser(data_range=255, **{"channel_axis": 0} | parameters)
        start = time.perf_counter()
        result = denoiser.transform(y)
        seconds = time.perf_counter() - start
        yield name, common.psnr([result], [clean]), seconds


if __name__ == "__main__":
    common.main(common.parser(__doc__), depth, video, depth_speed, depth_large, cube)
