"""The record of denoising, as each format's own library finds it; and the quality of an output."""

import io
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import PIL.Image
import pytest
import raw_files
import tifffile
from conftest import optional
from numpy.testing import assert_array_equal
from specimens import camera_exif, noise, picture, write_store

import skridge
from skridge._files import registry
from skridge._files.convert import convert
from skridge._files.record import FileError

DETAILS = "preset fast, strength <2 & more; poisson-gaussian noise, a=0.1234, b=56.78"
NOTE = f"Denoised by skridge {skridge.__version__}: {DETAILS}"
STACK = noise((5, 9, 12), "u2")
RATED = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-'
    b'syntax-ns#"><rdf:Description rdf:about="" xmlns:xmp="http://ns.adobe.com/xap/1.0/">'
    b"<xmp:Label>older</xmp:Label></rdf:Description></rdf:RDF></x:xmpmeta>"
)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def copy(source, target, history=DETAILS, quality=None):
    file = convert(registry.read(Path(source)), registry.format_of_name(Path(target)))
    file.history, file.quality = history, quality
    registry.write(file, Path(target))


def write(name):
    """Write a file that says 'older' where the record will go."""
    if name.endswith((".jpg", ".webp")):
        PIL.Image.fromarray(noise((9, 12, 3))).save(name, xmp=RATED, exif=camera_exif())
    elif name.endswith(".png"):
        (info := PIL.PngImagePlugin.PngInfo()).add_text("Comment", "older")
        PIL.Image.fromarray(STACK[0]).save(name, pnginfo=info)
    elif name.endswith(".tif"):
        options = {
            "imagej": {"imagej": True, "truncate": True, "byteorder": ">"},
            "big": {"bigtiff": True, "description": "cells"},
            "zlib": {"compression": "zlib", "ome": True},
        }.get(name.split(".")[1], {})
        tifffile.imwrite(name, STACK, extratags=[(700, 1, len(RATED), RATED, True)], **options)
    elif name.endswith(".dng"):
        optional("rawpy")
        raw_files.write_dng(name, noise((24, 32), "u2") % 4096, raw_files.tag(700, 1, RATED))
    elif name.endswith(".fits"):
        fits = optional("astropy.io.fits")
        fits.CompImageHDU(STACK, fits.Header({"HISTORY": "older"})).writeto(name, checksum=True)
    elif name.endswith(".nii.gz"):
        nibabel = optional("nibabel")
        scan = nibabel.Nifti1Image(STACK, None, nibabel.Nifti1Header(endianness=">"))
        scan.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"older"))
        scan.to_filename(name)
    elif name.endswith(".mrc"):
        with optional("mrcfile").new(name, STACK) as mrc:
            mrc.add_label("older")
    else:
        write_store(name, {"0": STACK}, "zyx", {"history": "older"})


def texts(name):
    if name.endswith((".tif", ".dng")):
        with tifffile.TiffFile(name) as tiff:
            return ElementTree.fromstring(tiff.pages.first.tags[700].value).itertext()
    if name.endswith((".jpg", ".webp", ".png")):
        with PIL.Image.open(name) as image:
            if name.endswith(".png"):
                return [*image.text.values()]
            return ElementTree.fromstring(image.info["xmp"]).itertext()
    if name.endswith(".fits"):
        with optional("astropy.io.fits").open(name, checksum=True) as units:
            return [*units[-1].header["HISTORY"]]
    if name.endswith(".nii.gz"):
        return [
            each.get_content().decode() for each in optional("nibabel").load(name).header.extensions
        ]
    if name.endswith(".mrc"):
        assert optional("mrcfile").validate(name, io.StringIO())
        with optional("mrcfile").open(name) as mrc:
            return [label.strip() for label in mrc.get_labels()]
    return map(str, optional("zarr").open_group(name, mode="r").attrs.asdict().values())


NAMES = ["jpg", "webp", "png", "tif", "ome.tif", "fits", "nii.gz", "mrc"]


@pytest.mark.filterwarnings("error::skridge._files.record.LossWarning")
@pytest.mark.parametrize("suffix", [*NAMES, "imagej.tif", "big.tif", "zlib.tif", "dng", "zarr"])
def test_record_is_added_to_what_was_there_and_found_again(suffix):
    a, b, c = (f"{stem}.{suffix}" for stem in "abc")
    write(a)
    copy(a, b)
    copy(b, c, "again")
    assert [registry.read(Path(name)).was_denoised for name in (a, b, c)] == [False, True, True]
    assert NOTE in " ".join(texts(b))
    assert "older" in " ".join(texts(c)) and ": again" in " ".join(texts(c))
    assert suffix == "png" or NOTE in " ".join(texts(c))  # Pillow shows one text for each key
    if suffix.endswith("tif"):
        assert_array_equal(tifffile.imread(c), STACK)
        assert_array_equal(PIL.Image.open(c), STACK[0])


@pytest.mark.parametrize("suffix", NAMES)
def test_record_in_another_format_is_reproducible(suffix):
    Path("a.bmp").write_bytes(picture("BMP", "RGB" if suffix == "webp" else "L", dpi=(0, 0)))
    for stem in "bc":
        copy("a.bmp", f"{stem}.{suffix}")
    assert NOTE in " ".join(texts(f"b.{suffix}"))
    assert Path(f"b.{suffix}").read_bytes() == Path(f"c.{suffix}").read_bytes()


def test_ome_xml_has_an_annotation_for_each_run():
    write("a.ome.tif")
    copy("a.ome.tif", "b.ome.tif")
    copy("b.ome.tif", "c.ome.tif", "again")
    root = ElementTree.fromstring(tifffile.tiffcomment("c.ome.tif"))
    assert [child.tag.split("}")[1] for child in root] == ["Image", "StructuredAnnotations"]
    notes = {note.get("ID"): note[0].text for note in root[1]}
    linked = [notes[link.get("ID")] for link in root[0].findall("{*}AnnotationRef")]
    assert linked == [NOTE, NOTE.replace(DETAILS, "again")]


def test_jpeg_whose_xmp_is_full_gets_a_comment():
    full = RATED.ljust(65400)
    Path("a.jpg").write_bytes(picture("JPEG", xmp=full))
    copy("a.jpg", "b.jpg")
    info = PIL.Image.open("b.jpg").info
    assert (info["xmp"], info["comment"]) == (full, NOTE.encode())
    assert registry.read(Path("b.jpg")).was_denoised


@pytest.mark.parametrize("suffix", ["jpg", "webp"])
def test_quality(suffix):
    pixels = noise((64, 64, 3))
    PIL.Image.fromarray(pixels).save("a.png")
    sizes = []
    for quality in 1, 60, None:
        copy("a.png", f"b.{suffix}", quality=quality)
        sizes.append(Path(f"b.{suffix}").stat().st_size)
    assert sizes[0] < sizes[1] < sizes[2]
    assert np.array_equal(PIL.Image.open(f"b.{suffix}"), pixels) == (suffix == "webp")


@pytest.mark.parametrize("suffix", ["png", "zarr"])
def test_output_that_appears_meanwhile_is_left_alone(suffix):
    write(f"a.{suffix}")
    file = registry.read(Path(f"a.{suffix}"))
    write(f"b.{suffix}")
    file.history = DETAILS
    with pytest.raises(FileError, match="during the run; pass --force"):
        registry.write(file, Path(f"b.{suffix}"), overwrite=False)
    assert not registry.read(Path(f"b.{suffix}")).was_denoised
    assert len([*Path().iterdir()]) == 2
