"""Chooses the kernels to run on."""

import functools
import importlib
import os
import warnings
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .compiled import CompiledKernels
from .interface import Kernels
from .portable import PortableKernels


def for_array(x: Array) -> Kernels:
    """The fastest kernels that can run where `x` lives, unless SKRIDGE_KERNELS names others."""
    if not isinstance(x, np.ndarray):
        return PortableKernels()
    wanted = os.environ.get("SKRIDGE_KERNELS", "").strip().lower()
    if not wanted and _extension() is None:
        _say_once_that_speed_is_lost()
    return named(wanted or available()[0])


def available() -> list[str]:
    """The values of SKRIDGE_KERNELS that work on this machine, fastest first."""
    return [*(_extension().instruction_sets() if _extension() else []), "portable"]


def named(name: str) -> Kernels:
    if name not in available():
        raise ValueError(
            f"SKRIDGE_KERNELS={name!r} is not available on this machine. Unset it, or choose "
            f"from {', '.join(available())}."
        )
    return PortableKernels() if name == "portable" else CompiledKernels(_extension(), name)


def describe() -> str:
    """The kernels that NumPy arrays run on."""
    return for_array(np.empty(0)).name


@functools.cache
def _extension() -> Any:
    try:
        return importlib.import_module("._native", __name__)
    except ImportError:
        return None


@functools.cache
def _say_once_that_speed_is_lost() -> None:
    warnings.warn(
        "skridge was installed without its compiled kernels and runs on the portable ones, which "
        "are many times slower. Reinstall it with a C++17 compiler (GCC or Clang) at hand, or "
        "set SKRIDGE_KERNELS=portable to silence this.",
        stacklevel=2,
    )
