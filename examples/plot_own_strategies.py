"""
Your own noise model and constraint
===================================

Each is a class with one method. Here the noise is speckle, which is in proportion to the signal.
The constraint allows no choice at all: every patch becomes its group's mean. Its blur shows what
NL-Ridge's weights are worth.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

from skridge import CombinationConstraint, DenoisingWarning, NLRidgeDenoiser, NoiseModel


class Speckle(NoiseModel):
    def __init__(self, strength=0.1):
        self.strength = strength

    def variance(self, signal):
        return (self.strength * signal) ** 2


class GroupMean(CombinationConstraint):
    def weights(self, Q, D):
        return np.full_like(Q, 1 / Q.shape[-1])


clean = data.coins()[:220, :220]
noisy = clean * np.random.default_rng(0).normal(1, 0.2, clean.shape)

denoiser = NLRidgeDenoiser(noise_model=Speckle(0.2))
results = {"Noisy": noisy, "Speckle": denoiser.transform(noisy)}
with warnings.catch_warnings(action="ignore", category=DenoisingWarning):  # of the blur
    results["Speckle and GroupMean"] = denoiser.set_params(constraint=GroupMean()).transform(noisy)

_, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
for ax, (name, image) in zip(axes, results.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=255)
    ax.set_title(f"{name}, {peak_signal_noise_ratio(clean, image, data_range=255):.2f} dB")
    ax.axis("off")
plt.show()
