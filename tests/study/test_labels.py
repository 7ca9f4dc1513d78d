"""The labels of a study's methods and truths."""

import functools

import numpy as np
import pandas as pd
import pytest
from support import assert_same_study

import gpuvar as gv

QUEUE = gv.MM1(0.5, 1.0)
CELLS = {"n": 64, "replications": 300, "seed": 1}


def test_labels_change_nothing_else(tmp_path):
    methods = [gv.BatchMeans(4), gv.BatchMeans(8)]
    named = gv.study({"=queue": QUEUE}, dict(zip("ba", methods, strict=True)), **CELLS)
    plain = gv.study(QUEUE, dict.fromkeys(methods), **CELLS)  # whose keys are a list, as in 0.1
    for record, expected, label in zip(named.to_records(), plain.to_records(), "ba", strict=True):
        assert record == expected | {"process": "=queue", "method": label}
    named.save(tmp_path / "file")
    assert_same_study(gv.load(tmp_path / "file"), named)
    assert gv.diagnostics.coverage_curves(named)[0].values.tolist() == [4, 8]
    assert "\n'=queue," in named.to_csv()


@pytest.mark.parametrize(
    ("processes", "methods", "difference"),
    [
        ({"p": gv.AR(0.6)}, {"m": gv.BatchMeans(4)}, r"process AR\(0.5\), not AR\(0.6\)"),
        ({"p": gv.AR(0.5)}, {"m": gv.BatchMeans(5)}, r"batches=4\), not BatchMeans\(batches=5"),
        ({"p": gv.AR(0.5)}, {"other": gv.BatchMeans(4)}, "method labels m, not other"),
    ],
)
def test_a_label_cannot_hide_a_change(tmp_path, processes, methods, difference):
    gv.study({"p": gv.AR(0.5)}, {"m": gv.BatchMeans(4)}, **CELLS, checkpoint=tmp_path / "file")
    with pytest.raises(gv.StorageError, match=difference):
        gv.study(processes, methods, **CELLS, checkpoint=tmp_path / "file")


def test_truths_in_a_pandas_series_go_by_label():
    run = functools.partial(gv.study, n=64, replications=200, seed=1)
    processes, truth = {"a": gv.AR(0.5), "b": gv.AR(0.6)}, {"b": 5.0, "a": 0.0}
    actual, expected = (run(processes, gv.Cosine(), truth=t) for t in (pd.Series(truth), truth))
    np.testing.assert_equal(actual.to_records(), expected.to_records())
    with pytest.raises(TypeError, match="a set"):
        run(processes, gv.Cosine(), truth={0.0, 5.0})
