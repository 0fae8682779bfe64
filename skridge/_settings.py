"""A call's keywords, checked. Every error names the parameter at fault."""

import copy
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_scalar

from ._constraints import BY_NAME, CombinationConstraint
from ._input.pattern import parse
from ._input.stacks import Layout
from ._method.filter import GroupFilter
from ._method.ridge import RidgeFilter
from ._noise.magnitudes import RicianNoise
from ._noise.models import (
    GaussianNoise,
    NoiseModel,
)
from ._noise.names import NOISE_MODELS
from ._utils.parametrised import same
from ._utils.warnings import Notice

PRESETS = ("paper", "draft", "fast", "best")
# Far above any useful value; beyond them one group alone takes seconds or gigabytes.
LARGEST_GROUP = 512
_LIMITS = {"patch_size": 64, "group_size": LARGEST_GROUP, "window_size": 255, "stride": None}
_LIMITS |= {"patch_depth": 32, "window_depth": 63}
_MOST_ITERATIONS = 100

Size = int | Sequence[int] | None  # as the user gives it
PerPass = tuple[int, ...]  # for step 1, then for the other passes in turn; empty if not given


class Sizes(NamedTuple):
    patch_size: PerPass
    group_size: PerPass
    window_size: PerPass
    stride: PerPass
    patch_depth: PerPass
    window_depth: PerPass


class Probes(NamedTuple):
    """The random perturbations by which a result's error is estimated."""

    number: int
    seed: int


@dataclass(frozen=True)
class Settings:
    """All that a call is told. The denoisers' docstrings explain the fields."""

    group_filter: GroupFilter
    table: str  # of sizes, in _presets/tables.py
    noise: NoiseModel | None  # None, or with a parameter left None: estimated for each image
    sizes: Sizes  # the user's own, which win over the table's
    n_iter: int | None
    strength: float  # for which images are planned: the greater of `strengths`, if there are two
    strengths: tuple[float, float] | None  # of the luminance and the chroma, in an RGB image
    preserve_peaks: bool
    separate_channels: bool
    outlier_threshold: float | None
    data_range: float | None
    layout: Layout
    backend: str
    n_threads: int | None
    verbose: bool
    probes: Probes | None = None  # if the call is for the result's error

    @property
    def n_runs(self) -> int:
        """How many times each image is denoised."""
        runs = 1 if self.strengths is None else max(1, len(set(self.strengths) - {0}))
        return runs * (1 if self.probes is None else 1 + self.probes.number)

    def probing(self, probes: Probes) -> "Settings":
        if self.strength == 0:  # nothing is removed, but the noise must still be known
            return replace(self, probes=probes, strength=1.0, strengths=(0.0, 0.0))
        return replace(self, probes=probes)


def ridge_method(constraint: Any, preset: Any) -> tuple[GroupFilter, str]:
    """NL-Ridge's filter and table."""
    table = option("preset", preset, PRESETS)
    if not isinstance(constraint, CombinationConstraint):
        name = option("constraint", constraint, BY_NAME, " or a CombinationConstraint instance")
        constraint = BY_NAME[name]()
    return RidgeFilter(constraint), table


def check(
    group_filter: GroupFilter,
    table: str,
    *,
    sigma: Any = None,
    noise_model: Any = None,
    patch_size: Any = None,
    group_size: Any = None,
    window_size: Any = None,
    stride: Any = None,
    patch_depth: Any = None,
    window_depth: Any = None,
    n_iter: Any = None,
    strength: Any = 1.0,
    chroma_strength: Any = None,
    preserve_peaks: Any = False,
    separate_channels: Any = False,
    outlier_threshold: Any = None,
    data_range: Any = None,
    channel_axis: Any = "auto",
    depth_axis: Any = None,
    mosaic: Any = None,
    image_shape: Any = None,
    backend: Any = "auto",
    n_threads: Any = None,
    verbose: Any = False,
) -> Settings:
    """Check the keywords that all denoisers share."""
    noise = check_noise(sigma, noise_model)
    strength, strengths = positive("strength", strength, or_zero=True), None
    if chroma_strength is not None:
        strengths = strength, positive("chroma_strength", chroma_strength, or_zero=True)
        if separate_channels:
            raise ValueError(
                Notice("`chroma_strength` mixes the channels, which `separate_channels` forbids.")
            )
    option("backend", backend, ["auto", "numpy", "cupy"])  # only Dask's workers need the GPU
    sizes = patch_size, group_size, window_size, stride, patch_depth, window_depth
    for name, value in ("patch_depth", patch_depth), ("window_depth", window_depth):
        if depth_axis is None and set(_per_pass(name, value)) - {1}:
            raise ValueError(Notice(f"`{name}` counts slices, so it needs a `depth_axis`."))
    return Settings(
        group_filter,
        table,
        noise,
        Sizes(*map(_per_pass, Sizes._fields, sizes)),
        None if n_iter is None else integer("n_iter", n_iter, 0, _MOST_ITERATIONS),
        max(strengths or [strength]),
        strengths,
        flag("preserve_peaks", preserve_peaks),
        flag("separate_channels", separate_channels),
        None if outlier_threshold is None else positive("outlier_threshold", outlier_threshold),
        None if data_range is None else positive("data_range", data_range),
        check_layout(channel_axis, image_shape, depth_axis, mosaic),
        backend,
        None if n_threads is None else integer("n_threads", n_threads, 1),
        flag("verbose", verbose),
    )


def check_probes(n_probes: Any, random_state: Any) -> Probes:
    # Not the seed itself: had that drawn the image's noise, the probes would be related to it.
    seed = int(np.random.default_rng(random_state).integers(2**62))
    return Probes(integer("n_probes", n_probes, 1), seed)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.integer | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def integer(name: str, value: Any, least: int | None = None, most: int | None = None) -> int:
    if isinstance(value, bool):
        raise TypeError(f"{name} must be an integer; got {value!r}.")
    return int(check_scalar(value, name, Integral, min_val=least, max_val=most))


def positive(name: str, value: Any, or_zero: bool = False) -> float:
    if getattr(value, "shape", None) == ():
        value = value.item() if hasattr(value, "item") else float(value)
    check_scalar(value, name, Real, min_val=0, include_boundaries="left" if or_zero else "neither")
    if isinstance(value, bool) or not math.isfinite(value):
        error = TypeError if isinstance(value, bool) else ValueError
        raise error(f"{name} must be a finite number; got {value}.")
    return float(value)


def option(name: str, value: Any, options: Collection[str], otherwise: str = "") -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}{otherwise}; got {value!r}.")
    return value


def _per_pass(name: str, value: Any) -> PerPass:
    """One size for every pass, or one for step 1 and then those of the others."""
    if value is None:
        return ()
    values = _sequence(value)
    if not values:
        raise ValueError(f"{name} must hold at least one size.")
    return tuple(integer(name, size, 1, _LIMITS[name]) for size in values)


def check_image_shape(value: Any) -> tuple[int, ...] | None:
    if value is None:
        return None
    if len(_sequence(value)) not in (2, 3, 4):
        raise ValueError(f"image_shape must be the 2 to 4 sides of one image; got {value!r}.")
    return tuple(integer("image_shape", side, 1) for side in value)


def check_layout(
    channel_axis: Any, image_shape: Any = None, depth_axis: Any = None, mosaic: Any = None
) -> Layout:
    channel_axis, depth_axis = _axis("channel_axis", channel_axis), _axis("depth_axis", depth_axis)
    pattern = None if mosaic is None else parse(mosaic)
    return Layout(channel_axis, check_image_shape(image_shape), depth_axis, pattern)


def _axis(name: str, value: Any) -> int | str | None:
    """A string names a dimension, which only the image can confirm."""
    return value if value is None or isinstance(value, str) else integer(name, value)


def check_noise(sigma: Any, model: Any) -> NoiseModel | None:
    """The noise that `sigma` and `model` describe together. None leaves all to estimation."""
    if model is None and sigma is None:
        return None
    if not isinstance(model, NoiseModel):
        name = "gaussian" if model is None else model
        model = NOISE_MODELS[
            option("noise_model", name, NOISE_MODELS, " or a NoiseModel instance")
        ]()
    if sigma is not None:
        if not isinstance(model, GaussianNoise | RicianNoise) or not (
            model.sigma is None or same(model.sigma, sigma)
        ):
            raise ValueError(f"sigma contradicts noise_model={model!r}. Give only one of them.")
        model = copy.copy(model)
        model.sigma = sigma
    # Labelled parameters are checked once they are unwrapped, in each image's unit.
    if not any(hasattr(value, "dims") or hasattr(value, "units") for value in vars(model).values()):
        model._check()
    return model


def _sequence(value: Any) -> list[Any]:
    listed = isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim
    )
    return list(value) if listed else [value]
