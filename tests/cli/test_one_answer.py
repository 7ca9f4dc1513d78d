"""`gpuvar ci` gives the numbers and the warnings of the Python call on the same data."""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from saved_files import csv
from support import quiet

import gpuvar as gv
from gpuvar._utils.collected_warnings import collected_warnings

NAMES = ["calm", "skewed", "slow", "shifted"]
EQUAL = [600, 600, 600, 600]
UNEQUAL = [600, 450, 450, 700]
PROBABILITIES = [0.5, 0.999]  # The second is too extreme for these runs.
QUANTILES = ["--quantile", 0.5, "--quantile", 0.999]
OPTIONS = {None: [], "weights": ["--weight", "w"], "times": ["--time", "t"]}
any_weighting = pytest.mark.parametrize("weighting", OPTIONS)
any_lengths = pytest.mark.parametrize("lengths", [EQUAL, UNEQUAL], ids=["equal", "unequal"])


def make_runs(lengths):
    """Returns a table for each run. Its last two measures deserve warnings, if runs are pooled."""
    rng = np.random.default_rng(1)
    return [
        pd.DataFrame(
            {
                "calm": rng.normal(size=n),
                "skewed": rng.exponential(size=n),
                "slow": rng.normal(size=n).cumsum(),
                "shifted": rng.normal(100 * i, size=n),
                "w": rng.uniform(0.5, 2, n),
                "t": rng.exponential(size=n).cumsum(),
            }
        )
        for i, n in enumerate(lengths)
    ]


def shell(ci, runs, weighting, *options):
    columns = NAMES + OPTIONS[weighting][1:]
    files = [run[columns].to_csv(index=False) for run in runs]
    return ci(files, *OPTIONS[weighting], *options)


def measures(runs):
    return [run[NAMES] for run in runs]


def keywords(runs, weighting):
    return {weighting: [run[OPTIONS[weighting][1]].to_numpy() for run in runs]} if weighting else {}


def numbers(e, level=0.95):
    low, high = e.interval(level)
    return {
        "n": e.n,
        "mean": e.value,
        "std_error": e.std_error,
        "low": low,
        "high": high,
        "ess": e.ess,
    }


def assert_same(records, expected, flags):
    printed = pd.DataFrame(records)
    for field, values in expected.items():
        np.testing.assert_allclose(printed[field].astype(float), values, rtol=1e-9, err_msg=field)
    assert list(printed.warning != "") == list(np.ravel(flags) != 0)


@any_weighting
def test_columns_are_estimate(ci, weighting):
    (run,) = runs = make_runs([600])
    with quiet():
        e = gv.estimate(run[NAMES], **{k: v for k, (v,) in keywords(runs, weighting).items()})
    assert_same(shell(ci, runs, weighting, "--level", 0.9), numbers(e, 0.9), e.flags)
    assert weighting or list(e.doubtful) == [False, False, True, False]


@any_weighting
def test_quantiles_of_columns_are_quantile(ci, weighting):
    (run,) = runs = make_runs([600])
    weights = {k: v for k, (v,) in keywords(runs, weighting).items()}
    with quiet():
        results = gv.quantile(run[NAMES], PROBABILITIES, **weights)
    records = shell(ci, runs, weighting, *QUANTILES)
    for i, e in enumerate(results):
        assert_same(records[i::2], numbers(e), e.flags)
    assert not results[0].doubtful[0] and results[1].doubtful[0]


@any_lengths
@pytest.mark.parametrize("weighting", [None, "weights"])
def test_chains_are_summary(ci, lengths, weighting):
    runs = make_runs(lengths)
    with quiet():
        s = gv.summary(measures(runs), **keywords(runs, weighting))
    records, table = shell(ci, runs, weighting, "--chains"), s.to_pandas()
    assert_same(records, {"n": sum(lengths), **table.drop(columns="warning")}, s.flags)
    assert list(records[0])[-4:] == ["q95_se", "warning", "sd_se", "ess_tail"]
    assert list(s.doubtful) == [False, False, True, True]
    assert all(text in record["warning"] for text, record in zip(s.warnings, records, strict=True))


def summary_of(runs, weighting):
    """A summary takes no times, so it is given how long each value held."""
    if weighting != "times":
        return gv.summary(measures(runs), quantiles=[], **keywords(runs, weighting))
    chains = [run[:-1] for run in measures(runs)]
    return gv.summary(chains, weights=[np.diff(run.t) for run in runs])


@any_lengths
def test_time_averages_of_chains_are_estimate_with_the_summary_s_rhat(ci, lengths):
    runs = make_runs(lengths)
    with quiet():
        e = gv.estimate(measures(runs), chain_axis=0, **keywords(runs, "times"))
        s = summary_of(runs, "times")
    expected = numbers(e) | {field: s[field] for field in ("rhat", "sd", "q50")}
    assert_same(shell(ci, runs, "times", "--chains"), expected, e.flags | s.flags)


@any_lengths
@any_weighting
def test_quantiles_of_chains_are_quantile_with_the_summary_s_rhat(ci, lengths, weighting):
    runs = make_runs(lengths)
    weights = keywords(runs, weighting)
    with quiet():
        results = gv.quantile(measures(runs), PROBABILITIES, chain_axis=0, **weights)
        s = summary_of(runs, weighting)
    records = shell(ci, runs, weighting, "--chains", *QUANTILES)
    for i, e in enumerate(results):
        assert_same(records[i::2], numbers(e) | {"rhat": s["rhat"]}, e.flags | s.flags)


def test_chains_too_short_for_a_summary_are_estimate(ci):
    runs = make_runs([3, 3, 2])
    with quiet():
        e = gv.estimate(measures(runs), gv.Classical(), chain_axis=0)
    records = shell(ci, runs, None, "--chains", "--method", "Classical()")
    assert_same(records, numbers(e) | {"rhat": np.nan}, e.flags)


def test_a_chain_too_short_for_the_method_is_named(ci):
    runs = make_runs([600, 600, 1])
    assert shell(ci, runs, None, "--chains") is None and "data2): leave that out" in ci.said
    assert shell(ci, runs[:2], None, "--chains")


def test_copies_of_a_chain_are_flagged_on_every_line(ci):
    runs = make_runs([600]) * 2
    records = shell(ci, runs, None, "--chains", "--quantile", 0.5)
    assert [record["warning"].count("copies of one another") for record in records] == [1] * 4


def test_each_scenario_is_a_summary_of_its_own(ci):
    """Otherwise, the chains of one would hide that those of the other are copies."""
    x = np.random.default_rng(1).normal(size=(2, 2, 600))
    x[1, 1] = x[1, 0]
    design, chain, _ = np.indices(x.shape).reshape(3, -1)
    content = csv(design=design, chain=chain, x=x.ravel())
    records = ci(content, "--group", "design", "--group", "chain", "--chains")
    assert ["copies" in record["warning"] for record in records] == [False, True]


def test_a_counter_and_a_model_s_constant_are_not_warned_of(ci):
    runs = [run[["calm"]].assign(step=range(600), fixed=2.5) for run in make_runs(EQUAL)]
    with quiet():
        assert list(gv.quantile(runs, 0.5, chain_axis=0).doubtful) == [False, True, True]
    records = ci([run.to_csv(index=False) for run in runs], "--chains", "--quantile", 0.5)
    assert [record["warning"] for record in records] == ["", "", ""]


def test_a_counter_does_not_hide_a_stuck_sampler(ci):
    step, x = ci([csv(step=range(600), x=2.5)] * 2, "--chains")
    assert not step["warning"] and "never moved" in x["warning"]


@any_lengths
def test_an_automatic_warm_up_is_mser(ci, lengths):
    runs = make_runs(lengths)
    runs[1].loc[:39, "calm"] += 50
    drop = max(gv.diagnostics.mser(run.calm, guarded=True).drop for run in runs)
    s = gv.summary([run[["calm"]][drop:] for run in runs])
    records = shell(ci, runs, None, "--chains", "--warmup", "auto", "--column", "calm")
    assert_same(records, {"warmup": drop, "mean": s["mean"], "low": s["low"]}, s.flags)
    assert drop >= 40


def test_chains_of_unequal_lengths_are_plotted(ci, tmp_path):
    options = "--column", "calm", "--warmup", "10%", "--plot", tmp_path / "x.png"
    assert shell(ci, make_runs(UNEQUAL), None, "--chains", *options)
    assert (tmp_path / "x.png").stat().st_size


@any_lengths
@any_weighting
def test_replications_are_across(ci, lengths, weighting):
    runs = make_runs(lengths)
    with quiet():
        e = gv.across(measures(runs), **keywords(runs, weighting))
    assert_same(shell(ci, runs, weighting, "--across"), numbers(e), e.flags)


@any_lengths
@any_weighting
def test_quantiles_of_replications_are_across_of_each_one_s_quantile(ci, lengths, weighting):
    runs = make_runs(lengths)
    column = {weighting: OPTIONS[weighting][1]} if weighting else {}
    records = shell(ci, runs, weighting, "--across", *QUANTILES)
    for i, p in enumerate(PROBABILITIES):
        with quiet():
            values = [
                gv.quantile(run[[*NAMES, *column.values()]], p, **column).value for run in runs
            ]
            e = gv.across(np.array(values)[..., None], axis=-1)
            of_means = gv.across(measures(runs), **keywords(runs, weighting))
        assert_same(records[i::2], numbers(e), e.flags | of_means.flags)


@pytest.mark.parametrize(
    ("names", "scales", "words"),
    [
        (["a", "b", "c"], [1, 1, 1], ""),
        (["wait", "cost", "busy"], [1, 1, 1], "their names"),
        (["a", "b", "c"], [1, 1, 100], "ten times as far apart"),
    ],
)
def test_columns_as_replications_are_across(ci, names, scales, words):
    table = pd.DataFrame(np.random.default_rng(1).normal(5, 1, (60, 3)) * scales, columns=names)
    with quiet():
        e = gv.across(table)
    records = ci(table.to_csv(index=False), "--across")
    assert_same(records, numbers(e), e.flags)
    assert words in records[0]["warning"] and e.doubtful == bool(words)


def test_a_counter_among_replications_is_named(ci):
    a, b, c = np.random.default_rng(1).normal(30, 5, (3, 60))
    assert ci(csv(a=a, b=b, k=range(60)), "--across", "--column", "a", "--column", "k")
    assert "(k) only counts" in ci.said
    assert ci([csv(x=a, y=b), csv(x=b, y=c), csv(x=c, y=range(60))], "--across")
    assert re.search(r"\(y of \S+data2\) only counts", ci.said)


def test_the_quantile_of_a_replication_of_one_value_is_that_value(ci):
    content = csv(run=[1, 2, 2, 3], x=[4.5, 1.5, 2.5, 5.5])
    (record,) = ci(content, "--group", "run", "--across", "--quantile", 0.5)
    assert record["mean"] == pytest.approx(4)


def test_warnings_are_collected_only_on_this_thread_and_inside_the_block():
    x = [[1.0, 2, 4], [1, np.nan, 4]]
    with warnings.catch_warnings(record=True, action="always") as emitted:
        with collected_warnings() as collected, ThreadPoolExecutor(1) as pool:
            gv.estimate(x, gv.Classical())
            assert not emitted
            pool.submit(gv.estimate, x, gv.Classical()).result()
        gv.estimate(x, gv.Classical())
    assert len(emitted) == 2
    marked = [
        (record.cause, list(record.mask)) for record in collected.records if record.mask.any()
    ]
    assert marked == [(gv.Flag.NOT_FINITE, [False, True])]
    with collected_warnings(), pytest.raises(ValueError, match="nan_policy"):
        gv.estimate(x, gv.Classical(), nan_policy="raise")
