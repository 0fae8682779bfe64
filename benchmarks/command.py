"""What the command costs beyond the library, in time on a large TIFF and in memory on a stack.

The noise is estimated, as when no option is given. Needs Linux or macOS.
"""

import argparse
import tempfile
from pathlib import Path

import common
import numpy as np
import tifffile
from skimage import data

LIBRARY = """
import sys, time, tifffile
from skridge import NLRidgeDenoiser
image = tifffile.imread(sys.argv[1])
start = time.perf_counter()
NLRidgeDenoiser().transform(image)
print(time.perf_counter() - start)
"""


def write_tiff(path, tile, n_frames, height, width):
    clean = tile[np.arange(height) % tile.shape[0]][:, np.arange(width) % tile.shape[1]]
    frames = (200 * np.array(common.with_noise([clean] * n_frames, 15)) + 8000).clip(0, 65535)
    photometric = "rgb" if tile.ndim == 3 else "minisblack"
    tifffile.imwrite(path, frames.squeeze().astype(np.uint16), photometric=photometric)


def denoise(path):
    return common.python("-m", "skridge", "denoise", path, "-o", path.with_name("out.tif"), "-f")


def command(options):
    yield "Job", "The command", "Compared with"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "in.tif"
        write_tiff(path, data.astronaut(), 1, 3000, 4000)
        turns = [(denoise(path)[1], float(common.python("-c", LIBRARY, path)[0])) for _ in range(2)]
        whole, alone = np.min(turns, axis=0)
        yield (
            "12-megapixel 16-bit colour TIFF",
            f"{whole:.1f} s",
            f"{alone:.1f} s for the library call alone; ratio {whole / alone:.2f}",
        )
        peaks = []
        for n_frames in 1, 200:
            write_tiff(path, data.camera(), n_frames, 512, 512)
            peaks.append(denoise(path)[2])
        allowed = peaks[0] + 2 * path.stat().st_size / 1e6
        yield (
            "200 frames of 512x512, 16-bit",
            f"{peaks[1]:.0f} MB",
            f"{allowed:.0f} MB for input, output and a run on one frame",
        )


if __name__ == "__main__":
    common.main(argparse.ArgumentParser(description=__doc__), command)
