"""Awkward files: their pixels are all denoised, and their metadata is kept or named."""

import dataclasses
import io
import os
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from conftest import optional
from numpy.testing import assert_array_equal
from specimens import XMP, camera_exif, chunk, noise, picture, segment, tiff, with_tags
from test_formats import rewrite

from skridge._files import registry
from skridge._files.record import FileError, LossWarning

NOT_ALPHA = np.array([1, 1, 1, 0])


@pytest.fixture
def save(tmp_path):
    def save(name, data):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


def bands(pixels, **options):
    return tiff(pixels, photometric="minisblack", planarconfig="contig", metadata=None, **options)


class TestReadBack:
    @pytest.mark.parametrize(
        ("suffix", "spoil", "cause"),
        [
            (".npy", lambda pixels: pixels[:-1], "shape"),
            (".npy", lambda pixels: pixels.astype("u2"), "type"),
            (".tif", lambda pixels: pixels ^ (np.arange(12) == 5), "pixels differ"),
            (".jpg", lambda pixels: pixels // 2, "pixels differ"),
        ],
    )
    def test_wrong_output_leaves_the_older_one(self, save, suffix, spoil, cause):
        target = save(f"a{suffix}", b"older")
        file = registry.read(save("in", picture("PNG", "L")))
        format, (image,) = registry.format_of_name(target), file.images

        def write(file, path):
            spoilt = dataclasses.replace(image, pixels=spoil(image.pixels))
            format.write(dataclasses.replace(file, images=[spoilt], native=None), path)

        file.format = dataclasses.replace(format, write=write)
        with pytest.raises(FileError, match=f"did not read back.*{cause}"):
            registry.write(file, target)
        assert (target.read_bytes(), len(os.listdir(target.parent))) == (b"older", 2)


class TestTIFF:
    @pytest.mark.parametrize("n_samples", [2, 4, 9])
    @pytest.mark.parametrize("compression", [None, "lzw"])
    def test_unmarked_samples_are_channels(self, save, n_samples, compression):
        pixels = noise((9, 12, n_samples))
        data = with_tags(bands(pixels, compression=compression), PhotometricInterpretation=2)
        assert_array_equal(tifffile.imread(rewrite(save("a.tif", data))), pixels + 1)

    def test_unmarked_mask_is_alpha(self, save):
        pixels = noise((9, 12, 4))
        pixels[:6, :, 3] = 255
        data = tiff(pixels, photometric="rgb", extrasamples=["unspecified"])
        assert_array_equal(tifffile.imread(rewrite(save("a.tif", data))), pixels + NOT_ALPHA)

    def test_palette_with_alpha(self, save):
        data = picture("TIFF", "PA")
        out = PIL.Image.open(rewrite(save("a.tif", data)))
        expected = np.array(PIL.Image.open(io.BytesIO(data)).convert("RGBA")) + NOT_ALPHA
        assert_array_equal(out, expected.clip(0, 255))

    def test_big_endian_packed_bits(self, save):
        packed = bytes.fromhex("123456 789abc")
        data = tiff(np.frombuffer(packed, "u1").reshape(2, 3), byteorder=">", metadata=None)
        source = save("a.tif", with_tags(data, ImageWidth=2, BitsPerSample=12))
        assert tifffile.imread(rewrite(source)).tolist() == [[0x124, 0x457], [0x78A, 0xABD]]

    @pytest.mark.parametrize(
        "description", ["state.configPath=''", "ImageJ=1.5\nimages=3\nslices=3"]
    )
    def test_every_page_is_denoised_whatever_the_description(self, save, description, recwarn):
        stream, frames = io.BytesIO(), noise((7, 9, 12))
        with tifffile.TiffWriter(stream, shaped=False) as writer:
            for frame in frames:
                writer.write(frame, description=description)
        out = PIL.Image.open(rewrite(save("a.tif", stream.getvalue())))
        assert_array_equal([np.array(out.seek(i) or out) for i in range(out.n_frames)], frames + 1)

    def test_one_page_unlike_the_others(self, save, recwarn):
        stream, frames = io.BytesIO(), [noise((9, 12)) for _ in range(10)]
        frames[4] = noise((9, 12), "i1")
        with tifffile.TiffWriter(stream, shaped=False) as writer:
            for frame in frames:
                writer.write(frame)
        with tifffile.TiffFile(rewrite(save("a.tif", stream.getvalue()), dtype="int16")) as after:
            assert_array_equal([page.asarray() for page in after.pages], np.array(frames) + 1)

    def test_makers_block_is_kept_in_a_copy_and_named_otherwise(self, save):
        data = b""
        for _ in "to find its end", "to point there":
            data = tiff(noise((9, 12)), extratags=[(33471, 4, 1, len(data), True)])
        source = save("a.tif", data + b"camera's settings")
        assert rewrite(source).read_bytes()[len(data) :] == b"camera's settings"
        with pytest.warns(LossWarning, match="Olympus SIS metadata"):
            assert 33471 not in PIL.Image.open(rewrite(source, dtype="float32")).tag_v2

    @pytest.mark.parametrize("flavour", ["ome", "imagej"])
    def test_descriptions_follow_the_type(self, save, flavour):
        pixels = noise((2, 3, 9, 12), "u2")
        source = save("a.tif", tiff(pixels, metadata={"axes": "ZCYX"}, **{flavour: True}))
        with tifffile.TiffFile(rewrite(source, dtype="float32")) as after:
            assert (after.series[0].kind, after.series[0].axes) == (flavour, "ZCYX")
            assert_array_equal(after.asarray(), pixels + np.float32(1), strict=True)
            assert flavour != "ome" or 'Type="float"' in after.ome_metadata

    def test_no_data_follows_the_type(self, save):
        data = tiff(np.int16([[-9999, 5], [6, 7]]), extratags=[(42113, "s", 0, "-9999", True)])
        with tifffile.TiffFile(rewrite(save("a.tif", data), dtype="float32")) as after:
            assert_array_equal(after.asarray(), [[np.nan, 6], [7, 8]])
            assert after.pages[0].tags[42113].value == "nan"
        with pytest.raises(FileError, match="uint8 cannot hold its missing pixels"):
            rewrite(save("a.tif", data), dtype="uint8")

    def test_tags_without_a_place_are_named(self, save):
        data = tiff(noise((9, 12)), extratags=[(269, "s", 0, "folio 3", True), (65000, 3, 1, 7)])
        with pytest.warns(LossWarning, match=r"output: tags \(DocumentName, 65000\)$"):
            rewrite(save("a.tif", data), ".png")


class TestPictures:
    def test_jpeg_segments_and_trailer(self, save):
        data, long_exif = picture("JPEG"), PIL.Image.Exif()
        long_exif[270] = "caption " * 9000
        body = long_exif.tobytes()[6:]
        added = segment(0xE1, b"Exif\0\0" + body[:50000]) + segment(
            0xE1, b"Exif\0\0" + body[50000:]
        )
        added += segment(0xE5, b"Maker\0\xff\xd9") + segment(0xFE, b"one") + segment(0xFE, b"two")
        source = save("a.jpg", data[:20] + added + data[20:] + b"a film")
        out = rewrite(source).read_bytes()
        assert added in out and out.endswith(b"\xff\xd9a film")
        with pytest.warns(LossWarning, match=r"\(APP5 Maker\), JPEG comment, the data after"):
            assert tifffile.tiffcomment(rewrite(source, ".tif")).startswith("caption caption")

    def test_further_pictures_of_a_jpeg_are_named(self, save):
        data = picture("MPO", save_all=True, append_images=[PIL.Image.new("RGB", (4, 4))])
        with pytest.warns(LossWarning, match="gain maps"):
            assert PIL.Image.open(rewrite(save("a.jpg", data))).format == "JPEG"

    @pytest.mark.parametrize("height", [48, 5000])
    def test_jpeg_with_fewer_rows_than_it_claims(self, save, height):
        data = bytearray(picture("JPEG"))
        struct.pack_into(">H", data, data.index(b"\xff\xc0") + 5, height)
        with pytest.raises(FileError, match="truncated"):
            registry.read(save("a.jpg", data))

    def test_png_chunks_after_the_pixels_and_unknown_ones(self, save):
        data = picture("PNG")
        added = chunk(b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + XMP) + chunk(b"prVt", b"safe")
        added += chunk(b"prVT", b"unsafe") + chunk(b"tEXt", b"a\0b")[:-1] + b"?"
        source = save("a.png", data[:-12] + added + data[-12:])
        with pytest.warns(LossWarning, match=r"chunks \(prVT\), damaged PNG chunks \(tEXt\)"):
            assert chunk(b"prVt", b"safe") in rewrite(source).read_bytes()
        with pytest.warns(LossWarning, match="prVt"):
            assert PIL.Image.open(rewrite(source, ".jpg")).info["xmp"] == XMP

    def test_equal_frames_stay_apart(self, save):
        frames = noise((2, 9, 12, 3))[[0, 0, 1]]
        out = rewrite(save("a.png", imagecodecs.apng_encode(frames)))
        assert_array_equal(imagecodecs.apng_decode(out.read_bytes()), frames + 1)

    def test_two_coloured_drawing_is_left_alone(self, run):
        drawing = PIL.Image.fromarray(noise((20, 20)) % 2)
        drawing.putpalette([10, 20, 30, 40, 30, 20])
        drawing.save("a.png", bits=1)
        run("denoise a.png -o b.png --sigma 30")
        assert_array_equal(PIL.Image.open("b.png"), drawing.convert("RGB"))

    @pytest.mark.parametrize("mode", ["RGB", "RGBA"])
    def test_webp(self, save, mode):
        source = save("a.webp", picture("WEBP", mode, exif=camera_exif(), xmp=XMP))
        before, after = PIL.Image.open(source), PIL.Image.open(rewrite(source))
        assert_array_equal(after, (np.array(before, int) + 1).clip(0, 255))
        assert (after.info["xmp"], after.getexif()) == (XMP, before.getexif())

    @pytest.mark.parametrize("mode", ["L", "P", "RGB"])
    def test_bmp(self, save, mode):
        source = save("a.bmp", picture("BMP", mode, dpi=(254, 127)))
        before, after = PIL.Image.open(source), PIL.Image.open(rewrite(source))
        assert_array_equal(after, (np.array(before.convert(after.mode), int) + 1).clip(0, 255))
        assert after.info["dpi"] == before.info["dpi"]


class TestFITS:
    @pytest.fixture
    def fits(self):
        return optional("astropy.io.fits")

    def test_odd_cards_and_last_records_are_copied(self, fits, save):
        stream = io.BytesIO()
        fits.writeto(stream, noise((9, 12), "i2"), fits.Header({"OBSERVER": "A_B_C"}))
        data = stream.getvalue().replace(b"A_B_C", b"A\tB\xe9C") + b"camera log".ljust(2880)
        out = rewrite(save("a.fits", data)).read_bytes()
        assert (out[:2880], out[5760:]) == (data[:2880], data[5760:])
        assert_array_equal(np.frombuffer(out, ">i2", 108, 2880), noise(108, "i2") + 1)

    @pytest.mark.parametrize("dtype", [None, "float32", "uint16", "int8"])
    @pytest.mark.parametrize("lossy", [False, True])
    def test_checksums_and_values_in_any_type(self, fits, tmp_path, dtype, lossy):
        source, pixels = tmp_path / "a.fits", noise((17, 19), "i2") % 80 + 20
        options = {"compression_type": "HCOMPRESS_1", "hcomp_scale": 9} if lossy else {}
        hdu = (fits.CompImageHDU if lossy else fits.ImageHDU)(pixels, name="SCI", **options)
        fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(source, checksum=True)
        out = rewrite(source, dtype=dtype)
        assert_array_equal(fits.getdata(out, "SCI"), fits.getdata(source) + 1)
        assert fits.getdata(out).dtype.name == (dtype or "int16")
        with fits.open(out, disable_image_compression=True) as hdus:
            assert (hdus[1].verify_checksum(), hdus[1].verify_datasum()) == (1, 1)

    def test_scaled_integers_to_floats(self, fits, tmp_path):
        hdu = fits.PrimaryHDU(np.int16([[-1, 0], [4, 6]]))
        hdu.header.update(BSCALE=0.25, BZERO=100.0, BLANK=-1)
        hdu.writeto(tmp_path / "a.fits")
        out = rewrite(tmp_path / "a.fits", dtype="float32")
        assert_array_equal(fits.getdata(out), [[np.nan, 101], [102, 102.5]])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.tif", tiff(noise((2, 2)))[:128] + b"DICM", "DICOM files are not read.*dcm2niix"),
        ("a.jpg", b"\0\0\0\x18ftypheic", "HEIC"),
        ("a", b"\x89HDF\r\n\x1a\n", "HDF5"),
        ("a.czi", b"ZISRAWFILE", "CZI.*bfconvert"),
        ("a.dm4", b"\0\0\0\4", "Gatan"),
    ],
)
def test_other_formats_are_named(save, name, content, message):
    with pytest.raises(FileError, match=message):
        registry.read(save(name, content))


@pytest.mark.parametrize("kind", ["png", "bmp", "tif", "zlib.tif", "nii", "nii.gz", "mrc"])
def test_header_that_claims_more_than_the_file_holds(tmp_path, kind):
    path, side = tmp_path / f"a.{kind}", 9000
    if kind == "png":
        data = picture("PNG")
        data = data[:8] + chunk(b"IHDR", struct.pack(">II", side, side) + data[24:29]) + data[33:]
    elif kind == "bmp":
        data = picture("BMP")
        data = data[:18] + struct.pack("<II", side, side) + data[26:]
    elif kind == "mrc":
        optional("mrcfile")
        data = struct.pack("<4i", side, side, 1, 2).ljust(2000, b"\0")
    elif "nii" in kind:
        header = optional("nibabel").Nifti1Header()
        header.set_data_shape((side, side))
        data = (imagecodecs.gzip_encode if "gz" in kind else bytes)(header.binaryblock + bytes(99))
    else:
        data = tiff(noise((9, 12)), compression="zlib" if "zlib" in kind else None, metadata=None)
        data = with_tags(data, ImageWidth=side, ImageLength=side, RowsPerStrip=side)
    Path(path).write_bytes(data)
    with pytest.raises(FileError, match="claims more pixels"):
        registry.read(path)
