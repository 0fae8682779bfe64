"""
Three families, four presets
============================

NL-Ridge, NL-Bayes and BM3D are one algorithm with three filters for a group of patches. NL-Ridge's
presets trade time for quality. The panels show a part of the image.
"""

import time

import matplotlib.pyplot as plt
from skimage import color, data
from skimage.metrics import peak_signal_noise_ratio

from skridge import BM3DDenoiser, GaussianNoise, NLBayesDenoiser, NLRidgeDenoiser

sigma = 30
clean = 255 * color.rgb2gray(data.astronaut())
noisy = GaussianNoise(sigma).sample(clean, random_state=0)

denoisers = {"NL-Bayes": NLBayesDenoiser(sigma), "BM3D": BM3DDenoiser(sigma)}
for preset in "draft", "fast", "paper", "best":
    denoisers[f'NL-Ridge "{preset}"'] = NLRidgeDenoiser(sigma, preset=preset)

panels = {"Clean": clean, "Noisy": noisy}
for name, denoiser in denoisers.items():
    start = time.perf_counter()
    result = denoiser.transform(noisy)
    seconds = time.perf_counter() - start
    psnr = peak_signal_noise_ratio(clean, result, data_range=255)
    panels[f"{name}\n{psnr:.2f} dB in {seconds:.2f} s"] = result

_, axes = plt.subplots(2, 4, figsize=(10, 6), layout="constrained")
for ax, (title, image) in zip(axes.flat, panels.items(), strict=True):
    ax.imshow(image[40:240, 125:325], cmap="gray", vmin=0, vmax=255)
    ax.set_title(title)
    ax.axis("off")
plt.show()
