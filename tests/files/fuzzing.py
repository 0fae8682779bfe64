"""Runs the command on mutated files: python fuzzing.py CASES SEED.

Each run must end in a right result, or in one clear line before any writing, and soon.
"""

import contextlib
import faulthandler
import io
import logging
import os
import re
import struct
import sys
import tempfile
import warnings
import zlib
from importlib import import_module
from pathlib import Path

import numpy as np
import PIL.Image
import raw_files
import tifffile
from specimens import XMP, camera_exif, chunk, noise, picture, segment, tiff

from skridge._cli import main

HANG_SECONDS = 60
# A refusal that the reading should have made, or a message that only a programmer can use.
FAULTS = r"cannot write|not enough memory"
CLEAR = r"\(read as |damaged|truncated|cannot (hold|decode)|not (a |read|supported)"
CLEAR += "|empty|--dtype|claims"


def seeds():
    rich = {"exif": camera_exif().tobytes(), "icc_profile": b"profile" * 9, "dpi": (300, 200)}
    jpeg, png = picture("JPEG", xmp=XMP, comment="note", **rich), picture("PNG", **rich)
    texts = chunk(b"iTXt", b"XML:com.adobe.xmp\0\1\0\0\0" + zlib.compress(XMP))
    texts += chunk(b"tEXt", b"Title\0cells") + chunk(b"bKGD", bytes(6))
    frames = [PIL.Image.fromarray(frame) for frame in noise((2, 9, 12, 3))]
    stack, white = noise((3, 9, 12), "u2"), [(318, 5, 2, (3, 10, 3, 10), True)]
    table = np.outer([256, 0, 256], np.arange(256))
    return [
        *scientific_seeds(stack),
        (".jpg", jpeg[:20] + segment(0xE4, b"maker\0data") + jpeg[20:] + b"trailer"),
        (".jpg", picture("JPEG", "L", progressive=True, exif=rich["exif"])),
        (".png", png[:-12] + texts + png[-12:]),
        (".png", picture("PNG", "P", transparency=3)),
        (".png", picture("PNG", save_all=True, append_images=frames, duration=40)),
        (".tif", picture("TIFF", **rich)),
        (".tif", tiff(stack, imagej=True, byteorder=">", metadata={"axes": "ZYX"})),
        (".tif", tiff(stack, ome=True, photometric="minisblack", compression="zlib")),
        (".tif", tiff(noise((9, 12, 4)), bigtiff=True, compression="lzw", extratags=white)),
        (".tif", tiff(noise((20, 20), "f4"), tile=(16, 16), compression=8, predictor=True)),
        (".tif", tiff(noise((9, 12)), colormap=table, rowsperstrip=4, metadata=None)),
        (".webp", picture("WEBP", lossless=True, exif=rich["exif"])),
        (".bmp", picture("BMP", "P")),
    ]


def scientific_seeds(stack):
    """Yield a file in each of the formats whose library is installed."""
    with contextlib.suppress(ImportError):
        from astropy.io import fits

        for kind in fits.ImageHDU, fits.CompImageHDU:
            stream = io.BytesIO()
            fits.HDUList([fits.PrimaryHDU(), kind(stack)]).writeto(stream, checksum=True)
            yield ".fits", stream.getvalue()
        stream, cards = io.BytesIO(), fits.Header({"BAYERPAT": "RGGB", "YBAYROFF": 1})
        planes = fits.ImageHDU(stack[0], cards, "SCI"), fits.ImageHDU(stack[1], name="IVAR")
        fits.HDUList([fits.PrimaryHDU(), *planes]).writeto(stream)
        yield ".fits", stream.getvalue()
    with contextlib.suppress(ImportError):
        import nibabel

        scan = nibabel.Nifti1Image(stack / 7, np.eye(4), dtype="i2")
        scan.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"left knee"))
        yield ".nii", scan.to_bytes()
    with contextlib.suppress(ImportError), tempfile.TemporaryDirectory() as folder:
        import mrcfile

        with mrcfile.new(Path(folder, "a.mrc"), stack) as mrc:
            mrc.header.label[0] = b"without the date"
        yield ".mrc", Path(folder, "a.mrc").read_bytes()
    with contextlib.suppress(ImportError), tempfile.TemporaryDirectory() as folder:
        import_module("rawpy")
        path, sensor = Path(folder, "raw"), raw_files.expose(np.full((24, 32), 0.1))
        levels = raw_files.tag("BlackLevelDeltaV", 10, np.ones(20))
        area = raw_files.tag("ActiveArea", 4, [2, 2, 22, 30])
        raw_files.write_dng(path, sensor, levels, area, preview=noise((4, 4, 3)))
        yield ".dng", path.read_bytes()
        raw_files.write_cr2(path, sensor)
        yield ".cr2", path.read_bytes()
        curve = struct.pack(
            ">13I3d", 8, 0x01030000, 0, 60, 0, 0, 24, 32, 0, 3, 1, 1, 2, 0, 0.1, 0.9
        )
        raw_files.write_lossy_dng(path, noise((24, 32, 3)), [curve])
        yield ".dng", path.read_bytes()


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        # Most of the structure lies near the ends.
        near = int(rng.integers(min(len(data), 320)))
        at = int(rng.choice([near, len(data) - 1 - near, rng.integers(len(data))]))
        if data.startswith(b"SIMPLE") and len(data) > 5760 and rng.random() < 0.7:
            # A digit in the value of one of the extension's cards.
            data[2880 + 80 * rng.integers(28) + rng.integers(26, 30)] = rng.choice(
                [*b"0123489-. T"]
            )
            continue
        size, kind = int(rng.choice([1, 2, 4])), rng.integers(12)
        if kind < 4:
            data[at] = rng.choice([0, 1, 2, 3, 4, 5, 8, 13, 16, 255])
        elif kind < 7:
            data[at] ^= 1 << rng.integers(8)
        elif kind < 9:
            data[at : at + size] = rng.bytes(size)
        elif kind == 9:
            data[at : at + size] = int(rng.integers(len(data))).to_bytes(4, "little")[:size]
        elif kind == 10:
            data[at:at] = data[at : at + int(rng.integers(1, 40))]
        else:
            del data[max(at, 1) : None if rng.random() < 0.3 else at + size]
    return with_valid_crcs(data) if data[1:4] == b"PNG" and rng.random() < 0.8 else bytes(data)


def with_valid_crcs(png):
    """Or nearly every change would stop at the checksum."""
    start = 8
    while (end := start + 8 + int.from_bytes(png[start : start + 4])) + 4 <= len(png):
        png[end : end + 4] = zlib.crc32(png[start + 4 : end]).to_bytes(4)
        start = end + 4
    return bytes(png)


def pixels_by_others(path):
    """Return the values that another library finds, or None if it cannot read the file."""
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if path.suffix == ".fits":
                return import_module("astropy.io.fits").getdata(path, memmap=False)
            if path.suffix == ".nii":
                return import_module("nibabel").load(path, mmap=False).get_fdata()
            if path.suffix == ".mrc":
                return import_module("mrcfile").read(path)
            if path.suffix == ".dng":  # its values are rescaled to 16 bits
                return None
            if path.suffix != ".tif":
                with PIL.Image.open(path) as image:
                    return np.array(image.convert("RGB")) if image.mode != "I;16" else None
            with tifffile.TiffFile(path) as file:
                page = file.pages.first
                return page.asarray() if page.photometric != 3 else None
    except Exception:
        return None
    finally:
        logging.disable(logging.NOTSET)


def fault(source, target, options):
    """Run the command with sigma 0, which changes no pixel. Return what is wrong, if anything."""
    err = io.StringIO()
    with contextlib.redirect_stderr(err):
        status = main(["denoise", str(source), "-o", str(target), "--sigma", "0", "-q", *options])
    lines = err.getvalue().splitlines()
    if any(not line.startswith("skridge: ") for line in lines):
        return f"stray output: {lines}"
    if set(os.listdir(source.parent)) != {source.name, *[target.name] * (status == 0)}:
        return f"status {status}, but the folder holds {os.listdir(source.parent)}"
    if status:
        errors = [line for line in lines if line.startswith("skridge: error: ")]
        good = len(errors) == 1 and re.search(CLEAR, errors[0]) and not re.search(FAULTS, errors[0])
        return None if status == 1 and good else f"status {status}: {lines}"
    if target.suffix == source.suffix and (before := pixels_by_others(source)) is not None:
        after = pixels_by_others(target)
        if after is None or after.size != before.size:
            return "another program reads the input, but not the output"
        with np.errstate(all="ignore"):
            # The only change of type is to float32, in which a photograph's white is 1.
            if (
                before.dtype == np.uint8
                and after.dtype.kind == "f"
                and after.max() <= 1 < before.max()
            ):
                after = np.rint(after * 255)
            before, after = (values.ravel().astype(np.float32) for values in (before, after))
            if target.suffix == ".jpg":
                return "the pixels changed" if np.abs(before - after).mean() > 8 else None
            if not np.array_equal(before.clip(-1e38, 1e38), after.clip(-1e38, 1e38), True):
                return "the pixels changed"
    return None


def faults(n_cases, seed, folder, before_each=lambda case: None):
    """Yield each case that goes wrong, with its file and what went wrong."""
    all_seeds = seeds()
    for case in range(n_cases):
        rng = np.random.default_rng([seed, case])
        suffix, data = all_seeds[case % len(all_seeds)]
        data = mutate(data, rng)
        source = folder / f"in{suffix}"
        others = [suffix] * 5 + [
            ".tif",
            ".png",
            ".jpg",
            ".ome.tif",
            *(s for s, _ in all_seeds if s in (".nii", ".mrc")),
        ]
        target = folder / f"out{'.dng' if suffix in ('.dng', '.cr2') else rng.choice(others)}"
        options = ["--dtype", "float32"] * (target.suffix == ".tif" and rng.random() < 0.4)
        source.write_bytes(data)
        before_each(case)
        if found := fault(source, target, options):
            yield case, suffix, data, f"to {target.suffix} {' '.join(options)}: {found}"
        for path in folder.iterdir():
            path.unlink()


if __name__ == "__main__":
    n_cases, seed = map(int, sys.argv[1:])
    with contextlib.suppress(ImportError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    kept, n_faults = Path(tempfile.mkdtemp(prefix="skridge-fuzz-")), 0
    (kept / "current").mkdir()
    print(f"Files that go wrong are kept in {kept}; after a hang or a crash, see current/ there.")

    def watch(_):
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True, file=sys.__stderr__)

    for case, suffix, data, found in faults(n_cases, seed, kept / "current", watch):
        (kept / f"{case}{suffix}").write_bytes(data)
        print(f"{case}{suffix} {found}", flush=True)
        n_faults += 1
    print(f"{n_faults} faults in {n_cases} cases")
    sys.exit(n_faults > 0)
