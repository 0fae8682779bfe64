"""Raw files through the command. LibRaw and tifffile judge what it writes."""

import struct
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import raw_files
import tifffile
from conftest import optional
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rms
from raw_files import RGGB, X_TRANS, chart, expose, tag, under, write_dng
from threadpoolctl import threadpool_limits

from skridge._cli import main

rawpy = optional("rawpy")
LIGHT = under(RGGB, chart())
STORED = expose(LIGHT)
UNCHANGED = "--sigma", "0"
QUICK = "--sigma", "60", "--preset", "fast"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def denoise(*options, source="in.dng", target="out.dng"):
    return main(["denoise", source, "-o", target, *options])


def develop(path):
    # At half size, LibRaw's threads race to write X-Trans pixels.
    with rawpy.imread(path) as raw, threadpool_limits(1):
        options = {"no_auto_bright": True, "adjust_maximum_thr": 0, "gamma": (1, 1)}
        options["use_camera_wb"] = raw.camera_whitebalance[0] > 0
        options["half_size"] = np.size(raw.raw_pattern) > 4  # or X-Trans needs 512 pixels a side
        return raw.postprocess(output_bps=16, **options) / 65535


def sensor_page(tiff):
    first = tiff.pages.first
    return first.pages[0] if first.subifds else first


def written(path="out.dng"):
    with tifffile.TiffFile(path) as tiff:
        page = sensor_page(tiff)
        return page.asarray(), {t.name: t.value for t in (*tiff.pages.first.tags, *page.tags)}


def opcode(number, parameters):
    return struct.pack(">5I", 1, number, 0x01030000, 0, len(parameters)) + parameters


@pytest.mark.parametrize("pattern", [RGGB, RGGB[::-1], X_TRANS, None])
def test_developed_result_has_the_same_colours_and_less_noise(pattern, capsys):
    light = chart() if pattern is None else under(pattern, chart())
    write_dng("in.dng", expose(light), pattern=pattern)
    write_dng("truth.dng", expose(light, a=0, b=0), pattern=pattern)
    assert denoise(*QUICK) == 0 and not capsys.readouterr().err
    before, after, truth = map(develop, ["in.dng", "out.dng", "truth.dng"])
    assert after.shape == before.shape and after.shape[0] > after.shape[1]  # turned
    assert rms(after, truth) < 0.45 * rms(before, truth)
    assert_allclose(after[4:26, 4:20].mean((0, 1)), truth[4:26, 4:20].mean((0, 1)), atol=0.008)


@pytest.mark.parametrize("claim", [None, 1, 4, 1 / 4])
def test_noise_profile_is_used_if_the_pixels_agree(claim, capsys):
    profile = (
        [tag("NoiseProfile", 12, [claim * 4 / 3839, claim * 100 / 3839**2] * 3)] if claim else []
    )
    write_dng("in.dng", STORED, *profile)
    assert denoise("--preset", "fast") == 0
    out, err = capsys.readouterr()
    assert ("a=4,4,4, b=100,100,100" in out) == (claim == 1)
    assert ("noise profile" in out + err) == (claim in (4, 1 / 4)) and "warning" not in err
    assert rms(written()[0] / 16, LIGHT * 3839 + 256) < 0.25 * rms(STORED, LIGHT * 3839 + 256)


def test_mosaic_in_another_format_is_named_by_an_option(capsys):
    tifffile.imwrite("in.tif", STORED)
    denoise("--preset", "fast", source="in.tif", target="grey.tif")
    assert "--mosaic RGGB" in capsys.readouterr().err
    assert denoise("--mosaic", "RGGB", "--sigma", "50,60,50", source="in.tif", target="a.tif") == 0
    assert main(["estimate", "in.tif", "--mosaic", "RGGB"]) == 0
    found = float(capsys.readouterr().out.rpartition("a=")[2].partition(",")[0])
    assert found == pytest.approx(4, rel=0.2)


def tiles(encode):
    padded = np.pad(STORED, ((0, 0), (0, 8)))
    return iter([encode(padded[y : y + 48, x : x + 64]) for y in (0, 48) for x in (0, 64)])


@pytest.mark.parametrize(
    "storage", ["plain", "big-endian", "packed", "deflate", "lossless JPEG", "JPEG XL in fields"]
)
def test_every_storage_gives_the_same_16_bits(storage):
    if storage == "lossless JPEG":
        options = {"shape": STORED.shape, "dtype": "u2", "tile": (48, 64), "bitspersample": 12}
        write_dng("in.dng", tiles(raw_files.lossless_jpeg), compression="jpeg", **options)
    elif storage == "JPEG XL in fields":
        fields = np.block([[STORED[y::2, x::2] for x in (0, 1)] for y in (0, 1)])
        write_dng("in.dng", fields, tag(50975, 3, 2), tag(52547, 3, 2), compression=52546)
    else:
        options = {
            "big-endian": {"byteorder": ">"},
            "packed": {"bitspersample": 12},
            "deflate": {"compression": "zlib", "tile": (32, 32)},
        }
        write_dng("in.dng", STORED, **options.get(storage, {}))
    assert denoise(*UNCHANGED) == 0
    with rawpy.imread("out.dng") as raw:
        assert_array_equal(raw.raw_image, 16 * STORED)
        assert (raw.black_level_per_channel, raw.white_level) == ([4096] * 4, 65520)


def test_precision_that_was_gained_is_kept():
    write_dng("in.dng", expose(np.full((96, 120), 100.4 / 3839), a=0, b=1))
    denoise("--sigma", "1.04")
    assert rms(written()[0] / 16, 356.4) < 0.25  # whole counts would be 0.4 away at best


def test_border_odd_corner_and_a_black_level_for_each_site_row_and_column():
    sites = np.array([[200, 260], [300.5, 240]])
    rows, columns = (np.random.default_rng(n).integers(-40, 40, n) for n in (96, 120))
    black = np.tile(sites, (48, 60)) + rows[:, None] + columns
    stored = np.pad(expose(0 * LIGHT, black), ((3, 1), (5, 3)), constant_values=77)
    levels = tag("BlackLevelRepeatDim", 3, (2, 2)), tag("BlackLevel", 5, sites)
    levels += tag("BlackLevelDeltaV", 10, rows), tag("BlackLevelDeltaH", 10, columns)
    write_dng("in.dng", stored, tag("ActiveArea", 4, (3, 5, 99, 125)), *levels)
    assert denoise("--sigma", "10") == 0
    pixels, tags = written()
    assert_array_equal(pixels[stored == 77], 16 * 77)
    error = pixels[3:99, 5:125] / 16 - black
    assert rms(error) < 2.5 and abs(error.mean()) < 0.4  # clipped at black, the mean would be 4
    assert tags["ActiveArea"] == (3, 5, 99, 125)
    assert tags["BlackLevel"] == tuple(16 * sites.ravel())
    deltas = tags["BlackLevelDeltaV"]
    assert_array_equal(np.divide(deltas[:40:2], deltas[1:40:2]), 16 * rows[:20])


def test_saturated_pixels_stay_saturated():
    stored = expose(LIGHT * 2.5)
    stored[10, 10] = 4095
    write_dng("in.dng", stored)
    denoise(*QUICK)
    pixels, tags = written()
    assert_array_equal(pixels[stored == 4095], tags["WhiteLevel"])


def test_linearisation_table_is_applied_once():
    table = np.rint(np.linspace(0, 1, 256) ** 2 * 4095).astype(int)
    stored = np.searchsorted(table, STORED).astype("u1")
    write_dng("in.dng", stored, tag("LinearizationTable", 3, table))
    denoise(*UNCHANGED)
    assert_array_equal(written()[0], 16 * table[stored])
    assert_allclose(develop("out.dng"), develop("in.dng"), atol=1e-3)


@pytest.mark.parametrize("kind", ["float", "monochrome"])
def test_other_sensor_data(kind):
    if kind == "float":
        light, sigma = 4 * LIGHT, 0.04  # brighter than white, as in a merged bracket
        stored = np.random.default_rng(0).normal(light, sigma).astype("f2")
        write_dng("in.dng", stored, tag("BlackLevel", 4, 0), tag("WhiteLevel", 4, 1))
    else:
        light, sigma = 16 * (chart()[..., 0] * 3839 + 256), 40
        write_dng("in.dng", expose(chart()[..., 0], a=0, b=1600), pattern=None)
    assert denoise("--sigma", str(sigma), "--preset", "fast") == 0
    assert rms(written()[0], light) < 0.35 * sigma * (1 if kind == "float" else 16)


def test_tags_opcodes_and_preview_are_kept_and_what_became_false_is_not(capsys):
    preview = np.random.default_rng(0).integers(0, 255, (16, 24, 3), "u1")
    kept = tag("OpcodeList3", 7, opcode(3, bytes(56))), tag("DefaultCropSize", 4, (100, 80))
    outdated = tag("NoiseProfile", 12, (1e-3, 1e-5)), tag("NewRawImageDigest", 1, bytes(16))
    write_dng("in.dng", STORED, *kept, *outdated, tag(65000, 2, "private"), preview=preview)
    assert denoise(*QUICK) == 0 and not capsys.readouterr().err
    before, after = written("in.dng")[1], written()[1]
    assert before.keys() - after.keys() == {"NoiseProfile", "NewRawImageDigest"}
    changed = {name for name in before if before[name] != after.get(name, before[name])}
    assert changed <= {"BlackLevel", "WhiteLevel", "StripOffsets", "SubIFDs"}
    assert after["NoiseReductionApplied"] == (1, 1)
    with tifffile.TiffFile("out.dng") as tiff:
        assert_array_equal(tiff.pages.first.asarray(), preview)


def test_bad_pixels_stay_marked_and_do_not_spread():
    stored = STORED.copy()
    stored[20, 20] = stored[71, 90] = 7
    write_dng("in.dng", stored, tag("OpcodeList1", 7, opcode(4, struct.pack(">II", 7, 0))))
    denoise(*QUICK)
    pixels, tags = written()
    assert_array_equal(pixels == struct.unpack(">I", tags["OpcodeList1"][20:24]), stored == 7)
    assert (
        np.abs((pixels - 4096) / 16 - LIGHT * 3839)[14:27, 14:27][stored[14:27, 14:27] > 7].max()
        < 90
    )


def test_opcodes_on_stored_values_keep_their_scale():
    write_dng("in.dng", STORED, tag("OpcodeList1", 7, opcode(10, bytes(36))))
    denoise(*UNCHANGED)
    assert_array_equal(written()[0], STORED)


@pytest.mark.parametrize("suffix", ["nef", "CR2", "raf"])
def test_makers_formats_develop_as_their_originals(suffix, capsys):
    source, pattern = f"in.{suffix}", X_TRANS if suffix == "raf" else RGGB
    stored = expose(under(pattern, chart(120, 144)), black=0, white=4000)
    getattr(raw_files, f"write_{suffix.lower()}")(source, stored)
    assert denoise(*UNCHANGED, source=source) == 0 and not capsys.readouterr().err
    assert_allclose(develop("out.dng"), develop(source), atol=2e-3)
    tags = written()[1]
    assert tags["Orientation"] == 8 and tags["UniqueCameraModel"].endswith(tags["Model"])
    if suffix != "nef":
        assert (tags["ExifTag"]["ISOSpeedRatings"], tags["Artist"]) == (6400, "Someone")
        assert tags["GPSTag"] == {"GPSLatitudeRef": "N"}
    if suffix == "raf":
        assert tags["ExifTag"]["LensModel"] == raw_files.LENS
    if suffix == "CR2":  # the maker note's own offset, and where the wrapper says that it was
        note, (place,) = (
            tags["DNGPrivateData"][20:],
            struct.unpack_from(">I", tags["DNGPrivateData"], 16),
        )
        assert note[struct.unpack_from("<I", note, 10)[0] - place :].startswith(b"EF35mm")


def test_white_level_is_where_the_sensor_saturates():
    stored = expose(under(RGGB, chart(120, 144)) * 3, black=0, white=13584)
    raw_files.write_cr2("in.cr2", stored)
    denoise(*UNCHANGED, source="in.cr2")
    assert written()[1]["WhiteLevel"] == 4 * 13584


def test_preview_shows_the_noise_and_not_the_pattern():
    write_dng("in.dng", STORED)
    assert denoise(*QUICK, "--preview", "p.png") == 0
    before, after, _ = np.array_split(np.array(PIL.Image.open("p.png"), float)[50:150, :, 0], 3, 1)
    assert after[:, 20:100].std() < before[:, 20:100].std() / 3


def test_folder_of_raw_files_becomes_one_of_dng_files():
    Path("card").mkdir()
    write_dng("card/a.DNG", STORED)
    raw_files.write_nef("card/b é.NEF", STORED)
    assert denoise(*UNCHANGED, source="card", target="clean/") == 0
    assert sorted(path.name for path in Path("clean").iterdir()) == ["a.DNG", "b é.dng"]


@pytest.mark.parametrize(
    "source, target, words",
    [
        ("in.dng", "out.tif", "only as .dng"),
        ("in.png", "out.dng", "only as .dng"),
        ("in.dng", "out.cr2", "end the name in .dng"),
        ("short.dng", "out.dng", "truncated"),
        ("short.cr2", "out.dng", "truncated"),
        ("preview.nef", "out.dng", "raw file that LibRaw"),
    ],
)
def test_refusals(source, target, words, capfd):
    write_dng("in.dng", STORED)
    raw_files.write_cr2("in.cr2", STORED)
    for suffix in "dng", "cr2":
        Path(f"short.{suffix}").write_bytes(Path(f"in.{suffix}").read_bytes()[:-4000])
    PIL.Image.new("L", (32, 32)).save("in.png")
    Path("preview.nef").write_bytes(imagecodecs.tiff_encode(np.zeros((32, 32, 3), "u1")))
    try:
        status = denoise(*QUICK, source=source, target=target)
    except SystemExit as stop:
        status = stop.code
    assert status and words in capfd.readouterr().err and not Path(target).exists()


@pytest.mark.parametrize("fault", ["level", "size", "cut"])
def test_damage_gets_one_line_and_no_default(fault, capfd):
    write_dng("in.dng", STORED, tag("BlackLevel", 5, 256))
    with tifffile.TiffFile("in.dng") as tiff:
        place = tiff.pages.first.tags["BlackLevel" if fault == "level" else "ImageWidth"].offset
    data = bytearray(Path("in.dng").read_bytes())
    data[place + 8 : place + 12] = struct.pack("<I", 10**6)
    if fault == "cut":
        raw_files.write_cr2("in.dng", STORED)
        data = Path("in.dng").read_bytes()[:-900]
    Path("in.dng").write_bytes(data)
    assert denoise(*UNCHANGED) == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert "truncated" in line


def test_without_rawpy_the_extra_is_named(monkeypatch, capsys):
    write_dng("in.dng", STORED)
    monkeypatch.setitem(sys.modules, "rawpy", None)
    assert denoise() == 1 and "'raw' extra" in capsys.readouterr().err


def test_lossy_dng_keeps_its_tone_curves(capsys):
    pixels, curves = (255 * chart() ** 0.5).astype("u1"), []
    for plane in range(3):
        area = struct.pack(">9I", 0, 0, *LIGHT.shape, plane, 1, 1, 1, 3)
        curves.append(opcode(8, area + struct.pack(">4d", 0, 0.1, 0.2 * plane, 0.4))[4:])
    vignette = opcode(3, struct.pack(">7d", 0.1, 0, 0, 0, 0, 0.5, 0.5))
    raw_files.write_lossy_dng("in.dng", pixels, [*curves, vignette[4:]])
    assert denoise(*UNCHANGED) == 0 and not capsys.readouterr().err
    assert_allclose(develop("out.dng"), develop("in.dng"), atol=0.001)
    assert written()[1]["OpcodeList2"] == vignette
    raw_files.write_lossy_dng("in.dng", pixels, [])
    assert denoise(target="other.dng") == 1 and "lossy" in capsys.readouterr().err


def test_zeros_of_panasonic_are_repaired_as_libraw_does():
    bad = np.random.default_rng(0).random(STORED.shape) < 0.01
    raw_files.write_rw2("in.rw2", np.where(bad, 0, expose(LIGHT, black=15)))
    assert denoise(*UNCHANGED, source="in.rw2") == 0
    assert written()[0].min() > 0
    assert_allclose(develop("out.dng"), develop("in.rw2"), atol=0.03)


@pytest.mark.parametrize("pattern", [RGGB, X_TRANS, None])
def test_thumbnail_has_the_colours_of_the_developed_image(pattern):
    light = chart() if pattern is None else under(pattern, chart())
    write_dng("in.dng", expose(light), pattern=pattern)
    assert denoise(*UNCHANGED) == 0
    with rawpy.imread("out.dng") as raw:
        thumbnail = raw.extract_thumb().data
    with tifffile.TiffFile("out.dng") as tiff:
        assert tiff.pages.first.is_reduced and tiff.pages.first.tags["Orientation"].value == 6
        assert_array_equal(tiff.pages.first.asarray(), thumbnail)
    ours, theirs = (thumbnail / 255) ** 2.2, np.rot90(develop("out.dng"))
    quarters = [
        image[len(image) // 4 :: len(image) // 2, image.shape[1] // 4 :: image.shape[1] // 2]
        for image in (ours, theirs)
    ]
    assert_allclose(*(colours / colours.sum(2, keepdims=True) for colours in quarters), atol=0.08)
