"""What a file's axes are taken for, and where they go in another format."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from conftest import optional
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, checkerboard, rms
from specimens import noise, write_store

from skridge import denoise_nl_ridge
from skridge._files import nifti, registry
from skridge._files.convert import convert
from skridge._files.record import FileError

LENGTHS = {"T": 3, "Z": 5, "C": 2, "Y": 6, "X": 7}
CLEAN = checkerboard(32)[:24]
QUICK = "--sigma 10 --preset draft"


def in_order(pixels, axes, wanted):
    """Return the pixels with these axes, of which those that they lack have length 1."""
    moved = pixels.transpose([axes.index(axis) for axis in wanted if axis in axes])
    return moved.reshape([LENGTHS[axis] if axis in axes else 1 for axis in wanted])


def write(name, pixels, axes):
    """Write with the format's own library. Return the order of the axes in the file."""
    if name.endswith(".tif"):
        flavour = {"ome": True} if "ome" in name else {"imagej": "ij" in name}
        order = "".join(axis for axis in "TZCYX" if axis in axes) if "ij" in name else axes
        options = {"metadata": {"axes": order}, "photometric": "minisblack", **flavour}
        tifffile.imwrite(name, in_order(pixels, axes, order), **options)
        return order
    if name.endswith(".nii"):
        order = "XYZTC"[: 1 + max(map("XYZTC".index, axes))]
        optional("nibabel").Nifti1Image(in_order(pixels, axes, order), np.eye(4)).to_filename(name)
        return "".join(axis for axis in "CTZYX" if axis in axes)
    if name.endswith(".mrc"):
        optional("mrcfile").write(name, pixels)
    else:
        write_store(name, {"0": pixels}, axes.lower())
    return axes


SOURCES = [
    *itertools.product(["a.tif", "a.ome.tif"], ["TYX", "ZTYX", "ZCYX", "CTZYX"]),
    *itertools.product(["a.ij.tif", "a.nii", "a.zarr"], ["ZYX", "TCYX", "TZYX", "TCZYX"]),
    ("a.mrc", "ZYX"),
]


@pytest.mark.parametrize("target", ["b.tif", "b.ome.tif", "b.nii", "b.mrc", "b.fits", "b.npy"])
@pytest.mark.parametrize(("source", "axes"), SOURCES)
@pytest.mark.filterwarnings("ignore:dropped from the output")
def test_each_axis_goes_where_the_format_keeps_its_kind(
    tmp_path, monkeypatch, source, axes, target
):
    monkeypatch.chdir(tmp_path)
    pixels = noise([LENGTHS[axis] for axis in axes], "u2")
    order, format = write(source, pixels, axes), registry.format_of_name(Path(target))
    optional(format.requires[0] if format.requires else "numpy")
    if target == "b.mrc" and len(axes.replace("Z", "")) > 3:
        with pytest.raises(FileError, match=r"MRC cannot hold shape .* with axes"):
            convert(registry.read(Path(source)), format)
        return
    registry.write(convert(registry.read(Path(source)), format), Path(target))
    if target.endswith(".tif"):
        with tifffile.TiffFile(target) as tiff:
            found, order = tiff.asarray(), tiff.series[0].axes
            assert tiff.is_ome or "ome" not in target
        assert set(axes) <= set(order)
    elif target == "b.nii":
        found = np.asarray(optional("nibabel").load(target).dataobj)
        order = "XYZTC"[: found.ndim]
    elif target == "b.mrc":
        with optional("mrcfile").open(target) as mrc:
            found, order = mrc.data, axes[:-2].replace("Z", "") + "ZYX"["Z" not in axes :]
            assert mrc.is_image_stack() == ("Z" not in axes)
    else:  # these name no axes, so the order stays
        found = (
            np.load(target) if target == "b.npy" else optional("astropy.io.fits").getdata(target)
        )
        order = order[::-1] if (source, target) == ("a.nii", "b.npy") else order
        found = found.squeeze()
    assert_array_equal(found, in_order(pixels, axes, order))


@pytest.mark.parametrize("source", ["a.npy", "a.fits"])
def test_unnamed_stacks_become_z_and_then_time(run, source):
    pixels = noise((3, 5, 6, 7), "i2")
    np.save("a.npy", pixels)
    optional("astropy.io.fits").writeto("a.fits", pixels)
    for target in "b.nii", "b.mrc", "b.ome.tif":
        run(f"denoise {source} -o {target} --sigma 0")
    assert_array_equal(optional("nibabel").load("b.nii").dataobj, pixels.T)
    assert_array_equal(optional("mrcfile").read("b.mrc"), pixels)
    with tifffile.TiffFile("b.ome.tif") as tiff:
        assert (tiff.is_ome, tiff.series[0].axes) == (True, "TZYX")


def test_read_back_notices_axes_that_changed_places(tmp_path):
    optional("nibabel")
    tifffile.imwrite(tmp_path / "a.tif", noise((5, 5, 6, 7)), metadata={"axes": "ZTYX"})
    careless = dataclasses.replace(
        nifti.FORMAT, arrange=lambda image: image.transposed([3, 2, 1, 0])
    )
    with pytest.raises(FileError, match="axes XYZT instead of XYTZ"):
        registry.write(convert(registry.read(tmp_path / "a.tif"), careless), tmp_path / "b.nii")


def test_ome_tiff_is_reproducible_and_says_when_it_cannot_be(run):
    PIL.Image.fromarray(noise((9, 12, 4))).save("a.png")
    for name in "b", "c":
        run(f"denoise a.png -o {name}.ome.tif --sigma 0")
    assert Path("b.ome.tif").read_bytes() == Path("c.ome.tif").read_bytes()
    assert_array_equal(tifffile.imread("b.ome.tif"), noise((9, 12, 4)))
    np.save("a.npy", noise((9, 12), "i8"))
    assert "OME-XML cannot" in run("denoise a.npy -o d.ome.tif --sigma 0")[1][0]


@pytest.mark.parametrize(
    ("name", "shape", "group", "label", "is_volume"),
    [
        ("a.mrcs", (5, 6, 7), 1, b"", False),
        ("a.mrcs", (6, 6, 6), 0, b"Relion", False),
        ("a.mrc", (5, 6, 7), 0, b"SerialEM", False),
        ("a.mrc", (5, 6, 7), 0, b"Relion", True),
        ("a.mrc", (6, 6, 6), 0, b"cryoSPARC", True),
        ("a.rec", (5, 6, 7), 0, b"", True),
    ],
)
def test_mrc_volume_or_stack(tmp_path, name, shape, group, label, is_volume):
    with optional("mrcfile").new(tmp_path / name, noise(shape, "f4")) as mrc:
        mrc.header.ispg, mrc.header.label[0] = group, label
    assert registry.read(tmp_path / name).images[0].depth == "Z" * is_volume


@pytest.mark.parametrize(
    ("axes", "letters"),
    [
        ({"depth": "space", "y": "space", "x": "space"}, "ZYX"),
        ({"t": "space", "row": "space", "x": "space"}, "ZYX"),
        ({"z": "time", "y": "space", "x": "space"}, "TYX"),
        ({"stain": "channel", "z": "space", "x": "space"}, "CYX"),
        ({"angle": "custom", "v": "space", "u": "space"}, "QYX"),
    ],
)
def test_zarr_axes_go_by_type_before_name(tmp_path, axes, letters):
    write_store(tmp_path / "a.zarr", {"0": noise((5, 6, 7))}, axes)
    assert registry.read(tmp_path / "a.zarr").images[0].axes == letters


@pytest.mark.parametrize("thin", [0, 1])
def test_sagittal_or_coronal_slice_is_one_image(run, thin):
    nibabel, noisy = optional("nibabel"), add_noise(CLEAN).astype("u1")
    nibabel.Nifti1Image(np.expand_dims(noisy.T, thin), np.eye(4)).to_filename("a.nii")
    run(f"denoise a.nii -o b.nii {QUICK}")
    run(f"denoise a.nii -o b.png {QUICK}")
    result = nibabel.load("b.nii").get_fdata()
    assert_allclose(result.squeeze(thin).T, denoise_nl_ridge(noisy, 10, preset="draft"), atol=0.51)
    assert_array_equal(PIL.Image.open("b.png"), result.squeeze().T)


@pytest.mark.parametrize(
    ("shape", "option", "words"),
    [
        ((6, 7, 5, 3), "", "across 5 slices, 3 time points together, as channels"),
        ((6, 7, 5, 3), "--channel-axis none", "across 5 slices, 3 time points one by one"),
        ((6, 7, 5, 3), "--depth-axis t", "across 3 time points, 5 slices one by one"),
        ((6, 7, 1, 3, 2), "", "2 channels, 3 time points one by one"),
        ((6, 1, 5), "", "one slice in the xz plane"),
    ],
)
def test_line_says_what_the_axes_were_taken_for(run, shape, option, words):
    optional("nibabel").Nifti1Image(noise(shape), np.eye(4)).to_filename("a.nii")
    assert words in run(f"denoise a.nii -o b.nii --sigma 0 {option}")[0][0]


class TestBayerFITS:
    @pytest.mark.parametrize(
        ("height", "cards", "expected"),
        [
            (6, {}, "RGGB"),
            (6, {"ROWORDER": "TOP-DOWN", "XBAYROFF": 1}, "GRBG"),
            (6, {"XBAYROFF": 1, "YBAYROFF": 1.0}, "BGGR"),
            (6, {"ROWORDER": "BOTTOM-UP"}, "GBRG"),
            (7, {"ROWORDER": "BOTTOM-UP"}, "RGGB"),
            (6, {"ROWORDER": "BOTTOM-UP", "YBAYROFF": 1}, "RGGB"),
        ],
    )
    def test_offsets_and_row_order(self, tmp_path, height, cards, expected):
        fits = optional("astropy.io.fits")
        header = fits.Header({"BAYERPAT": "RGGB", **cards})
        fits.writeto(tmp_path / "a.fits", noise((height, 8)), header)
        pattern = registry.read(tmp_path / "a.fits").images[0].mosaic
        assert "".join("RGB"[colour] for colour in pattern.flat) == expected

    def test_frame_is_a_mosaic_and_a_developed_cube_is_not(self, run):
        fits = optional("astropy.io.fits")
        clean = np.tile([[50, 100], [100, 300]], (12, 16)) + CLEAN
        noisy, header = add_noise(clean), fits.Header({"BAYERPAT": "RGGB"})
        fits.writeto("a.fits", noisy, header)
        fits.writeto("cube.fits", np.stack([noisy] * 3), header)
        run(f"denoise a.fits -o b.fits {QUICK}")
        expected = denoise_nl_ridge(noisy, 10, preset="draft", mosaic="RGGB")
        assert rms(fits.getdata("b.fits"), expected) < 0.01
        assert registry.read(Path("cube.fits")).images[0].mosaic is None
