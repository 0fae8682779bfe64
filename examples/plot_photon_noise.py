"""
Photon noise, estimated
=======================

A detector's noise grows with the light. :func:`~skridge.estimate_noise` finds the line that relates
the two from the noisy image alone, here with the negative intercept that a dark offset gives.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

from skridge import NLRidgeDenoiser, PoissonGaussianNoise, estimate_noise

clean = 100.0 + data.camera()
detector = PoissonGaussianNoise(a=6, b=-580)
noisy = detector.sample(clean, random_state=0)

found = estimate_noise(noisy)
results = {
    "Noisy": noisy,
    "With one sigma for all": NLRidgeDenoiser((noisy - clean).std()).transform(noisy),
    "With the model found": NLRidgeDenoiser(noise_model=found).transform(noisy),
}

_, axes = plt.subplots(2, 2, figsize=(7.5, 7.5), layout="constrained")
for ax, (name, image) in zip(axes.flat, results.items(), strict=False):
    ax.imshow(image[40:296, 130:386], cmap="gray", vmin=100, vmax=355)
    ax.set_title(f"{name}, {peak_signal_noise_ratio(clean, image, data_range=255):.2f} dB")
    ax.axis("off")
values, ax = np.array([100.0, 355.0]), axes[1, 1]
for name, model, style in ("True", detector, "k-"), ("Found", found, "C1--"):
    ax.plot(values, model.variance(values), style, label=f"{name}: ${model.a:.2f}x{model.b:+.0f}$")
ax.set(xlabel="Value, x", ylabel="Variance of the noise")
ax.legend()
plt.show()
