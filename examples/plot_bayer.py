"""
A raw Bayer mosaic
==================

A sensor's noise is independent between pixels until demosaicing spreads it. So denoise first: pack
each 2x2 cell of the mosaic into one pixel of four channels, and unpack afterwards.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import convolve
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

from skridge import NLRidgeDenoiser, PoissonGaussianNoise

scene = data.coffee()[20:340, 150:470].astype(float)
half = len(scene) // 2
filters = np.eye(3)[np.tile([[0, 1], [1, 2]], (half, half))]  # red, green; green, blue
sensor = PoissonGaussianNoise(a=4, b=60)
raw = sensor.sample((scene * filters).sum(axis=2), random_state=0)

packed = raw.reshape(half, 2, half, 2).swapaxes(1, 2).reshape(half, half, 4)
packed = NLRidgeDenoiser(noise_model=sensor).transform(packed)
denoised = packed.reshape(half, half, 2, 2).swapaxes(1, 2).reshape(raw.shape)


def demosaic(mosaic):
    """Keep the measured values, and fill in the rest from their neighbours."""
    near = np.outer([1, 2, 1], [1, 2, 1])[..., None]
    known = filters * mosaic[..., None]
    return np.where(filters, known, convolve(known, near) / convolve(filters, near))


_, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
axes[0].imshow((filters * raw[..., None])[40:88, 20:68].clip(0, 255) / 255)
axes[0].set_title("The mosaic, enlarged")
for ax, name, mosaic in (axes[1], "Demosaiced", raw), (axes[2], "Denoised first", denoised):
    image = demosaic(mosaic).clip(0, 255)
    ax.imshow(image / 255)
    ax.set_title(f"{name}, {peak_signal_noise_ratio(scene, image, data_range=255):.2f} dB")
for ax in axes:
    ax.axis("off")
plt.show()
