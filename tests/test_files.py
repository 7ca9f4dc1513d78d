"""`gpuvar ci` on files as people save them."""

import codecs
import gzip
import io
import itertools
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import command

import gpuvar as gv
from gpuvar import _files
from gpuvar._cli import main
from gpuvar._files import blocks, fast, text
from gpuvar._files.table import FileError, Options

DATA = np.round(np.random.default_rng(1).normal([[5], [1500]], [[1], [300]], (2, 60)), 4)
ROWS = [[f"{value:.4f}" for value in row] for row in DATA.T]
FRAME = pd.DataFrame({"wait": DATA[0], "coût": DATA[1]})


def table(separator=",", cell=str, header=("wait", "coût"), end="\n", rows=ROWS):
    lines = [header] * bool(header) + [[cell(value) for value in row] for row in rows]
    return "".join(separator.join(line) + end for line in lines)


def comma(value):
    return value.replace(".", ",")


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


CLEAN = table()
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


@pytest.fixture
def ci(tmp_path, capsys):
    def run(contents, *options, form="json"):
        paths = []
        for i, content in enumerate(contents if isinstance(contents, list) else [contents]):
            paths.append(tmp_path / f"data{i}")
            paths[-1].write_bytes(content.encode() if isinstance(content, str) else content)
        status = main(["ci", *map(str, paths), "--format", form, *map(str, options)])
        out, run.said = capsys.readouterr()
        if status:
            assert not out and run.said.splitlines()[-1].startswith("gpuvar: error: ")
            return None
        return json.loads(out) if form == "json" else out

    return run


def assert_results(records, series, names=None):
    assert len(records) == len(series)
    for record, values in zip(records, series, strict=True):
        e = gv.estimate(values)
        expected = len(values), e.mean, e.std_error, *e.interval(), e.ess
        keys = "n", "mean", "std_error", "low", "high", "ess"
        assert [record[key] for key in keys] == pytest.approx(expected, rel=1e-12)
    assert names is None or [record["name"] for record in records] == list(names)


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


def with_cell(value, line=12):
    return CLEAN.replace(f",{ROWS[line - 2][1]}\n", f",{value}\n")


@pytest.mark.parametrize(
    ("content", "words", "remedy"),
    [
        (with_cell(""), "line 12, column 2 (coût): the cell is empty", "--missing drop"),
        (with_cell("oops"), "line 12, column 2 (coût): 'oops' is not", "--missing drop"),
        (with_cell("nan", 2), "line 2, column 2", "--missing drop"),
        ("x\n1\n2\n#N/A\n3\n7\n", "line 4, column 1", "--missing drop"),
        ("x\n1\n2\n\n3\n7\n", "line 4, column 1", "--missing drop"),
        (with_cell("1,2"), "line 12, column 3", "--delimiter"),
        ('x\n"1,234"\n"2,500"\n"3,100"\n', "line 2, column 1 (x): '1,234' may be", "--decimal ."),
        ("1,5\n2,25\n3,5\n", "line 1, column 1: '1,5' may be one number or two", "--decimal ,"),
        ("0,1\n" + table(header=()), "line 1 may be names or data", "--header 1"),
        ("k,x\na,1\nb,2\nc,4\nTotal,7\n", "line 5, column 1", "--last-line 4"),
        (CLEAN.replace("\n5", '\n"5', 1), "quotes cannot be read", "--delimiter"),
    ],
)
def test_what_is_ambiguous_or_missing_is_named(ci, content, words, remedy):
    assert ci(content) is None
    assert "data0: " in ci.said and words in ci.said and remedy.split()[0] in ci.said
    if " " in remedy:
        assert ci(content, *remedy.split())


def test_the_decimal_mark_settles_thousands(ci):
    content = 'x\n"1,200"\n"2,400"\n"3,000"\n'
    assert [ci(content, "--decimal", mark)[0]["mean"] for mark in ".,"] == pytest.approx(
        [2200, 2.2]
    )


@pytest.mark.parametrize("polars", [True, False])
@pytest.mark.parametrize(("separator", "cell"), [(",", str), (";", comma), ("  ", str)])
def test_long_files_take_the_fast_reader_and_the_same_checks(
    ci, monkeypatch, polars, separator, cell
):
    monkeypatch.setattr(blocks, "_FIRST_BLOCK", 5000)
    monkeypatch.setattr(blocks, "_BLOCK", 7000)
    if not polars:
        monkeypatch.setattr(fast, "_by_polars", fast._by_numpy)
    parse, parsed = fast.parse, []
    monkeypatch.setattr(fast, "parse", lambda *a: parsed.append(parse(*a)) or parsed[-1])
    rows = [[*row] for row in ROWS * 50]
    assert_results(ci(table(separator, cell, rows=rows)), np.tile(DATA, 50))
    assert sum(columns is not None for columns in parsed) >= 4
    for damaged in (["1", "nan"], ["1", "x"], ["1", "2", "3"], ["1", ""], ["1", "2x"]):
        if damaged[1] == "" and separator.isspace():
            continue
        rows[1500] = damaged
        assert ci(table(separator, cell, rows=rows)) is None and "line 1502, column" in ci.said


@pytest.mark.parametrize("form", ["text column", "cr", "cr cr lf", "utf-16", "stan"])
@pytest.mark.parametrize("size", [97, 256])
def test_a_block_may_end_anywhere(ci, monkeypatch, form, size):
    monkeypatch.setattr(blocks, "_FIRST_BLOCK", size)
    monkeypatch.setattr(blocks, "_BLOCK", size)
    monkeypatch.setattr(text, "_OPENING_LINES", 9)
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
    assert ci([CLEAN, halves[0]], "--chains") is None and "equal lengths" in ci.said
    assert ci([CLEAN, table(cell=lambda v: "9" + v)], "--chains") and "disagree" in ci.said


def test_warmup_auto_is_guarded_and_takes_the_largest_cut_of_the_chains(ci):
    queues = gv.simulate(gv.MM1(0.8, 1.0, start=0), replications=20, n=2000, seed=1)
    assert gv.diagnostics.mser(queues).drop.any()
    found = ci(saved(lambda file: np.save(file, queues.T)), "--warmup", "auto")
    assert [record["warmup"] for record in found] == [0] * 20
    noise = np.random.default_rng(1).normal(size=(2, 300))
    chains = noise + 50 * (np.arange(300) < [[10], [60]])
    files = [saved(lambda file, chain=chain: np.save(file, chain)) for chain in chains]
    assert ci(files, "--chains", "--warmup", "auto")[0]["warmup"] >= 60


def test_many_short_chains_are_quiet(ci):
    chains = gv.simulate(gv.AR(0.9), replications=64, n=16, seed=1)
    files = [saved(lambda file, chain=chain: np.save(file, chain)) for chain in chains]
    assert ci(files, "--chains") and not ci.said
    assert ci(files[:3], "--chains") and "too short" in ci.said


def test_across_warns_of_columns_that_are_not_replications(ci):
    assert ci(CLEAN, "--across") and "ten times as far apart" in ci.said
    runs = pd.DataFrame(DATA[0].reshape(20, 3), columns=[*"abc"])
    assert ci(runs.to_csv(index=False), "--across") and not ci.said
    assert ci(runs.to_csv(index_label="run"), "--across") and "only counts" in ci.said


ODD_CELLS = [
    *("Subtotal", " MEAN: ", '"total"', "summer", "# note", "\u00a0# note", '5"', '"a"b', '"a,b"'),
    *("", " ", "1 ", " 1", "+1", "1.", ".5", "1e", "1e+", "1d2", "1.0+100", "1_0", "0x10", "1f"),
    *("1e400", "nan", "-", "١", "1 000", "1,5", '"1"', '"1" ', ' "1"', '"1"2', "a\x0cb", "1\x0c"),
]


@pytest.mark.parametrize("polars", [True, False])
@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_the_quick_and_the_careful_reader_agree(tmp_path, monkeypatch, polars, separator):
    monkeypatch.setattr(blocks, "_FIRST_BLOCK", 100)
    monkeypatch.setattr(blocks, "_BLOCK", 100)
    monkeypatch.setattr(text, "_OPENING_LINES", 9)
    monkeypatch.setattr(fast, "FOOTER_BYTES", 30)
    if not polars:
        monkeypatch.setattr(fast, "_by_polars", fast._by_numpy)

    def read():
        try:
            found = _files.read(str(path), Options())
        except FileError as error:
            return str(error)
        return [(name, values.tolist()) for name, values in found.columns], found.notes

    path, differing = tmp_path / "data", []
    for cell, column in itertools.product(ODD_CELLS, range(3)):
        rows = [["run", row[0], "ok"] for row in ROWS]
        rows[40][column] = cell
        path.write_bytes(table(separator, header=("label", "wait", "note"), rows=rows).encode())
        quick = read()
        with monkeypatch.context() as careful:
            careful.setattr(fast, "parse", lambda *_: None)
            differing += [(cell, column)] * (read() != quick)
    assert not differing


def test_names_stay_text_and_json_stays_valid(ci):
    content = "=cmd(),\x1b[2Jx\n" + "1,2.5\n1,3\n1,7\n"
    assert ci(content, form="csv").splitlines()[1].startswith("'=cmd(),3,1.0,0.0,")
    assert "\x1b" not in ci(content, form="table") + ci.said
    assert ci(content)[0]["ess"] is None and "(=cmd()) are too short" in ci.said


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
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_unreadable_files(ci, content, words):
    assert ci(content) is None and "data0" in ci.said and words in ci.said


def test_a_missing_extra_is_named(ci, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert ci(SAME["xlsx"]) is None and 'pip install ".[files]"' in ci.said


@pytest.mark.parametrize("form", ["gzip", "npz"])
def test_standard_input(form):
    done = subprocess.run(
        command("ci", "-", "--format", "json"), input=SAME[form], capture_output=True
    )
    assert_results(json.loads(done.stdout), DATA)
