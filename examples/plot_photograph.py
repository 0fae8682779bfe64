"""
A noisy photograph
==================

A camera's noise is not white. Demosaicing blurs it, its colour is coarser than its luminance, and
compression empties its finest frequencies. With no parameter, the denoiser finds the spectrum of
each colour component and filters by it.
"""

import io

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

from skridge import denoise_nl_ridge, estimate_noise

clean = ndimage.zoom(data.coffee()[30:222, 190:382], (2, 2, 1), order=1)
white = np.random.default_rng(0).standard_normal(clean.shape)
grain = 14 * ndimage.gaussian_filter(white[..., :1], 0.6, axes=(0, 1))
blotches = 30 * ndimage.gaussian_filter(white[::-1], 1.5, axes=(0, 1))
file = io.BytesIO()
pixels = np.clip(clean + grain + blotches, 0, 255).astype(np.uint8)
Image.fromarray(pixels).save(file, "JPEG", quality=90)
noisy = np.asarray(Image.open(file))

found = estimate_noise(noisy)
results = {
    "The JPEG file": noisy,
    "As white noise": denoise_nl_ridge(noisy, np.std(noisy - clean.astype(float))),
    "With no parameter": denoise_nl_ridge(noisy),
}

_, axes = plt.subplots(2, 2, figsize=(7.5, 7.5), layout="constrained")
for ax, (name, image) in zip(axes.flat, results.items(), strict=False):
    ax.imshow(np.clip(image[100:300, 100:300] / 255, 0, 1))
    ax.set_title(f"{name}, {peak_signal_noise_ratio(clean, image, data_range=255):.2f} dB")
    ax.axis("off")
ax = axes[1, 1]
for name, lags in zip(
    ["Luminance", "Colour 1", "Colour 2"], np.array(found.autocovariance), strict=True
):
    centre = len(lags) // 2
    ax.plot(lags[centre, centre:] / lags[centre, centre], "o-", label=name)
ax.set(xlabel="Distance in pixels", ylabel="Correlation of the noise, as found")
ax.legend()
plt.show()
