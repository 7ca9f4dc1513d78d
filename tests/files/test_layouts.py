"""Row names, line ends, sheets and arrays in `gpuvar ci`, and the positions in its messages."""

import io
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from saved_files import (
    CLEAN,
    DATA,
    FRAME,
    PARSERS,
    assert_results,
    csv,
    means,
    saved,
    use_small_blocks,
)

from gpuvar._cli import main

X = DATA[0, :12]


def under_two_names(firsts):
    return "x y\n" + "".join(f"{first} {x} {-x}\n" for first, x in zip(firsts, X, strict=False))


@pytest.mark.parametrize(
    ("firsts", "are_names"),
    [
        ([7, 3, 9, 20, 5, 12], True),
        ([1, 2, 3, 1, 2, 3], True),
        ([1, 2, 3, 1, 2, 9], False),
        ([1, 3, 5, 1, 3, 5], False),
        ([3, 2, 1, 3, 2, 1], False),
        (["a", 2, 3, 4, 5, 6], True),
        ([1.5, 2.5, 3.5, 4.5, 5.5, 6.5], False),
        ([10**17 + i for i in range(6)], True),
        ([10**18 + i for i in range(6)], False),
    ],
)
def test_a_column_with_no_heading_must_look_like_row_names(ci, firsts, are_names):
    records = ci(under_two_names(firsts))
    if are_names:
        assert means(records)["x"] == pytest.approx(X[:6].mean())
    else:
        assert records is None and "line 1 has 2 names, but line 2 has 3 cells" in ci.said


def test_a_delimiter_at_the_end_of_each_row_is_not_a_column(ci):
    header, *rows = CLEAN.splitlines()
    assert_results(ci("\n".join([header, *(f"{row}," for row in rows), ""])), DATA, FRAME)


@pytest.mark.parametrize("end", ["\r", "\r\n", "\r\r\n"])
@pytest.mark.parametrize("size", range(40, 46))
def test_a_line_end_at_the_edge_of_a_block(ci, monkeypatch, end, size):
    use_small_blocks(monkeypatch, "numpy", size)
    text = csv(x=DATA[0])
    assert_results(ci(text.replace("\n", end)), DATA[:1])
    assert ci((text + "1.5\noops\n2.5\n3.5\n").replace("\n", end)) is None
    assert "line 63" in ci.said


@pytest.mark.parametrize("parser", PARSERS)
@pytest.mark.parametrize("size", [40, 100])
def test_blocks_of_one_column_or_of_one_line(ci, monkeypatch, parser, size):
    use_small_blocks(monkeypatch, parser, size)
    assert_results(ci(csv(x=DATA[0])), DATA[:1])
    wide = np.tile(DATA, (4, 1))
    assert_results(ci(csv(**dict(zip("abcdefgh", wide, strict=True)))), wide)


@pytest.mark.parametrize("parser", PARSERS)
def test_labels_that_look_like_fortran_numbers_stay_apart(ci, monkeypatch, parser):
    use_small_blocks(monkeypatch, parser)
    records = ci(csv(k=["a1d2", "a1e2"] * 30, x=DATA[0]), "--group", "k")
    assert_results(records, [DATA[0, ::2], DATA[0, 1::2]])


@pytest.mark.parametrize("parser", PARSERS)
def test_quoted_line_ends_across_blocks(ci, monkeypatch, parser):
    use_small_blocks(monkeypatch, parser)
    assert_results(ci(csv(note=["one\ntwo\nthree"] * 60, x=DATA[0])), DATA[:1])


def test_an_ended_column_of_aligned_text_is_known_by_its_position(ci):
    lines = ["   a     b     c", *(f"{i}.25  {i}.50  {i}.75" for i in (1, 5, 2, 7))]
    for last, name in (("      3.50  3.75", "a"), ("3.25        3.75", "b"), ("3.25  3.50", "c")):
        sizes = {r["name"]: r["n"] for r in ci("\n".join([*lines, last, ""]))}
        assert sizes == dict.fromkeys("abc", 5) | {name: 4}
    # The second value touches the column after it, and then reaches into it.
    assert means(ci("\n".join([*lines, "3.25  3.5000", ""])))["b"] == pytest.approx(4.1)
    assert ci("\n".join([*lines, "3.25  3.50000", ""])) is None
    assert "line 6, column 2: it has 2 of 3 cells" in ci.said and "--last-line 5" in ci.said


def test_an_ended_column_among_single_spaces_is_known_by_their_count(ci):
    lines = ["a b c", "1.25 1.5 10.75", "50.25 5.5 5.75", "2.25 2.5 2.75", "700.25 7.5 7.75"]
    for last, name in ((" 3.5 3.75", "a"), ("3.25  3.75", "b"), ("3.25 3.5 ", "c")):
        sizes = {r["name"]: r["n"] for r in ci("\n".join([*lines, last, ""]))}
        assert sizes == dict.fromkeys("abc", 5) | {name: 4}


@pytest.mark.parametrize(("good", "is_advised"), [(1, False), (2, True)])
def test_stopping_before_a_bad_cell_is_advised_if_it_leaves_two_rows(ci, good, is_advised):
    cells = [*X[:good], "oops", *X[good:]]
    assert ci(csv(x=cells, y=[*X, 1.5]), "--header", 1, "--column", "x") is None
    assert (f"--last-line {good + 1}" in ci.said) == is_advised


def test_the_first_clock_that_goes_back_is_named(ci):
    steps = np.r_[0:40, 30:50]
    ci(csv(step=steps, time=steps * 0.5, x=DATA[0]))
    assert "column step goes back from 39 to 30 at line 42" in ci.said


@pytest.mark.parametrize(("name", "spelled"), [("run id", "'run id'"), ("-run", "2")])
def test_advice_spells_a_column_as_a_shell_needs_it(ci, name, spelled):
    ci(csv(x=DATA[0], **{name: np.repeat([0, 1, 2], 20)}, step=np.tile(np.arange(20), 3)))
    assert f"add --group {spelled}," in ci.said


@pytest.mark.parametrize(("count", "ending"), [(50, "t48, t49"), (51, "t48, t49 and 1 more")])
def test_a_note_lists_fifty_names(ci, count, ending):
    ci(csv(x=X, **{f"t{i}": ["a"] * len(X) for i in range(count)}))
    assert any(line.endswith(ending) for line in ci.said.splitlines())


class Planted:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return type(self.path).touch, (self.path,)


@pytest.mark.parametrize("save", [np.save, np.savez])
@pytest.mark.parametrize("is_piped", [False, True])
def test_pickled_objects_are_never_loaded(ci, monkeypatch, capsys, save, is_piped):
    mark = ci.folder / "loaded"
    data = saved(lambda file: save(file, np.array([Planted(mark)], object)))
    if is_piped:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data))))
        assert main(["ci", "-"]) == 2
        said = capsys.readouterr().err
    else:
        assert ci(data) is None
        said = ci.said
    assert "pickled Python objects" in said and not mark.exists()


def test_a_matrix_says_which_way_it_was_read(ci):
    assert_results(ci(saved(lambda file: np.save(file, DATA.T))), DATA)
    assert "for rows, use --rows" in ci.said
    assert_results(ci(saved(lambda file: np.save(file, DATA)), "--rows"), DATA)
    assert "--rows" not in ci.said
    assert_results(ci(saved(lambda file: np.save(file, DATA[0]))), DATA[:1])
    assert "--rows" not in ci.said


def test_the_fields_of_a_structured_array(ci):
    records = FRAME.set_axis(["a", "b"], axis=1).to_records(index=False)
    assert_results(ci(saved(lambda file: np.save(file, records))), DATA, "ab")
    assert_results(ci(saved(lambda file: np.savez(file, r=records))), DATA, ["r.a", "r.b"])


def test_parquet_by_rows_and_with_labels(ci):
    assert_results(ci(saved(pd.DataFrame(DATA).rename(columns=str).to_parquet), "--rows"), DATA)
    labelled = saved(pd.DataFrame({"k": ["a", "b"] * 30, "x": DATA[0]}).to_parquet)
    assert_results(ci(labelled, "--group", "k"), [DATA[0, ::2], DATA[0, 1::2]])


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def test_a_workbook_gives_the_lines_and_the_sheet_asked_for(ci):
    book = workbook(about=[["words"]], one=[[x] for x in DATA[0]], two=[[x] for x in DATA[1]])
    assert_results(ci(book), DATA[:1])
    assert "read sheet one; --sheet chooses among about, one, two" in ci.said
    assert_results(ci(book, "--sheet", "two", "--first-line", 3, "--last-line", 40), DATA[1:, 2:40])
    assert "read sheet" not in ci.said
    assert ci(book, "--sheet", "three") is None and "only about, one, two" in ci.said
    assert ci(workbook(about=[["words"]], empty=[])) is None and "no numbers found" in ci.said


def test_an_xvg_with_errors_names_only_its_first_set(ci):
    head = '@ xaxis label "Time (ps)"\n@TYPE xydy\n@ s0 legend "first"\n@ s1 legend "second"\n'
    body = "".join(f"{t} {x} {y}\n" for t, (x, y) in enumerate(DATA.T))
    by_name = means(ci(head + body))
    assert by_name["first"] == pytest.approx(DATA[0].mean()) and "second" not in by_name


def thermo(values, between=lambda step: ""):
    rows = "".join(f"{between(10 * i)}{10 * i} {x} {x} {x}\n" for i, x in enumerate(values))
    return f"Step Temp Press Volume\n{rows}Loop time of 1\n"


def test_lammps_offers_its_earlier_tables_latest_first(ci):
    log = "LAMMPS (2 Aug 2023)\n" + thermo(X[:5]) + thermo(X[:7]) + thermo(X)
    ci(log)
    assert (
        "its 3 thermo tables; for an earlier one, add --last-line 16 (7 observations), " in ci.said
    )
    assert ", --last-line 7 (5 observations)" in ci.said
    assert means(ci(log, "--last-line", 16))["Temp"] == pytest.approx(X[:7].mean())


def test_lammps_shake_statistics_are_not_rows(ci):
    def shake(step):
        return f"SHAKE stats (type/ave/delta/count) on step {step}\n  4 1.11 7.8e-07 9\n"

    by_name = means(ci("LAMMPS (2 Aug 2023)\n" + thermo(X, shake)))
    assert by_name["Temp"] == pytest.approx(X.mean())


def test_a_value_at_the_left_edge_is_of_the_first_column(ci):
    lines = ["a    b    c", *(f"{i}.5  {i}.2  {i}.7" for i in (1, 5, 2, 7)), "3.50000   3.7", ""]
    assert means(ci("\n".join(lines))) == pytest.approx({"a": 4.1, "b": 3.95, "c": 4.3})


def test_with_rows_a_bad_cell_is_located_by_its_line_and_column(ci):
    lines = [",".join(map(str, cells)) for cells in (X, [*X[:6], "oops", *X[7:]], X)]
    assert ci("\n".join([*lines, ""]), "--rows") is None and "line 2, column 7" in ci.said


def test_ten_rows_are_enough_to_find_a_warmup(ci):
    values = [5.1, 4.9, 5.2, 4.8, 5.0, 5.1, 4.9, 5.2, 4.8, 5.0]
    (record,) = ci(csv(x=values), "--warmup", "auto")
    assert record["n"] == 10
