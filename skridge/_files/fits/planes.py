"""What the images of a FITS file are: science, its errors, or weights and flags."""

from __future__ import annotations

import re
import warnings

import numpy as np

from ..record import FileError
from .units import Unit

# Words in the name of a plane that is not science. It is copied, without a warning.
_ANCILLARY = re.compile(
    r"[A-Z]*(ERR(OR)?|VAR(IANCE)?|SIG(MA)?|UNC(ERT(AINTY)?)?|STAT(US)?|NOISE|RMS|WHT|WEIGHT|DQ"
    r"|QUAL(ITY)?|MASK|FLAG|BPM|CTX|PSF|SEG(MENTATION)?)S?(MAP|IMA?GE?|ARRAY|CUBE|PLANE)?"
)
# The names of error planes, with the power of their values that is a standard deviation.
_POWERS = dict.fromkeys(["ERR", "ERROR", "ERRORS", "SIGMA", "UNCERT", "UNCERTAINTY"], 1.0)
_POWERS |= dict.fromkeys(["VAR", "VARIANCE", "STAT"], 0.5) | {"IVAR": -0.5, "INVVAR": -0.5}
# astropy's UTYPE and ESO's HDUCLAS3 say which it is, whatever the name.
_DECLARED = {"StdDevUncertainty": 1.0, "VarianceUncertainty": 0.5, "InverseVariance": -0.5}
_DECLARED |= {"RMSE": 1.0, "MSE": 0.5, "INVMSE": -0.5, "INVRMSE": -1.0}


def name(unit: Unit, index: int) -> str:
    return str(unit.header.get("EXTNAME", "" if index else "PRIMARY")).strip().upper()


def science(all_units: list[Unit]) -> dict[int, Unit]:
    """Choose the images named SCI, or else the first and its namesakes: CCD1, CCD2 and so on."""
    kinds = {
        index: re.sub(r"\d+", "#", name(unit, index)) or f"extension {index}"
        for index, unit in _images(all_units).items()
    }
    if not kinds:
        raise FileError("holds no image, only tables or one-dimensional data")
    candidates = [kind for i, kind in kinds.items() if not _is_ancillary(all_units[i], kind)]
    chosen = "SCI" if "SCI" in candidates else (candidates or list(kinds.values()))[0]
    others = [
        name(all_units[index], index) or kind
        for index, kind in kinds.items()
        if kind != chosen and kind in candidates
    ]
    if others:
        warnings.warn(f"not taken for science images: {', '.join(others)}", stacklevel=1)
    return {index: all_units[index] for index, kind in kinds.items() if kind == chosen}


def errors_of(all_units: list[Unit], index: int) -> tuple[int, float] | None:
    """Return the index of a science image's error plane, and the power that makes it sigma.

    Its name may repeat that of the image, as in CCD2_ERR, and it has the same number or EXTVER.
    """

    def number(index: int) -> tuple[list[str], object]:
        unit = all_units[index]
        return re.findall(r"\d+", name(unit, index)), unit.header.get("EXTVER", 1)

    own = set(_words(name(all_units[index], index)))
    for other, unit in _images(all_units).items():
        word = "".join(word for word in _words(name(unit, other)) if word not in own)
        if word in _POWERS and number(other) == number(index):
            declared = unit.header.get("UTYPE", unit.header.get("HDUCLAS3"))
            return other, _DECLARED.get(declared, _POWERS[word])
    return None


def as_sigma(values: np.ndarray, power: float) -> np.ndarray:
    """Return standard deviations. A negative error, or a weight of zero, is unknown."""
    with np.errstate(all="ignore"):
        sigma = np.asarray(values, np.result_type(values.dtype, np.float32)) ** power
    return np.where(np.isfinite(sigma) & (values >= 0), sigma, np.nan)


def _images(all_units: list[Unit]) -> dict[int, Unit]:
    shapes = (unit.image_shape for unit in all_units)
    return {i: all_units[i] for i, shape in enumerate(shapes) if len(shape) >= 2 and min(shape) > 0}


def _words(name: str) -> list[str]:
    return re.findall("[A-Z]+", name)


def _is_ancillary(unit: Unit, name: str) -> bool:
    if (role := unit.header.get("HDUCLAS2")) in ("DATA", "ERROR", "QUALITY"):  # ESO's convention
        return bool(role != "DATA")
    return any(map(_ANCILLARY.fullmatch, _words(name)))
