"""Awkward OME-Zarr stores: all that is measured is denoised, and nothing else is lost."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from conftest import optional
from numpy.testing import assert_allclose, assert_array_equal
from specimens import multiscale, noise, write_group, write_store
from test_volumes import files_of

zarr = optional("zarr")
PIXELS = noise((12, 16))
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links")


def values(path):
    return zarr.open_array(path, mode="r")[...]


def edit(path, change):
    content = json.loads(Path(path).read_text())
    change(content)
    Path(path).write_text(json.dumps(content))


@pytest.mark.parametrize("option", ["", "--dtype float32"])
def test_nested_chunks_without_a_separator(run, option):
    write_store("a.zarr", {"0": PIXELS[None, None, None]}, "tczyx", chunks=(1, 1, 1, 6, 8))
    write_group("a.zarr", {"multiscales": [{"version": "0.2", "datasets": [{"path": "0"}]}]})
    edit("a.zarr/0/.zarray", lambda array: array.pop("dimension_separator"))
    run(f"denoise a.zarr -o a.zarr --sigma 0 --force {option}")
    assert_array_equal(values("a.zarr/0")[0, 0, 0], PIXELS)


@pytest.mark.parametrize(
    "change",
    [{"dimension_separator": "."}, {"shape": [6, 16]}, pytest.param(None, marks=posix_only)],
)
def test_chunks_that_reading_would_miss_stop_the_run(run, change):
    write_store("a.zarr", {"0": PIXELS}, chunks=(6, 8))
    if change:
        edit("a.zarr/0/.zarray", lambda array: array.update(change))
    else:  # as git-annex leaves what it has not fetched
        Path("a.zarr/0/1/0").unlink()
        Path("a.zarr/0/1/0").symlink_to("absent")
    before = files_of(".")
    assert "the chunk 0/" in run("denoise a.zarr -o a.zarr --sigma 0 --force", status=1)[1][0]
    assert files_of(".") == before


def test_version_0_6(run):
    axes = [{"name": name, "type": "space"} for name in "yx"]
    entry = {"coordinateSystems": [{"name": "lab", "axes": axes}], "datasets": []}
    for name, factor in ("0", 1), ("1", 4):
        steps = [{"type": "scale", "scale": [factor] * 2}]
        transformation = {"type": "sequence", "transformations": steps}
        entry["datasets"].append({"path": name, "coordinateTransformations": [transformation]})
    group = zarr.create_group(
        "a.zarr", attributes={"ome": {"version": "0.6", "multiscales": [entry]}}
    )
    group.create_array("0", shape=PIXELS.shape, dtype="u1")[:] = PIXELS
    group.create_array("1", shape=(3, 4), dtype="u1")
    run("denoise a.zarr -o b.zarr --sigma 0")
    assert_allclose(values("b.zarr/1"), PIXELS.reshape(3, 4, 4, 4).mean((1, 3)), atol=0.5)


def test_segmentations_are_not_averaged(run):
    write_store("a.zarr", {"0": PIXELS})
    write_store("a.zarr/nuclei", {"0": PIXELS // 64}, attributes={"image-label": {}})
    write_group("a.zarr/labels", {"labels": ["cells"]})
    write_store("a.zarr/labels/cells", {"0": PIXELS // 64})
    run("denoise a.zarr -o b.zarr --sigma 70 --preset draft")
    assert files_of("b.zarr/nuclei") == files_of("a.zarr/nuclei")
    for part in "nuclei", "labels", "labels/cells":
        assert "segmentation" in run(f"denoise a.zarr/{part} -o c.zarr", status=1)[1][0]


def test_every_pyramid_is_rebuilt(run):
    half, quarter, eighth = (np.zeros(shape, "u1") for shape in [(6, 8), (3, 4), (1, 2)])
    write_store("a.zarr", {"0": PIXELS, "1": half, "q": quarter, "e": eighth})
    pyramids = {"q": quarter, "e": eighth}, {"0": PIXELS, "1": half}, {"0": PIXELS, "q": quarter}
    write_group("a.zarr", {"multiscales": [*map(multiscale, pyramids)]})
    run("denoise a.zarr -o b.zarr --sigma 0 --dtype float32")
    for name, (down, across) in {"1": (2, 2), "q": (4, 4), "e": (12, 8)}.items():
        means = PIXELS.reshape(12 // down, down, -1, across).mean((1, 3))
        assert_allclose(values(f"b.zarr/{name}"), means, rtol=1e-5)


@pytest.mark.parametrize("sides", [(63, 31, 15, 7), (45, 23, 12), (50, 17)])
def test_levels_with_odd_sides_lie_where_their_transformations_say(run, sides):
    places = {str(n): (np.arange(n) + 0.5) * sides[0] / n - 0.5 for n in sides}
    levels = {name: np.add.outer(2 * x, x) for name, x in places.items()}
    write_store("a.zarr", levels, chunks=(10, 10))
    run("denoise a.zarr -o b.zarr --sigma 0")
    for name, expected in levels.items():
        assert_allclose(values(f"b.zarr/{name}"), expected, atol=0.12 * sides[0] / int(name))


@posix_only
def test_linked_image_is_denoised_into_the_output_and_a_loop_is_refused(run):
    write_group("a.zarr", {"bioformats2raw.layout": 3})
    write_store("elsewhere", {"0": PIXELS})
    Path("a.zarr/0").symlink_to("../elsewhere")
    before = files_of("elsewhere")
    run("denoise a.zarr -o a.zarr --sigma 70 --preset draft --force")
    assert values("a.zarr/0/0").std() < PIXELS.std() / 2 and files_of("elsewhere") == before
    Path("a.zarr/0/up").symlink_to("..")
    assert "link" in run("denoise a.zarr -o b.zarr", status=1)[1][0]


@pytest.mark.parametrize(
    ("old", "fill", "new", "expected"),
    [("f8", np.nan, "float32", np.nan), ("u1", 255, "float32", 255), ("i2", -1, "uint16", 0)],
)
def test_fill_value_and_ome_xml_follow_the_type(run, old, fill, new, expected):
    write_store("a.zarr/0", {"0": PIXELS.astype(old)}, fill_value=fill)
    write_group("a.zarr", {"bioformats2raw.layout": 3})
    write_group("a.zarr/OME", {})
    Path("a.zarr/OME/METADATA.ome.xml").write_text('<OME><Image><Pixels Type="old"/></Image></OME>')
    run(f"denoise a.zarr -o b.zarr --sigma 0 --dtype {new}")
    assert_array_equal(zarr.open_array("b.zarr/0/0").fill_value, expected)
    assert f'Type="{new.removesuffix("32")}"' in Path("b.zarr/OME/METADATA.ome.xml").read_text()
