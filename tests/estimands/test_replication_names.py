"""Columns that are named as keys, but were not passed as such, are warned of."""

import numpy as np
import pandas as pd
import pytest
from support import told

import gpuvar as gv


@pytest.fixture
def log():
    """Two numbered scenarios of five replications, with the rows in the order of their clocks."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"scenario": np.repeat([1, 2], 200), "rep": np.tile(np.arange(5), 80)})
    table["clock"] = (
        table.assign(gap=rng.exponential(size=400)).groupby(["scenario", "rep"])["gap"].cumsum()
    )
    table["queue"] = rng.poisson(3, 400)
    return table.sort_values("clock")


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"by": "rep", "groupby": "scenario"}, "pass times='clock'"),
        ({"by": "rep", "times": "clock"}, "pass groupby='scenario'"),
        ({"by": "scenario", "times": "clock"}, "Pass by='rep'"),
        ({"by": "scenario", "groupby": "rep", "times": "clock"}, "Pass by='rep'"),
    ],
)
def test_a_key_that_is_left_out_or_swapped(log, options, advice):
    assert advice in told(gv.across, log, **options)
    assert not told(gv.across, log, by="rep", groupby="scenario", times="clock")


def test_an_even_clock_and_a_seed_are_harmless(log):
    log["clock"] = log.groupby(["scenario", "rep"]).cumcount() / 2
    log["seed"] = log["rep"] * 7 % 5
    assert not told(gv.across, log, by="rep", groupby="scenario")


@pytest.mark.parametrize("name", ["step", "sweep"])
def test_shuffled_steps_are_warned_of_in_python_and_the_shell(name, tmp_path, capsys):
    from gpuvar._cli import main

    table = pd.DataFrame({"chain": np.repeat(range(4), 300), name: np.tile(range(300), 4)})
    table["x"] = np.random.default_rng(1).normal(size=1200)
    for rows, is_shuffled in ((table, False), (table.sample(frac=1, random_state=1), True)):
        assert ("out of order" in told(gv.estimate, rows, chain_axis="chain")) == is_shuffled
        rows.to_csv(tmp_path / "draws.csv", index=False)
        main(["ci", str(tmp_path / "draws.csv"), "--chains", "--group", "chain"])
        assert ("out of order" in capsys.readouterr().err) == is_shuffled


def test_a_clock_in_a_list_of_tables(log):
    runs = [run[["clock", "queue"]] for _, run in log.query("scenario == 1").groupby("rep")]
    assert "pass times='clock'" in told(gv.across, runs)
    assert not told(gv.across, runs, times="clock")


@pytest.mark.parametrize("name", ["run_id", "seed", "trial"])
def test_rows_are_not_replications_if_a_column_of_runs_repeats(log, name):
    table = log.drop(columns="clock").rename(columns={"rep": name})
    assert f"Pass by={name!r}" in told(gv.across, table, groupby="scenario")
    means = table.groupby(["scenario", name], as_index=False).mean()
    assert not told(gv.across, means, groupby="scenario")


@pytest.mark.parametrize("name", ["rep", "run", "replication"])
def test_a_column_of_keys_is_no_part_of_a_wide_table(name):
    wide = pd.DataFrame(np.random.default_rng(1).normal(size=(30, 20)))
    actual = gv.across(wide.rename_axis(name).reset_index(), axis=1)
    assert actual.mean == pytest.approx(wide.values.mean())


def test_shuffled_times_are_warned_of_only_where_the_order_matters():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {"chain": np.repeat(range(4), 300), "time": np.tile(np.arange(300) / 10, 4)}
    )
    shuffled = table.assign(x=rng.normal(size=1200)).sample(frac=1, random_state=1)
    assert "out of order" in told(gv.estimate, shuffled, chain_axis="chain")
    assert not told(gv.across, shuffled)
    assert not told(
        gv.estimate, shuffled.assign(time=rng.exponential(size=1200)), chain_axis="chain"
    )


def test_a_measure_that_is_named_like_draws_is_kept():
    x = np.random.default_rng(1).normal(size=(4, 300))
    table = pd.DataFrame({"chain": np.repeat(range(4), 300), "draw": x.ravel()})
    actual = gv.estimate(table, chain_axis="chain")["draw"]
    assert actual.std_error == pytest.approx(gv.estimate(x, chain_axis=0).std_error)
    assert gv.across({"rep": [1, 2, 3], "iter": [7, 12, 8]})["iter"].mean == 9
