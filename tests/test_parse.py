"""Methods, processes and rules that are written as text."""

import json

import pytest

import gpuvar as gv
from gpuvar._cli import main
from gpuvar._parse import parse_method

TINY = ["study", "--n", "64", "--replications", "10", "--format", "json"]


@pytest.mark.parametrize(
    ("text", "coefficient"),
    [
        (" AR(-1/4)", -0.25),
        ("AR(" + "+" * 7 + "0.5)", 0.5),
        ("AR(0.5)".ljust(2000), 0.5),
    ],
    ids=["a fraction", "deepest", "longest"],
)
def test_text_means_what_it_does_in_python(capsys, text, coefficient):
    assert main([*TINY, "--process", text, "--method", "Classical"]) == 0
    (record,) = json.loads(capsys.readouterr().out)
    assert (record["process"], record["method"]) == (repr(gv.AR(coefficient)), "Classical()")


def test_a_rule_may_be_nested_twenty_deep():
    gv.BatchMeans("n" + "+1" * 19)
    with pytest.raises(ValueError, match="rule"):
        gv.BatchMeans("n" + "+1" * 20)


@pytest.mark.parametrize("form", ["Lugsail({})", "Lugsail(method={})", "({},)", "-({})"])
def test_every_kind_of_nesting_is_limited(form):
    text = "1"
    for _ in range(40):
        text = form.format(text)
    with pytest.raises(ValueError, match="nested at most"):
        parse_method(f"BatchMeans({text})")
