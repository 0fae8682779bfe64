"""The list of formats, and reading and writing by it. A new format is a module and an entry."""

from __future__ import annotations

import gzip
import logging
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._utils import provenance
from .._utils.optional import require
from . import bmp, fits, foreign, jpeg, mrc, nifti, npy, ome_zarr, png, raw, tiff, verify, webp
from .format import Format, ImageFile
from .record import FileError, LossWarning
from .safe_write import replacing_path

# The first that recognises a file reads it, so a format built on TIFF goes before TIFF.
FORMATS = (
    raw.FORMAT,
    tiff.FORMAT,
    png.FORMAT,
    jpeg.FORMAT,
    webp.FORMAT,
    bmp.FORMAT,
    npy.FORMAT,
    fits.FORMAT,
    nifti.FORMAT,
    mrc.FORMAT,
    ome_zarr.FORMAT,
)

_HEAD_SIZE = 1024


def format_of_name(path: Path) -> Format | None:
    """Return the format that a file's suffix stands for, if any."""
    name = path.name.lower()
    return next((f for f in FORMATS if name.endswith(f.suffixes + f.read_only_suffixes)), None)


def format_of_folder(path: Path) -> Format | None:
    """Return the format of a folder that is one image file, and not a folder of files."""
    return next((f for f in FORMATS if f.folder and f.recognises(path, b"")), None)


def output_name(source: Path) -> str:
    """Return the name that a file's result takes in a folder."""
    format = format_of_name(source)
    if format and source.name.lower().endswith(format.read_only_suffixes):
        return source.stem + format.suffixes[0]
    return source.name


def read(path: Path) -> ImageFile:
    """Read a file in the format that its first bytes show, whatever its name."""
    file, held = _read_as(_format_of_content(path), path)
    # Held back until now, so that a file that cannot be read gets its one line and no more.
    for warning in held:
        warnings.warn(warning.message, stacklevel=1)
    return file


def write(file: ImageFile, path: Path, overwrite: bool = True) -> None:
    """Write a file and read it back. Only if it holds the same images does it become ``path``.

    One warning names the metadata that did not come back. ``file`` is emptied, so that its pixels
    and those read back are not in memory together. Without ``overwrite``, an output that appears
    in the meantime is left alone.
    """
    with replacing_path(path, file.format.folder, overwrite) as temporary:
        file.format.write(file, temporary)
        expected = verify.Expected(file)
        file.images, file.native = [], None
        try:
            written, _ = _read_as(file.format, temporary)
            expected.check_images(written)
        except FileError as error:
            raise FileError(f"it did not read back as written: {error}") from error
    if lost := expected.lost_metadata(written):
        warnings.warn(f"dropped from the output: {lost}", LossWarning, stacklevel=1)


def _read_as(format: Format, path: Path) -> tuple[ImageFile, list[warnings.WarningMessage]]:
    if format.requires:
        require(*format.requires)
    try:
        with _quiet_codecs(), warnings.catch_warnings(record=True) as held:
            warnings.simplefilter("always", UserWarning)
            file = format.read(path)
    except FileError as error:
        if format.name in str(error):
            raise
        raise FileError(f"{error} (read as {format.name})") from error
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        # Decoders raise every type of exception on damaged data.
        cause = str(error) or type(error).__name__
        raise FileError(f"damaged or unsupported {format.name} file: {cause}") from error
    file.format = format
    file.was_denoised |= provenance.is_in(file.metadata.xmp)
    file.contents = verify.portable_contents(file.metadata) | file.contents
    return file, held


def _format_of_content(path: Path) -> Format:
    if store := format_of_folder(path):
        return store
    head = _head(path)
    if foreign.matches(foreign.DICOM, head):
        raise FileError(foreign.DICOM.refusal)
    for format in FORMATS:
        if not format.folder and format.recognises(path, head):
            return format
    if other := foreign.identify(path, head):
        raise FileError(other.refusal)
    if named := format_of_name(path):
        raise FileError(f"not a {named.name} file, despite its name, nor any other known format")
    raise FileError(f"not a {format_names()} image")


def format_names() -> str:
    *names, last = (format.name for format in FORMATS)
    return f"{', '.join(names)} or {last}"


def _head(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise FileError("not a regular file")
    with open(path, "rb") as stream:
        head = stream.read(_HEAD_SIZE)
    if not head:
        raise FileError("the file is empty")
    if head.startswith(b"\x1f\x8b") and path.suffix.lower() == ".gz" and format_of_name(path):
        try:
            with gzip.open(path) as unzipped:
                return unzipped.read(_HEAD_SIZE)
        except (OSError, EOFError, zlib.error) as error:
            raise FileError(f"truncated or damaged gzip file: {error}") from error
    return head


@contextmanager
def _quiet_codecs() -> Iterator[None]:
    """Keep libpng's warnings about harmless things, such as interlacing, off the terminal."""
    logger, handler = logging.getLogger("imagecodecs"), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
