"""From Zarr to Zarr on a local Dask cluster: its cost, and a volume larger than its memory."""

import argparse
import contextlib
import tempfile

import common
import dask.array as da
import numpy as np
from depth_data import cells
from distributed import Client, LocalCluster
from skimage import data

from skridge import NLRidgeDenoiser

WORKERS, LIMIT = 2, 600e6  # bytes for each, Python and the libraries included


@contextlib.contextmanager
def on_cluster(tile, counts):
    """Store so many noisy copies of `tile`, one to a chunk. Yields them, a target and a client."""

    def chunk(block_id):
        return tile + 25 * np.random.default_rng(block_id).standard_normal(tile.shape, tile.dtype)

    chunks = tuple((side,) * count for side, count in zip(tile.shape, counts, strict=True))
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder:
        da.map_blocks(chunk, chunks=chunks, dtype=tile.dtype).to_zarr(f"{folder}/noisy.zarr")
        with (
            LocalCluster(n_workers=WORKERS, memory_limit=LIMIT, **settings) as workers,
            Client(workers) as client,
        ):
            yield da.from_zarr(f"{folder}/noisy.zarr"), f"{folder}/clean.zarr", client


def dask_cost(options):
    denoiser = NLRidgeDenoiser(25, preset="fast", data_range=255)
    in_memory = NLRidgeDenoiser(**denoiser.get_params() | {"n_threads": WORKERS})
    tile = np.tile(data.camera(), (4, 4)).astype(np.float32)
    with on_cluster(tile, (2, 3)) as (source, target, _):
        image = source.compute(scheduler="sync")
        times = common.turns(
            lambda: denoiser.transform(source).to_zarr(target, overwrite=True),
            lambda: in_memory.transform(image),
            repeats=3,
        )
    lazy, eager = np.median(times, axis=0)
    yield "Figure", "Value"
    yield "Seconds on the cluster, reading and writing included", f"{lazy:.1f}"
    yield "Seconds in memory", f"{eager:.1f}"
    yield "Median ratio of a pair of runs", float(np.median(np.divide(*times.T)))
    yield "Estimate for a terapixel", f"{1e12 / image.size * lazy * WORKERS / 3600:.0f} core-hours"


def cluster(options):
    denoiser = NLRidgeDenoiser(25, preset=options.preset, data_range=255, depth_axis=0)
    tile = cells((128, 128, 128))
    side = int(np.ceil((options.excess * WORKERS * LIMIT / tile.nbytes / 2) ** 0.5))
    with on_cluster(tile, (2, side, side)) as (source, target, client):
        before = set(client.nthreads())
        (seconds,) = common.seconds(lambda: denoiser.transform(source).to_zarr(target), repeats=1)
        lost = before - set(client.nthreads())
    yield "Figure", "Value"
    yield "Volume", f"{' x '.join(map(str, source.shape))} float64, {source.nbytes / 1e9:.1f} GB"
    yield "Chunks", " x ".join(map(str, tile.shape))
    yield "Preset", f"``{options.preset}``"
    yield "Volume over the workers' combined memory", f"{source.nbytes / WORKERS / LIMIT:.1f}"
    yield "Workers that died", len(lost)
    yield "Seconds, reading and writing included", f"{seconds:.0f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--preset", default="draft", help="for the volume")
    parser.add_argument("--excess", type=float, default=1.3, help="its least size, over the memory")
    common.main(parser, dask_cost, cluster)
