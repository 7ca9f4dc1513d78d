"""`across`: intervals from independent replications."""

import dask.array
import numpy as np
import pandas as pd
import pytest
from estimand_data import X, Y, assert_is
from scipy import stats
from support import delays, placed

import gpuvar as gv

NOISE = np.random.default_rng(1).normal(size=(3, 4, 400))


@pytest.mark.filterwarnings("ignore:.*(too short for|values in the tail)")
def test_across_runs_of_unequal_lengths(backend):
    runs = [X[0], X[1, :77], X[2, :1]]
    actual = gv.across(list(placed(backend, *runs)), backend=backend)
    means = [run.mean() for run in runs]
    assert_is(actual, np.mean(means), stats.sem(means))
    assert actual.dof == 2


@pytest.mark.filterwarnings("ignore:.*(too short for|values in the tail)")
def test_across_a_long_table():
    import polars
    import pyarrow

    names = np.random.default_rng(1).choice(list("uvwxy"), 400)
    frame = pd.DataFrame({"wait": X[0], "run": names, "cost": Y[0]})
    means, columns = frame.groupby("run").mean(), frame.to_dict("list")
    for table in (
        *(frame, frame.set_index("run"), columns, frame.to_dict("records")),
        *(polars.DataFrame(columns), polars.LazyFrame(columns), pyarrow.table(columns)),
    ):
        actual = gv.across(table, by="run")
        assert_is(actual, means.mean(), means.sem())
        assert list(actual.to_pandas().index) == ["wait", "cost"]
    tables = [part.drop(columns="run") for _, part in frame.groupby("run")]
    assert_is(gv.across(tables), means.mean(), means.sem())
    for table, by, message in (
        (frame, "rep", "one of the columns"),
        (frame.assign(run=1), "run", "at least 2 replications"),
        (frame.assign(run=[np.nan, 1.0] * 200), "run", "every line"),
    ):
        with pytest.raises(ValueError, match=message):
            gv.across(table, by=by)


@pytest.mark.filterwarnings("ignore:.*(too short for|values in the tail)")
def test_across_dicts_of_unequal_lengths():
    actual = gv.across([{"a": X[i, :n], "b": Y[i, :n]} for i, n in enumerate((400, 90, 70))])
    assert actual.value[0] == pytest.approx(
        np.mean([X[0].mean(), X[1, :90].mean(), X[2, :70].mean()])
    )


@pytest.mark.parametrize(
    "numbers",
    [np.arange(1, 31), np.repeat([0, 1, 2], 10), np.tile([1, 2, 3], 10), 0.1 * np.arange(30)],
    ids=["by line", "by block", "in turn", "a clock"],
)
def test_across_warns_of_a_series_that_only_counts(numbers):
    frame = pd.DataFrame(
        {"replication": numbers, "wait": NOISE[0, 0, :30], "busy": NOISE[0, 1, :30]}
    )
    with pytest.warns(gv.EstimateWarning, match="only counts"):
        e = gv.across(frame)
    assert e.doubtful and e.mean == pytest.approx(frame.to_numpy().mean())
    assert not gv.across(frame[["wait", "busy"]]).doubtful


def test_across_warns_of_means_far_apart():
    x = NOISE.transpose(1, 0, 2).copy()
    x[0, 1] += 30
    for call in (lambda: gv.across(x), lambda: gv.across(dask.array.from_array(x, 2)).compute()):
        with pytest.warns(
            gv.EstimateWarning, match=r"1 of 3 sets of replications \(1\) .* ten times"
        ):
            assert call().doubtful.tolist() == [False, True, False]


def test_across_is_quiet_on_real_replications():
    rng = np.random.default_rng(1)
    for x in (
        rng.random((100, 20)) < 0.02,
        rng.poisson(2, (150, 12)),
        rng.poisson(1, (90, 3)),
        rng.random((500, 1)),
    ):
        assert not gv.across(x).doubtful


def test_across_is_the_t_interval_of_the_row_means(backend):
    x = delays(12, 50)
    expected = stats.ttest_1samp(x.mean(axis=1), 0).confidence_interval(0.9)
    np.testing.assert_allclose(gv.across(x, backend=backend).interval(0.9), expected, rtol=1e-12)
    with pytest.raises(ValueError, match="at least 2 replications"):
        gv.across(x[0])
