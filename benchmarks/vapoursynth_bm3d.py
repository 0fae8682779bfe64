"""Runs VapourSynth's BM3D for peers.py, which starts it in a Python that has the plugin.

Each line of input asks for one run. The answer is a line with the seconds that it took.
"""

import json
import sys
import time

import numpy as np
import vapoursynth as vs

SIGMA_FACTOR = 1.4  # the plugin does best when told this multiple of the true sigma


def denoise(image, sigma, block_step, frames):
    """Both steps, on a video of so many `frames`: the plugin's threads each take a whole frame."""
    height, width = image.shape
    blank = vs.core.std.BlankClip(width=width, height=height, format=vs.GRAYS, length=frames)

    def filled(n, f):
        frame = f.copy()
        np.asarray(frame[0])[:] = image
        return frame

    noisy = vs.core.std.ModifyFrame(blank, blank, filled)
    options = {"sigma": SIGMA_FACTOR * sigma, "block_step": block_step}
    clip = vs.core.bm3dcpu.BM3D(noisy, ref=vs.core.bm3dcpu.BM3D(noisy, **options), **options)
    *_, last = (np.array(frame[0]) for frame in clip.frames())
    return last


for line in sys.stdin:
    path, sigma, block_step, threads, frames = json.loads(line)
    vs.core.num_threads = threads
    image = (np.load(path) / 255).astype(np.float32)
    start = time.perf_counter()
    result = denoise(image, sigma, block_step, frames)
    seconds = time.perf_counter() - start
    np.save(path, 255 * result)
    print(seconds, flush=True)
