"""The replications that `keep=True` holds, and the comparisons and tables made of them."""

import numpy as np
import pytest
from scipy import stats
from support import quiet

import gpuvar as gv

QUEUE = gv.MM1(0.5, 1.0)
CELLS = {"n": 64, "replications": 300, "seed": 1}


METHODS = {
    "BM": gv.BatchMeans("n**(1/2)"),
    "box": gv.Spectral(20, "rectangular"),
    "Auto": gv.Auto(),
}
GRID = {"processes": {"q": QUEUE, "a": gv.AR(0.3)}, "methods": METHODS, "n": [100, 36], "seed": 3}


def longhand(process, n, method, level, count):
    with quiet():
        estimate = gv.estimate(
            gv.simulate(process, replications=count, n=n, seed=3), method, axis=1
        )
    return estimate.mean, estimate.long_run_variance, *estimate.interval(level)


def test_kept_replications_are_those_of_estimate(backend):
    result = gv.study(**GRID, replications=70, level=[0.9, 0.8], keep=True, backend=backend)
    frame = result.to_replications()
    groups = frame.groupby(["process", "n", "method", "level"], sort=False, observed=True)
    for record, ((process, n, method, level), rows) in zip(
        result.to_records(), groups, strict=True
    ):
        assert [record[key] for key in frame.columns[:4]] == [process, n, method, level]
        expected = longhand(GRID["processes"][process], n, METHODS[method], level, 70)
        np.testing.assert_allclose(rows.iloc[:, 4:].T, [range(70), *expected], 1e-9, 1e-10)


def test_compare_is_paired():
    result = gv.study(**GRID, replications=40_000, level=[0.9, 0.8], keep=True)
    records = result.compare("box", gv.Auto())
    assert len(records) == 8
    for record in records:
        process, level, measures = GRID["processes"][record["process"]], record["level"], []
        for name in ("box", "Auto"):
            *_, low, high = longhand(process, record["n"], METHODS[name], level, 40_000)
            distance = np.maximum(low - process.mean, 0) + np.maximum(process.mean - high, 0)
            measures.append(
                [distance == 0, (high - low) / 2, high - low + 2 / (1 - level) * distance]
            )
        keys = "coverage", "mean_half_length", "interval_score"
        for key, differences in zip(keys, np.subtract(*measures), strict=True):
            assert record[key] == pytest.approx(np.nanmean(differences))
            assert record[key + "_se"] == pytest.approx(
                stats.sem(differences[~np.isnan(differences)])
            )
        assert record["invalid"] == np.isnan(differences).sum() > 0
    with pytest.raises(ValueError, match="it has 'BM', 'box', 'Auto'"):
        result.compare("BM", "mine")


def test_table():
    for levels, names in (([0.9], ["process", "n"]), ([0.9, 0.8], ["process", "n", "level"])):
        result = gv.study(**GRID, replications=50, level=levels)
        table = result.table("interval_score")
        assert (table.index.names, list(table), len(table)) == (
            names,
            list(METHODS),
            4 * len(levels),
        )
        cells = dict(zip(table.index, table.to_dict("records"), strict=True))
        for r in result.to_records():
            assert cells[tuple(r[name] for name in names)][r["method"]] == r["interval_score"]
    with pytest.raises(ValueError, match="did you mean 'coverage'"):
        result.table("covrage")


def test_keep_says_what_it_cannot_do(tmp_path):
    with pytest.raises(ValueError, match=r"keep=True with .* GB of memory"):
        gv.study(**GRID, replications=10**13, keep=True)
    with pytest.raises(ValueError, match="checkpoint"):
        gv.study(**GRID, replications=9, keep=True, checkpoint=tmp_path / "file")
    assert not list(tmp_path.iterdir())
    with pytest.warns(gv.EstimateWarning, match="not each replication"):
        gv.study(**GRID, replications=9, keep=True).save(tmp_path / "file")
    with pytest.raises(ValueError, match="keep=True"):
        gv.load(tmp_path / "file").compare("BM", "Auto")


def test_shards_and_a_failed_model_keep_their_replications():
    cells = GRID | {"replications": 20_000, "keep": True}
    shards = [gv.study(**cells, shard=(i, 2)) for i in (2, 1)]
    assert gv.merge(shards).to_replications().equals(gv.study(**cells).to_replications())

    def fragile(n, rng):
        x = rng.random(n)
        return x if x[0] > 0.002 else 1 / 0

    first = (
        gv.simulate(gv.Model(lambda n, rng: rng.random(n), 0.5), replications=3000, n=1, seed=1)
        <= 0.002
    ).argmax()
    with pytest.raises(gv.ModelError, match=f"replication {first} ") as failure:
        gv.study(gv.Model(fragile, 0.5), gv.Area(), n=9, replications=3000, seed=1, keep=True)
    assert failure.value.partial.to_replications()["replication"].tolist() == list(
        range(first // 16 * 16)
    )


def test_kept_bounds_are_the_methods_own():
    model = gv.Model(lambda n, rng: rng.choice([-1, 0.1, 1.2], n), 0.1)
    method = lambda x: gv.Interval(np.median(x, axis=1), np.inf)  # noqa: E731
    result = gv.study(model, method, n=11, replications=300, seed=1, keep=True)
    low = result.to_replications()["low"]
    assert set(low) == {-1, 0.1, 1.2} and (low <= 0.1).mean() == result.to_records()[0]["coverage"]


def test_compare_does_not_guess_between_functions():
    first, second = (lambda x, k=k: k * x.var(axis=1) for k in (1, 2))
    for methods in ([first, second], {"a": first, "b": second}):
        with pytest.raises(ValueError, match=r"'(a|<lambda>)', '(b|<lambda> #2)'"):
            gv.study(QUEUE, methods, **CELLS, keep=True).compare(first, second)
