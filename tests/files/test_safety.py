"""Bad files, the size limit, and writing that cannot damage anything."""

import io
import os
import stat
import struct
import sys
import zlib

import numpy as np
import PIL.Image
import pytest
import tifffile

from skridge._files import limits, registry
from skridge._files.record import FileError
from skridge._files.safe_write import check_writable, replacing

PIXELS = np.random.default_rng(0).integers(0, 256, (6, 64, 64), np.uint8)
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs modes, links and pipes")


def write_fits(path):
    pytest.importorskip("astropy.io.fits").writeto(path, PIXELS)


WRITERS = {
    "a.png": lambda path: PIL.Image.fromarray(PIXELS[0]).save(path),
    "a.jpg": lambda path: PIL.Image.fromarray(PIXELS[0]).save(path),
    "a.npy": lambda path: np.save(path, PIXELS),
    "a.fits": write_fits,
    "a.fits.gz": write_fits,
    "one.tif": lambda path: tifffile.imwrite(path, PIXELS[0]),
    "stack.tif": lambda path: tifffile.imwrite(path, PIXELS),
    "pages.tif": lambda path: tifffile.imwrite(path, PIXELS, compression="lzw", metadata=None),
    "imagej.tif": lambda path: tifffile.imwrite(path, PIXELS, imagej=True),
    "ome.tif": lambda path: tifffile.imwrite(path, PIXELS, ome=True),
}


@pytest.mark.parametrize("share", [0.001, 0.1, 0.5, 0.85])
@pytest.mark.parametrize("name", WRITERS)
def test_truncated_file_is_refused(tmp_path, name, share):
    path = tmp_path / name
    WRITERS[name](path)
    data = path.read_bytes()
    path.write_bytes(data[: 8 + int(share * len(data))])
    with pytest.raises(FileError, match=r"truncated|damaged"):
        registry.read(path)


@pytest.mark.parametrize(("content", "cause"), [(b"", "empty"), (b"<html>", "not a PNG file")])
def test_not_an_image(tmp_path, content, cause):
    (tmp_path / "a.png").write_bytes(content)
    with pytest.raises(FileError, match=cause):
        registry.read(tmp_path / "a.png")


@pytest.mark.parametrize(
    "array", [np.zeros((4, 4), complex), np.full((4, 4), "a"), np.zeros(9), np.zeros((0, 4))]
)
def test_array_that_is_no_image(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(FileError, match="an image has"):
        registry.read(tmp_path / "a.npy")


def test_pickle_is_never_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    np.save(tmp_path / "a.npy", np.array([[Marker()]]), allow_pickle=True)
    with pytest.raises(FileError, match="object"):
        registry.read(tmp_path / "a.npy")
    assert not (tmp_path / "unpickled").exists()


def test_fits_without_astropy_names_the_extra(tmp_path, monkeypatch):
    (tmp_path / "a.fits").write_bytes(b"SIMPLE  =")
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    with pytest.raises(ImportError, match="'fits' extra"):
        registry.read(tmp_path / "a.fits")


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.npy", "a.fits", "one.tif"])
def test_header_that_claims_too_much(tmp_path, name):
    path, side = tmp_path / name, 65000
    WRITERS[name](path)
    data = bytearray(path.read_bytes())
    if name == "a.png":
        data[16:24] = struct.pack(">II", side, side)
        data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    elif name == "a.jpg":
        struct.pack_into(">HH", data, data.index(b"\xff\xc0") + 5, side, side)
    elif name == "a.npy":
        data = data.replace(b"64, 64), }      ", b"65000, 65000), }")
    elif name == "a.fits":
        data = data.replace(b"   64", b"65000", 2)
    else:
        stream = io.BytesIO(data)
        with tifffile.TiffFile(stream) as tiff:
            for tag in "ImageWidth", "ImageLength", "RowsPerStrip":
                tiff.pages[0].tags[tag].overwrite(side)
        data = stream.getvalue()
    path.write_bytes(data)
    with pytest.raises(FileError, match=r"too large.*65000 x 65000"):
        registry.read(path)


@pytest.mark.parametrize("name", ["a.npy", "a.fits", "stack.tif"])
def test_stack_larger_than_memory(tmp_path, monkeypatch, name):
    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(limits, "memory_size", lambda: PIXELS.nbytes - 1)
    with pytest.raises(FileError, match=r"too large.*memory"):
        registry.read(tmp_path / name)


def test_hundred_megapixel_photograph_is_read(tmp_path):
    PIL.Image.new("L", (11648, 8736), 128).save(tmp_path / "a.jpg")
    assert registry.read(tmp_path / "a.jpg").images[0].pixels.shape == (8736, 11648)


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
def test_pillows_own_limit_does_not_apply(tmp_path, monkeypatch, name):
    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(PIL.Image, "MAX_IMAGE_PIXELS", 10)
    assert registry.read(tmp_path / name).images[0].pixels.shape == (64, 64)


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_failed_write_leaves_the_older_file_and_nothing_else(tmp_path, failure):
    path = tmp_path / "a"
    path.write_bytes(b"old")
    with pytest.raises(failure), replacing(path) as stream:
        stream.write(b"new")
        raise failure
    assert {item.name: item.read_bytes() for item in tmp_path.iterdir()} == {"a": b"old"}


@posix_only
def test_modes_follow_the_umask_or_the_older_file(tmp_path):
    new, old, ordinary = (tmp_path / name for name in ("new", "old", "ordinary"))
    ordinary.touch()
    old.touch(0o600)
    for path in new, old:
        with replacing(path) as stream:
            stream.write(b"new")
    assert new.stat().st_mode == ordinary.stat().st_mode
    assert stat.S_IMODE(old.stat().st_mode) == 0o600


@posix_only
def test_symbolic_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to("file")
    with replacing(tmp_path / "link") as stream:
        stream.write(b"new")
    assert (tmp_path / "file").read_bytes() == b"new"


@posix_only
def test_pipe_is_neither_read_nor_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe.tif")
    for action in registry.read, check_writable:
        with pytest.raises(FileError, match="not a regular file"):
            action(tmp_path / "pipe.tif")
