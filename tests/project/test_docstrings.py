"""Each public docstring has its sections, names its parameters, and has examples that hold."""

import dataclasses
import doctest
import functools
import inspect
import math
import re

import pytest
from support import public_objects

import gpuvar as gv

_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_MADE_BY_US = (gv.Estimate, gv.StudyResult, gv.Covariance, gv.Summary, gv.Flag)

# By object, so that a method that many classes inherit is tried once.
CALLABLES = [
    pytest.param(value, id=name)
    for value, name in {v: name for name, v in public_objects() if callable(v)}.items()
]


def sections(value):
    # Not inspect.getdoc, which would fall back on a parent's.
    _, *parts = _SECTION.split(inspect.cleandoc(value.__doc__))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """The names that a section describes, each as often as it does."""
    heads = re.findall(r"^(\S.*)\n    \S", section, re.MULTILINE)
    assert len(heads) == len(re.findall(r"^\S", section, re.MULTILINE)), "an entry has no text"
    return sorted(name for head in heads for name in head.partition(" : ")[0].split(", "))


def is_result(value):
    return value in _MADE_BY_US or (isinstance(value, type) and issubclass(value, tuple))


def parameters(value):
    if is_result(value) or (isinstance(value, type) and issubclass(value, Exception)):
        return []
    every = inspect.signature(value).parameters.values()
    names = (f"*{p.name}" if p.kind is p.VAR_POSITIONAL else p.name for p in every)
    return sorted(name for name in names if name != "self")


def attributes(result):
    """Its fields or members; or its properties, if it has no others."""
    if result is gv.Flag:
        return sorted(result.__members__)
    if result is gv.ConfidenceInterval:
        return ["level"]
    if result is gv.Estimate:  # Its other properties are results, with pages of their own.
        return ["method", "n"]
    if dataclasses.is_dataclass(result):
        return sorted(field.name for field in dataclasses.fields(result) if field.name[0] != "_")
    properties = [name for name, member in vars(result).items() if isinstance(member, property)]
    return sorted(getattr(result, "_fields", properties))


@pytest.mark.parametrize("value", CALLABLES)
def test_the_sections_match_the_signature(value):
    found = sections(value)
    assert entries(found.get("Parameters", "")) == parameters(value)
    if is_result(value):
        assert entries(found["Attributes"]) == attributes(value)
    returns = inspect.isfunction(value) and value.__annotations__["return"] not in (None, "None")
    assert bool(entries(found.get("Returns", ""))) == returns
    order = ["Parameters", "Attributes", "Returns", "Raises", "Warns", "Notes", "Examples"]
    assert list(found) == [name for name in order if name in found or name == "Examples"]


@pytest.fixture
def no_windows():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("value", CALLABLES)
def test_the_examples_print_what_they_show(value, tmp_path, monkeypatch, no_windows):
    monkeypatch.chdir(tmp_path)
    text, report = inspect.cleandoc(value.__doc__), []
    test = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, "", None, 0)
    assert test.examples[0].source == "import gpuvar as gv\n"
    assert any(example.want for example in test.examples)
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not outcome.failed, "".join(report)
    assert not list(tmp_path.iterdir())


def test_each_property_has_one_line():
    for name, owner in public_objects():
        for member, inner in inspect.getmembers(owner) if isinstance(owner, type) else ():
            if member[0] != "_" and isinstance(inner, property | functools.cached_property):
                assert len(inner.__doc__.splitlines()) == 1, (name, member)


def test_a_study_takes_its_bias_from_autocovariances_and_not_from_a_long_run_variance():
    def bias(**known):
        model = gv.Model(lambda n, rng: rng.normal(size=n), mean=0, **known)
        result = gv.study(model, gv.Classical(), n=20, replications=50, seed=1)
        (record,) = result.to_records()
        return record["relative_bias"], record["mean_estimate"]

    assert math.isnan(bias(long_run_variance=1.0)[0])
    found, mean = bias(autocovariance=lambda lags: [2] + [0] * (lags - 1), long_run_variance=9.0)
    assert found == pytest.approx(mean / 2 - 1)
