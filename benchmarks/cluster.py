"""Denoising a Zarr image that is several times larger than the Dask workers' memory.

It writes about 9 GB to the temporary folder, and takes about ten minutes on two cores.
"""

import argparse
import tempfile

import common
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from skimage import data

from skridge import NLRidgeDenoiser

CHUNK = 2048
WORKERS, LIMIT = 2, 600e6  # bytes for each, Python and the libraries included


def chunk(block_id):
    noise = np.random.default_rng(block_id).standard_normal((CHUNK, CHUNK), np.float32)
    return np.tile(data.camera(), (CHUNK // 512, CHUNK // 512)) + 25 * noise


def image(chunks):
    return da.map_blocks(chunk, chunks=((CHUNK,) * chunks,) * 2, dtype=np.float32)


def per_pixel_in_memory(denoiser):
    """A mean and not the shortest, since the long run on the cluster cannot pick its moment."""
    piece = image(2).compute()
    return common.turns(lambda: denoiser.transform(piece), repeats=3).mean() / piece.size


def cluster(options):
    denoiser = NLRidgeDenoiser(25, preset="fast", data_range=255)
    in_memory = per_pixel_in_memory(denoiser)
    chunks = int(np.ceil((4 * WORKERS * LIMIT / 4) ** 0.5 / CHUNK))
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder:
        image(chunks).to_zarr(f"{folder}/noisy.zarr")
        source = da.from_zarr(f"{folder}/noisy.zarr")
        with (
            LocalCluster(n_workers=WORKERS, memory_limit=LIMIT, **settings) as workers,
            Client(workers) as client,
        ):
            before = set(client.nthreads())
            (seconds,) = common.seconds(
                lambda: denoiser.transform(source).to_zarr(f"{folder}/clean.zarr"), repeats=1
            )
            lost = before - set(client.nthreads())
    in_memory = (in_memory + per_pixel_in_memory(denoiser)) / 2
    yield "Figure", "Value"
    yield "Image", f"{source.shape[0]} x {source.shape[1]} float32, {source.nbytes / 1e9:.1f} GB"
    yield "Workers", f"{WORKERS}, each with one thread and {LIMIT / 1e6:.0f} MB"
    yield "Image over their combined memory", f"{source.nbytes / WORKERS / LIMIT:.1f}"
    yield "Workers that died", len(lost)
    yield "Seconds, reading and writing included", f"{seconds:.0f}"
    yield "Time per pixel, over that in memory", seconds / source.size / in_memory
    yield (
        "Estimate for a terapixel",
        f"{1e12 / source.size * seconds * WORKERS / 3600:.0f} core-hours",
    )


if __name__ == "__main__":
    common.main(argparse.ArgumentParser(description=__doc__), cluster)
