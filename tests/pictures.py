"""Test images and measures of error."""

import numpy as np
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


def add_noise(clean, sigma=10, seed=0):
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def rms(a, b=0):
    return float(np.sqrt(np.mean((np.asarray(a, float) - b) ** 2)))


def gain(result, other, clean):
    """How many dB `result` is better than `other`."""
    return 20 * np.log10(rms(other, clean) / rms(result, clean))
