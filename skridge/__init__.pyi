from ._constraints import (
    AffineCombination,
    CombinationConstraint,
    ConicalCombination,
    ConvexCombination,
    LinearCombination,
)
from ._denoisers import BM3DDenoiser, NLBayesDenoiser, NLRidgeDenoiser
from ._diagnose import diagnose
from ._diagnosis.report import Diagnosis
from ._functions import denoise_nl_ridge, estimate_error, estimate_noise, show_config
from ._noise.camera import CameraNoise
from ._noise.correlated import CorrelatedNoise
from ._noise.magnitudes import RicianNoise, SpeckleNoise
from ._noise.models import GaussianNoise, NoiseModel, PoissonGaussianNoise, PoissonNoise
from ._scoring import psnr_scorer
from ._utils.warnings import DenoisingWarning

__version__: str

__all__ = [
    "AffineCombination",
    "BM3DDenoiser",
    "CameraNoise",
    "CombinationConstraint",
    "ConicalCombination",
    "ConvexCombination",
    "CorrelatedNoise",
    "DenoisingWarning",
    "Diagnosis",
    "GaussianNoise",
    "LinearCombination",
    "NLBayesDenoiser",
    "NLRidgeDenoiser",
    "NoiseModel",
    "PoissonGaussianNoise",
    "PoissonNoise",
    "RicianNoise",
    "SpeckleNoise",
    "denoise_nl_ridge",
    "diagnose",
    "estimate_error",
    "estimate_noise",
    "psnr_scorer",
    "show_config",
]
