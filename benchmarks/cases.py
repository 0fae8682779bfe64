"""Random scenes under random noise of every kind, each with its clean image."""

import camera
import numpy as np
from scipy import ndimage, signal, spatial
from skimage import data


def gaussian(width):
    """A blur whose weights add up to 1."""
    line = np.exp(-0.5 * (np.arange(-7, 8) / width) ** 2)
    return np.outer(line, line) / line.sum() ** 2


def kernels(rng):
    """Kernels that each colour a white noise of their own; the sum has a variance of 1."""
    rows, columns = np.mgrid[-7:8, -7:8]
    point, width = gaussian(0.01), rng.uniform(0.5, 1.2)
    angle = rng.choice([0, np.pi / 2, np.pi / 4, rng.uniform(0, np.pi)])
    along = rows * np.sin(angle) + columns * np.cos(angle)
    across = rows * np.cos(angle) - columns * np.sin(angle)
    choices = [
        gaussian(rng.uniform(0.42, 0.8)),
        gaussian(width),
        gaussian(rng.uniform(1, 2.2)),
        gaussian(rng.uniform(1, 2.2)),
        (np.abs(along) < rng.uniform(1.1, 5)) * np.maximum(1 - np.abs(across), 0),
        np.exp(-np.abs(along) / rng.uniform(0.8, 3)) * np.maximum(1 - np.abs(across), 0),
        point - rng.uniform(0.7, 1) * gaussian(1.3 * width),
        gaussian(width) - gaussian(2 * width),
        gaussian(2 * width)
        * np.cos(rng.uniform(0.8, 2.5) * rng.choice([along, np.hypot(along, across)])),
        (1 + rows**2 + columns**2) ** -rng.uniform(0.8, 1.5),
        np.pad(np.ones((2, 2)), (6, 7)),
    ]
    choice = rng.integers(len(choices))
    white = rng.uniform(0.1, 0.7) if choice == 3 or (choice > 3 and rng.random() < 0.3) else 0
    kernel = choices[choice] / np.linalg.norm(choices[choice])
    return [np.sqrt(1 - white) * kernel] + [np.sqrt(white) * point] * bool(white)


def coloured(kernels, shape, rng):
    """Noise of `shape` (H, W, C), independent between channels."""
    padded = (shape[0] + 14, shape[1] + 14, shape[2])
    return sum(
        signal.fftconvolve(rng.standard_normal(padded), kernel[..., None], "valid", axes=(0, 1))
        for kernel in kernels
    )


def micrograph(side, rng):
    """Cells, filaments or stars on an even ground, on 0-255."""
    field = ndimage.gaussian_filter(rng.standard_normal((side, side)), rng.uniform(2, 8))
    field /= field.std()
    shapes = [
        np.maximum(field - rng.uniform(0, 1.5), 0),
        field > rng.uniform(0.5, 1.5),
        np.exp(-30 * field**2),
        (rng.random(field.shape) < 10 ** rng.uniform(-3, -1.7)) * rng.lognormal(0, 1, field.shape),
    ]
    image = shapes[rng.integers(4)] * rng.lognormal(0, rng.uniform(0, 0.6), field.shape)
    image = ndimage.gaussian_filter(image, rng.uniform(0.7, 2.5))
    return rng.uniform(0, 20) + rng.uniform(50, 230) * image / (image.max() or 1)


CROWDS = "filaments", "stars", "membranes", "nuclei"


def crowd(name, side, rng):
    """A micrograph so full of one of the `CROWDS` that no part of it is flat, on about 0-255."""
    image = np.zeros((side, side))
    if name == "filaments":
        for _ in range(int(side**2 / rng.uniform(60, 900))):
            angles = rng.uniform(0, 7) + np.cumsum(rng.normal(0, 0.04, rng.integers(30, 200)))
            path = rng.uniform(0, side, (2, 1)) + np.cumsum([np.sin(angles), np.cos(angles)], 1) / 2
            np.add.at(image, tuple(path.astype(int) % side), rng.lognormal(0, 0.4))
    elif name == "stars":
        stars = rng.random(image.shape) < 10 ** rng.uniform(-2.3, -0.8)
        image = stars * rng.lognormal(0, rng.uniform(0.2, 1.3), image.shape)
    else:
        width = rng.uniform(6, 22)
        grid = np.argwhere(np.ones((int(side / width) + 2,) * 2))
        centres = spatial.KDTree(width * (grid + rng.uniform(-0.4, 0.4, grid.shape)))
        distances, cells = centres.query(np.moveaxis(np.indices(image.shape), 0, -1), 2)
        own, gap = distances[..., 0], np.diff(distances)[..., 0]
        image = np.exp(-(gap**2) / 2) if name == "membranes" else (own < 0.45 * width) & (gap > 1.5)
        image = image * rng.lognormal(0, 0.3, len(grid))[cells[..., 0]]
    image = ndimage.gaussian_filter(image, rng.uniform(0.8, 2.2))
    return rng.uniform(1, 20) + rng.uniform(80, 230) * image / np.quantile(image, 0.999)


def pattern(side, rng):
    """A weave, a ruling or a checkerboard, a little warped, between -1 and 1."""
    warp = ndimage.gaussian_filter(rng.standard_normal((2, side, side)), (0, 12, 12))
    rows, columns = np.indices((side, side)) + rng.choice([0, 20, 60]) * warp
    angle, period = rng.choice([0, rng.uniform(0, np.pi)]), np.exp(rng.uniform(1, 3))
    u, v = (
        np.cos(2 * np.pi * (rows * np.cos(a) + columns * np.sin(a)) / period + 0.1)
        for a in (angle, angle + np.pi / 2)
    )
    return [
        u,
        u * v,
        (u + v) / 2,
        np.sign(u * v),
        -1.0 * (u > 0.8),
        -1.0 * (np.maximum(u, v) > 0.8),
    ][rng.integers(6)]


def collage(tuning, rng):
    """Overlapping discs, each cut from some image or filled with a random texture."""
    side = len(tuning[0])
    rows, columns = np.indices((side, side))
    frequency = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)) + 0.01
    spectrum = np.fft.rfft2(rng.standard_normal((side, side))) / frequency ** rng.uniform(0.8, 1.8)
    texture = np.fft.irfft2(spectrum, (side, side))
    texture *= rng.uniform(5, 30) / texture.std()
    image = tuning[rng.integers(len(tuning))].copy()
    for _ in range(rng.integers(5, 60)):
        row, column = rng.uniform(0, side, 2)
        inside = np.hypot(rows - row, columns - column) < side * rng.uniform(0.2, 0.7) ** 2
        fill = rng.uniform(20, 230) + rng.lognormal(0, 0.7) * texture
        image[inside] = (fill if rng.random() < 0.5 else tuning[rng.integers(len(tuning))].T)[
            inside
        ]
    return ndimage.gaussian_filter(image, rng.uniform(0.3, 1))


def scene(tuning, rng):
    """A random clean image (H, W, C) on about 0-255."""
    draw = rng.random()
    if draw < 0.2:
        image = camera.scene(tuning, rng)
    elif draw < 0.32:
        image = collage(tuning, rng)
    elif draw < 0.62:
        image = tuning[rng.integers(len(tuning))]
    elif draw < 0.7:  # a larger picture, with more to choose from
        tiles = [tuning[i] for i in rng.choice(len(tuning), 4)]
        image = np.block([tiles[:2], tiles[2:]])
    elif draw < 0.78:
        names = "brick", "grass", "gravel", "moon", "coins", "text", "page", "cell", "clock"
        image = getattr(data, rng.choice(names))()[:400, :400].astype(float)
    elif draw < 0.9:
        image = micrograph(rng.integers(96, 256), rng)
    elif draw < 0.98:
        base = 128 + rng.choice([0, 0.2, 0.7]) * (tuning[rng.integers(len(tuning))] - 128)
        image = base + rng.uniform(8, 60) * pattern(len(base), rng)
    else:
        image = 100 + np.linspace(0, rng.choice([0, 50]), 200) + np.zeros((200, 1))
    image = camera.resized(np.atleast_3d(image), rng.choice([1, 1, rng.uniform(0.7, 1.8)]))
    if rng.random() < 0.4:
        image = rng.uniform(80, 255) * (image.clip(0) / 255) ** rng.uniform(0.6, 1.6)
    if rng.random() < 0.25:
        side = min(int(2 ** rng.uniform(5.3, 7.2)), *image.shape[:2])
        top, left = (rng.integers(n - side + 1) for n in image.shape[:2])
        image = image[top : top + side, left : left + side]
    return np.rot90(image[:400, :400], rng.integers(4)).clip(0, 255).astype(float)


def bump(shape, rng):
    """A smooth map (H, W, 1) that runs from 0 to 1."""
    rows, columns = np.indices(shape[:2]) / np.reshape(shape[:2], (2, 1, 1))
    row, column = rng.random(2)
    height = np.exp(-((rows - row) ** 2 + (columns - column) ** 2) / rng.uniform(0.1, 0.6))
    height = (height - height.min()) / np.ptp(height)
    return (height if rng.random() < 0.5 else 1 - height)[..., None]


def draw(tuning, seed):
    """Return the kind of noise ("none", "white" or "correlated"), an image and the clean one."""
    rng = np.random.default_rng(seed)
    choice = rng.random()
    if choice < 0.28:
        shot = camera.Camera.draw(seed).shoot(
            camera.scene(tuning, rng), seed, rng.integers(160, 340)
        )
        noisy, clean = (x @ [[0.3], [0.59], [0.11]] for x in shot) if choice < 0.03 else shot
        return "correlated", np.round(noisy * 1.0), clean
    if choice < 0.33:
        clean = np.round(camera.resized(camera.scene(tuning, rng), rng.uniform(0.6, 1.2)))
        return "none", clean, clean
    clean = scene(tuning, rng)
    if choice < 0.42:
        return "none", np.round(clean), np.round(clean)
    kind = "white" if choice < 0.68 else "correlated"
    noise = _white(clean, rng) if kind == "white" else _correlated(clean, rng)
    noisy, mishap = clean + noise, rng.random()
    if mishap < 0.15:
        noisy = np.round(noisy).clip(0, 255)
    elif mishap < 0.22:  # nearly clean bars
        width = int(rng.uniform(0.05, 0.2) * len(clean)) + 1
        clean = clean.copy()
        for bar in np.s_[:width], np.s_[-width:]:
            clean[bar] = 16
            noisy[bar] = rng.normal(16, rng.uniform(0.02, 0.15) * noise.std(), clean[bar].shape)
    elif mishap < 0.25:  # hot pixels, which are kept
        hot = (rng.random(clean.shape) < rng.uniform(0, 0.01)) * rng.uniform(0, 900, clean.shape)
        noisy, clean = noisy + hot, clean + hot
    return kind, noisy, clean


def _white(clean, rng):
    sigma, law = np.exp(rng.uniform(np.log(2), np.log(60))), rng.random()
    if law < 0.5:
        return sigma * rng.standard_normal(clean.shape)
    if law < 0.62:
        ratio = rng.choice([rng.uniform(2, 5), 15], p=[0.8, 0.2])
        return sigma / 2 * ratio ** bump(clean.shape, rng) * rng.standard_normal(clean.shape)
    if law < 0.7:
        looks = 2 ** rng.uniform(0, 6)
        return clean * (rng.gamma(looks, 1 / looks, clean.shape) - 1)
    gain = (clean.mean() + 1) / 10 ** rng.uniform(-2 if law < 0.8 else 0, 3)
    noise = gain * rng.poisson(clean / gain) - clean
    noise += rng.choice([0, rng.uniform(0, 0.5)]) * noise.std() * rng.standard_normal(clean.shape)
    lag = rng.choice([0, 0, rng.uniform(0, 0.12)])  # of a scanning detector: white enough
    return ndimage.convolve1d(noise, [1 - lag, lag], axis=rng.integers(2))


def _correlated(clean, rng):
    sigma, law = np.exp(rng.uniform(np.log(3), np.log(35))), rng.random()
    if law < 0.1:  # white noise, resampled
        noise = rng.normal(0, sigma, clean.shape)
        noise = ndimage.shift(
            noise, (*rng.uniform(0.25, 0.5, 2), 0), order=rng.choice([1, 3]), mode="reflect"
        )
    else:
        noise = sigma * coloured(kernels(rng), clean.shape, rng)
    if rng.random() < 0.25:
        variance = clean + rng.choice([1, rng.uniform(1, 80)])
        noise *= np.sqrt(variance / variance.mean())
    return noise
