"""What each call and method accepts, on both sides of every limit."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import quiet

import gpuvar as gv

X = np.sin(np.arange(120.0) ** 2).reshape(3, 40)


def classical(x=X, **options):
    return gv.estimate(x, gv.Classical(), **options)


def paths(**changes):
    return gv.simulate(gv.Normal(), **{"replications": 1, "n": 2, "seed": 0} | changes)


def until(**changes):
    return gv.run_until(np.arange, **{"half_length": 1, "max_n": 5, "independent": True} | changes)


LIMITS = [
    ("axis", lambda v: classical(axis=v), [-2, 1], [-3, 2]),
    ("axis", lambda v: classical(pd.Series(X[0]), axis=v), [-1, 0], [-2, 1]),
    ("axis", lambda v: classical().combine(v), [-1, 0, "row"], [-2, 1, "chain"]),
    ("threads", lambda v: classical(threads=v), [1, 4096], [0, 4097]),
    ("level", lambda v: classical().interval(v), [0.001, 0.999], [0, 1, np.nan]),
    ("level", lambda v: gv.Interval(0, 1, level=v), [None, 0.5], [0, 1]),
    ("seed", lambda v: paths(seed=v), [0, 2**64 - 1], [-1, 2**64]),
    ("n", lambda v: paths(n=v), [0], [-1]),
    ("replications", lambda v: paths(replications=v), [0], [-1]),
    ("first", lambda v: paths(first=v), [0, 2**63 - 2], [-1, 2**63 - 1]),
    ("half_length", lambda v: until(half_length=v), [1e-9], [0, np.inf, 10**400]),
    ("relative", lambda v: until(relative=v), [1e-9], [0]),
    ("max_n", lambda v: until(max_n=v, method=gv.Classical()), [5], [1]),
    ("batches", gv.BatchMeans, [2], [1, 2**63]),
    ("batches", lambda v: gv.OverlappingBatchMeans(batches=v), [2], [1]),
    ("batches", gv.Area, [1], [0]),
    ("batch_size", lambda v: gv.BatchMeans(batch_size=v), [1], [0]),
    ("batch_size", gv.OverlappingBatchMeans, [1], [0]),
    ("batch_size", lambda v: gv.Maximum(batch_size=v), [2], [1]),
    ("step", lambda v: gv.OverlappingBatchMeans(4, step=v), [1], [0]),
    ("dof", lambda v: gv.OverlappingBatchMeans(4, dof=v), [0.5], [0]),
    ("dof", lambda v: gv.Spectral(4, dof=v), [0.5], [0]),
    ("dof", lambda v: gv.estimate(X, lambda x: (x.var(axis=1), v)), [0.5, np.inf], [0, -np.inf]),
    ("bandwidth", gv.Spectral, [1, "n".ljust(200), "+n"], [0, "n".ljust(201), "4", "n*True"]),
    ("bandwidth", gv.Spectral, ["min(n, 2)", "sqrt(n)"], ["min(n)", "sqrt(n, 2)"]),
    ("terms", gv.Cosine, [1], [0]),
    ("terms", lambda v: gv.Area(weight="cosine", terms=v), [1, 10_000], [0, 10_001]),
    ("terms", lambda v: gv.Area(weight=[np.sin, np.cos], terms=v), [1, 2], [0, 3]),
    ("degree", lambda v: gv.HeidelbergerWelch(degree=v), [0, 10], [-1, 11]),
    ("points", lambda v: gv.HeidelbergerWelch(v, degree=3), [4], [3]),
    ("order", gv.Autoregressive, [0, 1000], [-1, 1001]),
    ("revision", lambda v: gv.Auto(revision=v), [1, 2], [0, 3]),
    ("r", lambda v: gv.Lugsail(gv.BatchMeans(4), r=v), [1], [0]),
    ("c", lambda v: gv.Lugsail(gv.BatchMeans(4), c=v), [0, 0.99], [-0.01, 1]),
    ("weights", lambda v: gv.Combination([gv.Classical()] * 2, v), [[0, 1]], [[0, 0], [1], []]),
]


@pytest.mark.parametrize(("name", "call", "allowed", "refused"), LIMITS)
def test_the_limits_of_an_argument(name, call, allowed, refused):
    with quiet():
        for value in allowed:
            call(value)
    for value in refused:
        with pytest.raises(ValueError, match=f"^{name} must"):
            call(value)


MIN_LENGTHS = [
    (gv.Classical(), 2),
    (gv.Auto(), 2),
    (gv.InitialSequence(), 2),
    (gv.BatchMeans(batches=5), 5),
    (gv.BatchMeans(batch_size=5), 10),
    (gv.OverlappingBatchMeans(batch_size=5), 6),
    (gv.OverlappingBatchMeans(batches=5), 5),
    (gv.Area(), 2),
    (gv.Area(batch_size=5), 5),
    (gv.Maximum(batches=3), 6),
    (gv.Spectral(5), 6),
    (gv.Cosine(), 2),
    (gv.Cosine(5), 6),
    (gv.HeidelbergerWelch(points=5), 20),
    (gv.Autoregressive(), 2),
    (gv.Autoregressive(order=5), 7),
    (gv.Regenerative(), 3),
    (lambda x: x.var(axis=1), 2),
]


@pytest.mark.parametrize(("method", "min_n"), MIN_LENGTHS)
def test_a_methods_minimum_length(method, min_n):
    with quiet():
        assert gv.estimate(X[0, :min_n], method).n == min_n
    with pytest.raises(ValueError, match=f"at least {min_n} values .* n is {min_n - 1}$"):
        gv.estimate(X[0, : min_n - 1], method)


class Formless(gv.Method):
    pass


WRONG_TYPES = [
    (lambda: gv.BatchMeans(True), "an integer of at least 2, not True"),
    (lambda: gv.Autoregressive(2.0), "an integer from 0 to 1000, not 2.0"),
    (lambda: gv.Regenerative(state=True), "state must be a number"),
    (lambda: gv.Regenerative(state="0"), "state must be a number"),
    (lambda: gv.Spectral(4, corrected=1), "True or False, not 1"),
    (lambda: gv.Spectral(4, window=3), "window must be one of"),
    (lambda: gv.Area(weight=[np.sin, "cosine"]), "a name or functions"),
    (lambda: gv.Pooled(gv.BatchMeans(4)), "an Area or a Maximum"),
    (lambda: gv.Lugsail(gv.Cosine()), "a batch size or a bandwidth"),
    (lambda: gv.estimate(X, gv.Classical), r"an instance, such as Classical\("),
    (lambda: gv.estimate(X, Formless()), "needs a method compute"),
    (lambda: gv.estimate(X, 3), "must be a Method"),
    (lambda: gv.derived(np.exp), "at least one series"),
    (lambda: gv.run_until(X, half_length=1), "a function of a count"),
    (lambda: gv.across(X, by="run"), "a table with named columns"),
    (lambda: classical(weights=["a"] * 40), "weights cannot be read: must hold real numbers"),
]
INTERVAL = gv.Interval(0, 1)
WRONG_VALUES = [
    (lambda: gv.BatchMeans(2**63), f"from 2 to {2**63 - 1}, not"),
    (lambda: gv.Regenerative(np.nan), "a finite number, not nan"),
    (lambda: gv.Spectral(4, dof=-1), "a finite number above 0, not -1"),
    (lambda: classical().interval(90), r"not 90 \(for 90%, use 0.9\)$"),
    (lambda: classical().interval(1), "not 1$"),
    (lambda: classical().interval(100), "not 100$"),
    (lambda: gv.Spectral(4, "Bartlet"), r"did you mean 'bartlett'\?$"),
    (lambda: gv.Spectral(4, "box"), "not 'box'$"),
    (lambda: gv.Spectral(4, lambda u: 0 * u), "zero everywhere"),
    (lambda: gv.Spectral(4, lambda u: np.where(u < 0.5, 1, np.inf)), "is not at 0.5"),
    (lambda: gv.Area(weight=[np.sin, np.sin]), "linearly independent"),
    (lambda: gv.Area(weight="quadratic", terms=2), "terms=2 needs weight"),
    (lambda: gv.Area(batches=2, batch_size=2), "not both"),
    (gv.OverlappingArea, "needs batches or batch_size"),
    (lambda: gv.OverlappingBatchMeans(4, "welch", step=2), "needs scaling='unbiased'"),
    (lambda: gv.estimate(X, gv.Lugsail(gv.BatchMeans(20))), "it has 2, and dividing by r=3"),
    (lambda: gv.estimate(X, lambda x: (x[:, 0],)), "not a tuple of 1"),
    (lambda: gv.estimate(X, lambda x: (x[:, 0],) * 4), "not a tuple of 4"),
    (lambda: gv.estimate(X, lambda x: x[:, 0] > 0), "not bool"),
    (lambda: gv.estimate(X, lambda x: INTERVAL).combine(), "gives an Interval"),
    (lambda: gv.difference(classical(), gv.estimate(X, lambda x: INTERVAL)), "a standard error"),
    (lambda: gv.difference(classical(), classical(X[:2])), r"shape \(3,\), and second \(2,\)"),
    (lambda: classical(X[:0]).combine(), "needs chains"),
    (lambda: gv.summary(X[:0]), "at least one chain"),
    (lambda: gv.covariance(X[0]), r"for p variables, not \(40,\)"),
    (lambda: gv.covariance(X[:0]), r"for p variables, not \(0, 40\)"),
    (lambda: classical({}), "no variables"),
    (lambda: classical(xr.Dataset()), "no variables"),
    (lambda: classical({"a": X, "b": X[:, 1:]}, axis=1), "differ in length along axis 1"),
    (lambda: classical([{"a": 1}, {"b": 2}]), "the same fields"),
    (lambda: gv.across({"run": [1, 2]}, by="run"), "no column but 'run'"),
    (lambda: gv.across({"run": [1, 2], "y": [1, 2]}, by="run", axis=0), "leave out axis"),
    (lambda: gv.across({"run": [1, 1], "y": [1, 2]}, by="run"), "2 replications, not 1"),
    (lambda: gv.across({"run": [1, np.nan], "y": [1, 2]}, by="run"), "a label for every value"),
    (lambda: gv.across([[1.0, 2.0], []]), "at least 1 value, but run 1"),
    (lambda: gv.across([X, X[:2, 1:]]), r"shape \(3,\) and run 1 has \(2,\)"),
    (lambda: gv.across(X[:1]), r"shape \(1, 40\)"),
    (lambda: gv.across(X[:, :0]), r"shape \(3, 0\)"),
    (lambda: gv.run_until(lambda count: None, relative=1), "ran dry after 0 values: .* at least"),
]


@pytest.mark.parametrize(
    ("error", "call", "words"),
    [(TypeError, *case) for case in WRONG_TYPES] + [(ValueError, *case) for case in WRONG_VALUES],
)
def test_a_refusal_says_why(error, call, words):
    with pytest.raises(error, match=words):
        call()
