"""Where each result goes, and whether it may go there."""

from __future__ import annotations

import os
from collections import defaultdict
from pathlib import Path

from .._files import registry
from .._files.format import Format
from .._files.record import FileError
from .._files.safe_write import check_writable
from .inputs import is_folder_of_files
from .report import Batch, UsageError, writing


class Outputs:
    """The meaning of ``-o OUT`` for these inputs."""

    def __init__(self, output: str, inputs: list[Path], force: bool) -> None:
        self._path, self._force = Path(os.path.expanduser(output)), force
        self._written: set[tuple[int, int]] = set()
        if not output:
            raise UsageError("-o needs the name of a file or a folder")
        format = registry.format_of_name(self._path)
        named_folder = output.endswith(("/", os.sep)) or os.path.isdir(self._path)
        if (format and format.folder) or registry.format_of_folder(self._path):
            format, named_folder = registry.format_of_folder(self._path) or format, False
        several = len(inputs) > 1 or is_folder_of_files(inputs[0])
        self._is_folder = named_folder or several
        if several and format and not named_folder:
            raise UsageError(f"several inputs cannot share the output {output}; name a folder")
        if format and not self._is_folder and registry.output_name(self._path) != self._path.name:
            raise UsageError(
                f"{self._path.suffix} files are read but not written; "
                f"end the name in {format.suffixes[0]}"
            )
        if not (self._is_folder or format or _same_suffix(inputs[0], self._path)):
            raise UsageError(
                f"cannot tell a format from the name {output}; "
                "end it in a suffix such as .tif or .png, or in / for a folder"
            )

    def assign(self, sources: list[Path], batch: Batch) -> dict[Path, Path]:
        """Return the output of each source, refusing those that would share one."""
        targets = {
            source: self._path / registry.output_name(source) if self._is_folder else self._path
            for source in sources
        }
        claims = defaultdict(list)
        for source, target in targets.items():
            claims[location(target)].append(source)
        for rivals in claims.values():
            for source in rivals if len(rivals) > 1 else ():
                other = rivals[1] if source == rivals[0] else rivals[0]
                with batch.attempt(source):
                    raise FileError(f"{other} has the same output, {targets.pop(source)}")
        return targets

    def check(self, source: Path, target: Path) -> None:
        """Refuse an output that must not or cannot be written."""
        source.stat()  # a missing input is the first thing to hear of, and makes no folder
        format = registry.format_of_name(target) or registry.format_of_folder(source)
        is_store = bool(format and format.folder)
        inner, outer = Path(location(target)), Path(location(source))
        if (source.is_dir() and outer in inner.parents) or inner in outer.parents:
            raise FileError(f"the input and the output, {target}, lie one inside the other")
        with writing(target):
            if self._is_folder and target.parent == self._path:
                if self._path.is_file():
                    raise FileError(f"{self._path} is not a folder")
                self._path.mkdir(parents=True, exist_ok=True)
            check_writable(target, is_store)
        if not target.exists():
            return
        if is_store and not registry.format_of_folder(target) and any(target.iterdir()):
            raise FileError(f"the output {target} is a folder of other files, and is left alone")
        # Names that differ only in case are one file on some disks.
        if _identity(target) in self._written:
            raise FileError(f"another input has the same output, {target}")
        if not self._force:
            problem = "is the input" if target.samefile(source) else "exists"
            raise FileError(f"the output {target} {problem}; pass --force to overwrite it")

    def mark_written(self, target: Path) -> None:
        if (identity := _identity(target))[1]:  # some network disks number every file 0
            self._written.add(identity)


def output_format(source: Path, target: Path, source_format: Format) -> Format:
    """Return the format of the target's suffix. The same suffix is the same format, always."""
    if _same_suffix(source, target):
        return source_format
    return registry.format_of_name(target) or source_format


def location(path: Path) -> str:
    """Return a key that is equal for two names of one place."""
    return os.path.normcase(os.path.realpath(path))


def _same_suffix(source: Path, target: Path) -> bool:
    same = bool(source.suffix) and source.suffix.lower() == target.suffix.lower()
    return same and registry.format_of_name(source) == registry.format_of_name(target)  # as in .gz


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
