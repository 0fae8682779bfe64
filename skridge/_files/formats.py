"""The table of formats, and reading and writing by it. A new format is a module and a row."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from .record import FileError, ImageFile
from .safe_write import replacing


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]

    @property
    def module(self) -> ModuleType:
        """The module with this format's ``read(path)`` and ``write(file, stream)``."""
        return import_module(f".{self.name.lower()}", __package__)


GZIP_SIGNATURE = b"\x1f\x8b"
_GZIPPED_FITS = (".fits.gz", ".fit.gz", ".fts.gz")

FORMATS = {
    format.name: format
    for format in (
        Format("TIFF", (".tif", ".tiff", ".btf"), (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
        Format("PNG", (".png", ".apng"), (b"\x89PNG\r\n\x1a\n",)),
        Format("JPEG", (".jpg", ".jpeg", ".jpe", ".jfif"), (b"\xff\xd8\xff",)),
        Format("NPY", (".npy",), (b"\x93NUMPY",)),
        Format("FITS", (".fits", ".fit", ".fts", ".fz", *_GZIPPED_FITS), (b"SIMPLE",)),
    )
}


def format_of_name(path: Path) -> str | None:
    """Return the format that a file's suffix stands for, if any."""
    name = path.name.lower()
    return next(
        (format.name for format in FORMATS.values() if name.endswith(format.suffixes)), None
    )


def read(path: Path) -> ImageFile:
    """Read a file in the format that its first bytes show, whatever its name."""
    format = _format_of_content(path)
    try:
        with _quiet_codecs(), warnings.catch_warnings(record=True) as remarks:
            file = format.module.read(path)
    except (FileError, ImportError, MemoryError):
        raise
    except Exception as error:
        # Decoders answer damaged data with every type of exception there is.
        cause = str(error) or type(error).__name__
        raise FileError(f"damaged or unsupported {format.name} file: {cause}") from error
    # Held back until now, so that a file that cannot be read gets its one line and no more.
    for remark in remarks:
        warnings.warn(remark.message, stacklevel=1)
    return file


def write(file: ImageFile, path: Path) -> None:
    """Write a file in its format, all or nothing."""
    module = FORMATS[file.format].module
    gzipped = file.format == "FITS" and path.name.lower().endswith(_GZIPPED_FITS)
    with replacing(path) as stream:
        (module.write_gzipped if gzipped else module.write)(file, stream)


def _format_of_content(path: Path) -> Format:
    if path.exists() and not path.is_file():
        raise FileError("not a regular file")
    with open(path, "rb") as stream:
        start = stream.read(8)
    if not start:
        raise FileError("the file is empty")
    if start.startswith(GZIP_SIGNATURE) and path.name.lower().endswith(_GZIPPED_FITS):
        return FORMATS["FITS"]
    for format in FORMATS.values():
        if start.startswith(format.signatures):
            return format
    raise FileError("not a TIFF, PNG, JPEG, .npy or FITS image")


@contextmanager
def _quiet_codecs() -> Iterator[None]:
    """Keep libpng's remarks on harmless things, such as interlacing, off the terminal."""
    logger, handler = logging.getLogger("imagecodecs"), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
