"""Test images and measures of error."""

import numpy as np
from scipy import ndimage
from skimage import data


def checkerboard(size=64, square=16):
    rows, columns = np.indices((size, size)) // square
    return np.where((rows + columns) % 2, 180.0, 60.0)


def camera(height=96, width=96):
    return data.camera()[120 : 120 + height, 220 : 220 + width].astype(float)


def astronaut(height=96, width=96):
    return data.astronaut()[80 : 80 + height, 170 : 170 + width].astype(float)


def star_field(peak, width=0.7, side=128):
    """Equal stars on a sky of 100, and each pixel's distance from the nearest."""
    centres = np.mgrid[10 : side - 6 : 18, 10 : side - 6 : 18].reshape(2, -1, 1, 1)
    centres = centres + np.random.default_rng(5).uniform(-3, 3, centres.shape)
    distance = np.hypot(*(np.indices((side, side))[:, None] - centres)).min(axis=0)
    return 100 + peak * np.exp(-0.5 * (distance / width) ** 2), distance


def blobs(shape=(16, 40, 40), seed=0):
    """A volume of smooth shapes with sharp walls."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 2.5)
    return ndimage.gaussian_filter(70 + 100.0 * (field > 0), 0.7)


def pan(frames=10, side=48, speed=2):
    """A film in which the camera moves by `speed` pixels a frame."""
    wide = camera(side, side + frames * speed)
    return np.stack([wide[:, t * speed : t * speed + side] for t in range(frames)])


def spots(side=96, count=8, radius=6, seed=0):
    """Discs of brightness 1 on black."""
    centres = np.random.default_rng(seed).uniform(radius, side - radius, (count, 2, 1, 1))
    distance = np.hypot(*np.moveaxis(np.indices((side, side)) - centres, 1, 0)).min(axis=0)
    return 1 / (1 + np.exp(np.minimum(2 * (distance - radius), 50)))


def add_noise(clean, sigma=10, seed=0):
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def rms(a, b=0):
    return float(np.sqrt(np.mean((np.asarray(a, float) - b) ** 2)))


def gain(result, other, clean):
    """How many dB `result` is better than `other`."""
    return 20 * np.log10(rms(other, clean) / rms(result, clean))
