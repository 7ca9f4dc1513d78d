"""What a user's type checker knows of the results, and whether it is true."""

import importlib.util
import runpy
import shutil
import subprocess
import sys
import typing

from conftest import skip_or_fail
from matplotlib import pyplot
from support import ROOT

import gpuvar as gv

SCRIPT = ROOT / "tests" / "fixtures" / "typed_script.py"


def test_mypy_knows_the_types_of_results(tmp_path):
    if importlib.util.find_spec("mypy") is None:
        skip_or_fail("mypy is not installed: it is in the extra `lint`")
    # Away from the checkout, so that mypy reads the installed package and none of our settings.
    shutil.copy(SCRIPT, tmp_path)
    command = [sys.executable, "-m", "mypy", "--strict", "--config-file=", SCRIPT.name]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def is_of_type(value, claimed):
    kind, inner = typing.get_origin(claimed) or claimed, typing.get_args(claimed)
    if claimed is typing.Any or not isinstance(value, kind):
        return claimed is typing.Any
    if kind is tuple:
        return all(is_of_type(*pair) for pair in zip(value, inner, strict=True))
    if kind in (gv.Estimate, gv.Covariance):
        return is_of_type(value.mean, inner[0])
    items = value.values() if kind is dict else value if kind is list else ()
    return all(is_of_type(item, inner[-1]) for item in items)


def test_the_results_have_those_types(monkeypatch):
    def checked(value, claimed):
        assert is_of_type(value, claimed)
        return value

    monkeypatch.setattr(typing, "assert_type", checked)
    pyplot.switch_backend("agg")
    try:
        runpy.run_path(str(SCRIPT))
    finally:
        pyplot.close("all")
