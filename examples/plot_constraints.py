"""
The four constraints
====================

The weights that combine a group may be free (linear), sum to one (affine), be non-negative
(conical), or both (convex). Negative weights can cancel noise, so forbidding them costs a little.
The lower row shows the weights for one small group; blue is negative.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

import skridge

sigma = 25
clean = data.camera()[90:218, 190:318]
noisy = skridge.GaussianNoise(sigma).sample(clean, random_state=0)

Y = np.stack([noisy[60:69, x : x + 9].ravel() for x in range(60, 72)], axis=1)
Q, D = Y.T @ Y, np.full(12, 81.0 * sigma**2)

constraints = {
    "Linear": skridge.LinearCombination(),
    "Affine": skridge.AffineCombination(),
    "Conical": skridge.ConicalCombination(),
    "Convex": skridge.ConvexCombination(),
}
figure, axes = plt.subplots(2, 4, figsize=(10, 5), layout="constrained")
for (above, below), (name, constraint) in zip(axes.T, constraints.items(), strict=True):
    result = skridge.NLRidgeDenoiser(sigma, constraint=constraint).transform(noisy)
    above.imshow(result, cmap="gray", vmin=0, vmax=255)
    above.set_title(f"{name}, {peak_signal_noise_ratio(clean, result, data_range=255):.2f} dB")
    Theta = constraint.weights(Q[None], D[None])[0]
    shown = below.imshow(Theta, cmap="RdBu_r", vmin=-0.5, vmax=0.5)
    above.axis("off")
    below.axis("off")
figure.colorbar(shown, ax=axes[1], label="Weight")
plt.show()
