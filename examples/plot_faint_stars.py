"""
The light of faint stars
========================

Sharp stars rise from 3 to 20 times the noise, left to right. The default preset takes much of the
faint ones for noise, and warns of it. ``"best"`` gives back what a matched filter can detect.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

from skridge import GaussianNoise, denoise_nl_ridge

rng = np.random.default_rng(0)
peaks = np.geomspace(3, 20, 9)
centres = np.mgrid[12:160:17, 12:160:17] + rng.uniform(-3, 3, (2, 9, 9))
distance = np.hypot(*(np.indices((160, 160))[:, None, None] - centres[..., None, None]))
stars = peaks[:, None, None] * np.exp(-0.5 * (distance / 0.7) ** 2)
clean = stars.sum(axis=(0, 1))
results = {"noisy": GaussianNoise(1).sample(clean, random_state=1)}
for preset in "paper", "best":
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results[preset] = denoise_nl_ridge(results["noisy"], 1, preset=preset)
    print(f"{preset}:", caught[0].message if caught else "no warning")

figure, axes = plt.subplots(2, 2, figsize=(7.5, 7.2), layout="constrained")
apertures = (distance < 2.5).any(axis=0)  # one for each column of stars
for ax, (name, image) in zip(axes.flat, results.items(), strict=False):
    ax.imshow(image, cmap="gray", vmin=-2, vmax=8)
    ax.set_title(name)
    ax.axis("off")
    kept = [image[aperture].sum() / clean[aperture].sum() for aperture in apertures]
    axes[1, 1].plot(peaks, kept, "o-", label=name)
axes[1, 1].set(xlabel="peak, in noise deviations", ylabel="share of the light")
axes[1, 1].legend()
plt.show()
