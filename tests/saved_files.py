"""Small tables as people save them, and the results that `gpuvar ci` should find in them."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import quiet

import gpuvar as gv
from gpuvar._cli import main
from gpuvar._files import blocks, fast, text

SAMPLES = Path(__file__).parent / "fixtures" / "files"
DATA = np.round(np.random.default_rng(1).normal([[5], [1500]], [[1], [300]], (2, 60)), 4)
ROWS = [[f"{value:.4f}" for value in row] for row in DATA.T]
FRAME = pd.DataFrame({"wait": DATA[0], "coût": DATA[1]})


def table(separator=",", cell=str, header=("wait", "coût"), end="\n", rows=ROWS):
    lines = ([header] if header else []) + [[cell(value) for value in row] for row in rows]
    return "".join(separator.join(line) + end for line in lines)


CLEAN = table()


def comma(value):
    return value.replace(".", ",")


def with_cell(value, line=12):
    return CLEAN.replace(f",{ROWS[line - 2][1]}\n", f",{value}\n")


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def sample(name, **options):
    """Returns a sample file as pandas reads it."""
    return pd.read_csv(SAMPLES / name, comment="#", **options)


class Ci:
    """Runs the command on paths, or on contents. It returns None for a refusal."""

    def __init__(self, folder, capsys):
        self.folder, self._capsys, self.said = folder, capsys, ""

    def _path(self, number, content):
        if isinstance(content, Path):
            return str(content)
        path = self.folder / f"data{number}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    def __call__(self, contents, *options, form="json"):
        contents = contents if isinstance(contents, list) else [contents]
        paths = [self._path(i, content) for i, content in enumerate(contents)]
        status = main(["ci", *paths, "--format", form, *map(str, options)])
        out, self.said = self._capsys.readouterr()
        if status:
            assert not out and self.said.splitlines()[-1].startswith("gpuvar: error: ")
            return None
        return json.loads(out) if form == "json" else out


def means(records):
    return {record["name"]: record["mean"] for record in records}


def assert_matches_estimate(record, e, rel=1e-12):
    expected = [None if np.isnan(x) else x for x in (e.mean, e.std_error, *e.interval(), e.ess)]
    keys = "mean", "std_error", "low", "high", "ess"
    assert [record[key] for key in keys] == pytest.approx(expected, rel=rel, abs=0)


def assert_results(records, series, names=None):
    assert [record["n"] for record in records] == list(map(len, series))
    for record, values in zip(records, series, strict=True):
        with quiet():
            assert_matches_estimate(record, gv.estimate(np.asarray(values, float)))
    assert names is None or [record["name"] for record in records] == list(names)


PARSERS = ["numpy", "polars", "polars, as one column"]


def use_small_blocks(patch, parser, size=100):
    patch.setattr(blocks, "_FIRST_BLOCK_BYTES", size)
    patch.setattr(blocks, "_BLOCK_BYTES", size)
    patch.setattr(text, "_SAMPLE_LINES", 9)
    patch.setattr(fast, "FOOTER_BYTES", 30)
    if parser == "numpy":
        patch.setattr(fast.Parser, "_parse_with_polars", fast.Parser._parse_with_numpy)
    elif parser != "polars":
        patch.setattr(fast, "_MAX_POLARS_COLUMNS", 0)
