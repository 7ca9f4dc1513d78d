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
