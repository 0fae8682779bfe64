"""Small raw files, made without the code under test."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import tifffile
from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import IFDRational

RGGB = np.array([[0, 1], [1, 2]])
X_TRANS = np.reshape(["RGB".index(c) for c in "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"], (6, 6))
LENS = "EF35mm f/2"
MATRIX = [6461, -907, -882, -4300, 12184, 2378, -819, 1944, 5931]


def under(pattern, colours):
    """What a sensor with this pattern sees of `colours` (..., H, W, C)."""
    rows, columns = np.indices(colours.shape[-3:-1])
    return colours[..., rows, columns, pattern[rows % len(pattern), columns % pattern.shape[1]]]


def chart(height=96, width=120):
    """Four flat colours, from 0 to 1."""
    colours = np.array([[0.3, 0.15, 0.05], [0.05, 0.3, 0.1], [0.08, 0.12, 0.3], [0.2, 0.4, 0.25]])
    rows, columns = np.indices((height, width))
    return colours[2 * (2 * rows // height) + 2 * columns // width]


def expose(light, black=256, white=4095, a=4.0, b=100.0):
    """Counts with noise of variance ``a * x + b`` above black."""
    signal = light * (white - np.max(black))
    noise = np.random.default_rng(0).standard_normal(light.shape) * np.sqrt(a * signal + b)
    return np.clip(np.rint(signal + noise + black), 0, white).astype(np.uint16)


def tag(name, type, values):
    """For tifffile. Rationals are given as floats."""
    code = tifffile.TIFF.TAGS[name] if isinstance(name, str) else name
    if isinstance(values, str | bytes):
        return code, type, len(values), values
    values = np.ravel(values).tolist()
    if type in (5, 10):
        return code, type, len(values), [n for v in values for n in (round(v * 10000), 10000)]
    return code, type, len(values), values


def pattern_tags(pattern):
    return [tag(33421, 3, pattern.shape), tag(33422, 1, pattern.astype("u1").tobytes())]


def write_dng(path, stored, *more, pattern=RGGB, preview=None, byteorder="<", **options):
    """A DNG file of 12 bits. Tags in `more` replace the usual ones; a preview goes first."""
    camera = [
        tag("DNGVersion", 1, b"\1\4\0\0"),
        tag("Make", 2, "Maker"),
        tag("Model", 2, "One"),
        tag("UniqueCameraModel", 2, "Maker One"),
        tag("Orientation", 3, 6),
        tag("ColorMatrix1", 10, np.divide(MATRIX, 10000)),
        tag("CalibrationIlluminant1", 3, 21),
        tag("AsShotNeutral", 5, [0.5, 1, 0.625]),
    ]
    samples = np.shape(stored)[2] if np.ndim(stored) == 3 else 1
    own = [tag("BlackLevel", 4, [256] * samples), tag("WhiteLevel", 4, [4095] * samples)]
    own += [] if pattern is None else pattern_tags(pattern)
    own = list({entry[0]: entry for entry in (*own, *more)}.values())
    photometric = "cfa" if pattern is not None else "linear_raw" if samples == 3 else "minisblack"
    if samples == 3:
        options.setdefault("planarconfig", "contig")
    with tifffile.TiffWriter(path, byteorder=byteorder) as writer:
        if preview is None:
            own += camera
        else:
            writer.write(preview, subfiletype=1, subifds=1, extratags=camera, metadata=None)
        writer.write(stored, photometric=photometric, extratags=own, metadata=None, **options)
    if photometric == "minisblack":
        with tifffile.TiffFile(path, mode="r+") as tiff:
            tiff.pages.first.tags["PhotometricInterpretation"].overwrite(34892)


def lossless_jpeg(stored, bits=12):
    """As cameras do it: two columns are the two components of one."""
    pairs = np.ascontiguousarray(stored).reshape(len(stored), -1, 2)
    return bytes(imagecodecs.jpeg8_encode(pairs, lossless=True, bitspersample=bits, predictor=1))


def camera_exif(make, model, more):
    exif = PIL.Image.Exif()
    exif.endian = "<"
    exif.update({Base.Make: make, Base.Model: model, Base.Orientation: 8, Base.Artist: "Someone"})
    exif[IFD.Exif] = {
        Base.ISOSpeedRatings: 6400,
        Base.FNumber: IFDRational(28, 10),
        **more,
    }
    exif[IFD.GPSInfo] = {1: "N"}
    return exif


def write_nef(path, stored):
    """Nikon's uncompressed format: a TIFF file, with the sensor's data in a SubIFD."""
    names = [tag("Make", 2, "NIKON CORPORATION"), tag("Model", 2, "NIKON D700")]
    names.append(tag("AsShotNeutral", 5, [0.5, 1, 0.625]))
    with tifffile.TiffWriter(path) as writer:
        first = {"subfiletype": 1, "subifds": 1, "extratags": [*names, tag("Orientation", 3, 8)]}
        writer.write(np.zeros((8, 8, 3), "u1"), metadata=None, **first)
        writer.write(stored, photometric="cfa", extratags=pattern_tags(RGGB), metadata=None)


def write_cr2(path, stored):
    """Canon's format: EXIF, then a second page that is one lossless JPEG."""
    # Only the maker note names the lens, and it points there from the start of the file.
    note = (
        struct.pack("<HHHI", 1, 0x95, 2, 74) + b"HERE" + bytes(4) + LENS.encode().ljust(74, b"\0")
    )
    exif = camera_exif("Canon", "Canon EOS 550D", {Base.MakerNote: note})
    head = bytearray(exif.tobytes(offset=16)[6:])
    head[4:8] = struct.pack("<I", 16) + b"CR\2\0" + bytes(4)
    head = head.replace(b"HERE", struct.pack("<I", head.index(b"HERE") + 8)) + bytes(len(head) % 2)
    link = 18 + 12 * struct.unpack_from("<H", head, 16)[0]
    head[link : link + 4] = head[12:16] = struct.pack("<I", len(head))
    data = lossless_jpeg(stored, 14)
    entries = (259, 3, 1, 6), (273, 4, 1, len(head) + 42), (279, 4, 1, len(data))
    page = b"\3\0" + b"".join(struct.pack("<HHII", *entry) for entry in entries) + bytes(4)
    Path(path).write_bytes(head + page + data)


def write_raf(path, stored, pattern=X_TRANS):
    """Fujifilm's uncompressed format: a preview with the EXIF, records, and a TIFF structure."""
    preview, exif = io.BytesIO(), camera_exif("FUJIFILM", "X-Pro1", {Base.LensModel: LENS})
    PIL.Image.new("RGB", (16, 16)).save(preview, "JPEG", exif=exif)
    jfif = preview.getvalue()
    jpeg = jfif[:2] + jfif[jfif.index(b"\xff\xe1") :]
    size = struct.pack(">HH", *stored.shape)
    records = {0x100: size, 0x121: size, 0x131: pattern.astype("u1").tobytes()[::-1]}
    records[0x2FF0] = struct.pack(">4H", 302, 600, 302, 450)  # the white balance
    table = struct.pack(">I", len(records))
    table += b"".join(struct.pack(">HH", code, len(data)) + data for code, data in records.items())
    entries = (0xF001, stored.shape[1]), (0xF002, len(stored)), (0xF003, 14)
    entries += (0xF007, 128), (0xF008, stored.nbytes)
    sensor = b"II*\0" + struct.pack("<IHHHIII", 8, 1, 0xF000, 13, 1, 26, 0) + b"\5\0"
    sensor += b"".join(struct.pack("<HHII", code, 4, 1, value) for code, value in entries)
    sensor = sensor.ljust(128, b"\0") + stored.astype("<u2").tobytes()
    parts = jpeg, table, sensor
    starts = 160 + np.cumsum([0, len(jpeg), len(table)])
    head = b"FUJIFILMCCD-RAW 0201FF129502X-Pro1".ljust(84, b"\0")
    head += b"".join(struct.pack(">II", at, len(p)) for at, p in zip(starts, parts, strict=True))
    Path(path).write_bytes(head.ljust(160, b"\0") + b"".join(parts))


def write_rw2(path, stored):
    """Panasonic's unpacked format: a directory of its own tags, and 12 bits in the top of 16."""
    make, model = b"Panasonic\0", b"DMC-L1\0\0"
    entries = [(1, 7, 4, 0x30303230), (2, 3, 1, stored.shape[1]), (3, 3, 1, len(stored))]
    entries += [(6, 3, 1, len(stored)), (7, 3, 1, stored.shape[1]), (9, 3, 1, 1), (10, 3, 1, 12)]
    entries += [(271, 2, len(make), 200), (272, 2, len(model), 220), (273, 4, 1, 256)]
    head = b"IIU\0" + struct.pack("<IH", 8, len(entries))
    head += b"".join(struct.pack("<HHII", *entry) for entry in entries)
    head = (head.ljust(200, b"\0") + make.ljust(20, b"\0") + model).ljust(256, b"\0")
    Path(path).write_bytes(head + (stored << 4).astype("<u2").tobytes())


def write_lossy_dng(path, pixels, opcodes):
    """Linear data of 8 bits as one JPEG, as Adobe's converter writes them."""
    more = [tag("BlackLevel", 4, [0] * 3), tag("WhiteLevel", 4, [255] * 3)]
    if opcodes:
        more.append(tag("OpcodeList2", 7, struct.pack(">I", len(opcodes)) + b"".join(opcodes)))
    write_dng(path, pixels, *more, pattern=None)
    data, end = imagecodecs.jpeg8_encode(pixels, 95, subsampling="444"), Path(path).stat().st_size
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for code, value in {259: 34892, 273: end, 279: len(data)}.items():
            tiff.pages.first.tags[code].overwrite(value)
    Path(path).write_bytes(Path(path).read_bytes() + data)
