"""`gpuvar ci` on columns that are run numbers, times and weights, and on several runs."""

import numpy as np
import pandas as pd
import pytest
from saved_files import (
    CLEAN,
    DATA,
    SAMPLES,
    assert_matches_estimate,
    assert_results,
    csv,
    means,
    sample,
    saved,
)
from scipy import stats
from support import quiet

import gpuvar as gv

RNG = np.random.default_rng(2)
NOISE = np.round(RNG.normal(size=600), 4)
TIMES = np.round(np.cumsum(RNG.exponential(size=600)), 4)
COUNTS = RNG.geometric(0.4, 600)


def assert_t_interval(record, points):
    interval = stats.ttest_1samp(points, 0).confidence_interval()
    expected = len(points), np.mean(points), *interval
    assert [record[key] for key in ("n", "mean", "low", "high")] == pytest.approx(expected)


def test_row_names_are_not_a_replication(ci):
    (record,) = ci(SAMPLES / "across_row_names.csv", "--across")
    assert_t_interval(record, sample("across_row_names.csv", index_col=0).mean())


def test_files_that_share_names_get_a_line_for_each(ci):
    names = [f"across_run{i}.csv" for i in (1, 2, 3)]
    records = ci([SAMPLES / name for name in names], "--across")
    assert list(means(records)) == ["wait", "busy"]
    for record in records:
        assert_t_interval(record, [sample(name)[record["name"]].mean() for name in names])


def test_groups_stand_apart_or_as_replications_or_chains(ci):
    path, options = SAMPLES / "long_format.csv", ("--column", "wait", "--group", "run")
    runs = sample("long_format.csv").pivot(index="run", columns="step", values="wait").to_numpy()
    assert_results(records := ci(path, *options), runs)
    assert [record["group"] for record in records] == list("123456")
    assert_t_interval(ci(path, *options, "--across")[0], runs.mean(axis=1))
    with quiet():
        assert_matches_estimate(ci(path, *options, "--chains")[0], gv.estimate(runs).combine())


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_the_last_group_is_pooled_within_the_others(ci, form):
    designs, runs = np.repeat(["new", "old"], 300), np.tile([3, 1, 2], 200)
    frame = pd.DataFrame({"design": designs, "rep": runs, "wait": NOISE})
    content = frame.to_csv(index=False) if form == "csv" else saved(frame.to_parquet)
    records = ci(content, "--group", "design", "--group", "rep", "--across")
    assert [record["group"] for record in records] == ["new", "old"] and not ci.said
    for record in records:
        assert_t_interval(record, frame.groupby(["design", "rep"]).wait.mean()[record["group"]])


def test_weights_and_times_give_the_librarys_results(ci):
    content = csv(clock=TIMES, stay=COUNTS, x=NOISE)
    (weighted,) = ci(content, "--column", "x", "--weight", "stay", "--warmup", 50)
    assert_matches_estimate(weighted, gv.estimate(NOISE[50:], weights=COUNTS[50:]))
    (timed,) = ci(content, "--column", "x", "--time", "1")
    assert_matches_estimate(timed, gv.estimate(NOISE, times=TIMES))


def test_times_may_be_dates(ci):
    dates = pd.Timestamp("2024-02-28") + pd.to_timedelta(np.round(TIMES * 3600), "s")
    (record,) = ci(csv(when=dates, x=NOISE), "--time", "when")
    assert record["mean"] == pytest.approx(
        np.average(NOISE[:-1], weights=np.diff(dates).astype(float))
    )


def test_each_replication_has_its_own_clock(ci):
    times = TIMES.reshape(3, 200) - TIMES[::200, None]
    content = csv(rep=np.repeat([1, 2, 3], 200), time=times.ravel(), x=NOISE)
    (record,) = ci(content, "--group", "rep", "--time", "time", "--across")
    points = np.average(NOISE.reshape(3, 200)[:, :-1], axis=1, weights=np.diff(times))
    assert_t_interval(record, points)


def test_a_dropped_cell_does_not_lend_its_time_to_its_neighbour(ci):
    x = np.where(np.arange(600) == 7, np.nan, NOISE)
    (record,) = ci(csv(time=TIMES, x=x), "--time", "time", "--missing", "drop")
    weights = np.delete(np.diff(TIMES), 7)
    assert record["mean"] == pytest.approx(np.average(np.delete(NOISE[:-1], 7), weights=weights))


def test_quantiles(ci):
    records = ci(csv(x=NOISE), "--quantile", 0.5, "--quantile", 0.9)
    assert [record["p"] for record in records] == [0.5, 0.9]
    for record, e in zip(records, gv.quantile(NOISE, [0.5, 0.9]), strict=True):
        assert_matches_estimate(record, e)
    content = csv(rep=np.repeat([1, 2, 3], 200), x=NOISE)
    (record,) = ci(content, "--quantile", 0.9, "--group", "rep", "--across")
    assert_t_interval(record, np.quantile(NOISE.reshape(3, 200), 0.9, axis=1))


def test_a_percentage_of_warmup(ci):
    assert_results(records := ci(CLEAN, "--warmup", "25%"), DATA[:, 15:])
    assert records[0]["warmup"] == 15
    assert ci(csv(x=NOISE[:100]), "--warmup", "29%")[0]["n"] == 71  # 100 * 0.29 is below 29


def test_chains_give_the_summarys_results(ci):
    chains = NOISE.reshape(2, 300)
    (record,) = ci([csv(x=chain) for chain in chains], "--chains")
    expected = gv.summary({"x": chains}).to_pandas().loc["x"].drop("warning").to_dict()
    assert {field: record[field] for field in expected} == pytest.approx(expected)


def test_chains_in_different_modes_are_flagged_in_every_format(ci):
    paths = [SAMPLES / "modes1.csv", SAMPLES / "modes2.csv"]
    (record,) = ci(paths, "--chains")
    assert record["std_error"] == pytest.approx(3, abs=0.1)  # half the gap between two points
    assert "disagree" in record["warning"] and "R-hat" in record["warning"]
    assert "disagree" in ci(paths, "--chains", form="csv")


@pytest.mark.parametrize(
    "column",
    [
        {"step": 100 * np.arange(600)},
        {"time": np.round(np.arange(600) / 3, 2)},
        {"anything": np.arange(600)},
        {"day": np.arange(600) // 24},
        {"treedepth__": COUNTS},
        {"seed": np.full(600, 42)},
    ],
    ids=lambda column: next(iter(column)),
)
def test_counters_and_clocks_are_quiet(ci, column):
    assert ci(csv(**column, x=NOISE)) and not ci.said


@pytest.mark.parametrize(
    "column",
    [
        {"time": np.abs(NOISE)},
        {"weight": NOISE},
        {"run": NOISE},
        {"queue": COUNTS},
        {"metric": NOISE},
    ],
    ids=lambda column: next(iter(column)),
)
def test_a_measure_is_not_mistaken_by_its_name(ci, column):
    records = ci(csv(**column, x=NOISE[::-1]))
    assert_results(records, [*column.values(), NOISE[::-1]])
    assert not ci.said


def test_columns_named_as_measures_are_flagged_as_replications(ci):
    content = pd.DataFrame({"wait": NOISE[:30], "cost": NOISE[30:60]}).to_csv()
    assert "--method 'Classical()'" in ci(content, "--across")[0]["warning"]
    assert_t_interval(ci(content, "--method", "Classical()")[0], NOISE[:30])
    assert not ci(csv(run_a=NOISE[:30], run_b=NOISE[30:60]), "--across")[0]["warning"]


def test_a_sorted_replication_is_not_a_clock(ci):
    runs = np.sort(NOISE.reshape(3, 200))
    (record,) = ci(csv(rep1=runs[0], rep2=runs[1], rep3=runs[2]), "--across")
    assert_t_interval(record, runs.mean(axis=1))


def test_rows_that_lie_newest_first(ci):
    assert ci(csv(time=TIMES[::-1], x=NOISE), "--time", "time") is None
    assert "newest first" in ci.said and "--warmup" not in ci.said


def test_an_array_that_turns_to_nan_is_not_cut_short(ci):
    blown = np.where(np.arange(600) < 400, NOISE, np.nan)
    (record,) = ci(saved(lambda file: np.save(file, blown)))
    assert record["mean"] is None and "NaN" in record["warning"]
    records = ci(saved(lambda file: np.save(file, np.c_[blown, NOISE])))
    assert_results(records, [NOISE[:400], NOISE])
    assert "padding" in records[0]["warning"]
    padded = np.c_[np.r_[NOISE[1:], np.nan], NOISE]
    assert_results(ci(saved(lambda file: np.save(file, padded))), [NOISE[1:], NOISE])


@pytest.mark.parametrize("first", [0, -5200])
def test_a_number_cut_within_its_integer_part(ci, first):
    values = np.r_[first, -5200.5, np.round(-5200 + NOISE[:40], 2)]
    assert_results(ci("x\n" + "".join(f"{value:g}\n" for value in values) + "-51"), [values])
    assert "half written" in ci.said


def test_a_setting_that_never_repeats_is_not_offered_as_a_group(ci):
    warning = ci(csv(design=np.arange(60) * 23 % 61, x=NOISE[:60]))[-1]["warning"]
    assert "its own design" in warning and "--group" not in warning


def test_a_number_in_a_title_makes_no_column(ci):
    rows = "".join(f"{x},\n" for x in NOISE[:60])
    assert_results(ci(f"seed,42\nwait,note\n{rows}"), [NOISE[:60]], ["wait"])
