"""Printed tables: alignment, folding and digits."""

import pytest
from saved_files import CLEAN, DATA, csv

from gpuvar._utils import formatting


def test_wide_and_combining_characters_keep_a_table_aligned(ci, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    names = ["abcdef", "待ち時", "cafe\u0301s!"]  # each fills six cells of a terminal
    lines = ci(csv(**dict.fromkeys(names, DATA[0])), form="table").splitlines()[1:4]
    assert len({line.removeprefix(name) for name, line in zip(names, lines, strict=True)}) == 1


def test_a_table_is_folded_only_if_it_does_not_fit(ci, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    unfolded = ci(CLEAN, form="table")
    width = len(unfolded.splitlines()[0])
    monkeypatch.setenv("COLUMNS", str(width))
    assert ci(CLEAN, form="table") == unfolded
    for narrow in (width - 1, 30, 20):
        monkeypatch.setenv("COLUMNS", str(narrow))
        folded = ci(CLEAN, form="table")
        assert max(map(len, folded.splitlines()[:-1])) <= narrow
        assert set(folded.split()) == set(unfolded.split())


@pytest.mark.parametrize("width", range(10, 40))
def test_a_folded_table_fits_every_width(monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    header, rows = ["name", "alpha", "beta", "gamma"], [["a label", 1.25, 22.5, 333.125]] * 2
    text = formatting.text_table(header, rows)
    assert max(map(len, text.splitlines())) <= width
    assert all(text.count(cell) == 2 for cell in ("1.25", "22.5", "333.125"))
    assert ("\n\n" in text) == (width < len("  alpha  beta    gamma"))


def test_a_mean_has_six_digits_or_those_that_its_error_needs(ci):
    def printed_mean(values):
        return ci(csv(x=values), form="table").splitlines()[1].split()[2]

    assert printed_mean(DATA[0]) == f"{DATA[0].mean():.6g}"
    assert float(printed_mean(DATA[0] + 1e9)) == pytest.approx(DATA[0].mean() + 1e9, abs=0.01)
