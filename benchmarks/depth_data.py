"""Volumes and videos: the crops that the benchmarks report, and others for tuning."""

import functools

import common
import numpy as np
from scipy import ndimage

LUMA = 0.299, 0.587, 0.114


@functools.cache
def load(folder, name):
    """One file of the folder `depth`, as grey floats."""
    image = np.load(folder / "depth" / f"{name}.npz")["image"].astype(np.float64)
    return image @ LUMA if image.ndim == 4 else image


def reported(folder):
    walk = load(folder, "walk")[:12, 48:208, 80:240]
    return {
        "brain": load(folder, "brain")[70:102, 50:146, 40:136],
        "walk": walk,
        "foliage": load(folder, "foliage")[:12, 48:208, 80:240],
        "sections": load(folder, "sections")[:12, :128, :128],
        "still video": np.stack([walk[0]] * 12),
    }


def as_shot(folder):
    """For each case: clean videos, noisy ones, and what the denoiser is told."""
    images, cases = common.load(folder / "Set12")[7:10], {}
    for shake, degrees in (0, 0), (5, 0), (25, 0), (10, 1.5):
        clean = [burst(x, 8, 192, shake, degrees, i) for i, x in enumerate(images)]
        name = f"Burst, {shake} pixels" + f", {degrees} degrees" * bool(degrees)
        cases[name] = clean, common.with_noise(clean, 25), {"sigma": 25}
    walk, foliage = load(folder, "walk"), load(folder, "foliage")
    clean = [np.stack([walk[t, 32:224, 12 * t : 192 + 12 * t] for t in range(8)])]
    cases["Pan, 12 pixels a frame"] = clean, common.with_noise(clean, 25), {"sigma": 25}

    clean = np.stack([walk, foliage, walk[[0] * 20]])[..., 64:192, 96:224]
    white = np.random.default_rng(0).standard_normal(clean.shape)
    fixed = np.random.default_rng(1).standard_normal(clean.shape[2:])
    grain = ndimage.gaussian_filter(white, 0.8, mode="wrap", axes=(2, 3))
    for name, noise, told in [
        ("Grain of 15", 15 * grain / grain.std(), {}),
        ("Sigma rising from 5 to 20", np.geomspace(5, 20, 20)[:, None, None] * white, {}),
        ("Sigma 10, fixed columns of 5", 10 * white + 5 * fixed[0], {}),
        ("Sigma 10, fixed pixels of 10", 10 * white + 10 * fixed, {"noise_model": "camera"}),
    ]:
        cases[name] = list(clean), list(clean + noise), told
    return cases


def tuning(folder, kind):
    """Small images of one kind, with no voxel in common with those that are reported."""
    crops = common.load(folder / "tuning")
    if kind == "volume":
        brain = load(folder, "brain")
        return [brain[30:54, 60:100, 30:70], brain[110:158:2, 90:130, 100:140], cells((24, 40, 40))]
    if kind == "burst":
        shapes = {3: (8, 0), 11: (8, 1), 41: (5, 0), 20: (14, 0.5)}
        return [burst(crops[i], n, 56, 0.5, degrees, i) for i, (n, degrees) in shapes.items()]
    if kind == "video":
        walk, foliage = load(folder, "walk"), load(folder, "foliage")
        return [
            walk[8:, 120:176, 250:306],
            foliage[8:, 150:206, 10:66],
            pan(crops[11], 12, 56, 1.4),
        ]
    return [
        with_subject(crops[3][40:88, 60:108], crops[20], 16),
        with_subject(crops[41][70:118, 70:118], crops[7], 16),
        np.stack([crops[62][60:108, 50:98]] * 12),
    ]


def cells(shape, seed=0):
    """Blobs with grainy insides and thin membranes, as in a stained tissue."""
    generator = np.random.default_rng(seed)
    coarse, fine = (ndimage.gaussian_filter(generator.standard_normal(shape), s) for s in (4, 1.2))
    coarse, fine = coarse / coarse.std(), fine / fine.std()
    stain = (coarse > 0.3) * (110 + 20 * fine) + 90 * np.exp(-((coarse / 0.15) ** 2))
    return ndimage.gaussian_filter(20 + stain, 0.7).clip(0, 255)


def pan(image, frames, side, speed):
    """A camera that moves by `speed` pixels a frame."""
    shifted = (ndimage.shift(image, (-0.4 * speed * t, -speed * t)) for t in range(frames))
    return np.stack([frame[20 : 20 + side, 20 : 20 + side] for frame in shifted]).clip(0, 255)


def burst(image, frames, side, shake, degrees=0.0, seed=0):
    """A hand-held camera: each frame is shifted by up to `shake` pixels, and turned."""
    generator, result = np.random.default_rng(seed), []
    grid = np.indices((side, side)) - (side - 1) / 2
    for _ in range(frames):
        angle = np.radians(generator.uniform(-degrees, degrees))
        turned = (grid[0] + 1j * grid[1]) * np.exp(1j * angle)
        row, column = (np.array(image.shape) - 1) / 2 + generator.uniform(-shake, shake, 2)
        result.append(ndimage.map_coordinates(image, [row + turned.real, column + turned.imag]))
    return np.stack(result).clip(0, 255)


def with_subject(background, texture, frames):
    """A disc of `texture` that crosses a still `background`."""
    rows, columns = np.indices(background.shape)
    video, side = [], len(background)
    for t in range(frames):
        left = columns - 2 * t
        inside = np.hypot(rows - side / 2, left - side / 6) < side / 5
        video.append(np.where(inside, texture[rows + 60, left + 90], background))
    return np.stack(video)
