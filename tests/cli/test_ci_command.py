"""The options of `gpuvar ci`, and what it prints."""

import io
import sys

import numpy as np
import pytest
from saved_files import CLEAN, DATA, csv, means, table

import gpuvar as gv
from gpuvar._cli import main


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--delimiter", ";;"], "--delimiter must be one character"),
        (["--delimiter", '"'], "--delimiter must be one character"),
        (["--time", ""], "need a column's name"),
        (["--weight", ""], "need a column's name"),
        (["--quantile", "0.5", "--plot", "x.png"], "--plot shows plain means"),
        (["--warmup", "100%"], "under 100%"),
        (["--warmup", "-1"], "--warmup must"),
        (["--warmup", "soon"], "whole number"),
        (["--warmup", 2**64], "below 2^64"),
        (["--warmup", "60"], "--warmup 60 leaves too few"),
        (["--warmup", "99.5%"], "--warmup 99.5% leaves too few"),
        (["--warmup", "60", "--across"], "no values after --warmup 60"),
        (["--column", "1", "--across"], "at least 2 replications"),
        (["--first-line", "0"], "--first-line must"),
        (["--first-line", "5", "--last-line", "4"], "--last-line must"),
        (["--header", "-1"], "--header must"),
        (["--col", "1"], "unrecognized arguments"),
    ],
    ids=str,
)
def test_an_option_out_of_range_is_refused(ci, options, words):
    assert ci(CLEAN, *options) is None and words in ci.said


@pytest.mark.parametrize(
    ("warmup", "dropped"), [("0", 0), ("0%", 0), ("1e1", 10), ("25 %", 15), ("59", 59)]
)
def test_replications_lose_their_warm_up(ci, warmup, dropped):
    (record,) = ci(CLEAN, "--across", "--warmup", warmup)
    assert record["mean"] == pytest.approx(DATA[:, dropped:].mean())


@pytest.mark.parametrize(
    ("name", "separator"),
    [("tab", "\t"), ("\\t", "\t"), ("space", "  "), ("comma", ","), ("semicolon", ";")],
)
def test_a_delimiter_may_be_named(ci, name, separator):
    by_name = means(ci(table(separator), "--delimiter", name))
    assert list(by_name.values()) == pytest.approx(DATA.mean(axis=1))


def test_quantiles_across_runs_are_means_of_each_run_s_quantile(ci):
    content = csv(run=np.repeat([1, 2, 3], 20), a=DATA[0], b=DATA[1])
    records = ci(content, "--group", "run", "--across", "--quantile", 0.2, "--quantile", 0.9)
    expected = np.quantile(DATA.reshape(2, 3, 20), [0.2, 0.9], axis=2).mean(axis=2).T.ravel()
    assert [record["mean"] for record in records] == pytest.approx(expected)


@pytest.mark.parametrize(("count", "ending"), [(10, ""), (11, ", ...")])
def test_a_warning_names_ten_series(ci, count, ending):
    assert ci(csv(x=DATA[0], **{f"c{i}": np.full(60, 2.5) for i in range(count)}))
    names = ", ".join(f"c{i}" for i in range(10)) + ending
    assert f"{count} of {count + 1} series ({names})" in ci.said


def test_a_name_that_the_terminal_cannot_encode_is_escaped(tmp_path, monkeypatch):
    (path := tmp_path / "x.csv").write_text(csv(coût=DATA[0]), "utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(shown := io.BytesIO(), "ascii"))
    assert main(["ci", str(path)]) == 0 and rb"co\xfbt" in shown.getvalue()


def test_a_warning_has_the_library_s_words_and_each_series_facts(ci):
    walks = np.random.default_rng(1).normal(size=(2, 60)).cumsum(axis=1)
    for record, walk in zip(ci(csv(a=walks[0], b=walks[1])), walks, strict=True):
        with pytest.warns(gv.EstimateWarning) as caught:
            gv.estimate(walk)
        assert record["warning"] == str(caught[0].message)
    assert ci.said.count("warning:") == 1 and "2 of 2 series (a, b) are too short" in ci.said
