"""What survives reading, changing and writing a file, as the formats' own libraries see it."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import ImageCms, ImageOps, ImageSequence, PngImagePlugin
from PIL.ExifTags import GPS, IFD, Base
from specimens import XMP, camera_exif, noise

from skridge._files import exif, ifd, registry
from skridge._files.convert import convert
from skridge._files.frames import Frames
from skridge._files.record import FileError, LossWarning

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def rewrite(source, suffix=None, dtype=None):
    """Stand in for the command, with a denoiser that adds 1. Return the output's path."""
    target = source.with_name("out" + (suffix or "".join(source.suffixes)))
    file = convert(registry.read(source), registry.format_of_name(target), dtype)
    for image in file.images:
        if image.pixels.dtype != bool:
            frames = Frames(image)
            for index, frame in enumerate(frames):
                frames[index] = frame.astype(np.float64) + 1
    registry.write(file, target)
    return target


def frame_layout(path):
    frames = Frames(registry.read(path).images[0])
    return len(frames), frames.shape


def decode_png(path):
    return imagecodecs.png_decode(path.read_bytes())


@pytest.fixture
def png(tmp_path):
    return tmp_path / "in.png"


@pytest.fixture
def tif(tmp_path):
    return tmp_path / "in.tif"


class TestPNG:
    @pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
    @pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)])
    def test_depth_and_alpha(self, png, dtype, samples):
        pixels = noise((9, 12, *samples), dtype)
        png.write_bytes(imagecodecs.png_encode(pixels))
        step = {(2,): [1, 0], (4,): [1, 1, 1, 0]}.get(samples, 1)
        assert_array_equal(decode_png(rewrite(png)), pixels + np.array(step, dtype), strict=True)

    @pytest.mark.parametrize("transparency", [None, 2, bytes([0, 100, 255])])
    def test_palette_is_expanded(self, png, transparency):
        picture = PIL.Image.fromarray(noise((9, 12)) % 4)
        picture.putpalette(noise(12).tobytes())
        picture.save(png, **({} if transparency is None else {"transparency": transparency}))
        expected = np.array(PIL.Image.open(png).convert("RGB" if transparency is None else "RGBA"))
        expected[..., :3] += 1
        assert_array_equal(decode_png(rewrite(png)), expected)

    @pytest.mark.parametrize(("samples", "key"), [((), 1), ((3,), (1, 1, 1))])
    def test_transparent_colour_becomes_alpha(self, png, samples, key):
        pixels = noise((9, 12, *samples)) % 2
        PIL.Image.fromarray(pixels).save(png, transparency=key)
        opaque = (np.atleast_3d(pixels) != 1).any(axis=-1)
        assert_array_equal(decode_png(rewrite(png))[..., -1], 255 * opaque)

    def test_one_bit_stays_one_bit(self, png):
        pixels = noise((9, 12)) > 127
        PIL.Image.fromarray(pixels).save(png)
        assert_array_equal(np.array(PIL.Image.open(rewrite(png))), pixels, strict=True)

    def test_chunks_survive_at_16_bits(self, png, monkeypatch):
        encoded, stream = imagecodecs.png_encode(noise((9, 12, 3), np.uint16)), io.BytesIO()
        stream.write(encoded[:33])
        PngImagePlugin.putchunk(stream, b"gAMA", struct.pack(">I", 100000))
        PngImagePlugin.putchunk(stream, b"iCCP", b"name\0\0" + zlib.compress(ICC))
        PngImagePlugin.putchunk(stream, b"zTXt", b"Long\0\0" + zlib.compress(b"x" * 2**21))
        stream.write(encoded[33:-12])
        PngImagePlugin.putchunk(stream, b"eXIf", camera_exif().tobytes()[6:])  # after the pixels
        png.write_bytes(stream.getvalue() + encoded[-12:])
        assert registry.read(png).metadata.orientation == 6
        out = rewrite(png)
        monkeypatch.setattr(PngImagePlugin, "MAX_TEXT_CHUNK", 2**22)
        out = PIL.Image.open(out)
        assert (out.info["gamma"], out.info["icc_profile"]) == (1, ICC)
        assert len(out.info["Long"]) == 2**21
        assert out.getexif()[Base.Orientation] == 6

    @pytest.mark.parametrize("default_image", [False, True])
    @pytest.mark.parametrize("samples", [(), (3,), (4,)])
    def test_animation(self, png, samples, default_image):
        pixels = noise((3, 9, 12, *samples))
        first, *rest = map(PIL.Image.fromarray, pixels)
        durations = [40, 70, 100][: 3 - default_image]
        options = {"duration": durations, "loop": 5, "default_image": default_image}
        first.save(png, save_all=True, append_images=rest, **options)
        out = PIL.Image.open(rewrite(png))
        frames = [(np.array(f), f.info.get("duration")) for f in ImageSequence.Iterator(out)]
        assert_array_equal([f for f, _ in frames], pixels + ([1, 1, 1, 0] if 4 in samples else 1))
        assert [duration for _, duration in frames][default_image:] == durations
        assert out.info["loop"] == 5

    def test_16_bit_animation_is_refused_rather_than_cut(self, png):
        png.write_bytes(imagecodecs.apng_encode(noise((2, 9, 12, 3), np.uint16)))
        with pytest.raises(FileError, match="16-bit animated"):
            registry.read(png)


class TestJPEG:
    @pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
    def test_colours(self, tmp_path, mode):
        source = tmp_path / "in.jpg"
        PIL.Image.new("RGB", (24, 16), (200, 90, 30)).convert(mode).save(source)
        out = PIL.Image.open(rewrite(source))
        assert out.mode == mode
        assert_allclose(np.array(out), np.array(PIL.Image.open(source)) + 1.0, atol=1)

    def test_metadata_is_copied_byte_for_byte(self, tmp_path):
        source, iptc = tmp_path / "in.jpg", b"Photoshop 3.0\0"
        PIL.Image.fromarray(noise((16, 24, 3))).save(
            source, exif=camera_exif(), icc_profile=ICC, xmp=XMP, dpi=(300, 150), comment="hello"
        )
        data = source.read_bytes()
        source.write_bytes(data[:20] + b"\xff\xed\x00\x10" + iptc + data[20:])
        before, after = PIL.Image.open(source), PIL.Image.open(rewrite(source))
        assert ("APP13", iptc) in after.applist
        assert sorted(after.applist) == sorted(before.applist)

    def test_damaged_exif_is_no_obstacle(self, tmp_path):
        source = tmp_path / "in.jpg"
        PIL.Image.fromarray(noise((16, 24))).save(source, exif=b"Exif\0\0nonsense")
        assert b"Exif\0\0nonsense" in rewrite(source).read_bytes()
        with pytest.warns(LossWarning, match="EXIF"):
            assert tifffile.imread(rewrite(source, ".tif")).shape == (16, 24)


class TestTIFF:
    @pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i8", "f2", "f4", "f8"])
    @pytest.mark.parametrize(
        "options",
        [{}, {"byteorder": ">", "compression": "lzw"}, {"compression": "zlib", "bigtiff": True}],
    )
    def test_types_and_compression(self, tif, dtype, options):
        pixels = noise((9, 12), dtype)
        tifffile.imwrite(tif, pixels, **options)
        with tifffile.TiffFile(tif) as before, tifffile.TiffFile(rewrite(tif)) as after:
            assert_array_equal(after.asarray(), pixels + 1, strict=True)
            assert after.pages[0].compression == before.pages[0].compression
            assert (after.byteorder, after.is_bigtiff) == (before.byteorder, before.is_bigtiff)

    @pytest.mark.parametrize(
        ("shape", "options", "layout"),
        [
            ((9, 12, 3), {"photometric": "rgb"}, (1, (9, 12, 3))),
            ((3, 9, 12), {"photometric": "rgb", "planarconfig": "separate"}, (1, (9, 12, 3))),
            ((9, 12, 4), {"photometric": "separated"}, (1, (9, 12, 4))),
            ((9, 12, 3), {"photometric": "ycbcr"}, (1, (9, 12, 3))),
            ((9, 12, 6), {"photometric": "minisblack", "planarconfig": "contig"}, (1, (9, 12, 6))),
            ((9, 12), {"photometric": "miniswhite"}, (1, (9, 12, 1))),
            ((9, 12, 1), {}, (1, (9, 12, 1))),
            ((1, 9, 12), {}, (1, (9, 12, 1))),
            ((9, 1), {}, (1, (9, 1, 1))),
            ((1, 12), {}, (1, (1, 12, 1))),
            ((3, 9, 12), {"photometric": "minisblack"}, (3, (9, 12, 1))),
            ((5, 9, 3), {"photometric": "minisblack", "metadata": None}, (5, (9, 3, 1))),
            ((2, 5, 9, 12), {"truncate": True}, (10, (9, 12, 1))),
            ((9, 12, 5), {"metadata": {"axes": "YXC"}}, (1, (9, 12, 5))),
            ((5, 9, 12), {"metadata": {"axes": "ABE"}}, (5, (9, 12, 1))),
            ((2, 20, 40), {"tile": (16, 16), "compression": 8, "predictor": 2}, (2, (20, 40, 1))),
            ((5, 16, 16), {"volumetric": True, "tile": (16, 16)}, (5, (16, 16, 1))),
        ],
    )
    @pytest.mark.parametrize("dtype", [None, "float32"])
    @pytest.mark.filterwarnings("ignore:its values keep their units")
    def test_layouts(self, tif, shape, options, layout, dtype):
        if dtype and options.get("photometric") == "ycbcr":
            options = {"photometric": "rgb"}
        pixels = noise(shape)
        tifffile.imwrite(tif, pixels, **options)
        assert frame_layout(tif) == layout
        with (
            tifffile.TiffFile(tif) as before,
            tifffile.TiffFile(rewrite(tif, dtype=dtype)) as after,
        ):
            assert_array_equal(after.asarray(), (pixels + 1).astype(dtype or "u1"), strict=True)
            assert after.series[0].axes == before.series[0].axes
            assert after.pages[0].photometric == before.pages[0].photometric
            assert len(after.pages) == len(before.pages)

    @pytest.mark.parametrize("planar", [False, True])
    @pytest.mark.parametrize(("photometric", "n_colours"), [("minisblack", 1), ("rgb", 3)])
    def test_alpha(self, tif, photometric, n_colours, planar):
        axis = 0 if planar else -1
        pixels = noise((9, 12, n_colours + 1), np.uint16)
        options = {"planarconfig": 1 + planar, "extrasamples": ["unassalpha"]}
        tifffile.imwrite(tif, np.moveaxis(pixels, -1, axis), photometric=photometric, **options)
        pixels[..., :-1] += 1
        assert_array_equal(np.moveaxis(tifffile.imread(rewrite(tif)), axis, -1), pixels)

    def test_premultiplied_colour_stays_within_its_alpha(self, tif):
        pixels = np.array([[[0, 0, 0, 0], [10, 20, 30, 30]]], np.uint8)
        tifffile.imwrite(tif, pixels, photometric="rgb", extrasamples=["assocalpha"])
        assert tifffile.imread(rewrite(tif)).tolist() == [[[0, 0, 0, 0], [11, 21, 30, 30]]]

    @pytest.mark.parametrize("flavour", ["imagej", "ome"])
    @pytest.mark.parametrize(
        ("axes", "shape", "layout"),
        [
            ("ZYX", (3, 9, 12), (3, (9, 12, 1))),
            ("CYX", (3, 9, 12), (1, (9, 12, 3))),
            ("TZCYX", (2, 3, 2, 9, 12), (6, (9, 12, 2))),
            ("TYXS", (2, 9, 12, 3), (2, (9, 12, 3))),
        ],
    )
    @pytest.mark.filterwarnings("ignore:.*number of ImageJ Labels")
    def test_microscope_stacks(self, tif, flavour, axes, shape, layout):
        pixels = noise(shape)
        metadata = {
            "imagej": {"spacing": 0.5, "unit": "um", "Info": "5 µm beads", "Labels": ["a", "b"]},
            "ome": {"PhysicalSizeX": 0.11, "PhysicalSizeXUnit": "µm"},
        }[flavour]
        options = {flavour: True, "metadata": {"axes": axes, **metadata}, "byteorder": ">"}
        tifffile.imwrite(tif, pixels, resolution=(1 / 0.11, 1 / 0.13), **options)
        assert frame_layout(tif) == layout
        with tifffile.TiffFile(tif) as before, tifffile.TiffFile(rewrite(tif)) as after:
            assert_array_equal(after.asarray(), pixels + 1, strict=True)
            assert (after.series[0].kind, after.series[0].axes) == (flavour, axes)
            assert after.imagej_metadata == before.imagej_metadata
            assert after.ome_metadata == before.ome_metadata
            assert after.pages[0].resolution == before.pages[0].resolution
            assert after.pages[0].resolutionunit == before.pages[0].resolutionunit
            assert after.series[0].dataoffset is not None  # in one piece, as ImageJ reads it

    @pytest.mark.parametrize("options", [{"ome": True}, {}, {"shaped": False}])
    def test_several_series(self, tif, options):
        arrays = [noise((2, 64, 80), np.uint16), noise((2, 32, 40), np.uint16), noise((7, 5))]
        with tifffile.TiffWriter(tif, **options) as writer:
            for array in arrays:
                writer.write(array)
        with tifffile.TiffFile(rewrite(tif)) as after:
            pages = [page.asarray().tolist() for page in after.pages]
        assert pages == [(plane + 1).tolist() for plane in (*arrays[0], *arrays[1], arrays[2])]

    def test_pages_keep_their_order_and_their_own_tags(self, tif):
        arrays = [noise((9, 12)), noise((5, 7)), noise((9, 12)) // 2, noise((9, 12)) // 3]
        with tifffile.TiffWriter(tif, shaped=False) as writer:
            for index, array in enumerate(arrays):
                writer.write(array, description=f"page {index}")
        with tifffile.TiffFile(rewrite(tif)) as after:
            assert [page.description for page in after.pages] == [f"page {i}" for i in range(4)]
            for page, array in zip(after.pages, arrays, strict=True):
                assert_array_equal(page.asarray(), array + 1)

    def test_pages_keep_their_own_palette_and_resolution(self, tif):
        indices, palettes = noise((9, 12)), noise((2, 256, 3))
        with tifffile.TiffWriter(tif, shaped=False) as writer:
            for palette, dpi in zip(palettes, (100, 200), strict=True):
                writer.write(indices, colormap=palette.T * np.uint16(256), resolution=(dpi, dpi))
        with tifffile.TiffFile(rewrite(tif)) as after:
            assert_array_equal(after.asarray(), palettes[:, indices] + 1)
            assert [page.resolution[0] for page in after.pages] == [100, 200]

    def test_thumbnail_is_copied(self, tif):
        with tifffile.TiffWriter(tif, shaped=False) as writer:
            writer.write(noise((20, 30)))
            writer.write(noise((4, 6)), subfiletype=1)
        out = rewrite(tif)
        assert_array_equal(tifffile.imread(out, key=0), noise((20, 30)) + 1)
        assert_array_equal(tifffile.imread(out, key=1), noise((4, 6)))

    @pytest.mark.parametrize(("compression", "dtype"), [(None, None), ("zlib", "float32")])
    def test_overviews_are_rebuilt(self, tif, compression, dtype):
        pixels = noise((16, 24), np.uint16)
        with tifffile.TiffWriter(tif, shaped=False) as writer:
            for step in 1, 2, 4:
                writer.write(pixels[::step, ::step], subfiletype=step > 1, compression=compression)
        with tifffile.TiffFile(rewrite(tif, dtype=dtype)) as after:
            assert {page.dtype.name for page in after.pages} == {dtype or "uint16"}
            means = pixels.reshape(4, 4, 6, 4).mean((1, 3)) + 1
            assert_allclose(after.pages[2].asarray(), means, atol=0.51)

    def test_pyramid_is_left_out_with_a_warning(self, tif):
        pixels = noise((64, 64))
        with tifffile.TiffWriter(tif, ome=True) as writer:
            writer.write(pixels, subifds=1)
            writer.write(pixels[::2, ::2], subfiletype=1)
        with pytest.warns(LossWarning, match="reduced-resolution"):
            assert_array_equal(tifffile.imread(rewrite(tif)), pixels + 1)

    @staticmethod
    def write_ome_part(path, names):
        planes = "".join(
            f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
            f'<UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
            for z, name in enumerate(names)
        )
        xml = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{path.name}"><Image ID="Image:0">'
            '<Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="12" SizeY="9" SizeC="1" SizeT="1" '
            f'SizeZ="{len(names)}"><Channel SamplesPerPixel="1"/>{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(path, noise((9, 12)), description=xml, metadata=None)

    def test_ome_output_does_not_point_to_the_input(self, tif):
        self.write_ome_part(tif, [tif.name])
        with tifffile.TiffFile(rewrite(tif)) as after:
            assert "FileName" not in after.ome_metadata
            assert after.series[0].kind == "ome"
            assert_array_equal(after.asarray(), noise((9, 12)) + 1)

    def test_one_file_of_an_ome_set_is_only_its_own_pages(self, tif):
        for path in tif, tif.with_name("other.tif"):
            self.write_ome_part(path, [tif.name, "other.tif"])
        with pytest.warns(UserWarning, match="not in this file"):
            out = rewrite(tif)
        assert_array_equal(tifffile.imread(out, is_ome=False), noise((9, 12)) + 1)
        assert tifffile.tiffcomment(out) == tifffile.tiffcomment(tif)

    @pytest.mark.parametrize("imagej", [False, True])
    def test_palette_is_expanded(self, tif, imagej):
        indices, palette = noise((9, 12)), noise((256, 3))
        colormap = palette.T.astype(np.uint16) * 257
        tifffile.imwrite(tif, indices, photometric="palette", colormap=colormap, imagej=imagej)
        assert_array_equal(tifffile.imread(rewrite(tif)), palette[indices] + 1, strict=True)

    @pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
    def test_imagej_lookup_table_is_not_a_palette(self, tif, dtype):
        pixels, green = noise((2, 9, 12), dtype), np.outer([0, 256, 0], np.arange(256))
        tifffile.imwrite(tif, pixels, colormap=green, imagej=True, metadata={"axes": "ZYX"})
        with tifffile.TiffFile(rewrite(tif)) as after:
            assert_array_equal(after.asarray(), pixels + 1, strict=True)
            assert_array_equal(after.pages[0].colormap, green)

    def test_lossy_compression_is_not_repeated(self, tif):
        tifffile.imwrite(tif, noise((16, 32, 3)) // 4 + 64, photometric="rgb", compression="jpeg")
        assert_array_equal(PIL.Image.open(rewrite(tif)), tifffile.imread(tif) + 1)

    def test_twelve_bits(self, tif):
        tifffile.imwrite(tif, np.array([[0, 4095], [7, 9]], np.uint16), bitspersample=12)
        with tifffile.TiffFile(rewrite(tif)) as after:
            assert after.pages[0].bitspersample == 12
            assert after.asarray().tolist() == [[1, 4095], [8, 10]]

    @pytest.mark.parametrize("compression", ["raw", "group4", "tiff_lzw"])
    def test_one_bit(self, tif, compression):
        pixels = noise((9, 12)) > 127
        PIL.Image.fromarray(pixels).save(tif, compression=compression)
        assert_array_equal(np.array(PIL.Image.open(rewrite(tif))), pixels, strict=True)

    def test_lab_has_no_jump_at_neutral(self, tif):
        tifffile.imwrite(tif, np.array([[[50, 255, 0]] * 2] * 2, np.uint8), photometric="cielab")
        assert tifffile.imread(rewrite(tif))[0, 0].tolist() == [51, 0, 1]

    def test_geotiff_tags_and_no_data(self, tif):
        tags = [(33550, "d", 3, (30.0, 30.0, 0.0), True), (42113, "s", 0, "-9999", True)]
        tifffile.imwrite(tif, np.array([[-9999, 5], [6, 7]], np.int16), extratags=tags)
        with tifffile.TiffFile(rewrite(tif)) as after:
            assert after.asarray().tolist() == [[-9999, 6], [7, 8]]
            assert after.pages[0].tags.valueof(33550) == (30, 30, 0)

    @pytest.mark.parametrize("compression", [None, "zlib"])
    @pytest.mark.parametrize("dialect", [("<", False), (">", False), ("<", True), (">", True)])
    def test_exif_directory_and_fractions(self, tif, dialect, compression):
        white = (3127, 10000, 3290, 10000)
        options = {"byteorder": dialect[0], "bigtiff": dialect[1], "compression": compression}
        tifffile.imwrite(tif, noise((9, 12)), extratags=[(318, 5, 2, white, True)], **options)
        with open(tif, "r+b") as stream:
            (tags,) = ifd.Reader(stream).chain().values()
            tags += exif.parse(camera_exif().tobytes())
            ifd.write_chain(stream, [tags], ifd.Dialect(*dialect))
        with tifffile.TiffFile(rewrite(tif)) as after:
            assert after.pages[0].tags["ExifTag"].value["ISOSpeedRatings"] == 6400
            assert after.pages[0].tags["WhitePoint"].value == white

    def test_raw_mosaic_is_refused(self, tif):
        tifffile.imwrite(tif, noise((8, 8)), photometric="cfa")
        with pytest.raises(FileError, match="CFA"):
            registry.read(tif)


class TestFITS:
    @pytest.fixture
    def fits(self):
        return pytest.importorskip("astropy.io.fits")

    @pytest.fixture
    def source(self, tmp_path):
        return tmp_path / "in.fits"

    @pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "u4", "i8", "f4", "f8"])
    def test_types(self, fits, source, dtype):
        pixels = noise((3, 9, 12), dtype)
        fits.writeto(source, pixels)
        assert frame_layout(source) == (3, (9, 12, 1))
        out = rewrite(source)
        assert_array_equal(fits.getdata(out), pixels + 1)
        assert fits.getheader(out) == fits.getheader(source)

    def test_scaled_integers_and_blank(self, fits, source):
        hdu = fits.PrimaryHDU(np.array([[-32768, 0], [100, 32767]], np.int16))
        hdu.header.update(BSCALE=0.25, BZERO=1000.0, BLANK=-32768, DATAMIN=1000.0, OBJECT="M 31")
        hdu.writeto(source)
        frame = Frames(registry.read(source).images[0])[0][..., 0]
        assert_array_equal(frame, fits.getdata(source))
        with fits.open(rewrite(source), do_not_scale_image_data=True) as (after,):
            assert after.data.tolist() == [[-32768, 4], [104, 32767]]
            assert dict(after.header) == {**hdu.header, "DATAMIN": 1001}

    def test_extensions_and_checksums(self, fits, source):
        science = noise((9, 12), np.float32)
        science[2, 3] = np.nan
        hdus = [
            fits.PrimaryHDU(header=fits.Header({"OBSERVER": "Leavitt"})),
            fits.ImageHDU(noise((9, 12), np.uint16), name="DQ"),
            fits.ImageHDU(science, name="SCI", ver=1),
            fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])]),
            fits.CompImageHDU(np.random.default_rng(0).random((9, 12), np.float32), name="ERR"),
            fits.ImageHDU(noise((9, 12), np.uint16), name="SCI", ver=2),
        ]
        fits.HDUList(hdus).writeto(source, checksum=True)
        out = rewrite(source)
        with fits.open(source) as before, fits.open(out) as after:
            assert after[0].header["OBSERVER"] == "Leavitt"
            for index in 1, 3, 4:
                assert_array_equal(after[index].data, before[index].data)
            for index in 2, 5:
                assert_array_equal(after[index].data, before[index].data + 1)
        with fits.open(out, disable_image_compression=True) as after:
            assert [hdu.verify_checksum() for hdu in after] == [1] * 6

    def test_mosaic_and_images_left_alone(self, fits, source):
        hdus = [fits.ImageHDU(noise((9, 12)), name=name) for name in ("CCD1", "CCD2", "FLAT")]
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(source)
        with pytest.warns(UserWarning, match="FLAT"):
            out = rewrite(source)
        assert [(fits.getdata(out, i) - noise((9, 12))).max() for i in (1, 2, 3)] == [1, 1, 0]

    @pytest.mark.parametrize("dtype", ["i2", "u2", "f4"])
    def test_tile_compression(self, fits, source, dtype):
        fits.CompImageHDU(noise((9, 12), dtype)).writeto(source, checksum=True)
        out = rewrite(source)
        assert_array_equal(fits.getdata(out), fits.getdata(source) + 1)
        with fits.open(out, disable_image_compression=True) as after:
            assert after[1].header["ZIMAGE"]
            assert after[1].verify_checksum() != 0

    def test_gzip(self, fits, tmp_path):
        source = tmp_path / "in.fits.gz"
        fits.writeto(source, noise((9, 12), np.uint16))
        out = rewrite(source)
        assert out.read_bytes().startswith(b"\x1f\x8b")
        assert_array_equal(fits.getdata(out), noise((9, 12), np.uint16) + 1)

    def test_header_that_bends_the_standard(self, fits, source):
        fits.writeto(source, noise((9, 12)), fits.Header({"OBJECT": "M31"}))
        source.write_bytes(source.read_bytes().replace(b"'M31     '", b"M31 core  "))
        assert b"M31 core" in rewrite(source).read_bytes()

    @pytest.mark.parametrize("n_hdus", [1, 2])
    def test_missing_last_padding_is_not_truncation(self, fits, source, n_hdus):
        hdus = [fits.PrimaryHDU(noise((9, 12))), fits.ImageHDU(noise((9, 12)), name="MASK")]
        fits.HDUList(hdus[:n_hdus]).writeto(source)
        source.write_bytes(source.read_bytes()[: 9 * 12 - 2880])
        with fits.open(rewrite(source)) as after:
            assert [(hdu.data - noise((9, 12))).max() for hdu in after] == [1, 0][:n_hdus]
        source.write_bytes(source.read_bytes()[:-1])
        with pytest.raises(FileError, match="truncated"):
            registry.read(source)

    def test_table_only_is_refused(self, fits, source):
        fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1])]).writeto(source)
        with pytest.raises(FileError, match="no image"):
            registry.read(source)

    def test_to_tiff_gives_physical_values(self, fits, source):
        hdu = fits.PrimaryHDU(noise((9, 12), np.int16))
        hdu.header.update(BSCALE=0.5, BZERO=10.0)
        hdu.writeto(source)
        with pytest.warns(LossWarning, match="FITS header"):
            assert_array_equal(tifffile.imread(rewrite(source, ".tif")), fits.getdata(source) + 1)

    @pytest.mark.parametrize("suffix", [".fits", ".fits.gz"])
    def test_from_png_gives_colour_planes(self, fits, png, suffix):
        pixels = noise((9, 12, 3), np.uint16)
        png.write_bytes(imagecodecs.png_encode(pixels))
        assert_array_equal(fits.getdata(rewrite(png, suffix)), np.moveaxis(pixels, -1, 0) + 1)


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i8", "f2", ">f4", "f8"])
@pytest.mark.parametrize(
    ("shape", "layout"),
    [((9, 12), (1, (9, 12, 1))), ((9, 12, 4), (1, (9, 12, 4))), ((3, 9, 12), (3, (9, 12, 1)))],
)
def test_npy(tmp_path, dtype, shape, layout):
    source, pixels = tmp_path / "in.npy", np.asfortranarray(noise(shape, dtype).astype(dtype))
    np.save(source, pixels)
    assert frame_layout(source) == layout
    assert_array_equal(np.load(rewrite(source)), (pixels + 1).astype(dtype), strict=True)
    assert_array_equal(tifffile.imread(rewrite(source, ".tif")), pixels + 1)


class TestConversion:
    @pytest.mark.parametrize("orientation", [0, 6])
    @pytest.mark.parametrize("target", [".jpg", ".png", ".tif"])
    @pytest.mark.parametrize("origin", [".jpg", ".png", ".tif"])
    def test_orientation_profile_and_camera_data(self, tmp_path, origin, target, orientation):
        source = tmp_path / f"in{origin}"
        options = {"exif": camera_exif(orientation).tobytes(), "icc_profile": ICC}
        PIL.Image.new("RGB", (24, 16)).save(source, dpi=(254, 127), **options)
        out = PIL.Image.open(rewrite(source, target))
        assert out.info["icc_profile"] == ICC
        assert_allclose(np.array(out.info["dpi"], float), (254, 127), rtol=1e-3)
        tags = out.getexif()
        assert tags[Base.Model] == "Pinhole"
        assert tags.get_ifd(IFD.Exif)[Base.ISOSpeedRatings] == 6400
        assert tags.get_ifd(IFD.GPSInfo)[GPS.GPSLatitudeRef] == "N"
        assert ImageOps.exif_transpose(out).size == ((16, 24) if orientation else (24, 16))

    def test_xmp_passes_through_every_format(self, tmp_path):
        path = tmp_path / "in.jpg"
        PIL.Image.new("L", (8, 8)).save(path, xmp=XMP)
        for suffix in ".png", ".tif", ".jpg":
            path = rewrite(path, suffix)
            assert PIL.Image.open(path).info["xmp"] == XMP

    @pytest.mark.parametrize("orientation", range(1, 9))
    def test_upright_agrees_with_pillow(self, orientation):
        picture = PIL.Image.fromarray(noise((3, 5)))
        picture.getexif()[Base.Orientation] = orientation
        assert_array_equal(
            exif.upright(noise((3, 5)), orientation), ImageOps.exif_transpose(picture)
        )

    @pytest.mark.parametrize("samples", [2, 3, 4])
    def test_png_to_tiff_and_back(self, png, samples):
        pixels = noise((9, 12, samples), np.uint16) // 2
        png.write_bytes(imagecodecs.png_encode(pixels))
        pixels[..., : 1 if samples == 2 else 3] += 2
        assert_array_equal(decode_png(rewrite(rewrite(png, ".tif"), ".png")), pixels)

    def test_planar_tiff_to_png(self, tif):
        pixels = noise((3, 9, 12))
        tifffile.imwrite(tif, pixels, photometric="rgb", planarconfig="separate")
        assert_array_equal(decode_png(rewrite(tif, ".png")), np.moveaxis(pixels, 0, -1) + 1)

    def test_min_is_white_and_four_bits_look_the_same_in_png(self, tif):
        pixels = np.array([[15, 5]] * 2, np.uint8)
        tifffile.imwrite(tif, pixels, photometric="miniswhite", bitspersample=4)
        assert decode_png(rewrite(tif, ".png"))[0].tolist() == [0 + 1, 170 + 1]

    @pytest.mark.parametrize(
        ("shape", "dtype", "options", "format", "obstacle"),
        [
            ((9, 12), "f4", {}, "JPEG", "float32"),
            ((9, 12), "u2", {}, "JPEG", "uint16"),
            ((9, 12), "f4", {}, "PNG", "float32"),
            ((9, 12), "i2", {}, "PNG", "int16"),
            ((9, 12, 4), "u1", {"photometric": "rgb"}, "JPEG", "transparency"),
            ((9, 12, 4), "u1", {"photometric": "separated"}, "PNG", "CMYK"),
            ((3, 9, 12), "u1", {"photometric": "minisblack"}, "PNG", "a stack"),
            ((1, 70000), "u1", {}, "JPEG", "more than"),
        ],
    )
    def test_what_a_format_cannot_hold(self, tif, shape, dtype, options, format, obstacle):
        tifffile.imwrite(tif, noise(shape, dtype), **options)
        with pytest.raises(FileError, match=f"{format} cannot hold {obstacle}.*write TIFF"):
            convert(registry.read(tif), {f.name: f for f in registry.FORMATS}[format])

    def test_lost_metadata_is_named(self, png):
        PIL.Image.new("L", (8, 8)).save(png, icc_profile=ICC, exif=camera_exif())
        with pytest.warns(
            LossWarning, match=r"profile, orientation, tags \(Model\), EXIF \(ISO.*GPS"
        ):
            rewrite(png, ".npy")
