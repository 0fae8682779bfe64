"""
A first denoising
=================

NL-Ridge beside three of scikit-image's denoisers. Each of those gets the strength that scores best
against the clean image, which a user could not know. NL-Ridge gets only the noise level.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, restoration
from skimage.metrics import peak_signal_noise_ratio

from skridge import GaussianNoise, NLRidgeDenoiser

sigma = 25
clean = data.camera()[60:316, 150:406]
noisy = GaussianNoise(sigma).sample(clean, random_state=0)


def psnr(image):
    return peak_signal_noise_ratio(clean, image.clip(0, 255), data_range=255)


def tuned(denoise):
    return max((denoise(strength) for strength in sigma * np.arange(0.3, 1.6, 0.1)), key=psnr)


results = {
    "Noisy": noisy,
    "NL-Ridge": NLRidgeDenoiser(sigma).transform(noisy),
    "Non-local means": tuned(lambda h: restoration.denoise_nl_means(noisy, 5, h=h, sigma=sigma)),
    "Total variation": tuned(lambda h: restoration.denoise_tv_chambolle(noisy, weight=h)),
    "Wavelets": tuned(lambda h: restoration.denoise_wavelet(noisy, h, wavelet="sym4")),
}
panels = {"Clean": clean} | {f"{name}, {psnr(x):.2f} dB": x for name, x in results.items()}

_, axes = plt.subplots(2, 3, figsize=(9, 6.5), layout="constrained")
for ax, (title, image) in zip(axes.flat, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=255)
    ax.set_title(title)
    ax.axis("off")
plt.show()
