"""`across`: intervals from independent replications."""

import collections
import pickle

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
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
        (frame.assign(run=[np.nan, 1.0] * 200), "run", "a label for every value"),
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
    frame = pd.DataFrame({"number": numbers, "wait": NOISE[0, 0, :30], "busy": NOISE[0, 1, :30]})
    with pytest.warns(gv.EstimateWarning, match="only counts"):
        e = gv.across(frame, axis=0)
    assert e.doubtful and e.mean == pytest.approx(frame.to_numpy().mean())
    assert not gv.across(frame[["wait", "busy"]], axis=0).doubtful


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
        gv.across(x[:1])


def experiment(counts=(4, 6), n=30):
    """Returns a long table of two scenarios, whose replications have unequal lengths."""
    rng = np.random.default_rng(2)
    return pd.concat(
        pd.DataFrame(
            {
                "scenario": name,
                "rep": rep,
                "clock": rng.exponential(size=n + rep).cumsum(),
                "wait": rng.normal(level, size=n + rep),
                "cost": rng.normal(size=n + rep),
            }
        )
        for name, level, count in zip(("slow", "fast"), (5, 3), counts, strict=True)
        for rep in range(count)
    ).reset_index(drop=True)


@pytest.mark.parametrize("name", ["replication", "chain", "rep", "Replicate", "run"])
def test_a_table_with_a_row_for_each_replication_gives_each_measure(name):
    frame = pd.DataFrame(NOISE[0, :3, :20].T, pd.RangeIndex(20, name=name), ["wait", "stay", "q"])
    for table in (frame, frame.reset_index(), frame.reset_index().to_dict("list")):
        assert_is(gv.across(table), frame.mean(), frame.sem())
    means = frame.mean(axis=1)
    assert_is(gv.across(frame, axis=1), means.mean(), means.sem())


def test_columns_named_as_measures_are_warned_of_with_two_ways_out():
    frame = pd.DataFrame(NOISE[0, :3, :20].T, columns=["wait", "stay", "run"])
    with pytest.warns(gv.EstimateWarning, match=r"by=range\(len\(x\)\).*axis=0"):
        assert gv.across(frame).flags == gv.Flag.NOT_REPLICATIONS
    assert_is(gv.across(frame, by=range(len(frame))), frame.mean(), frame.sem())
    assert (
        gv.across(frame, axis=0).n
        == gv.across(frame.set_axis(["run 1", "run 2", "run 3"], axis=1)).n
        == 3
    )


def test_by_may_be_a_key_for_each_row(backend):
    keys = np.arange(400) % 7
    means = pd.DataFrame(X[:2].T).groupby(keys).mean()
    assert_is(
        gv.across(*placed(backend, X[:2].T), by=keys, backend=backend), means.mean(), means.sem()
    )


def test_by_as_a_series_must_be_in_the_order_of_the_table():
    frame = experiment().query("scenario == 'fast'")
    means = frame.groupby("rep")["wait"].mean()
    assert_is(gv.across(frame["wait"], by=frame["rep"]), means.mean(), means.sem())
    with pytest.raises(ValueError, match="different orders"):
        gv.across(frame["wait"], by=frame["rep"][::-1])


@pytest.mark.parametrize("numbers_repeat", [True, False])
def test_each_scenario_has_its_own_error_and_degrees_of_freedom(numbers_repeat):
    frame = experiment().drop(columns="clock").sample(frac=1, random_state=1)
    frame["rep"] += 0 if numbers_repeat else 100 * (frame["scenario"] == "fast")
    means = frame.groupby(["scenario", "rep"]).mean()
    expected = means.groupby("scenario")
    for table in (frame, frame.set_index(["scenario", "rep"]), means.droplevel("rep")):
        e = gv.across(table, groupby="scenario")
        assert_is(e, expected.mean(), expected.sem())
        assert e.n == 4 and e.details["replications"].tolist() == [[6, 6], [4, 4]]
        assert list(e.to_pandas().index) == list(expected.mean().stack().index)
        interval = stats.ttest_1samp(means.loc["fast"], 0).confidence_interval()
        np.testing.assert_allclose(np.array(e.interval())[:, 0], interval)
        assert str(pickle.loads(pickle.dumps(e))) == str(e)


def test_scenarios_keep_their_labels_and_their_order():
    frame = experiment().drop(columns="clock")
    frame["scenario"] = pd.Categorical(frame["scenario"], ["slow", "unused", "fast"])
    index = gv.across(frame, groupby="scenario").to_pandas().index
    assert list(index.unique("scenario")) == ["slow", "fast"]
    e = gv.across(frame.assign(servers=frame["rep"] % 2), groupby=["scenario", "servers"])
    assert list(e.to_pandas().index[::2]) == [
        ((s, k), "wait") for s in ("slow", "fast") for k in (0, 1)
    ]


def test_a_scenario_with_one_replication_spoils_no_other():
    frame = experiment((1, 6)).drop(columns="clock")
    with pytest.warns(gv.EstimateWarning, match=r"1 of 2 scenarios \('slow'\) has only one"):
        e = gv.across(frame, groupby="scenario")
    expected = frame.query("scenario == 'fast'").groupby("rep")[["wait", "cost"]].mean().sem()
    np.testing.assert_allclose(e.std_error, [expected, [np.nan] * 2])
    assert e.doubtful.tolist() == [[False] * 2, [True] * 2] and np.isnan(e.interval()[0][1]).all()


def test_a_column_of_names_that_is_left_over_suggests_groupby():
    for table in (experiment(), experiment().to_dict("list")):
        with pytest.raises(TypeError, match=r"scenario.*groupby="):
            gv.across(table, by="rep")


def test_times_and_weights_apply_within_each_replication():
    frame = experiment()
    runs = [run for _, run in frame.query("scenario == 'fast'").groupby("rep")]
    means = [np.average(run["wait"][:-1], weights=np.diff(run["clock"])) for run in runs]
    for table in (frame, frame.set_index("clock")):
        e = gv.across(table, groupby="scenario", times="clock")
        np.testing.assert_allclose(
            [e.mean[0, 0], e.std_error[0, 0]], [np.mean(means), stats.sem(means)]
        )
    waits, clocks = ([run[name].to_numpy() for run in runs] for name in ("wait", "clock"))
    assert_is(gv.across(waits, times=clocks), np.mean(means), stats.sem(means))
    means = [np.average(x, weights=w) for x, w in zip(waits, clocks, strict=True)]
    assert_is(gv.across(waits, weights=clocks), np.mean(means), stats.sem(means))
    with pytest.raises(ValueError, match="non-decreasing"):
        gv.across(waits, times=[-clock for clock in clocks])
    with pytest.raises(ValueError, match="all be zero in replication 0"):
        gv.across(waits, weights=[i * clock for i, clock in enumerate(clocks)])
    with pytest.raises(ValueError, match="one value for each replication"):
        gv.across(waits[0], times=clocks[0])


@pytest.mark.parametrize("shape", [(400,), (3, 400), (3, 4, 400)])
def test_weights_along_an_axis(backend, shape):
    w = np.random.default_rng(3).random(shape)
    means = np.average(NOISE, -1, np.broadcast_to(w[:, None] if w.ndim == 2 else w, NOISE.shape))
    x, w = placed(backend, NOISE, w)
    assert_is(gv.across(x, weights=w, backend=backend), means.mean(axis=0), stats.sem(means))


def test_one_value_for_each_replication(backend):
    values, record = [4.1, 5.2, 4.7, 5.0], collections.namedtuple("record", "wait")
    labelled = xr.DataArray(values, dims="replication", name="wait")
    for x in (
        *(
            values,
            *placed(backend, np.array(values)),
            pd.Series(values),
            labelled,
            labelled.to_dataset(),
        ),
        *([{"wait": value} for value in values], list(map(record, values))),
    ):
        assert_is(gv.across(x, backend=backend), 4.75, stats.sem(values))


def test_a_single_run_or_sorted_results_are_warned_of():
    (run,) = gv.simulate(gv.AR(0.7), replications=1, n=500, seed=1)
    for x in (run, np.sort(run[:12]), dask.array.from_array(run, 100)):
        with pytest.warns(gv.EstimateWarning, match="serially correlated or sorted"):
            assert gv.across(x).compute().flags == gv.Flag.NOT_REPLICATIONS
    rng = np.random.default_rng(1)
    for x in (rng.standard_cauchy((300, 2000)), rng.random((300, 2000)) < 0.01):
        assert not gv.across(x[..., None], axis=-1).doubtful.any()


@pytest.mark.parametrize("lengths", [(50, 50, 50), (50, 40, 60)])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda x: x.T,
        lambda x: xr.DataArray(x.T, dims=("draw", "kpi")),
        lambda x: xr.Dataset({"a": ("draw", x[0]), "b": ("draw", x[1])}),
        lambda x: {"a": x[0], "b": x[1]},
        lambda x: pd.DataFrame(x.T),
    ],
)
def test_lists_work_alike_whether_or_not_their_lengths_are_equal(wrap, lengths):
    runs = [NOISE[i, :2, :n] for i, n in enumerate(lengths)]
    means, x = np.array([run.mean(axis=1) for run in runs]), list(map(wrap, runs))
    e = gv.across(x, axis=0 if isinstance(x[0], np.ndarray) else None)
    assert_is(e, means.mean(axis=0), stats.sem(means))


def test_the_axis_of_a_list_of_equal_arrays(backend):
    runs, means = list(placed(backend, *NOISE[0])), NOISE[0].mean(axis=1)
    for x in (runs, list(map(pd.Series, NOISE[0]))):
        for axis in (None, 0, 1, -1):
            assert_is(gv.across(x, axis=axis, backend=backend), means.mean(), stats.sem(means))
    with pytest.warns(gv.EstimateWarning, match="the list itself"):
        assert gv.across(list(NOISE[0].T), axis=0).n == 4


def test_a_dask_array_stays_lazy_and_its_result_can_be_pickled():
    def refuse(*args, **kwargs):
        raise AssertionError("it was computed")

    with dask.config.set(scheduler=refuse):
        e = pickle.loads(pickle.dumps(gv.across(dask.array.from_array(NOISE, (2, 2, 400)))))
    means = NOISE.mean(axis=-1)
    assert_is(e.compute(), means.mean(axis=0), stats.sem(means))


def test_a_nan_is_named_by_its_replication():
    frame = experiment().drop(columns="clock")
    frame.loc[35, "cost"] = np.nan
    with pytest.raises(ValueError, match=r"\('slow', 1\), 'cost'"):
        gv.across(frame, groupby="scenario", nan_policy="raise")


def test_lists_and_tables_are_checked_as_arrays_are():
    a, b, c, d = NOISE[0]
    for runs, words, flag in (
        ([a, b[:99] + 50, c], "ten times", gv.Flag.NOT_REPLICATIONS),
        ([a, np.arange(99) / 99, c], "only counts", gv.Flag.NOT_REPLICATIONS),
        ([a, a[:99], d], "copies", gv.Flag.DUPLICATE_RUNS),
    ):
        table = {"rep": np.repeat([0, 1, 2], [400, 99, 400]), "y": np.concatenate(runs)}
        for x, groupby in ((runs, None), (table, None), (table, np.zeros(899))):
            with pytest.warns(gv.EstimateWarning, match=words):
                assert gv.across(x, groupby=groupby).flags == flag


def test_scenarios_may_share_their_random_numbers():
    table = {"rep": np.tile(np.repeat(range(4), 400), 2), "y": np.tile(NOISE[0].ravel(), 2)}
    assert not gv.across(table, groupby=np.repeat([1, 2], 1600)).doubtful.any()


@pytest.mark.parametrize("rows", [1, 20])
@pytest.mark.parametrize("as_column", [False, True])
def test_pooled_scenarios_are_warned_of(rows, as_column):
    index = pd.MultiIndex.from_product(
        [[2, 4], range(10), range(rows)], names=["servers", "rep", "id"]
    )
    frame = pd.DataFrame({"wait": NOISE[0, 0, : len(index)]}, index)
    frame = frame.reset_index("servers") if as_column else frame
    with pytest.warns(gv.EstimateWarning, match="groupby='servers'"):
        assert gv.across(frame, by="rep").doubtful.all()
    assert not gv.across(frame, by="rep", groupby="servers").doubtful.any()


@pytest.mark.parametrize("n", [3, 8, 30])
def test_numbers_of_customers_steps_and_seeds_are_not_taken_for_faults(n):
    rep, step = np.divmod(np.arange(40 * n), n)
    frame = pd.DataFrame({"rep": rep, "k": step, "number": range(40 * n), "seed": 7 + rep})
    frame["wait"] = NOISE.ravel()[: 40 * n]
    for table in (frame, frame.set_index(["rep", "k"]), frame.set_index("number")):
        assert not gv.across(table).doubtful.any()
    assert not gv.across(frame.sort_values("k", kind="stable")).doubtful.any()


def test_many_replications_far_from_zero():
    rng = np.random.default_rng(1)
    rep = np.repeat(np.arange(100_000), rng.integers(1, 6, 100_000))
    y = 1e9 + rng.normal(size=len(rep))
    means = pd.Series(y - 1e9).groupby(rep).mean()
    np.testing.assert_allclose(gv.across({"rep": rep, "y": y}).std_error, means.sem(), rtol=1e-7)
