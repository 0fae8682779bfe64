"""Which files the command's inputs stand for."""

from __future__ import annotations

import glob
import os
import re
import warnings
from collections import defaultdict
from pathlib import Path

from .._files import foreign, registry
from .._files.format import ImageFile
from .._files.record import FileError
from .batch import Batch

_MOST_LISTED = 3  # of the skipped files with one suffix


def expand(inputs: list[Path]) -> list[Path]:
    """Expand ``~`` and patterns, which the shells of Windows pass on as they are."""
    paths = []
    for path in inputs:
        matches = [] if os.path.lexists(path) else glob.glob(os.path.expanduser(path))
        paths += sorted(map(Path, matches)) or [path]
    return paths


def find_files(
    inputs: list[Path], batch: Batch, recursive: bool, excluded: Path | None = None
) -> dict[Path, Path]:
    """Return the files named and the images in the folders named, each once, with its subfolder.

    The ``excluded`` folder, where the outputs go, is not entered.
    """
    found: dict[str, tuple[Path, Path]] = {}
    for path in inputs:
        with batch.attempt(path):
            if re.search(r"[*?]", str(path)) and not os.path.lexists(path):
                raise FileError("no file matches this pattern")
            if not is_folder_of_files(path):
                found.setdefault(os.path.abspath(path), (path, Path()))
                continue
            for file in _images_in(path, batch, recursive, excluded):
                found.setdefault(os.path.abspath(file), (file, file.parent.relative_to(path)))
    return dict(found.values())


def files_of(path: Path) -> list[Path]:
    """Return the file named, or the images of a pattern or of a folder."""
    if not is_folder_of_files(path):
        return expand([path])
    return [p for p in sorted(path.iterdir()) if registry.format_of_name(p) and p.name[0] != "."]


def is_folder_of_files(path: Path) -> bool:
    return os.path.isdir(path) and not registry.format_of_folder(path)


def numbered_series(files: list[Path]) -> list[Path]:
    """Return the first three or more files whose names differ only in a number, if any."""
    series = defaultdict(list)
    for path in files:
        series[path.parent, re.sub(r"\d+(?=\D*$)", "#", path.stem), path.suffix].append(path)
    return next((paths for paths in series.values() if len(paths) >= 3), [])


def image_label(path: Path, file: ImageFile, index: int) -> str:
    """Return the name of a file, with that of one of its images if it has several."""
    return str(path) if len(file.images) == 1 else f"{path}[{file.images[index].name or index}]"


def _images_in(folder: Path, batch: Batch, recursive: bool, excluded: Path | None) -> list[Path]:
    found, skipped, subfolders = [], defaultdict(list), []
    seen = {os.path.realpath(path) for path in (folder, excluded) if path}  # links can make loops

    def visit(parent: Path) -> None:
        # Hidden files include the "._name.tif" that macOS leaves beside each image.
        for path in sorted(p for p in parent.iterdir() if not p.name.startswith(".")):
            if is_folder_of_files(path):
                subfolders.append(path)
                if recursive and (place := os.path.realpath(path)) not in seen:
                    seen.add(place)
                    with batch.attempt(path):
                        visit(path)
            elif registry.format_of_name(path) or path.is_dir():
                found.append(path)
            else:
                skipped[path.suffix.lower()].append(path)

    visit(folder)
    batch.n_unreadable += sum(map(len, skipped.values()))
    listed = "; ".join(_in_words(paths, folder) for paths in skipped.values())
    if not found:
        reason = f"; skipped {listed}" if skipped else ""
        if subfolders and not recursive:
            reason += "; pass --recursive to look in its subfolders"
        raise FileError(f"no {registry.format_names()} files in this folder{reason}")
    if skipped:
        warnings.warn(f"skipped {listed}", stacklevel=1)
    return found


def _in_words(paths: list[Path], folder: Path) -> str:
    names = ", ".join(str(path.relative_to(folder)) for path in paths[:_MOST_LISTED])
    if len(paths) > _MOST_LISTED:
        names += f" and {len(paths) - _MOST_LISTED} more like them"
    format = foreign.identify(paths[0], b"")
    return f"{names} ({format.refusal})" if format else names
