"""The protocol that every benchmark follows, and how its table reaches the manual."""

import argparse
import functools
import re
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
from skimage.io import imread
from tabulate import tabulate

PAGE = Path(__file__).parents[1] / "doc" / "benchmarks.rst"


def parser(description):
    """A command line that takes the folder of test images."""
    result = argparse.ArgumentParser(description=description)
    result.add_argument("data", type=Path, help="the folder that holds Set12, BSD68 and so on")
    return result


def main(command_line, *tables, page=PAGE):
    """Print `tables`: functions of the options that yield a header, then rows."""
    by_name = {table.__name__.replace("_", "-"): table for table in tables}
    command_line.add_argument("--only", nargs="+", choices=by_name, default=list(by_name))
    command_line.add_argument("--write", action="store_true", help=f"also update {page.name}")
    options = command_line.parse_args()
    for name in options.only:
        header, *rows = by_name[name](options)
        cells = [[f"{x:.2f}" if isinstance(x, float) else x for x in row] for row in rows]
        text = tabulate(cells, header, "rst", disable_numparse=True)
        print(f"{name}\n{text}\n", flush=True)
        if options.write:
            write(page, name, text)


def write(page, name, text):
    """Replace the page's table of this `name`, if it holds one."""
    block = re.compile(rf"(   :name: table-{name}\n\n)(   .*\n)+")
    new, found = block.subn(lambda m: m[1] + textwrap.indent(text, "   ") + "\n", page.read_text())
    if found > 1:
        raise SystemExit(f"{page} has more than one table named table-{name}.")
    if found:
        page.write_text(new)
    else:
        print(f"Not written: {page.name} holds no table named table-{name}.\n", flush=True)


@functools.cache
def load(folder):
    """The images in `folder`, in name order, as float64 on a scale of 0 to 255."""
    paths = sorted(Path(folder).glob("*.png"))
    if not paths:
        raise SystemExit(f"No PNG images in {folder}.")
    return [imread(path).astype(np.float64) for path in paths]


def with_noise(images, sigma):
    """Image i gets the noise of seed i."""
    return [
        x + sigma * np.random.default_rng(i).standard_normal(x.shape) for i, x in enumerate(images)
    ]


def psnr(results, images, peak=255):
    """The mean over images, after clipping."""
    errors = [np.mean((np.clip(y, 0, peak) - x) ** 2) for y, x in zip(results, images, strict=True)]
    return float(np.mean(10 * np.log10(peak**2 / np.array(errors))))


def denoised_psnr(denoiser, images, sigma):
    """The PSNR that `denoiser` reaches when it is told `sigma`."""
    return psnr(denoiser.set_params(sigma=sigma).transform(with_noise(images, sigma)), images)


def seconds(*functions, repeats=7):
    """Each function's shortest time."""
    return turns(*functions, repeats=repeats).min(axis=0).tolist()


def ratio(function, other, repeats=11):
    """The median ratio of two times taken back to back, which holds up better on shared cores."""
    return float(np.median(np.divide(*turns(function, other, repeats=repeats).T)))


def turns(*functions, repeats):
    """Times (repeats, functions). They take turns, so that a slow spell hits them alike."""
    times = np.empty((repeats, len(functions)))
    for turn, index in np.ndindex(*times.shape):
        time.sleep(0.25)  # BLAS's threads spin on after a call, and would take a core from the next
        start = time.perf_counter()
        functions[index]()
        times[turn, index] = time.perf_counter() - start
    return times


def python(*arguments, env=None):
    """Run Python. Returns what it printed, the seconds it took and its peak memory in MB."""
    # A child's peak starts from its parent's, so a small process stands in between.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-S", "-c", measure, sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    *lines, peak = subprocess.check_output(command, text=True, env=env).splitlines()
    megabytes = int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6
    return "\n".join(lines), time.perf_counter() - start, megabytes
