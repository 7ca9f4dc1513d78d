"""`gpuvar ci` on files as people save them."""

import codecs
import gzip
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from saved_files import (
    CLEAN,
    DATA,
    FRAME,
    ROWS,
    SAMPLES,
    assert_matches_estimate,
    assert_results,
    comma,
    means,
    sample,
    saved,
    table,
    with_cell,
)
from support import command

import gpuvar as gv
from gpuvar._files import blocks, text

SAME = {
    "clean": CLEAN,
    "utf-8 bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": table("\t", end="\r\n").encode("utf-16"),
    "utf-16 with no bom": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "decimal commas": table(";", comma),
    "quoted decimal commas": table(",", lambda v: f'"{comma(v)}"'),
    "thousands": table(";", lambda v: f"{float(v):,.4f}".translate(str.maketrans(",.", ".,"))),
    "aligned": table(" ", lambda v: v.rjust(12)),
    "spaces and decimal commas": table("  ", comma),
    "comma and space": table(", "),
    "quoted": table(",", '"{}"'.format),
    "cr": table(end="\r"),
    "cr cr lf": table(end="\r\r\n"),
    "no last newline": CLEAN.rstrip(),
    "title": "Run 7, seed 42\n\n" + CLEAN,
    "padded title": "Results,\n,\n" + CLEAN,
    "sep line": "sep=;\n" + table(";"),
    "empty rows at the end": CLEAN + ",\n,\n\n",
    "trailing delimiters": table(end=",\n"),
    "fortran": table(" ", lambda v: f"{float(v):.10E}".replace("E", "D")),
    "stan": "# model = m\n" + CLEAN.replace("\n", "\n# Adaptation\n# 0.5, 0.2\n", 1) + "# 1 s\n",
    "savetxt": "# " + table(" "),
    "text column": FRAME.assign(note='a "b",\nc').to_csv(index=False),
    "r": table(" ", rows=[[f'"r{i}"', *row] for i, row in enumerate(ROWS)]),
    "gzip": gzip.compress(CLEAN.encode()),
    "npz": saved(lambda file: np.savez(file, **FRAME)),
    "parquet": saved(FRAME.to_parquet),
    "xlsx": saved(lambda file: FRAME.to_excel(file, index=False, startrow=2, startcol=1)),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_result_as_a_clean_file(ci, form):
    assert_results(ci(SAME[form]), DATA, FRAME.columns)


def test_files_with_no_header(ci):
    assert_results(ci(table(header=())), DATA, "12")
    assert_results(ci("My run\n" + table(header=())), DATA, "12")
    assert_results(ci("\n".join(row[0] for row in ROWS)), DATA[:1], "1")
    assert_results(ci(saved(lambda file: np.save(file, DATA.T))), DATA, "12")
    column = "mean wait\n" + "\n".join(comma(row[0]) for row in ROWS)
    assert_results(ci(column), DATA[:1], ["mean wait"])


@pytest.mark.parametrize("short", [0, 1])
@pytest.mark.parametrize(
    ("separator", "cell"), [(",", str), ("\t", str), (" ", lambda v: v.rjust(12))]
)
def test_a_shorter_column(ci, separator, cell, short):
    rows = [[*row] for row in ROWS]
    for row in rows[20:]:
        row[short] = ""
    expected = [values[:20] if i == short else values for i, values in enumerate(DATA)]
    assert_results(ci(table(separator, cell, rows=rows)), expected)
    assert "ends after 20 values" in ci.said


def test_a_shorter_column_of_integers_is_not_a_decimal(ci):
    assert [record["n"] for record in ci("a,b\n1,2\n3,4\n5\n6\n7\n9\n")] == [6, 2]


@pytest.mark.parametrize("cell", ["nan", "-nan", "NaN", "inf", "-Inf", "1.#INF"])
@pytest.mark.parametrize("line", [2, 12, 61])
def test_a_value_that_is_not_finite_affects_only_its_column(ci, cell, line):
    wait, cost = ci(with_cell(cell, line))
    assert_results([wait], DATA[:1])
    assert (wait["warning"], cost["mean"], cost["low"]) == ("", None, None)
    assert cost["warning"].removeprefix("The series ") in ci.said and "(coût)" in ci.said
    assert (
        cost["warning"].removeprefix("The series ")
        in ci(with_cell(cell, line), form="csv").splitlines()[2]
    )


def test_a_column_that_is_too_short_affects_only_itself(ci):
    drops, delay = ci(SAMPLES / "one_value_column.csv")
    assert_results([delay], [sample("one_value_column.csv").delay])
    assert (drops["n"], drops["std_error"]) == (1, None) and "too short" in drops["warning"]


def test_a_row_of_units_is_not_the_header(ci):
    frame = sample("units_row.csv", skiprows=[1])
    assert_results(ci(SAMPLES / "units_row.csv"), frame.T.to_numpy(), ["wait", "cost"])


def test_spaces_may_group_thousands(ci):
    assert means(ci(SAMPLES / "space_thousands.csv"))["cost"] == 2439.125


def test_a_blank_row_of_a_sheet_is_skipped(ci):
    frame = pd.read_excel(SAMPLES / "blank_row.xlsx").dropna(how="all")
    assert_results(ci(SAMPLES / "blank_row.xlsx"), frame.T.to_numpy(), frame.columns)


def test_tiny_values_and_few_values_get_honest_widths(ci):
    (tiny,) = ci(SAMPLES / "tiny_values.csv")
    assert tiny["low"] is None and "Rescale it" in tiny["warning"]
    (few,) = ci(SAMPLES / "ten_replications.csv")
    assert few["high"] - few["low"] <= 1.25 * (9.23 - 7.19)  # Student's interval


def test_a_half_written_last_line_is_left_out(ci):
    (record,) = ci(SAMPLES / "cut_last_cell.p", "--column", "LnL")
    assert_results([record], [sample("cut_last_cell.p", sep="\t").LnL[:-1]])
    assert "half written" in ci.said


@pytest.mark.parametrize("n_missing", range(2, 16))
def test_a_last_line_may_be_cut_anywhere(ci, n_missing):
    assert_results(ci(CLEAN[:-n_missing]), DATA[:, :-1])


def test_the_decimal_mark_resolves_thousands(ci):
    content = 'x\n"1,200"\n"2,400"\n"3,000"\n'
    assert [ci(content, "--decimal", mark)[0]["mean"] for mark in ".,"] == pytest.approx(
        [2200, 2.2]
    )


@pytest.mark.parametrize("form", ["text column", "cr", "cr cr lf", "utf-16", "stan"])
@pytest.mark.parametrize("size", [97, 256])
def test_a_block_may_end_anywhere(ci, monkeypatch, form, size):
    monkeypatch.setattr(blocks, "_FIRST_BLOCK_BYTES", size)
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", size)
    monkeypatch.setattr(text, "_SAMPLE_LINES", 9)
    assert_results(ci(SAME[form]), DATA, FRAME.columns)


def test_options(ci):
    assert_results(ci(CLEAN, "--column", "2", "--warmup", 7), DATA[1:, 7:], ["coût"])
    assert_results(ci(FRAME.T.to_csv(header=False), "--rows"), DATA, FRAME.columns)
    assert_results(ci(saved(lambda file: np.save(file, DATA)), "--rows"), DATA)
    assert ci(CLEAN.replace("\n", "\n1e6,1e6\n", 1), "--warmup", "auto")[0]["warmup"] >= 1
    assert ci(CLEAN, "--across")[0]["mean"] == pytest.approx(DATA.mean())
    assert ci(CLEAN, "--column", "wiat") is None and "nearest is 'wait'" in ci.said
    assert ci(SAME["text column"]) and "not numeric: note" in ci.said


def test_chains(ci):
    halves = [table(rows=ROWS[:30]), table(rows=ROWS[30:])]
    (record, _), merged = ci(halves, "--chains"), gv.estimate(DATA[0].reshape(2, 30)).combine()
    assert (record["n"], record["low"]) == pytest.approx((60, merged.interval()[0]))
    assert len({record["file"] for record in ci(halves)}) == 2
    record, _ = ci([CLEAN, halves[1]], "--chains")
    assert (record["n"], record["mean"]) == pytest.approx((90, np.r_[DATA[0], DATA[0, 30:]].mean()))
    assert ci([CLEAN, table(cell=lambda v: "9" + v)], "--chains") and "disagree" in ci.said


def test_warmup_auto_is_guarded_and_takes_the_longest_warmup_of_the_chains(ci):
    queues = gv.simulate(gv.MM1(0.8, 1.0, start=0), replications=20, n=2000, seed=1)
    assert gv.diagnostics.mser(queues).drop.any()
    records = ci(saved(lambda file: np.save(file, queues.T)), "--warmup", "auto")
    assert [record["warmup"] for record in records] == [0] * 20
    noise = np.random.default_rng(1).normal(size=(2, 300))
    chains = noise + 50 * (np.arange(300) < [[10], [60]])
    files = [saved(lambda file, chain=chain: np.save(file, chain)) for chain in chains]
    assert ci(files, "--chains", "--warmup", "auto")[0]["warmup"] >= 60


def test_many_short_chains_are_pooled_and_have_a_high_rhat(ci):
    chains = gv.simulate(gv.AR(0.9), replications=64, n=16, seed=1)
    files = [saved(lambda file, chain=chain: np.save(file, chain)) for chain in chains]
    (record,) = ci(files, "--chains")
    assert_matches_estimate(record, gv.estimate(chains, chain_axis=0))
    assert "high R-hat" in ci.said and "disagree" not in ci.said
    assert ci(files[:3], "--chains") and "few effective draws" in ci.said


def test_across_warns_of_columns_that_are_not_replications(ci):
    assert ci(CLEAN, "--across") and "ten times as far apart" in ci.said
    runs = pd.DataFrame(DATA[0].reshape(20, 3), columns=[*"abc"])
    assert ci(runs.to_csv(index=False), "--across") and not ci.said
    assert ci(runs.to_csv(index_label="run"), "--across") and "only counts" in ci.said


def test_names_stay_text_and_json_stays_valid(ci):
    content = "=cmd(),\x1b[2Jx\n" + "1,2.5\n1,3\n1,7\n"
    assert ci(content, form="csv").splitlines()[1].startswith("'=cmd(),3,1.0,0.0,")
    assert "\x1b" not in ci(content, form="table") + ci.said
    assert ci(content)[0]["ess"] is None and "(=cmd()) is constant" in ci.said


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "no numbers"),
        ("a,b\n", "no numbers"),
        (bytes(range(256)), "not text"),
        (SAME["gzip"][:-30], "cannot be read"),
        (SAME["parquet"][:-30], "cannot be read"),
        (SAME["xlsx"][:-300], "cannot be read"),
        (saved(lambda file: np.save(file, np.array([{}]))), "never loaded"),
        (saved(lambda file: np.save(file, np.zeros((2, 2, 2)))), "shape (2, 2, 2)"),
        ("x\n1\n", "needs at least 2 values"),
        (SAMPLES / "chain.h5", "an HDF5 file"),
        (SAMPLES / "chain.mat", "a MATLAB file"),
        (pickle.dumps([1.5, 2.5]), "a Python pickle"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\x03"), "an R data file"),
        (saved(FRAME.to_feather), "Feather"),
        ("ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n4\n", "a LAMMPS dump"),
        ("      :-) GROMACS - gmx mdrun, 2022.5 (-:\n\n0 1\n1 2\n", "with gmx energy"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_unreadable_files(ci, content, words):
    assert ci(content) is None and words in ci.said
    assert getattr(content, "name", "data0") in ci.said


def test_a_missing_extra_is_named(ci, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert ci(SAME["xlsx"]) is None and 'pip install ".[files]"' in ci.said


@pytest.mark.parametrize("form", ["gzip", "npz"])
def test_standard_input(form):
    done = subprocess.run(
        command("ci", "-", "--format", "json"), input=SAME[form], capture_output=True
    )
    assert_results(json.loads(done.stdout), DATA)
