"""
A noise map
===========

Correcting a lens's vignetting amplifies the noise towards the corners. One ``sigma`` for all then
blurs the centre and leaves the corners noisy. A map of it serves both.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

from skridge import GaussianNoise, NLRidgeDenoiser

clean = data.camera()[60:316, 150:406]
y, x = np.mgrid[-1:1:256j, -1:1:256j]
sigma = 5 + 22 * (x**2 + y**2)
noisy = GaussianNoise(sigma).sample(clean, random_state=0)

results = {
    "Noisy": noisy,
    "One sigma": NLRidgeDenoiser(sigma.mean()).transform(noisy),
    "The map": NLRidgeDenoiser(sigma).transform(noisy),
}

figure, axes = plt.subplots(2, 2, figsize=(7.5, 7.2), layout="constrained")
figure.colorbar(axes[0, 0].imshow(sigma), location="left", shrink=0.8)
axes[0, 0].set_title("Sigma")
for ax, (name, image) in zip(axes.flat[1:], results.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=255)
    ax.set_title(f"{name}, {peak_signal_noise_ratio(clean, image, data_range=255):.2f} dB")
for ax in axes.flat:
    ax.axis("off")
plt.show()
