"""`Estimate`: its labels, its printed table and its copies of its arrays."""

import numpy as np
import pandas as pd
from container_data import COLUMNS, METHOD, NAMES, X

import gpuvar as gv


def test_labels_stay_text():
    e = gv.estimate(pd.DataFrame(X.T, columns=NAMES), METHOD)
    assert "\x1b" not in repr(e) and "<b>" not in e._repr_html_()
    model = gv.Model(lambda n, rng: rng.random(n), 0.5, name="=1+1<i>\x07")
    result = gv.study(model, METHOD, n=16, replications=5)
    assert "\x07" not in repr(result) and "<i>" not in result._repr_html_()
    assert result.to_csv().splitlines()[1].startswith("'=1+1")
    assert result.to_pandas().loc[0, "process"] == model.name


def test_a_table_stays_short_and_shows_enough_digits():
    x = np.broadcast_to(1e9 + X[0, :16], (10**6, 16))
    lines = repr(gv.estimate(x, METHOD)).splitlines()
    assert len(lines) == 13 and max(map(len, lines)) <= 100
    number, mean, _, low, high, *_ = lines[-1].split()
    assert number == "999999" and float(low) < float(mean) < float(high)


def test_results_share_nothing_with_each_other_or_the_input():
    frame = pd.DataFrame(COLUMNS).rename_axis(columns="measure")
    a, b, c = gv.estimate(frame, [gv.Auto(), gv.Auto(), METHOD])
    before = b.to_pandas(), c.to_pandas()
    for array in (a.mean, a.long_run_variance, a.dof, *a.details.values()):
        array -= 10
    b.to_pandas().index.name = "changed"
    assert frame.columns.name == "measure"
    frame.columns.name, frame.iloc[:] = "other", 0
    for e, table in zip((b, c), before, strict=True):
        pd.testing.assert_frame_equal(e.to_pandas(), table)


def test_a_table_fits_the_terminal(monkeypatch):
    methods = [gv.Auto(), gv.Combination([gv.BatchMeans(4), gv.Area(weight="cosine")], [0.5, 0.5])]
    results = (
        gv.estimate(pd.DataFrame(1e9 + X.T, columns=["a", "b", "long " * 9])),
        gv.study(gv.AR(0.5), methods, n=64, replications=50),
    )
    for result in results:
        monkeypatch.setenv("COLUMNS", "500")
        unfolded = repr(result)
        monkeypatch.setenv("COLUMNS", "80")
        assert max(map(len, repr(result).splitlines())) <= 80 < max(map(len, unfolded.splitlines()))
        assert set(repr(result).split()) == set(unfolded.split())
