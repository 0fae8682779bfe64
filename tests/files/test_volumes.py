"""NIfTI, MRC and OME-Zarr, as their fields' own libraries see the command's output."""

import io
import json
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import optional
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, checkerboard, rms

from skridge._files import ome_zarr, registry

CLEAN = np.broadcast_to(checkerboard(32)[:24], (5, 24, 32))
NOISY = add_noise(CLEAN)
FAST = "--sigma 10 --preset fast"


class TestNIfTI:
    @pytest.fixture
    def nibabel(self):
        return optional("nibabel")

    @pytest.mark.parametrize(
        ("kind", "suffix", "order"), [(1, ".nii", "<"), (1, ".nii.gz", ">"), (2, ".nii.gz", "<")]
    )
    def test_header_is_untouched(self, run, nibabel, kind, suffix, order):
        Scan = getattr(nibabel, f"Nifti{kind}Image")
        scan = Scan(NOISY.T, None, Scan.header_class(endianness=order), dtype="i2")
        scan.set_qform([[0, -2, 0, 5], [1, 0, 0, 6], [0, 0, 3, 7], [0, 0, 0, 1]], code=1)
        scan.set_sform([[1, 0.1, 0, 1], [0, 2, 0, 2], [0, 0, 3, 3], [0, 0, 0, 1]], code=4)
        scan.header.set_xyzt_units("micron", "msec")
        scan.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"left knee"))
        scan.to_filename(f"a{suffix}")
        (line,), err = run(f"denoise a{suffix} -o b{suffix} {FAST}")
        before, after = nibabel.load(f"a{suffix}"), nibabel.load(f"b{suffix}")
        assert ("across 5 slices" in line, err) == (True, [])
        assert after.header.binaryblock == before.header.binaryblock
        *kept, record = after.header.extensions
        assert kept == list(before.header.extensions)
        assert record.content.startswith(b"Denoised by skridge")
        assert after.dataobj.slope == before.dataobj.slope != 1
        assert rms(after.get_fdata(), CLEAN.T) < 4

        run(f"denoise a{suffix} -o c.nii {FAST} --dtype float32")
        floats = nibabel.load("c.nii")
        assert floats.get_data_dtype().name == "float32"
        assert_allclose(floats.get_fdata(), after.get_fdata(), atol=0.3)
        assert_array_equal(floats.affine, before.affine)

    def test_fourth_axis_is_channels(self, run, nibabel):
        clean = np.stack([CLEAN.T, 3 * CLEAN.T[::-1]], axis=-1)
        nibabel.Nifti1Image(add_noise(clean, np.array([10, 30])), np.eye(4)).to_filename("a.nii")
        run("denoise a.nii -o b.nii --sigma 10,30 --preset fast")
        assert rms((nibabel.load("b.nii").get_fdata() - clean) / [10, 30]) < 0.4

    def test_to_tiff_and_back(self, run, nibabel):
        nibabel.Nifti1Image(NOISY.T, np.diag([1, 2, 3, 1])).to_filename("a.nii")
        _, (warning,) = run("denoise a.nii -o b.tif --sigma 0")
        assert "NIfTI header (pixdim" in warning
        assert_array_equal(tifffile.imread("b.tif"), NOISY)
        run("denoise b.tif -o c.nii.gz --sigma 0")
        assert_array_equal(nibabel.load("c.nii.gz").get_fdata(), NOISY.T)

    def test_to_another_gzipped_format(self, run, nibabel):
        nibabel.Nifti1Image(NOISY.T, np.eye(4)).to_filename("a.nii.gz")
        run("denoise a.nii.gz -o b.fits.gz --sigma 0")
        assert_array_equal(optional("astropy.io.fits").getdata("b.fits.gz"), NOISY)

    def test_labels_are_refused(self, run, nibabel):
        scan = nibabel.Nifti1Image(CLEAN.astype("u1"), np.eye(4))
        scan.header.set_intent("label")
        scan.to_filename("a.nii")
        assert "labels" in run("denoise a.nii -o b.nii", status=1)[1][0]


class TestMRC:
    @pytest.fixture
    def mrcfile(self):
        return optional("mrcfile")

    @pytest.mark.parametrize(("dtype", "volume"), [("<f4", True), (">i2", False), ("<f2", True)])
    @pytest.mark.parametrize("option", ["", "--dtype float32"])
    def test_geometry_is_kept_and_statistics_updated(self, run, mrcfile, dtype, volume, option):
        with mrcfile.new("a.mrc", NOISY.astype(dtype)) as mrc:
            mrc.set_volume() if volume else mrc.set_image_stack()
            mrc.voxel_size, mrc.header.origin, mrc.header.nxstart = (1, 2, 3), (4, 5, 6), -7
            mrc.header.mapc, mrc.header.maps, mrc.header.exttyp = 3, 1, b"SERI"
            mrc.set_extended_header(np.frombuffer(b"tilt angles.", "V1"))
            mrc.update_header_stats()
        (line,), _ = run(f"denoise a.mrc -o b.mrc {FAST} {option}")
        assert ("across" in line) == volume
        with mrcfile.open("a.mrc") as before, mrcfile.open("b.mrc") as after:
            assert rms(after.data, CLEAN) < 4
            assert after.extended_header.tobytes() == b"tilt angles."
            names = before.header.dtype.names
            changed = {n for n in names if before.header[n].tobytes() != after.header[n].tobytes()}
            assert changed - {"mode", "label", "nlabl"} <= {"dmin", "dmax", "dmean", "rms"}
            data = after.data.astype(float)
            found = [after.header[name] for name in ("dmin", "dmax", "dmean", "rms")]
            assert_allclose(found, [data.min(), data.max(), data.mean(), data.std()], rtol=1e-5)

    def test_unsigned_bytes_of_imod_in_a_file_without_stamps(self, run, mrcfile):
        mrcfile.write("a.rec", NOISY.astype("u1").view("i1"))
        data = bytearray(Path("a.rec").read_bytes())
        data[152:156], data[208:216] = b"IMOD", bytes(8)
        Path("a.rec").write_bytes(data)
        run(f"denoise a.rec -o b.rec {FAST}")
        assert rms(np.fromfile("b.rec", "u1", offset=1024), CLEAN.ravel()) < 4

    @pytest.mark.parametrize("axes", ["ZYX", "TYX"])
    def test_from_tiff(self, run, mrcfile, axes):
        tifffile.imwrite("a.tif", NOISY.astype("u1"), metadata={"axes": axes})
        run("denoise a.tif -o b.mrc --sigma 0")
        assert mrcfile.validate("b.mrc", io.StringIO())
        with mrcfile.open("b.mrc") as mrc:
            assert mrc.is_volume() == (axes == "ZYX")
            assert_array_equal(mrc.data, NOISY.astype("u1"))


def make_store(name, pixels, axes, version="0.5", chunks=None, **options):
    """Write an image with three levels, channel metadata and labels."""
    zarr, zarr_format = optional("zarr"), 3 if version == "0.5" else 2
    types = {"t": "time", "c": "channel"}

    def add_image(group, pixels, **others):
        datasets = []
        for level in range(3):
            scale = [2.0**level if axis in "yx" else 1.0 for axis in axes]
            data = pixels[..., :: 2**level, :: 2**level]
            names = {"dimension_names": list(axes)} if zarr_format == 3 else {}
            keys = {"name": "default" if zarr_format == 3 else "v2", "separator": "/"}
            group.create_array(
                f"s{level}",
                shape=data.shape,
                dtype=data.dtype,
                chunks=chunks or data.shape,
                chunk_key_encoding=keys,
                **names,
                **options,
            )[:] = data
            transformations = [{"type": "scale", "scale": scale}]
            datasets.append({"path": f"s{level}", "coordinateTransformations": transformations})
        entries = [{"name": axis, "type": types.get(axis, "space")} for axis in axes]
        multiscale = {"axes": entries, "datasets": datasets}
        multiscale |= {"version": version} if zarr_format == 2 else {}
        describe(group, multiscales=[multiscale], **others)

    def describe(group, **attributes):
        group.attrs.update(
            {"ome": {"version": version, **attributes}} if zarr_format == 3 else attributes
        )

    root = zarr.open_group(name, mode="w", zarr_format=zarr_format)
    window = {"min": 0, "max": 255, "start": 0, "end": 255}
    add_image(root, pixels, omero={"channels": [{"color": "00FF00", "window": window}]})
    describe(root.create_group("labels"), labels=["cells"])
    add_image(
        root["labels"].create_group("cells"), (pixels > 120).astype("u1"), **{"image-label": {}}
    )
    return root


def files_of(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


class TestOMEZarr:
    @pytest.fixture
    def zarr(self):
        optional("dask.array")
        return optional("zarr")

    @pytest.mark.parametrize("version", ["0.4", "0.5"])
    @pytest.mark.parametrize("dtype", ["uint16", "float32"])
    def test_metadata_is_kept_and_the_pyramid_rebuilt(self, run, zarr, version, dtype):
        make_store("a.zarr", NOISY[None, None, :, :23].astype("u2"), "tczyx", version)
        (line,), err = run(f"denoise a.zarr -o b.zarr/ {FAST} --dtype {dtype}")
        assert ("across 5 slices" in line, err) == (True, [])
        before, after = files_of("a.zarr"), files_of("b.zarr")
        changed = {name for name in before if before[name] != after.get(name)}
        (root,) = changed & {".zattrs", "zarr.json"}  # it gains the record
        assert {name[0] for name in changed - {root}} == {"s"}
        old, new = (zarr.open_group(name, mode="r").attrs.asdict() for name in ("a.zarr", "b.zarr"))
        assert {key: new[key] for key in old} == old

        reader = optional("ome_zarr.reader").Reader(optional("ome_zarr.io").parse_url("b.zarr"))
        full, half, quarter = (np.asarray(level)[0, 0] for level in next(reader()).data)
        assert full.dtype == dtype and rms(full, CLEAN[:, :23]) < 4
        assert_allclose(half[:, :11], full[:, :22].reshape(5, 11, 2, 16, 2).mean((2, 4)), atol=0.5)
        assert_allclose(half[:, 11], full[:, 22].reshape(5, 16, 2).mean(-1), atol=0.5)
        assert_allclose(quarter, half.reshape(5, 6, 2, 8, 2).mean((2, 4)), atol=0.5)

    @pytest.mark.parametrize("options", ["", "--channel-axis none --depth-axis none"])
    def test_blocks_give_the_result_of_one_piece(self, run, zarr, monkeypatch, options):
        monkeypatch.setattr(ome_zarr, "_LEAST_VOLUME_BLOCK", {})
        monkeypatch.setattr("skridge._cli.cluster._VALUES_AT_A_TIME", 12000)
        pixels = add_noise(np.broadcast_to(checkerboard(128)[:40], (2, 2, 40, 128))).astype("f4")
        make_store("a.zarr", pixels, "czyx", chunks=(1, 2, 10, 22), shards=(1, 2, 20, 44))
        for target in "b.zarr", "b.npy":
            run(f"denoise a.zarr -o {target} --sigma 10 --n-iter 0 --window-size 9 {options}")
        assert rms(np.load("b.npy"), checkerboard(128)[:40]) < 6
        assert_allclose(zarr.open_array("b.zarr/s0")[:], np.load("b.npy"), atol=0.01)

    def test_preview(self, run, zarr):
        make_store("a.zarr", NOISY, "zyx")
        run(f"denoise a.zarr -o b.npy {FAST} --preview expected.png")
        run(f"denoise a.zarr -o a.zarr {FAST} --preview p.png --force")
        assert Path("p.png").read_bytes() == Path("expected.png").read_bytes()

    def test_progress_bar(self, run, zarr, monkeypatch):
        make_store("a.zarr", NOISY[0], "yx")
        monkeypatch.setattr("sys.stderr.isatty", lambda: True)
        assert "a.zarr:   0%|" in "".join(run(f"denoise a.zarr -o b.zarr {FAST}")[1])

    def test_images_in_subgroups_and_consolidated_metadata(self, run, zarr):
        zarr.open_group("a.zarr", mode="w", zarr_format=2).attrs["bioformats2raw.layout"] = 3
        for index in 0, 1:
            make_store(f"a.zarr/{index}", NOISY[index].astype("u1"), "yx", "0.4")
        zarr.consolidate_metadata("a.zarr")
        run(f"denoise a.zarr -o out/ {FAST} --dtype float32")
        root = zarr.open_consolidated("out/a.zarr")
        assert [rms(root[f"{i}/s0"][:], CLEAN[0]) < 5 for i in (0, 1)] == [True, True]

    def test_interruption_leaves_the_older_store_and_nothing_else(self, run, zarr, monkeypatch):
        make_store("a.zarr", NOISY[0], "yx")
        make_store("b.zarr", CLEAN[0], "yx")
        before = files_of(".")

        def interrupt(*_, **__):
            # Even a run that is killed here leaves no metadata that calls the arrays an image.
            (unfinished,) = Path().glob(".skridge-*")
            assert sorted(os.listdir(unfinished)) == ["s0", "s1"]
            raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(ome_zarr.multiscales, "reduce_block", interrupt)
            run(f"denoise a.zarr -o b.zarr {FAST} --force", status=130)
        assert files_of(".") == before
        run(f"denoise a.zarr -o a.zarr {FAST} --force")
        assert sorted(os.listdir()) == ["a.zarr", "b.zarr"]
        assert rms(zarr.open_array("a.zarr/s0")[:], CLEAN[0]) < 5

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ("a.zarr -o mine.zarr --force", "a folder of other files"),
            ("a.zarr -o a.zarr/b.zarr", "one inside the other"),
            ("a.zarr/s0 -o b.zarr", "not OME-Zarr"),
            ("a.npy -o b.zarr", "only from OME-Zarr"),
        ],
    )
    def test_refusals(self, run, zarr, arguments, message):
        make_store("a.zarr", NOISY[0], "yx")
        np.save("a.npy", NOISY)
        Path("mine.zarr").mkdir()
        Path("mine.zarr/thesis.txt").touch()
        before = files_of(".")
        assert message in run(f"denoise {arguments}", status=1)[1][0]
        assert files_of(".") == before

    def test_array_outside_the_store_is_refused(self, run, zarr):
        make_store("a.zarr", NOISY[0], "yx", "0.4")
        attributes = json.loads(Path("a.zarr/.zattrs").read_bytes())
        attributes["multiscales"][0]["datasets"][0]["path"] = "../other"
        Path("a.zarr/.zattrs").write_bytes(json.dumps(attributes).encode())
        with pytest.raises(Exception, match="outside the store"):
            registry.read(Path("a.zarr"))

    def test_on_a_cluster(self, run, zarr):
        make_store("a.zarr", NOISY.astype("f4"), "zyx")
        options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "n_workers": 1}
        with optional("distributed").LocalCluster(dashboard_address=None, **options) as cluster:
            run(f"denoise a.zarr -o b.zarr {FAST} --scheduler {cluster.scheduler_address}")
            assert cluster.workers[0].state.executed_count > 0
        run(f"denoise a.zarr -o c.zarr {FAST}")
        assert files_of("b.zarr") == files_of("c.zarr")
