"""Noise models as JSON. This is a stored format: every release reads what earlier ones wrote.

A file is a list of records. Each has "file", "image", "noise_model" (a name) and "parameters". A
parameter that is a map stands there as a coarse grid, for reading, and whole under "maps": as the
bytes of a .npy file, compressed by zlib and encoded in base64. Release 0.2.0 wrote the grid alone.
"""

import base64
import io
import json
import zlib
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .._utils import arrays
from . import maps
from .models import GaussianNoise, NoiseModel
from .names import NOISE_MODELS

_GRID = 8  # values along each side, at the middles of equal parts


def as_record(model: NoiseModel, with_maps: bool = True) -> dict[str, Any]:
    """A built-in `model` in the types of JSON. Its maps must have their channels last."""
    kind = next(name for name, cls in NOISE_MODELS.items() if isinstance(model, cls))
    whole = maps.of(model)
    parameters = maps.apply(model, _coarse).get_params()
    record = {
        "noise_model": "local" if kind == "gaussian" and whole else kind,
        "parameters": {name: np.asarray(value).tolist() for name, value in parameters.items()},
    }
    if whole and with_maps:
        record["maps"] = {name: _encoded(values) for name, values in whole.items()}
    return record


class Stored(NamedTuple):
    """One record of a file."""

    file: str
    image: int
    noise: NoiseModel
    is_coarse: bool  # its map is only the grid

    def model(self, shape: tuple[int, ...]) -> NoiseModel:
        """The model for images of `shape` (H, W)."""
        if not self.is_coarse:
            return self.noise
        return maps.apply(self.noise, lambda grid: _interpolated(np.asarray(grid, float), shape))


def read(path: str | Path) -> list[Stored]:
    """The records of a file in UTF-8, UTF-16 or UTF-32, with or without a byte order mark."""
    problem = f"{path} is not a noise model as 'skridge estimate --json' prints it"
    try:
        content = json.loads(Path(path).read_bytes())
        records = [_parsed(item) for item in (content if isinstance(content, list) else [content])]
    except (ValueError, TypeError, EOFError, RecursionError, zlib.error) as error:
        raise ValueError(f"{problem}: {error}") from error
    if not records:
        raise ValueError(f"{problem}: its list is empty.")
    return records


def choose(records: list[Stored], path: str | Path, image: int) -> Stored:
    """The record for an `image` of the file at `path`. A model that stands alone serves any."""
    wanted = PureWindowsPath(path)  # which takes both kinds of slash
    same_path = [r for r in records if PureWindowsPath(r.file).as_posix() == wanted.as_posix()]
    same_name = [r for r in records if PureWindowsPath(r.file).name == wanted.name]
    of_file = same_path or same_name or records
    found = [record for record in of_file if record.image == image] or of_file
    if any(record.noise != found[0].noise for record in found[1:]):
        raise ValueError(
            f"The noise file holds {len(records)} models, and does not say which is for image "
            f"{image} of {wanted.name}. Estimate that file too, or keep one record."
        )
    return found[0]


def _parsed(record: Any) -> Stored:
    if not isinstance(record, dict) or not isinstance(record.get("parameters"), dict):
        raise ValueError('a record needs "noise_model" and "parameters".')
    if (kind := record.get("noise_model")) not in NOISE_MODELS:
        raise ValueError(f"noise_model must be one of {', '.join(NOISE_MODELS)}; got {kind!r}.")
    model = (GaussianNoise if kind == "local" else NOISE_MODELS[kind])()
    whole = {name: _decoded(text) for name, text in dict(record.get("maps", {})).items()}
    parameters = record["parameters"] | whole
    if unknown := sorted(parameters.keys() - model.get_params().keys()):
        raise ValueError(f"{kind} noise has no parameter {unknown[0]!r}.")
    model.set_params(**parameters)._check()
    is_coarse = kind == "local" and not whole
    return Stored(str(record.get("file", "")), record.get("image", 0), model, is_coarse)


def _coarse(values: Any) -> np.ndarray:
    values = values if arrays.is_array(values) else np.asarray(values)
    for axis in (0, 1) if values.ndim < 4 else (1, 2):
        length = values.shape[axis]
        count = min(_GRID, length)
        values = values[
            (*(slice(None),) * axis, length * (2 * np.arange(count) + 1) // (2 * count))
        ]
    return arrays.to_host(values)


def _interpolated(grid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Linear between the grid's points, and level beyond the outer ones."""
    zoom = [*np.divide(shape, grid.shape[:2]), *(1,) * (grid.ndim - 2)]
    return ndimage.zoom(grid, zoom, order=1, mode="nearest", grid_mode=True)


def _encoded(values: Any) -> str:
    np.save(stream := io.BytesIO(), arrays.to_host(values))
    return base64.b64encode(zlib.compress(stream.getvalue(), 1)).decode()


def _decoded(text: str) -> np.ndarray:
    return np.load(io.BytesIO(zlib.decompress(base64.b64decode(text))), allow_pickle=False)
