"""Where each result goes, and whether it may go there."""

from __future__ import annotations

import os
from argparse import Namespace
from collections import defaultdict
from pathlib import Path

from .._files import registry
from .._files.format import Format
from .._files.record import FileError
from .._files.safe_write import check_writable
from .batch import Batch
from .inputs import is_folder_of_files
from .options import flag, given
from .report import UsageError, writing


class Outputs:
    """The meaning of ``-o OUT``, and of the options that go with it, for these inputs."""

    def __init__(self, options: Namespace, inputs: list[Path]) -> None:
        output, suffix = options.output, options.format
        self._path, self._options = Path(os.path.expanduser(output)), options
        self._written: set[tuple[int, int]] = set()
        self.may_collide = False  # on a disk that ignores case
        if not output:
            raise UsageError("-o needs the name of a file or a folder")
        format = registry.format_of_name(self._path)
        named_folder = output.endswith(("/", os.sep)) or os.path.isdir(self._path)
        if (format and format.folder) or registry.format_of_folder(self._path):
            format, named_folder = registry.format_of_folder(self._path) or format, False
        self.has_several = len(inputs) > 1 or is_folder_of_files(inputs[0])
        if self.has_several and format and not named_folder:
            raise UsageError(f"several inputs cannot share the output {output}; name a folder")
        is_folder = named_folder or self.has_several or (suffix and not format)
        self.folder = self._path if is_folder else None
        if not (is_folder or format or _same_suffix(inputs[0], self._path)):
            raise UsageError(
                f"cannot tell a format from the name {output}; "
                "end it in a suffix such as .tif or .png, or in / for a folder"
            )
        if is_folder:
            format = None
        elif format:
            _writable_format(self._path)
        if suffix:
            chosen = _writable_format(Path(f"name{suffix}"))
            if format not in (None, chosen):
                raise UsageError(f"--format {suffix[1:]} contradicts the name {output}")
            format = chosen
        if options.quality and format and not format.has_quality:
            raise UsageError(f"--quality is for JPEG and WebP, and the output is {format.name}")
        self.error_format = options.error_map and _writable_format(options.error_map)
        if self.error_format and "float32" not in (self.error_format.dtypes or ["float32"]):
            name = self.error_format.name
            raise UsageError(f"--error-map writes floats, which {name} cannot hold; name a .tif")

    def assign(self, sources: dict[Path, Path], batch: Batch) -> dict[Path, Path]:
        """Return the output of each source, refusing those that would share one."""
        targets = {
            source: self.folder / subfolder / self._name(source) if self.folder else self._path
            for source, subfolder in sources.items()
        }
        self._check_companions(targets)
        claims = defaultdict(list)
        for source, target in targets.items():
            claims[location(target)].append(source)
        for rivals in claims.values():
            for source in rivals if len(rivals) > 1 else ():
                other = rivals[1] if source == rivals[0] else rivals[0]
                with batch.attempt(source):
                    raise FileError(f"{other} has the same output, {targets.pop(source)}")
        self.may_collide = len({location(t).casefold() for t in targets.values()}) < len(targets)
        return targets

    def is_done(self, source: Path, target: Path) -> bool:
        """Return whether ``--skip-existing`` applies. An output is whole if it is there at all."""
        is_whole = os.path.isfile(target) or registry.format_of_folder(target) is not None
        return self._options.skip_existing and is_whole and location(source) != location(target)

    def check(self, source: Path, target: Path) -> None:
        """Refuse an output that must not or cannot be written."""
        source.stat()  # a missing input is the first thing to hear of, and makes no folder
        format = registry.format_of_name(target) or registry.format_of_folder(source)
        is_store = bool(format and format.folder)
        inner, outer = Path(location(target)), Path(location(source))
        if (source.is_dir() and outer in inner.parents) or inner in outer.parents:
            raise FileError(f"the input and the output, {target}, lie one inside the other")
        with writing(target):
            if self.folder and target.is_relative_to(self.folder):
                if self.folder.is_file():
                    raise FileError(f"{self.folder} is not a folder")
                target.parent.mkdir(parents=True, exist_ok=True)
            check_writable(target, is_store)
        if not target.exists():
            return
        if is_store and not registry.format_of_folder(target) and any(target.iterdir()):
            raise FileError(f"the output {target} is a folder of other files, and is left alone")
        # Names that differ only in case are one file on some disks.
        if _identity(target) in self._written:
            raise FileError(f"another input has the same output, {target}")
        if self._options.force:
            return
        if target.samefile(source):
            raise FileError(f"the output {target} is the input; pass --force to overwrite it")
        other = ", or --skip-existing to keep it" if self.has_several else ""
        raise FileError(f"the output {target} exists; pass --force to overwrite it{other}")

    def mark_written(self, target: Path) -> None:
        if (identity := _identity(target))[1]:  # some network disks number every file 0
            self._written.add(identity)

    def _name(self, source: Path) -> str:
        if not self._options.format:
            return registry.output_name(source)
        format, name = registry.format_of_name(source), source.name
        suffixes = format.suffixes if format else ()  # some have two parts, as .nii.gz
        ends = [len(end) for end in suffixes if name.lower().endswith(end)]
        return (name[: -max(ends)] if ends else source.stem) + self._options.format

    def _check_companions(self, targets: dict[Path, Path]) -> None:
        """Refuse further outputs that have no place of their own."""
        named = given(self._options, ("sigma_map", "noise_file", "dark")).values()
        calibration = set(map(location, [*named, *(self._options.flat or ())]))
        if clashes := [t for t in targets.values() if location(t) in calibration]:
            raise UsageError(f"the output {clashes[0]} is also read, for the noise")
        taken = calibration | set(map(location, [*targets, *targets.values()]))
        for name, path in given(self._options, ("preview", "error_map")).items():
            if len(targets) > 1:
                raise UsageError(f"{flag(name)} takes one input file")
            if location(path) in taken:
                raise UsageError(f"{flag(name)} needs a name other than the input's or output's")
            taken.add(location(path))


def _writable_format(path: Path) -> Format:
    if (format := registry.format_of_name(path)) is None:
        usual = ", ".join(known.suffixes[0] for known in registry.FORMATS)
        raise UsageError(f"{path.suffix} files cannot be written, only {usual}")
    if registry.output_name(path) != path.name:
        raise UsageError(
            f"{path.suffix} files are read but not written; end the name in {format.suffixes[0]}"
        )
    return format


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
