"""Several runs of one system: every form of them gives the result of the plain array."""

import itertools
import warnings

import arviz as az
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import signal, stats
from support import on_host

import gpuvar as gv
from gpuvar.diagnostics import rhat

BM = gv.BatchMeans(batches=10)
RNG = np.random.default_rng(1)
X = RNG.normal(5, 1, (4, 2, 200))  # (chain, variable, draw)
W = RNG.uniform(0.5, 1.5, (4, 200))
T = W.cumsum(axis=1)
LENGTHS = 200, 150, 150, 120
UNEQUAL = [run[:, :n] for run, n in zip(X, LENGTHS, strict=True)]
ARRAY = xr.DataArray(X, {"chain": range(4), "draw": range(200)}, ("chain", "k", "draw"))
DATASET = xr.Dataset({"a": ARRAY[:, 0], "b": ARRAY[:, 1]})
TABLE = DATASET.to_dataframe().reset_index()
SHUFFLED = TABLE.sample(frac=1, random_state=1)


def frames(runs):
    return [pd.DataFrame({"a": a, "b": b}) for a, b in runs]


def long_form(runs):
    return pd.concat(frames(runs), keys=range(len(runs)), names=["chain", "draw"])


def posterior():
    return az.from_dict(posterior={"a": X[:, 0], "b": X[:, 1]})


def numbers(e):
    return np.ravel([on_host(e.value), on_host(e.std_error)])


def results(x, **layout):
    summary = gv.summary(x, BM, **layout)
    return [
        numbers(gv.estimate(x, BM, **layout)),
        numbers(gv.quantile(x, 0.5, BM, **layout)),
        numbers(gv.derived(np.log, x, method=BM, **layout)),
        on_host(gv.covariance(x, BM, **layout).long_run_covariance),
        [on_host(summary[column]) for column in ("mean", "std_error", "rhat")],
        on_host(rhat(x, **layout)),
    ]


def assert_same(actual, expected):
    for left, right in zip(actual, expected, strict=True):
        np.testing.assert_allclose(left, right, 1e-6)


@pytest.fixture(scope="module")
def plain():
    return results(X, chain_axis=0, axis=2)


@pytest.fixture(scope="module")
def unequal():
    return results(UNEQUAL, chain_axis=0, axis=-1)


BY_NAME = {"chain_axis": "chain"}
FIRST = {"chain_axis": 0}
LAST = {"chain_axis": 0, "axis": -1}
FORMS = {
    "negative axes": (lambda: X.transpose(2, 0, 1), {"chain_axis": -2, "axis": -3}),
    "Fortran": (lambda: np.asfortranarray(X), LAST),
    "masked": (lambda: np.ma.array(X, mask=False), LAST),
    "Dask": (lambda: da.from_array(X, (3, 1, 150)), LAST),
    "nested lists": (X.tolist, LAST),
    "list, axis of each": (lambda: [run.T for run in X], {"chain_axis": 0, "axis": 0}),
    "list, axis of all": (lambda: [run.T for run in X], {"chain_axis": 0, "axis": 1}),
    "DataArray": (lambda: ARRAY, BY_NAME),
    "chains last": (lambda: ARRAY.rename(draw="t").transpose("t", "k", "chain"), BY_NAME),
    "coordinate": (lambda: ARRAY.swap_dims(chain="seed"), BY_NAME),
    "Dataset": (lambda: DATASET.transpose("draw", "chain"), {"chain_axis": 1}),
    "walkers": (lambda: DATASET.rename(chain="walker"), {"chain_axis": "walker"}),
    "InferenceData": (posterior, BY_NAME),
    "extract": (lambda: az.extract(posterior()), BY_NAME),
    "shuffled extract": (lambda: az.extract(posterior(), num_samples=800, rng=1), BY_NAME),
    "stacked array": (lambda: ARRAY.stack(sample=("draw", "chain")), BY_NAME),
    "to_dataframe": (lambda: posterior().to_dataframe(), BY_NAME),
    "index": (DATASET.to_dataframe, BY_NAME),
    "pandas": (lambda: SHUFFLED, BY_NAME),
    "Polars": (lambda: pl.DataFrame(SHUFFLED.to_dict("list")).lazy(), BY_NAME),
    "Arrow": (lambda: pa.Table.from_pandas(SHUFFLED), BY_NAME),
    "columns": (lambda: SHUFFLED.to_dict("list"), BY_NAME),
    "records": (lambda: SHUFFLED.to_dict("records"), BY_NAME),
    "dict": (lambda: {"a": X[:, 0].T, "b": X[:, 1].T}, {"chain_axis": 1}),
    "dict of DataArrays": (lambda: {"a": ARRAY[:, 0].T, "b": ARRAY[:, 1]}, BY_NAME),
    "labelled tables": (lambda: [run for _, run in SHUFFLED.groupby("chain")], FIRST),
    "two fits": (lambda: [DATASET.isel(chain=[0]), DATASET.isel(chain=[1, 2, 3])], FIRST),
}
UNEQUAL_FORMS = {
    "tables": (lambda: frames(UNEQUAL), FIRST),
    "dicts": (lambda: [{"a": a, "b": b} for a, b in UNEQUAL], FIRST),
    "dicts of vectors": (lambda: [{"v": run.T} for run in UNEQUAL], FIRST),
    "dict of lists": (lambda: {k: [r[i] for r in UNEQUAL] for i, k in enumerate("ab")}, FIRST),
    "DataArrays": (lambda: [xr.DataArray(run, dims=("k", "draw")) for run in UNEQUAL], FIRST),
    "Datasets": (
        lambda: [DATASET.isel(chain=i, draw=slice(n)) for i, n in enumerate(LENGTHS)],
        FIRST,
    ),
    "lists": (lambda: [run.tolist() for run in UNEQUAL], LAST),
    "Dask": (lambda: list(map(da.from_array, UNEQUAL)), LAST),
    "long form": (lambda: long_form(UNEQUAL).sample(frac=1, random_state=2), BY_NAME),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*(too short|effective|R-hat|values in the tail)")


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_arrays_results(form, plain):
    make, layout = FORMS[form]
    assert_same(results(make(), **layout), plain)
    if layout is BY_NAME and form != "dict of DataArrays":
        assert_same([gv.summary(make(), BM)["rhat"], rhat(make())], [plain[-1]] * 2)


@pytest.mark.parametrize("form", UNEQUAL_FORMS)
def test_every_form_of_unequal_runs(form, unequal):
    make, layout = UNEQUAL_FORMS[form]
    assert_same(results(make(), **layout), unequal)


def test_runs_on_a_gpu(cupy, plain, unequal):
    assert_same(results(list(cupy.asarray(X)), **LAST), plain)
    assert_same(results(list(map(cupy.asarray, UNEQUAL)), **LAST), unequal)
    e = gv.estimate(list(cupy.asarray(X)), BM, weights=list(cupy.asarray(W)), **FIRST)
    assert isinstance(e.mean, cupy.ndarray)
    assert_same(numbers(e), numbers(gv.estimate(X, BM, weights=W, **FIRST)))
    with pytest.raises(ValueError, match="all be on a GPU"):
        gv.estimate([X[0], cupy.asarray(X[1])], **FIRST)


@pytest.mark.parametrize("keywords", [{}, {"weights": W[0]}, {"times": T[0]}])
def test_chain_axis_is_combine(keywords):
    x = np.random.default_rng(2).integers(0, 50, (3, 3, 3, 200))
    for chains, time in itertools.permutations(range(4), 2):
        moved = np.moveaxis(x, -1, time)
        expected = gv.estimate(moved, BM, axis=time, **keywords).combine(chains - (chains > time))
        actual = gv.estimate(moved, BM, axis=time, chain_axis=chains, **keywords)
        assert_same(numbers(actual), numbers(expected))
    listed = gv.estimate(list(map(pd.Series, x[0, 0])), BM, chain_axis=0, **keywords)
    assert_same(numbers(listed), numbers(gv.estimate(x[0, 0], BM, **keywords).combine()))


@pytest.mark.parametrize("lengths", [LENGTHS, (140_000, 140_000, 131_080)])
def test_unequal_runs_by_longhand(lengths):
    rng, n = np.random.default_rng(3), np.array(lengths)
    runs = [rng.normal(5, 1, size) for size in n]
    mean, dof = np.concatenate(runs).mean(), len(n) - 1
    within = n @ [len(r) * r.reshape(10, -1).mean(axis=1).var(ddof=1) / 10 for r in runs] / n.sum()
    between = n @ [(run.mean() - mean) ** 2 for run in runs] / dof
    assert stats.f.sf(between / within, dof, 1e9) > 0.01
    error = np.sqrt((12 * within + dof * between) / (12 + dof) / n.sum())
    assert_same(numbers(gv.estimate(runs, BM, **FIRST)), [mean, error])
    actual = gv.derived(np.log, runs, method=BM, **FIRST)
    assert_same(numbers(actual), [np.log(mean), error / mean])


@pytest.mark.parametrize(("name", "values"), [("weights", W), ("times", T)])
def test_weights_stay_with_their_chains(name, values):
    x, w = (
        X[:, :, :20].repeat(5, axis=0),
        values[:, :20].repeat(5, axis=0),
    )  # as many chains as draws
    x = x + np.random.default_rng(4).normal(size=x.shape)
    array, labelled = xr.DataArray(x, dims=ARRAY.dims), xr.DataArray(w, dims=("chain", "draw"))
    dataset = xr.Dataset({"a": array[:, 0], "b": array[:, 1], "w": labelled.T})
    table = dataset.to_dataframe(["chain", "draw"]).sample(frac=1, random_state=1)
    columns = {"a": x[:, 0].T, "b": x[:, 1].T}
    forms = [
        (x, np.broadcast_to(w[:, None], x.shape), FIRST),
        (x.T, w.T, {"chain_axis": 2, "axis": 0}),
        (da.from_array(x.T), da.from_array(w.T), {"chain_axis": 2, "axis": 0}),
        (frames(x), list(w), FIRST),
        (frames(x), labelled.T, FIRST),
        ([f.assign(w=row) for f, row in zip(frames(x), w, strict=True)], "w", FIRST),
        (columns, w.T, {"chain_axis": 1}),
        (columns, labelled, {"chain_axis": 1}),
        (columns | {"w": w.T}, "w", {"chain_axis": 1}),
        (array.T, w.T, BY_NAME),
        (array.T, labelled, {"chain_axis": 2, "axis": 0}),
        (array.rename(draw="t").T, labelled.rename(draw="t"), BY_NAME),
        (array.assign_coords(w=labelled), "w", BY_NAME),
        (dataset, "w", BY_NAME),
        (dataset.stack(sample=("draw", "chain")), "w", BY_NAME),
        (table, "w", BY_NAME),
        (table[["a", "b"]], table["w"], BY_NAME),
    ]

    def compute(x, w, layout):
        keywords = {name: w, "method": gv.BatchMeans(batches=4), **layout}
        with warnings.catch_warnings(action="ignore"):
            return [*numbers(gv.estimate(x, **keywords)), *numbers(gv.quantile(x, 0.5, **keywords))]

    expected = compute(x, w, FIRST)
    held, used = (w, x) if name == "weights" else (np.diff(w), x[..., :-1])
    assert_same(expected[:2], np.einsum("ckt,ct->k", used, held) / held.sum())
    for i, form in enumerate(forms):
        np.testing.assert_allclose(compute(*form), expected, 1e-9, err_msg=f"form {i}")


def test_runs_may_count_their_times_in_different_units():
    seconds = (100 * T).astype(np.int64)
    clocks = list(seconds.astype("M8[s]"))
    clocks[1:] = clocks[1].astype("M8[ms]"), clocks[2].astype("M8[ns]"), clocks[3].tolist()
    actual = gv.estimate(frames(X), BM, times=clocks, **FIRST)
    assert_same(numbers(actual), numbers(gv.estimate(X, BM, times=seconds, **FIRST)))


def test_var_names_finds_a_vector_in_arvizs_table():
    table = az.from_dict(posterior={"mu": X[:, 0], "theta": X.swapaxes(1, 2)}).to_dataframe()
    assert_same(gv.summary(table, var_names="theta")["mean"], X.mean(axis=(0, 2)))


def test_one_run_and_no_series():
    assert_same(numbers(gv.estimate(X[:1], BM, **FIRST)), numbers(gv.estimate(X[0], BM)))
    assert_same(
        gv.covariance(X[:1], **FIRST).long_run_covariance, gv.covariance(X[0]).long_run_covariance
    )
    none = np.empty((4, 0, 200))
    assert gv.estimate(none, **FIRST).mean.shape == rhat(none, **LAST).shape == (0,)
    assert gv.quantile(none, 0.5, **FIRST).value.shape == (0,)
    assert gv.derived(np.log, none, **FIRST).value.shape == (0,)
    assert gv.summary(none, **LAST).names == []
    assert gv.covariance(np.empty((4, 0, 2, 200)), **FIRST).ess.shape == (0,)


@pytest.mark.parametrize(
    ("x", "keywords", "message"),
    [
        (X, {"chain_axis": -1}, "axis of time too"),
        (X, {"chain_axis": 3}, "chain_axis must be"),
        (X, BY_NAME, "no label 'chain'"),
        (X[0, 0], FIRST, "only one"),
        (X[:0], FIRST, "at least one chain"),
        (X[..., :0], FIRST, "at least 1 value"),
        ([X[0, 0], []], FIRST, "run 1 has none"),
        ([X[0, 0], [1.0]], FIRST, "at least"),
        (list(X), {"chain_axis": 0, "axis": 1}, "pass axis=-1 for 200"),
        ([run.T for run in UNEQUAL], FIRST, "pass that as axis"),
        (UNEQUAL, {"chain_axis": 0, "weights": 2.0}, "weights cannot be read"),
        (UNEQUAL, {"chain_axis": 0, "weights": [W[0], None, None, None]}, "each of the 4 runs"),
        (X, {"chain_axis": 0, "weights": [W[0], W[1, :9]]}, "weights cannot be read"),
        (X, {"chain_axis": 0, "times": [T[0], T[1, :9]]}, "times must be of one length"),
        (TABLE[["a", "b"]], FIRST, "rows of x are its times"),
        (TABLE, {"chain_axis": "run"}, "chain_axis must be"),
        (TABLE.astype({"draw": str}), BY_NAME, "not strings"),
        (pd.concat([TABLE, TABLE]), BY_NAME, "more than once"),
        ({"a": X[:, 0], "b": X[:3, 1]}, FIRST, "same .chains, draws"),
        ({"a": UNEQUAL, "b": UNEQUAL[:3]}, FIRST, "as many runs"),
        (ARRAY, {"chain_axis": "chain", "axis": 0}, "other than that of time"),
        (ARRAY, {"chain_axis": "chain", "weights": ARRAY[::-1, 0]}, "same order"),
        (ARRAY[:2], {"chain_axis": "chain", "weights": ARRAY[0]}, "dimension 'chain'"),
        ([TABLE[["a"]], TABLE[["b"]]], FIRST, "of one variable"),
        ([DATASET["a"], DATASET["b"]], FIRST, "different variables"),
    ],
)
def test_bad_input(x, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gv.estimate(x, **keywords)


def test_derived_matches_values_by_their_labels():
    expected = numbers(gv.derived(np.divide, X[:, 0], X[:, 1], **FIRST))
    a, b = (
        TABLE[["chain", "draw", "a"]],
        SHUFFLED[["chain", "draw", "b"]].rename(columns={"b": "a"}),
    )
    assert_same(numbers(gv.derived(np.divide, a, b, **BY_NAME)), expected)
    assert_same(numbers(gv.derived(np.divide, ARRAY[:, 0], ARRAY[:, 1].T, **BY_NAME)), expected)
    columns = list(map(pd.Series, X[:, 0]))
    for pair in [
        (a.drop(columns="draw"), b.drop(columns="draw")),
        (ARRAY, ARRAY[::-1]),
        (ARRAY, ARRAY[..., ::-1]),
        (columns, [column[::-1] for column in columns]),
    ]:
        with pytest.raises(ValueError, match="different orders"):
            gv.derived(np.divide, *pair, **BY_NAME)


def test_an_index_of_times_is_judged_within_each_run():
    def table(seconds):
        index = pd.to_datetime(np.tile(seconds, 4), unit="s").rename("time")
        return TABLE[["chain", "a"]].set_index(index)

    for change in (
        lambda t: t,
        lambda t: t.set_index("chain", append=True),
        pd.DataFrame.sort_index,
    ):
        assert not gv.estimate(change(table(np.arange(200))), BM, **BY_NAME).flags.any()
        with pytest.warns(gv.EstimateWarning, match="times"):
            gv.estimate(change(table(T[0])), BM, **BY_NAME)


def test_summary_and_rhat_do_not_guess_differently():
    for call, x in ((rhat, X.swapaxes(1, 2)), (gv.summary, X)):
        with pytest.raises(ValueError, match="pass axis as well"):
            call(x, chain_axis=0)
    emcee = xr.DataArray(X.transpose(2, 0, 1), dims=("step", "walker", "k"))
    assert_same([gv.summary(emcee)["rhat"], rhat(emcee)], [rhat(X, **LAST)] * 2)


@pytest.mark.parametrize(
    "x", [DATASET, SHUFFLED, pa.Table.from_pandas(TABLE), frames(X), {"a": X[:, 0], "b": X[:, 1]}]
)
def test_var_names(x, plain):
    for names in ("b", "~a", ["a", "b", "~a"]):
        s = gv.summary(x, BM, var_names=names)
        assert s.names == ["b"]
        assert_same(s["rhat"], plain[-1][1:])
    for name in ("c", "~c"):
        with pytest.raises(ValueError, match="'c', which is not among"):
            gv.summary(x, var_names=name)


def test_var_names_leaves_the_layout_of_a_dict_as_it_was():
    s = gv.summary({"mu": X[0, 0], "theta": X[:, 1].T}, var_names="theta")
    assert_same(s["mean"], X[:, 1].mean(axis=1))


def has_copies(x):
    with warnings.catch_warnings(action="ignore"):
        return bool((gv.estimate(x, gv.Classical(), **LAST).flags & gv.Flag.DUPLICATE_RUNS).any())


def test_only_copies_are_called_copies():
    rng = np.random.default_rng(5)
    for n in (12, 25, 64):
        noise = rng.normal(size=(1000, n))
        for x in (noise > 0, noise > 2, noise.round(), rng.poisson(3, noise.shape)):
            for other in (np.zeros(n), np.arange(n), np.arange(n) % 24):
                assert not has_copies(np.stack([x, np.broadcast_to(other, x.shape)], axis=1))
    copied = X[[0, 1, 2, 0]]
    assert has_copies(copied * 1e-20)
    assert has_copies(copied * [[np.nan], [1]])


@pytest.mark.parametrize(("chains", "n"), [(100, 2000), (128, 40), (2000, 20)])
def test_many_chains_are_not_taken_for_draws(chains, n):
    rng = np.random.default_rng(6)
    x = signal.lfilter([1], [1, -0.5], rng.normal(size=(2, chains, n)))
    for draws in (x, x > 3.5, x + rng.normal(0, 3, (2, chains, 1)), x + 20 * 0.8 ** np.arange(n)):
        with warnings.catch_warnings(action="error"):
            rhat(draws)
