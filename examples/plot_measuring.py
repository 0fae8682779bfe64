"""
Measure what comes through
==========================

Add spots of known height to your own noisy image, and denoise it with and without them. The
difference shows what share of such a signal your settings keep, on your background and under your
noise. Here the image is a cell. The spots rise from 3 to 12 times the noise in a matched filter.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

from skridge import DenoisingWarning, GaussianNoise, NLRidgeDenoiser, estimate_noise

warnings.simplefilter("ignore", DenoisingWarning)  # it would say that peaks were flattened
image = GaussianNoise(8).sample(data.cell()[280:472, 330:522], random_state=0)  # use your own
noise = estimate_noise(image, "gaussian")  # once, so that every run has the same model

snr, width = np.linspace(3, 12, 10), 1.5
centres = 15 + 18 * np.indices((10, 10)) + np.random.default_rng(0).uniform(-2, 2, (2, 10, 10))
distance = np.hypot(*(np.indices(image.shape)[:, None, None] - centres[..., None, None]))
columns = np.exp(-0.5 * (distance / width) ** 2).sum(axis=0)  # ten spots of each height
columns *= (snr * noise.sigma / (width * np.sqrt(np.pi)))[:, None, None]
injected = image + columns.sum(axis=0)  # for photon counts, add Poisson draws of the spots

figure, axes = plt.subplots(2, 2, figsize=(7.5, 7.2), layout="constrained")
shown = {"noisy, with the spots": injected}
for preserve_peaks in False, True:
    name = f"{preserve_peaks=}"
    denoiser = NLRidgeDenoiser(noise_model=noise, preserve_peaks=preserve_peaks)
    shown[name] = denoiser.transform(injected)
    came_through = shown[name] - denoiser.transform(image)
    kept = np.sum(came_through * columns, axis=(1, 2)) / np.sum(columns**2, axis=(1, 2))
    axes[1, 1].plot(snr, kept, "o-", label=name)

for ax, (name, pixels) in zip(axes.flat, shown.items(), strict=False):
    ax.imshow(pixels, cmap="gray", vmin=0, vmax=220)
    ax.set_title(name)
    ax.axis("off")
axes[1, 1].set(xlabel="signal-to-noise ratio", ylabel="share of the height", ylim=(0, 1.1))
axes[1, 1].legend()
plt.show()
