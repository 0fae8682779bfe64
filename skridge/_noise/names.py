"""The names of the noise models, as ``noise_model``, the command and stored records use them."""

from .camera import CameraNoise
from .correlated import CorrelatedNoise
from .magnitudes import RicianNoise, SpeckleNoise
from .models import GaussianNoise, LocalNoise, NoiseModel, PoissonGaussianNoise, PoissonNoise

NOISE_MODELS: dict[str, type[NoiseModel]] = {
    "gaussian": GaussianNoise,
    "poisson": PoissonNoise,
    "poisson-gaussian": PoissonGaussianNoise,
    "correlated": CorrelatedNoise,
    "rician": RicianNoise,
    "speckle": SpeckleNoise,
    "local": LocalNoise,
    "camera": CameraNoise,
}
