"""`gpuvar study`: its table, its help, its mistakes and its progress bar."""

import csv
import json
import os
import subprocess
import sys

import pytest
from support import METHODS, command

import gpuvar as gv
from gpuvar import _methods, _processes
from gpuvar._cli import main
from gpuvar._study import progress

TINY = ["study", "--n", "64", "--replications", "10", "--format", "json"]


def test_the_example_table(capsys):
    assert main(["study", "--replications", "2e3"]) == 0
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 100
    for words in ("MM1(0.8, 1.0)", *map(repr, _methods.core(1024)), "2,000 replications, seed"):
        assert words in out


def test_every_method_and_process_can_be_spelled(capsys):
    arguments = [f"--method={m!r}" for m in METHODS] + [
        f"--process={p!r}" for p in _processes.EXAMPLES
    ]
    arguments += ["--n", "128", "--replications", "20", "--seed", "1", "--format"]
    expected = gv.study(_processes.EXAMPLES, METHODS, n=128, replications=20, level=0.9, seed=1)
    for form, read in (("json", json.loads), ("csv", lambda out: csv.DictReader(out.splitlines()))):
        assert main(["study", *arguments, form]) == 0
        printed = [(r["method"], float(r["coverage"])) for r in read(capsys.readouterr().out)]
        assert printed == [(r["method"], r["coverage"]) for r in expected.to_records()]


def test_help_lists_every_method_and_process(capsys):
    with pytest.raises(SystemExit):
        main(["study", "--help"])
    out = capsys.readouterr().out
    assert all(f"  {name}(" in out for name in _methods.CLASSES | _processes.CLASSES)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--method", "BatchMean(batches=4)"], "did you mean 'BatchMeans'"),
        (["--method", "OBM(batch_size=4)"], "did you mean 'OverlappingBatchMeans'"),
        (["--method", "BatchMeans(batchs=4)"], "did you mean 'batches'"),
        (["--method", "Area(weight=cosin)"], "did you mean 'cosine'"),
        (["--method", "Spectral()"], "bandwidth"),
        (["--process", "mm1(0.8, 1)"], "did you mean 'MM1'"),
        (["--process", "AR(0.9"], "cannot read the process"),
        (["--process", "AR(__import__('os').getpid())"], "must begin with one of"),
        (["--process", "AR(9**9**9)"], "must be numbers"),
        (["--method", "Combination((Batc/hMB, Area(2)), (0.5, 0.5))"], "must be numbers"),
        (["--method", "Lugsail(" * 20 + "Area()" + ")" * 20], "at most 8 deep"),
        (["--method", "Area(" + " " * 3000 + ")"], "at most 2000 characters"),
        (["--level", "95"], "between 0 and 1"),
        (["--n", "1e13"], "GB of memory"),
        (["--n", "1.5"], "whole number"),
        (["--backend", "cude"], "did you mean 'cuda'"),
        (["--shard", "1/2", "--seed", "1"], "--checkpoint or --output"),
        (["--plot", "x.docx"], "--plot must end in"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_mistake_gets_one_line(capsys, arguments, words):
    assert main(["study", *arguments]) == 2
    out, said = capsys.readouterr()
    assert not out and said.count("\n") == 1 and words in said


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar():
    reader, terminal = os.openpty()
    arguments = command("study", "--replications", 9999)
    subprocess.run(arguments, stderr=terminal, stdout=subprocess.PIPE, check=True)
    assert b"100%" in os.read(reader, 10_000)
    os.close(reader), os.close(terminal)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["stduy"], "did you mean 'study'"),
        (["study", "--shard", "1of2"], "must be like 3/16"),
        (["study", "--output", "."], "must be a file in a folder that exists"),
        (["study", "--output", "no-such-folder/x"], "must be a file in a folder that exists"),
        (["reproduce", "--source", "nobody"], "no table matches"),
        (["reproduce", "--source", "kevork", "--table", "0"], "no table matches"),
        ([*TINY, "--method", "BatchMeans(batches=4, batches=8)"], "got batches twice"),
        ([*TINY, "--method", "Classical(batches=4)"], "it takes none"),
        ([*TINY, "--process", "AR(1/0)"], "must be numbers"),
        ([*TINY, "--process", "AR(-True)"], "must be numbers"),
        ([*TINY, "--process", "AR(~1)"], "must be numbers"),
        ([*TINY, "--process", "AR(0.5*1)"], "must be numbers"),
        ([*TINY, "--process", "AR(0.5)".ljust(2001)], "2000 characters, not 2001"),
        ([*TINY, "--process", "AR(" + "+" * 8 + "0.5)"], "at most 8 deep"),
    ],
    ids=lambda value: str(value)[-40:],
)
def test_a_mistaken_command_is_refused(capsys, arguments, words):
    assert main(arguments) == 2
    out, said = capsys.readouterr()
    assert not out and words in said


def test_a_drawn_seed_is_told_and_repeats_the_study(capsys):
    assert main(TINY) == 0
    out, said = capsys.readouterr()
    assert main([*TINY, "--seed", said.split("gpuvar: seed ")[1].strip()]) == 0
    again, said = capsys.readouterr()
    assert again == out and "gpuvar: seed" not in said


def test_no_command_prints_the_help(capsys):
    assert main([]) == 0 and "usage: gpuvar" in capsys.readouterr().out


@pytest.fixture
def bar(monkeypatch, capsys):
    """Calls a bar that began with 1,000 done at some time, and returns what it drew."""
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setattr(progress.time, "monotonic", lambda: 50.0)

    def at(seconds, done):
        monkeypatch.setattr(progress.time, "monotonic", lambda: 50.0 + seconds)
        at.bar(done, 4000)
        return capsys.readouterr().err

    at.bar = progress.ProgressBar(1000)
    return at


def test_the_bar_gives_the_time_left_at_its_own_pace(bar, capsys):
    assert bar(0, 1000) == f"\r[{'#' * 6}{' ' * 18}]  25%  1,000 of 4,000 replications"
    second = bar(30, 2000)
    assert second == f"\r[{'#' * 12}{' ' * 12}]  50%  2,000 of 4,000 replications, 60 s left"
    assert bar(30.05, 3000) == ""
    last = bar(30.06, 4000)
    assert last == f"\r[{'#' * 24}] 100%  4,000 of 4,000 replications, 0 s left "
    bar.bar.clear()
    assert capsys.readouterr().err == "\r" + " " * len(last.strip()) + "\r"
    bar.bar.clear()
    assert capsys.readouterr().err == ""


def test_the_bar_never_wraps(bar, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    assert len(bar(1, 2000).lstrip("\r")) == 29
