"""
Judging a result
================

With no clean image, the residual tells. :func:`~skridge.diagnose` holds it against the noise model,
which it estimates here. A good result has removed noise alone.
"""

import matplotlib.pyplot as plt
from scipy.ndimage import gaussian_filter
from skimage import data

from skridge import PoissonGaussianNoise, denoise_nl_ridge, diagnose

noisy = PoissonGaussianNoise(2, 30).sample(data.camera()[60:316, 150:406], random_state=0)

good = diagnose(noisy, denoise_nl_ridge(noisy))
print(good)
good.plot()

# %%
# Any denoiser can be judged. A Gaussian blur takes the edges too: they show in the residual, and
# lift both curves above the model's.

blurred = diagnose(noisy, gaussian_filter(noisy, 1.5))
print(blurred)
blurred.plot()
plt.show()
