"""Random numbers: known answers, and paths that never change."""

import json

import numpy as np
import pytest
from conftest import require
from support import ROOT, paths

import gpuvar as gv
from gpuvar._backends.native import builds
from gpuvar._parse import parse_process
from gpuvar._processes import EXAMPLES
from gpuvar._processes.random import philox


# From Random123's known-answer tests.
@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [
        ("0 0 0 0", 0, "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 4, 2**64 - 1, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            "243f6a88 85a308d3 13198a2e 03707344",
            0x299F31D0A4093822,
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_philox_known_answers(counter, key, answer):
    counter, answer = ([int(word, 16) for word in text.split()] for text in (counter, answer))
    assert list(philox(tuple(np.array(counter, np.uint64)), key)) == answer
    require("native")
    for build in builds().values():
        assert build.philox(counter, key) == answer


def test_a_seeds_paths_never_change(backend):
    pinned = json.loads((ROOT / "tests" / "fixtures" / "paths.json").read_text())
    assert {type(parse_process(p)) for p in pinned["paths"]} == set(map(type, EXAMPLES))
    for label, expected in pinned["paths"].items():
        actual = paths(parse_process(label), 1, 70, backend=backend, **pinned["arguments"])
        np.testing.assert_allclose(actual[0, pinned["places"]], expected, rtol=1e-11, atol=1e-12)


def test_a_models_generator_never_changes():
    model = gv.Model(lambda n, rng: rng.random(n), mean=0.5)
    stream = np.random.Generator(np.random.Philox(key=[7, 3]))
    np.testing.assert_array_equal(paths(model, 1, 5, seed=7, first=3)[0], stream.random(5))
