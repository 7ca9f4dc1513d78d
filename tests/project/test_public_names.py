"""The promise to users: what is listed in fixtures/public.txt keeps working.

A line there may gain optional arguments, and the file may gain lines. Nothing may go.
Run this file as a script, with PYTHONPATH=tests, to print today's list.
"""

import inspect
import typing

from support import ROOT, public_objects, run_python

import gpuvar as gv
from gpuvar._cli import _parser


def signature(value):
    made_by_us = value in (
        gv.Estimate,
        gv.StudyResult,
        gv.Covariance,
        gv.Summary,
        gv.ConfidenceInterval,
        gv.Flag,
    )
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
    lines += [f"gpuvar.Flag.{flag.name} = {flag.value}" for flag in gv.Flag]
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


if __name__ == "__main__":
    print("\n".join(listing()))


def test_the_type_hints_of_public_classes_can_be_resolved():
    """A class looks its annotations up in its module, which for these is the public one."""
    assert typing.get_type_hints(gv.Lugsail)["method"] is gv.Method
    for _, value in public_objects():
        if isinstance(value, type):
            typing.get_type_hints(value)


def test_importing_loads_no_extra():
    loaded = set(run_python("import sys, gpuvar, gpuvar._cli; print(*sys.modules)").split())
    assert not loaded & {"cupy", "dask", "matplotlib", "pandas", "polars", "pyarrow", "xarray"}
