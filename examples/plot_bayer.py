"""
A raw Bayer mosaic
==================

A sensor's noise is independent between pixels until demosaicing spreads it. So denoise first, and
name the pattern with ``mosaic``. The noise is estimated here.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import convolve
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

from skridge import PoissonGaussianNoise, denoise_nl_ridge

scene = data.coffee()[20:340, 150:470]
filters = np.eye(3)[np.tile([[0, 1], [1, 2]], (160, 160))]  # red, green; green, blue
light = ((scene / 255) ** 2.2 * filters).sum(axis=2)
raw = PoissonGaussianNoise(a=0.01, b=1e-4).sample(light, random_state=0)

denoised = denoise_nl_ridge(raw, mosaic="RGGB", preset="best")


def develop(mosaic):
    """Fill in each colour from its neighbours, and encode the light for display."""
    near = np.outer([1, 2, 1], [1, 2, 1])[..., None]
    known = filters * mosaic[..., None]
    linear = np.where(filters, known, convolve(known, near) / convolve(filters, near))
    return linear.clip(0, 1) ** (1 / 2.2)


_, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
axes[0].imshow((filters * raw[..., None])[40:88, 20:68].clip(0, 1) ** (1 / 2.2))
axes[0].set_title("The mosaic, enlarged")
for ax, name, mosaic in (axes[1], "Developed", raw), (axes[2], "Denoised first", denoised):
    ax.imshow(image := develop(mosaic))
    ax.set_title(f"{name}, {peak_signal_noise_ratio(develop(light), image):.2f} dB")
for ax in axes:
    ax.axis("off")
plt.show()
