"""The fast readers and streaming give what the careful reader does."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_files import (
    DATA,
    PARSERS,
    ROWS,
    assert_matches_estimate,
    assert_results,
    comma,
    csv,
    table,
    use_small_blocks,
)
from support import assert_close

import gpuvar as gv
from gpuvar import _files
from gpuvar._files import collector, fast
from gpuvar._files.table import FileError, Options
from gpuvar._stream import estimator


@pytest.mark.parametrize("parser", PARSERS)
@pytest.mark.parametrize(("separator", "cell"), [(",", str), (";", comma), ("  ", str)])
def test_long_files_take_the_fast_reader_and_the_same_checks(
    ci, monkeypatch, parser, separator, cell
):
    use_small_blocks(monkeypatch, parser, 7000)
    parse, parsed = fast.Parser.parse, []
    monkeypatch.setattr(fast.Parser, "parse", lambda *a: parsed.append(p := parse(*a)) or p)
    rows = [[*row] for row in ROWS * 50]
    assert_results(ci(table(separator, cell, rows=rows)), np.tile(DATA, 50))
    assert sum(columns is not None for columns in parsed) >= 4
    for damaged in (["1", "x"], ["1", "2", "3"], ["1", ""], ["1", "2x"]):
        if damaged[1] == "" and separator.isspace():
            continue
        rows[1500] = damaged
        assert ci(table(separator, cell, rows=rows)) is None and "line 1502, column" in ci.said


ODD_CELLS = [
    *("Subtotal", " MEAN: ", '"total"', "summer", "# note", "\u00a0# note", '5"', '"a"b', '"a,b"'),
    *("", " ", "1 ", " 1", "+1", "1.", ".5", "1e", "1e+", "1d2", "1.0+100", "1_0", "0x10", "1f"),
    *("1e400", "nan", "-", "١", "1 000", "1,5", '"1"', '"1" ', ' "1"', '"1"2', "a\x0cb", "1\x0c"),
    *("inf", "-Infinity", "NA", '""', "+nan"),
]


def reading(path, options):
    try:
        result = _files.read(str(path), options)
    except FileError as error:
        return str(error)
    columns = [(c.name, repr(c.values.tolist()), c.is_measure, c.warning) for c in result.columns]
    groups = [[key.label(v) for v in key.values if v == v] for key in result.groups]
    return columns, groups, result.notes, result.warnings


def both_readings(path, options):
    quick = reading(path, options)
    with pytest.MonkeyPatch.context() as careful:
        careful.setattr(fast.Parser, "parse", lambda *_: None)
        return quick, reading(path, options)


@pytest.mark.parametrize("parser", PARSERS)
@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_the_readers_agree_on_each_odd_cell(tmp_path, monkeypatch, parser, separator):
    use_small_blocks(monkeypatch, parser)
    path, differing = tmp_path / "data", []
    for cell, column in itertools.product(ODD_CELLS, range(3)):
        rows = [["run", row[0], "ok"] for row in ROWS[:40]]
        rows[25][column] = cell
        path.write_bytes(table(separator, header=("label", "wait", "note"), rows=rows).encode())
        quick, careful = both_readings(path, Options())
        if quick != careful:
            differing.append((cell, column))
    assert not differing


NUMBERS = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False).map(repr),
    st.integers(-(10**20), 10**20).map(str),
    st.from_regex(r"[-+]?[0-9]{1,25}\.[0-9]{0,25}([eEdD][-+]?[0-9]{1,3})?", fullmatch=True),
)
CELLS = st.one_of(NUMBERS, st.sampled_from(ODD_CELLS), st.text('01.,e-+ \t"#;n', max_size=4))
OPTIONS = [Options(), Options(drop_missing=True), Options(["x"]), Options(groups=["label"])]


@settings(max_examples=200)
@given(
    st.sampled_from(PARSERS),
    st.sampled_from([",", ";", "\t", " ", ", "]),
    st.sampled_from(OPTIONS),
    st.booleans(),
    st.lists(st.tuples(st.integers(15, 39), st.integers(0, 2), CELLS), max_size=4),
)
def test_the_readers_agree(tmp_path_factory, parser, separator, options, has_text, changes):
    rows = [[*row, f"{'r' if has_text else ''}{i % 3}"] for i, row in enumerate(ROWS[:40])]
    for row, column, cell in changes:
        rows[row][column] = cell
    path = tmp_path_factory.getbasetemp() / "changed"
    path.write_bytes(table(separator, header=("x", "y", "label"), rows=rows).encode())
    with pytest.MonkeyPatch.context() as patch:
        use_small_blocks(patch, parser)
        quick, careful = both_readings(path, options)
    assert quick == careful


def test_a_wide_file(ci):
    draws = np.round(np.random.default_rng(1).normal(size=(1500, 120)), 5)
    records = ci(csv(**{f"theta.{i}": row for i, row in enumerate(draws)}))
    errors = [record["std_error"] for record in records]
    assert errors == pytest.approx(gv.estimate(draws).std_error, rel=1e-12)


@pytest.mark.parametrize("method", ["Auto()", "Spectral(bandwidth=30)"])
def test_a_streamed_file_gives_the_same_results(ci, monkeypatch, method):
    x = np.round(gv.simulate(gv.AR(0.5), replications=4, n=6000, seed=1), 5)
    cells = x.astype(object)
    cells[1, 4321:], cells[2, 5000] = "", "nan"
    content = csv(full=cells[0], short=cells[1], with_nan=cells[2], other=cells[3])
    in_memory = ci(content, "--warmup", 700, "--method", method)
    use_small_blocks(monkeypatch, "polars", 7000)
    monkeypatch.setattr(collector, "_MAX_VALUES_IN_MEMORY", 2000)
    monkeypatch.setattr(
        collector._InMemory, "column", None
    )  # so that nothing can have been held in memory
    streamed = ci(content, "--warmup", 700, "--method", method)
    assert [record["n"] for record in streamed] == [5300, 3621, 5300, 5300]
    for record, expected in zip(streamed, in_memory, strict=True):
        assert_close(record, expected)


def test_memory_does_not_grow_with_a_long_file(ci, monkeypatch, tmp_path):
    x, path = np.round(np.random.default_rng(1).normal(size=20_000), 2), tmp_path / "long.csv"
    path.write_text("x\n" + "".join(f"{value}\n" for value in x) * 300)
    use_small_blocks(monkeypatch, "polars", 2**17)
    monkeypatch.setattr(collector, "_MAX_VALUES_IN_MEMORY", 2**16)
    monkeypatch.setattr(estimator, "_BUFFERED_VALUES", 2**16)
    ci(csv(x=x))  # its imports are not to be counted
    tracemalloc.start()
    (record,) = ci(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_matches_estimate(record, gv.estimate(np.tile(x, 300)), rel=1e-9)
    assert peak < 300 * x.nbytes / 2
