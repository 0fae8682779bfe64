"""Noise models in JSON, which is a stored format."""

import json

import numpy as np
import pytest

import skridge
from skridge._noise import stored

MAP = np.random.default_rng(0).uniform(1, 2, (20, 30))
# As release 0.2.0 printed them.
RELEASED = """[
  {"file": "shots\\\\a.tif", "image": 0, "noise_model": "gaussian", "parameters": {"sigma": 9.98}},
  {"file": "b.tif", "image": 0, "noise_model": "poisson", "parameters": {}},
  {"file": "b.tif", "image": 1, "noise_model": "local", "parameters": {"sigma": [[1, 3], [1, 3]]}}
]"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "noise.json").write_text(text, encoding, newline="\r\n")
    return stored.read(tmp_path / "noise.json")


@pytest.mark.parametrize(
    "model",
    [
        skridge.GaussianNoise([1, 2, 3]),
        skridge.GaussianNoise(MAP),
        skridge.PoissonGaussianNoise(0.1, -MAP),
        skridge.RicianNoise(MAP[None, ..., None]),
        skridge.SpeckleNoise(4),
        skridge.CorrelatedNoise.from_kernel([[3, 4]]),
        skridge.CameraNoise(None, MAP.astype(np.float32), MAP),
    ],
    ids=lambda model: type(model).__name__,
)
def test_round_trip_is_exact(tmp_path, model):
    (record,) = read(tmp_path, json.dumps(stored.as_record(model)))
    assert record.model(MAP.shape) == model


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_what_a_release_printed_loads_in_any_encoding(tmp_path, encoding):
    records = read(tmp_path, RELEASED, encoding)
    assert stored.choose(records, "/data/a.tif", 0).model((2, 4)) == skridge.GaussianNoise(9.98)
    assert stored.choose(records, "b.tif", 0).model((2, 4)) == skridge.PoissonNoise()
    sigma = stored.choose(records, "b.tif", 1).model((3, 4)).sigma
    np.testing.assert_allclose(sigma, [[1, 1.5, 2.5, 3]] * 3)


def test_another_file_needs_a_model_that_stands_alone(tmp_path):
    records = read(tmp_path, RELEASED)
    assert stored.choose(records[:1], "c.tif", 2) == records[0]
    with pytest.raises(ValueError, match=r"3 models.*c\.tif"):
        stored.choose(records, "c.tif", 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.tif: gaussian noise, sigma=9.98", "line 1"),
        ("[]", "empty"),
        ("[3]", "needs"),
        ('{"noise_model": "pink", "parameters": {}}', "pink"),
        ('{"noise_model": "gaussian", "parameters": {"gain": 1}}', "no parameter 'gain'"),
        ('{"noise_model": "gaussian", "parameters": {"sigma": -1}}', "non-negative"),
        ('{"noise_model": "local", "parameters": {}, "maps": {"sigma": "AAAA"}}', "decompress"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"not a noise model.*{message}"):
        read(tmp_path, text)
