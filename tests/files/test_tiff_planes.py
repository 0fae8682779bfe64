"""An unknown PlanarConfiguration, under which tifffile leaves most of the pixels unset."""

import numpy as np
import pytest
import tifffile

from skridge._cli import main


@pytest.mark.parametrize(("shape", "status"), [((9, 12, 3), 1), ((9, 12), 0)])
def test_it_is_refused_only_where_there_are_channels(shape, status, tmp_path, capsys):
    source, target = tmp_path / "in.tif", tmp_path / "out.tif"
    pixels = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
    tags = [(285, "H", 1, 5, False)] * (len(shape) == 2)
    tifffile.imwrite(source, pixels, compression="zlib", metadata=None, extratags=tags)
    with tifffile.TiffFile(source) as file:
        tag = file.pages.first.tags[285 if tags else 284]
    data = bytearray(source.read_bytes())
    data[tag.offset : tag.offset + 2] = (284).to_bytes(2, "little")
    data[tag.valueoffset] = 5
    source.write_bytes(data)
    assert main(["denoise", str(source), "-o", str(target), "--sigma", "0"]) == status
    if status:
        assert "neither interleaved" in capsys.readouterr().err
        assert not target.exists()
    else:
        assert np.array_equal(tifffile.imread(target), pixels)
