"""What the command costs beyond the library, in time and in memory.

The noise is estimated, as when no option is given. Needs Linux or macOS.
"""

import argparse
import tempfile
from pathlib import Path

import common
import numpy as np
import PIL.Image
import tifffile
import zarr
from skimage import data

LIBRARY = """
import sys, time, tifffile
from skridge import NLRidgeDenoiser
image = tifffile.imread(sys.argv[1])
start = time.perf_counter()
NLRidgeDenoiser().transform(image)
print(time.perf_counter() - start)
"""

READ_BACK = """
import sys, time
from pathlib import Path
from skridge import NLRidgeDenoiser, _cli
from skridge._files import registry, verify
def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start
_, run = timed(_cli.main, ["denoise", sys.argv[1], "-o", sys.argv[2], "-fq", "--preset", "fast"])
file, reading = timed(registry.read, Path(sys.argv[2]))
print((reading + 2 * timed(verify.Expected, file)[1]) / run)
"""


def write_tiff(path, tile, n_frames, height, width):
    clean = tile[np.arange(height) % tile.shape[0]][:, np.arange(width) % tile.shape[1]]
    frames = (200 * np.array(common.with_noise([clean] * n_frames, 15)) + 8000).clip(0, 65535)
    photometric = "rgb" if tile.ndim == 3 else "minisblack"
    tifffile.imwrite(path, frames.squeeze().astype(np.uint16), photometric=photometric)


def write_store(path, n_frames, side):
    """Write an OME-Zarr video of two levels. The smaller is left empty, since it is rebuilt."""
    root = zarr.open_group(path, mode="w")
    options = {"chunks": (1, 512, 512), "dtype": "f8", "dimension_names": list("tyx")}
    options["compressors"] = None  # noise hardly compresses, and trying would take most of the time
    levels = [
        root.create_array(str(n), shape=(n_frames, side >> n, side >> n), **options) for n in (0, 1)
    ]
    (frame,) = common.with_noise([np.tile(data.camera(), (side // 512, side // 512))], 15)
    for index in range(n_frames):
        levels[0][index] = np.roll(frame.round(), index, axis=1)
    axes = [{"name": name, "type": "time" if name == "t" else "space"} for name in "tyx"]
    scales = [[{"type": "scale", "scale": [1, 2**n, 2**n]}] for n in (0, 1)]
    datasets = [{"path": str(n), "coordinateTransformations": scales[n]} for n in (0, 1)]
    root.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}
    return levels[0].nbytes


def denoise(path, *options):
    return common.python(
        "-m", "skridge", "denoise", path, "-o", path.with_stem("out"), "-f", *options
    )


def files(options):
    yield "Job", "Figure"
    with tempfile.TemporaryDirectory() as folder:
        (noisy,) = common.with_noise([np.tile(data.astronaut(), (8, 12, 1))[:4000, :6000]], 8)
        photograph = PIL.Image.fromarray(noisy.clip(0, 255).astype(np.uint8))
        photograph.save(path := Path(folder) / "in.jpg", quality=92)
        _, seconds, peak = denoise(path, "--preset", "fast")
        yield "A 24-megapixel JPEG", f"{seconds:.1f} s, {peak:.0f} MB at the peak"
        (small := Path(folder) / "small").mkdir()
        for index in range(100):
            photograph.crop((index, 0, index + 400, 300)).save(small / f"{index}.jpg", quality=92)
        one, every = (denoise(small, "--preset", "fast", *n)[1] for n in (["--n-threads", "1"], []))
        yield (
            "100 JPEG files of 400 x 300",
            f"{every:.1f} s, {one / every:.2f} times one core's rate",
        )
        for suffix in ".tif", ".png", ".jpg":
            quality = {"quality": 92} if suffix == ".jpg" else {}
            photograph.crop((0, 0, 1500, 1000)).save(path := path.with_suffix(suffix), **quality)
            share = float(common.python("-c", READ_BACK, path, path.with_stem("out"))[0])
            yield f"Share of processor time spent reading back, ``{suffix}``", f"{share:.1%}"


def store(options):
    yield "Figure", "Value"
    with tempfile.TemporaryDirectory() as folder:
        n_bytes = write_store(path := Path(folder) / "in.zarr", 36, 4096)
        peak = denoise(path, "--sigma", "15", "--preset", "draft", "--n-iter", "0")[2]
    yield "Image", f"36 frames of 4096 x 4096 float64, {n_bytes / 1e9:.1f} GB"
    yield "Peak memory", f"{peak:.0f} MB"
    yield "Image over peak memory", n_bytes / 1e6 / peak


def command(options):
    yield "Job", "The command", "Compared with"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "in.tif"
        write_tiff(path, data.astronaut(), 1, 3000, 4000)
        whole, alone = denoise(path)[1], float(common.python("-c", LIBRARY, path)[0])
        yield (
            "12-megapixel 16-bit colour TIFF",
            f"{whole:.1f} s",
            f"{alone:.1f} s for the library call alone; ratio {whole / alone:.2f}",
        )
        peaks = []
        for n_frames in 1, 200:
            write_tiff(path, data.camera(), n_frames, 512, 512)
            peaks.append(denoise(path, "--preset", "fast")[2])
        allowed = peaks[0] + 2 * path.stat().st_size / 1e6
        yield (
            "200 frames of 512x512, 16-bit, ``fast``",
            f"{peaks[1]:.0f} MB",
            f"{allowed:.0f} MB for input, output and a run on one frame",
        )


if __name__ == "__main__":
    common.main(argparse.ArgumentParser(description=__doc__), command, files, store)
