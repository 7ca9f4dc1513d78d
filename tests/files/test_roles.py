"""When `gpuvar ci` takes a column for a run, a setting, a clock or a weight, and when not."""

import re

import numpy as np
import pandas as pd
import pytest
from saved_files import csv, means


def measure(n):
    return np.round(5 + np.sin(np.arange(n) * 2.4), 4)


def beside_a_measure(columns):
    return pd.DataFrame(columns).assign(x=lambda frame: measure(len(frame)))


def clock(steps):
    return np.cumsum([0, *steps])


def dates(steps):
    moments = np.datetime64("2024-01-01T00:00:00") + clock(steps)
    return [str(moment) for moment in moments]


def cases(table):
    return pytest.mark.parametrize(("columns", "expected"), table.values(), ids=table)


RESTARTS = np.tile(np.arange(20), 3)
PAIRS = np.repeat(np.arange(30), 2)
BLOCKS = np.repeat([7, 3, 9], 20)
TURNS = np.tile([7, 3], 31)
WITHIN_PAIRS = np.tile([7, 3, 3, 7], 15)
UNEVEN = [1, 4, 2] * 10
LABELS = [f"v{i}" for i in range(20)]
SCATTERED = np.arange(60) * 23 % 61
GROUP = "--group k"
TIME = "--time k"
ADVISED = {
    "a run's label, twice each": ({"run": LABELS[:10] * 2}, "--group run"),
    "a run's label, under twice each": ({"run": (LABELS[:10] * 2)[:-1]}, None),
    "a run's label, all distinct": ({"run": LABELS}, None),
    "a setting's label, twice each": ({"policy": LABELS[:10] * 2}, "--group policy"),
    "a setting's label, all distinct": ({"policy": LABELS}, None),
    "a setting that never changes": ({"policy": ["a"] * 20}, None),
    "labels under another name": ({"k": LABELS[:10] * 2}, None),
    "a setting's fractions, twice each": ({"design": PAIRS[:20] + 0.5}, "--group design"),
    "a setting's fractions, under twice each": ({"design": PAIRS[:19] + 0.5}, None),
    "a setting's many fractions": ({"design": PAIRS + 0.5}, None),
    "a setting's many integers": ({"design": PAIRS}, "--group design"),
    "a run's number": ({"run": BLOCKS}, "--group run"),
    "a run's number, all distinct": ({"run": SCATTERED}, None),
    "a run's fractions": ({"run": BLOCKS + 0.5}, None),
    "changes at each restart": ({"step": RESTARTS, "k": BLOCKS}, GROUP),
    "changes a row late": ({"step": RESTARTS, "k": np.repeat([7, 3, 9], [21, 19, 20])}, None),
    "changes once more": ({"step": RESTARTS, "k": [*BLOCKS[:-1], 4]}, None),
    "changes once less": ({"step": RESTARTS, "k": np.repeat([7, 3], [20, 40])}, None),
    "fractions at each restart": ({"step": RESTARTS, "k": BLOCKS + 0.5}, None),
    "takes turns": ({"step": PAIRS, "k": TURNS[:60]}, GROUP),
    "changes at each pause": ({"step": PAIRS, "k": WITHIN_PAIRS}, GROUP),
    "misses a pause": ({"step": PAIRS, "k": [*WITHIN_PAIRS[:-1], 3]}, None),
    "misses the first pause": ({"step": PAIRS, "k": [3, *TURNS[1:60]]}, None),
    "never comes back": ({"step": PAIRS, "k": SCATTERED}, None),
    "as many pauses as steps": ({"step": [*PAIRS, 30], "k": TURNS[:61]}, GROUP),
    "fewer pauses than steps": ({"step": [*PAIRS, 30, 31], "k": TURNS}, None),
    "blocks from 1": ({"k": PAIRS[:8].repeat(2) + 1}, GROUP),
    "blocks from 0": ({"k": PAIRS[:8].repeat(2)}, GROUP),
    "blocks from 2": ({"k": PAIRS[:8].repeat(2) + 2}, None),
    "blocks in steps of 2": ({"k": PAIRS[:8].repeat(2) * 2}, None),
    "blocks too short": ({"k": PAIRS[:8].repeat(2)[:-1]}, None),
    "blocks that fall": ({"k": np.repeat([1, 2, 1], 9)}, None),
    "blocks in the second column": ({"y": measure(16), "k": PAIRS[:8].repeat(2)}, None),
    "four rounds": ({"k": [1, 2, 3] * 4}, GROUP),
    "three rounds": ({"k": [1, 2, 3] * 3}, None),
    "unequal rounds": ({"k": [1, 2, 3, 4] + [1, 2, 3] * 4}, None),
    "rounds with a pause": ({"k": [1] + [1, 2, 3] * 4}, None),
    "a switch": ({"k": [0, 1] * 8}, None),
    "rounded steps": ({"time": clock([1, 1.01] * 15)}, None),
    "uneven steps": ({"time": clock([1, 1.2] * 15)}, "--time time"),
    "one gap": ({"time": clock([1] * 15 + [9] + [1] * 15)}, None),
    "two changes of pace": ({"time": clock([1, 3, 1, 1, 1])}, None),
    "three changes of pace": ({"time": clock([1, 3, 1, 3, 3])}, "--time time"),
    "rising fractions": ({"k": clock(UNEVEN[:20]) / 8}, TIME),
    "too few rising fractions": ({"k": clock(UNEVEN[:19]) / 8}, None),
    "rising fractions that fall once": ({"k": clock([*UNEVEN, -1]) / 8}, None),
    "rising fractions, second": ({"y": measure(31), "k": clock(UNEVEN) / 8}, None),
    "rising fractions of a run": ({"rep3": clock(UNEVEN) / 8}, None),
    "rising integers": ({"k": clock(UNEVEN)}, None),
    "elapsed, first": ({"elapsed": clock(UNEVEN)}, "--time elapsed"),
    "elapsed, second": ({"y": measure(31), "elapsed": clock(UNEVEN)}, None),
    "uneven dates": ({"k": dates(UNEVEN)}, TIME),
    "uneven dates named so": ({"date": dates(UNEVEN)}, "--time date"),
    "uneven arrivals": ({"arrival": dates(UNEVEN)}, None),
    "uneven dates, second": ({"y": measure(31), "k": dates(UNEVEN)}, None),
    "even dates": ({"k": dates([5] * 30)}, None),
    "uneven days": ({"k": [day[:10] for day in dates(np.multiply(UNEVEN, 86400))]}, None),
    "colons in no dates": ({"k": [f"host:{port}" for port in clock(UNEVEN)]}, None),
    "weights": ({"weight": [2, 0, 5] * 8}, "--weight weight"),
    "a negative weight": ({"weight": [2, -0.5, 5] * 8}, None),
    "equal weights": ({"weight": [2] * 24}, None),
}


@cases(ADVISED)
def test_an_option_is_advised_only_where_the_values_confirm_it(ci, columns, expected):
    frame = beside_a_measure(columns)
    content = frame.to_csv(index=False)
    assert means(ci(content))["x"] == pytest.approx(frame.x.mean())
    assert re.findall(r"add (--\w+ \w+)", ci.said) == ([expected] if expected else [])
    if expected:
        option, name = expected.split()
        actual = [record["mean"] for record in ci(content, option, name, "--column", "x")]
        if option == "--group":
            assert actual == pytest.approx(list(frame.groupby(name, sort=False).x.mean()))
        elif option == "--weight":
            assert actual == pytest.approx([np.average(frame.x, weights=frame[name])])
        else:
            steps = UNEVEN if isinstance(frame[name][0], str) else np.diff(frame[name])
            assert actual == pytest.approx([np.average(frame.x[:-1], weights=steps)])


IS_MEASURE = {
    "eight that count": ({"k": range(8)}, False),
    "seven that count": ({"k": range(7)}, True),
    "three even fractions": ({"k": [0.5, 1, 1.5]}, False),
    "a count with a rare pause": ({"k": [0, *range(9)]}, False),
    "a count with a pause in seven": ({"k": [0, *range(8)]}, True),
    "a count with a rare restart": ({"k": [*range(9), 0]}, False),
    "a count with a restart in seven": ({"k": [*range(8), 0]}, True),
    "three steps": ({"step": [1, 2, 4]}, False),
    "two steps": ({"step": [1, 2]}, True),
    "steps with a fall in four": ({"step": [1, 2, 3, 4, 5, 0]}, False),
    "steps with a fall in three": ({"step": [1, 2, 3, 4, 0]}, True),
    "weekdays": ({"day": [1, 2, 3] * 4}, False),
    "rising hours": ({"hour": [0.5, 1, 4, 4.25]}, False),
    "hours that go up and down": ({"hour": [1, 4, 2, 9, 3, 5]}, True),
    "a constant setting": ({"time": [3] * 9}, False),
    "a constant measure": ({"k": [3] * 9}, True),
}


@cases(IS_MEASURE)
def test_only_measures_count_as_replications(ci, columns, expected):
    frame = beside_a_measure(columns).assign(y=lambda frame: frame.x[::-1].to_numpy() + 0.25)
    (record,) = ci(frame.to_csv(index=False), "--across")
    used = frame if expected else frame[["x", "y"]]
    assert (record["n"], record["mean"]) == (used.shape[1], pytest.approx(used.mean().mean()))


@pytest.mark.parametrize(("position", "is_seen"), [(6, True), (7, False)])
def test_the_first_six_columns_are_monitored_whatever_their_names(ci, position, is_seen):
    others = {f"y{i}": measure(60) for i in range(position - 2)}
    assert len(ci(csv(step=RESTARTS, **others, k=BLOCKS))) == position
    assert ("add --group k" in ci.said) == is_seen


@pytest.mark.parametrize(
    ("stays", "is_weight"),
    [
        ([1, 3, 1, 2, 1] * 6, True),
        (([1, 3, 1, 2, 1] * 6)[:-1], False),
        ([2, 4, 2, 3, 2] * 6, False),
        ([1, 3, 1, 2.5, 1] * 6, False),
        ([1, 3, 2, 3, 2, 3] * 6, False),
    ],
)
def test_a_bare_chain_may_begin_with_its_multiplicities(ci, stays, is_weight):
    assert ci(beside_a_measure({"k": stays}).to_csv(index=False, header=False))
    assert ("add --weight 1" in ci.said) == is_weight


@pytest.mark.parametrize(("later", "is_advised"), [(10, True), (9, False)])
def test_a_restart_is_advised_as_warm_up_only_if_enough_rows_follow(ci, later, is_advised):
    x = measure(20 + later)
    content = csv(step=[*range(20), *range(3, 3 + later)], x=x)
    assert ci(content) and "goes back from 19 to 3 at line 22" in ci.said
    assert ("--warmup 20 " in ci.said) == is_advised and "--last-line 21 " in ci.said
    for options, used in ((["--warmup", 20], x[20:]), (["--last-line", 21], x[:20])):
        assert means(ci(content, *options))["x"] == pytest.approx(used.mean())
        assert "goes back" not in ci.said
    assert ci(content, "--warmup", 19) and "goes back" in ci.said
