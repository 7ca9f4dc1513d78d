"""The promise to users: what is listed in fixtures/public.txt keeps working.

A line there may gain optional arguments, and the file may gain lines. Nothing may go.
Run this file as a script, with PYTHONPATH=tests, to print today's list.
"""

import inspect
import re
from pathlib import Path

from support import ROOT, public_objects, run_python

import gpuvar as gv
from gpuvar._cli import _parser

PACKAGE = Path(gv.__file__).parent
# A module may import from its own layer, and from those before it.
LAYERS = [
    "_version _checks _spec _warnings _extras _threads _xp _tables _cache _tracing",
    "_statistics",
    "_methods _processes",
    "_backends _spelling",
    "_inputs _findings _doubts _chains _lazy _intervals _rhat",
    "_result _estimate _across _simulate _run_until _tracks _stream",
    "_quantile _derived _difference _covariance _chain_figures _summary",
    "_study theory _files",
    "diagnostics _reproduce",
    "plot _plots",
    "_cli __init__ __main__",
]


def signature(value):
    made_by_us = value in (gv.Estimate, gv.StudyResult, gv.Covariance, gv.Summary)
    if (
        not callable(value)
        or made_by_us
        or (isinstance(value, type) and issubclass(value, Exception))
    ):
        return ""
    parameters = inspect.signature(value).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def listing():
    lines = [name + signature(value) for name, value in public_objects()]
    for name, parser in _parser()[1].items():
        lines.append(f"gpuvar {name} {' '.join(parser._option_string_actions)}")
    return lines


def test_public_names_and_signatures_are_pinned():
    assert listing() == (ROOT / "tests" / "fixtures" / "public.txt").read_text().splitlines()


def test_every_public_name_has_a_docstring():
    for name, value in public_objects():
        if callable(value) or isinstance(value, property) or inspect.ismodule(value):
            # A dataclass with no docstring gets its signature for one.
            assert value.__doc__ and not value.__doc__.startswith(name.split(".")[-1] + "("), name


def test_imports_run_one_way():
    layer = {name: i for i, names in enumerate(LAYERS) for name in names.split()}
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        pattern = rf"from \.{{{len(parts)}}}(?:(\w+)[\w.]* import| import (\w+))"
        for imported in re.findall(pattern, path.read_text(encoding="utf-8")):
            assert layer["".join(imported)] <= layer[parts[0]], (path, imported)


if __name__ == "__main__":
    print("\n".join(listing()))


def test_importing_loads_no_extra():
    loaded = set(run_python("import sys, gpuvar, gpuvar._cli; print(*sys.modules)").split())
    assert not loaded & {"cupy", "dask", "matplotlib", "pandas", "polars", "pyarrow", "xarray"}
