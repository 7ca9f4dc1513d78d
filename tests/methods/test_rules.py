"""Parameters that are rules in n."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import delays, everything

import gpuvar as gv
from gpuvar._cli import main
from gpuvar._methods.rules import evaluate_rule
from gpuvar._parse import parse_method

ROOT = "n**(1/3)"
FACTORIES = [
    lambda k: gv.BatchMeans(k),
    lambda k: gv.BatchMeans(batch_size=k),
    lambda k: gv.OverlappingBatchMeans(k),
    lambda k: gv.OverlappingBatchMeans(30, step=k),
    lambda k: gv.WeightedBatchMeans(k, phi=0.5),
    lambda k: gv.Area(weight="cosine", terms=k),
    lambda k: gv.OverlappingArea(k),
    lambda k: gv.Maximum(k),
    lambda k: gv.CramerVonMises(batch_size=k),
    lambda k: gv.Spectral(k),
    lambda k: gv.Cosine(k),
    lambda k: gv.HeidelbergerWelch(k),
    lambda k: gv.Pooled(gv.Area(k)),
    lambda k: gv.Lugsail(gv.Spectral(k)),
    lambda k: gv.Combination([gv.Lugsail(gv.BatchMeans(k)), gv.Area(2)], [0.5, 0.5]),
]


@pytest.mark.parametrize("make", FACTORIES, ids=lambda make: repr(make(ROOT)))
def test_a_rule_is_its_number_at_each_length(make):
    for n, value in ((1000, 10), (999, 9)):
        ruled, fixed = everything(delays(2, n), [make(ROOT), make(value)])
        np.testing.assert_array_equal(ruled, fixed)
    assert ROOT in repr(make(ROOT)) and parse_method(repr(make(ROOT))) == make(ROOT)
    with pytest.raises(ValueError, match="a Stream cannot take"):
        gv.Stream(make(ROOT))


@given(st.integers(2, 10**6), st.sampled_from([-1, 0, 1]))
def test_rounding_is_exact_beside_integers(k, off):
    below = off < 0
    for rule in ("n**(1/3)", "cbrt(n)", f"n**{1 / 3}"):
        assert evaluate_rule(rule, k**3 + off) == k - below
    assert evaluate_rule("n**(2/3)", k**3 + off) == k * k - below
    assert evaluate_rule("sqrt(n)", k * k + off) == math.isqrt(k * k + off)
    assert evaluate_rule("0.29 * n", 100 * k + off) == 29 * k - below
    assert evaluate_rule("ceil(n / 3) + n // 7", 21 * k + off) == 10 * k + off
    assert evaluate_rule("log2(n)", 2 ** (k % 60 + 2) + off) == k % 60 + 2 - below


@pytest.mark.parametrize(
    "rule",
    [
        "",
        "8",
        "m",
        "n ^ 2",
        "n.real",
        "n()",
        "sqrt(n, 2)",
        "min(n)",
        "n if n else 1",
        "'n'",
        "n + 1j",
        "__import__('os').getcwd() or n",
        "-" * 150 + "n",
        "n" + "+1" * 500,
        "n\0",
    ],
)
def test_anything_else_is_refused_at_once(rule):
    with pytest.raises(ValueError, match="a rule in n such as"):
        gv.BatchMeans(rule)


@pytest.mark.parametrize(
    "rule", ["n / 100", "-n", "n**n**n**n", "1 / (n - 50)", "log(n - 50)", "2**n**2"]
)
def test_a_rule_that_gives_nothing_usable_is_named(rule):
    with pytest.raises(ValueError, match=r"Spectral\(bandwidth=.* cannot take n=50"):
        gv.estimate(np.arange(50.0), gv.Spectral(rule))


def test_theory_and_studies():
    process, ruled = gv.AR(0.5), gv.BatchMeans(batch_size="n**(1/2)")
    result = gv.study(process, ruled, n=[100, 400], replications=50, seed=1)
    for record, size in zip(result.to_records(), (10, 20), strict=True):
        fixed, n = gv.BatchMeans(batch_size=size), size * size
        (expected,) = gv.study(process, fixed, n=n, replications=50, seed=1).to_records()
        assert record["mean_estimate"] == pytest.approx(expected["mean_estimate"], 1e-12)
        assert gv.theory.relative_bias(process, ruled, n) == gv.theory.relative_bias(
            process, fixed, n
        )
    assert gv.theory.limiting_half_length(process, ruled) == pytest.approx((2 * 1.959964, 0))
    for rule, same in (
        ("n / 8", gv.BatchMeans(8)),
        ("min(cbrt(n), 2000)", gv.BatchMeans(batch_size=2000)),
    ):
        for limit in (gv.theory.limiting_half_length, gv.theory.limiting_coverage):
            assert limit(process, gv.BatchMeans(batch_size=rule)) == limit(process, same)
    with pytest.raises(ValueError, match="no limit is known"):
        gv.theory.limiting_coverage(process, gv.Spectral("n / 4"))


def test_the_command_takes_a_rule_with_or_without_its_quotes(capsys):
    for spelling in ("Spectral('2 * n**(1/3)')", "Spectral(bandwidth=2*n**(1/3))"):
        assert main(["study", "--replications", "9", "--method", spelling]) == 0
        assert "Spectral(bandwidth='2 * n**(1/3)')" in capsys.readouterr().out


def test_run_until_holds_the_run_for_a_rule():
    x = delays(1, 50_000)[0]
    used = 0

    def source(count):
        nonlocal used
        used += count
        return x[used - count : used]

    e = gv.run_until(source, relative=0.2, method=gv.BatchMeans("sqrt(n)"))
    assert e.dof == math.isqrt(e.n) - 1
