"""
Colour
======

Channels that share their edges are denoised together, with no flag to ask for it. Denoising red,
green and blue one by one loses detail, and leaves blotches of colour.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

from skridge import GaussianNoise, NLRidgeDenoiser

clean = data.chelsea()[50:270, 120:340]
noisy = GaussianNoise(30).sample(clean, random_state=0)

denoiser = NLRidgeDenoiser(sigma=30)
results = {
    "Noisy": noisy,
    "One by one": np.dstack([denoiser.transform(noisy[..., c]) for c in range(3)]),
    "Together": denoiser.transform(noisy),
}

_, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
for ax, (name, image) in zip(axes, results.items(), strict=True):
    ax.imshow(image.clip(0, 255) / 255)
    ax.set_title(f"{name}, {peak_signal_noise_ratio(clean, image, data_range=255):.2f} dB")
    ax.axis("off")
plt.show()
