"""What the command costs beyond the library, in time on a large TIFF and in memory on a stack.

    python benchmarks/command.py [--megapixels 12] [--frames 200] [--preset paper]

The noise is estimated, as when no option is given. Needs Linux or macOS. Exits with status 1 if a
figure misses its limit. At small sizes both do: the imports then take most of the time, and the
sample pooled for the estimate outweighs the stack.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TIME_LIMIT = 1.15

# Every step is a process of its own. This one stays small, because a child's peak memory starts
# from its parent's.
MAKE_TIFF = """
import sys, numpy as np, skimage.data, tifffile
path, photograph, *shape = sys.argv[1:]
n_frames, height, width = map(int, shape)
tile = getattr(skimage.data, photograph)()
clean = tile[np.arange(height) % tile.shape[0]][:, np.arange(width) % tile.shape[1]]
rng = np.random.default_rng(0)
frames = [
    (200 * (clean + 15 * rng.standard_normal(clean.shape, np.float32)) + 8000).clip(0, 65535)
    .astype(np.uint16)
    for _ in range(n_frames)
]
tifffile.imwrite(path, np.squeeze(frames), photometric="rgb" if tile.ndim == 3 else "minisblack")
"""

TIME_LIBRARY = """
import sys, time, tifffile
from skridge import NLRidgeDenoiser
image = tifffile.imread(sys.argv[1])
start = time.perf_counter()
NLRidgeDenoiser(preset=sys.argv[2]).transform(image)
print(time.perf_counter() - start)
"""


def python(*arguments: object) -> tuple[str, float, int]:
    """Run Python, and return what it printed, the seconds it took and its peak bytes of memory."""
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return output, time.perf_counter() - start, peak


def denoise(path: Path, preset: str) -> tuple[str, float, int]:
    output = path.with_name("out.tif")
    return python("-m", "skridge", "denoise", path, "-o", output, "--force", "--preset", preset)


def measure_time(folder: Path, megapixels: float, preset: str, repeats: int) -> bool:
    height = round((megapixels * 1e6 * 3 / 4) ** 0.5)
    width, path = height * 4 // 3, folder / "photograph.tif"
    python("-c", MAKE_TIFF, path, "astronaut", 1, height, width)
    library, command = [], []
    for _ in range(repeats):
        library.append(float(python("-c", TIME_LIBRARY, path, preset)[0]))
        command.append(denoise(path, preset)[1])
    ratio = min(command) / min(library)
    print(f"Time, {width} x {height} 16-bit colour TIFF, preset {preset}, best of {repeats}")
    print(f"  library call alone  {min(library):8.2f} s")
    print(f"  whole command       {min(command):8.2f} s")
    print(f"  ratio               {ratio:8.3f}    limit {TIME_LIMIT}", flush=True)
    return ratio <= TIME_LIMIT


def measure_memory(folder: Path, n_frames: int, side: int, preset: str) -> bool:
    peaks = []
    for count in 1, n_frames:
        python("-c", MAKE_TIFF, folder / "stack.tif", "camera", count, side, side)
        peaks.append(denoise(folder / "stack.tif", preset)[2] / 1e6)
    one_frame, stack = peaks
    size = n_frames * side * side * 2 / 1e6
    limit = one_frame + 2 * size
    print(f"Peak memory, {n_frames} frames of {side} x {side}, 16-bit, preset {preset}")
    print(f"  command, one frame  {one_frame:8.0f} MB")
    print(f"  input, and output   {size:8.0f} MB each")
    print(f"  command, the stack  {stack:8.0f} MB limit {limit:.0f} MB, the sum of the three")
    return stack <= limit


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megapixels", type=float, default=12, help="of the colour TIFF")
    parser.add_argument("--frames", type=int, default=200, help="of the stack")
    parser.add_argument("--side", type=int, default=512, help="of the stack's frames")
    parser.add_argument("--preset", default="paper")
    parser.add_argument("--repeats", type=int, default=1, help="of the timing")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        fast = measure_time(Path(name), options.megapixels, options.preset, options.repeats)
        small = measure_memory(Path(name), options.frames, options.side, options.preset)
    return 0 if fast and small else 1


if __name__ == "__main__":
    sys.exit(main())
