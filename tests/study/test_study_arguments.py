"""What a study accepts, and what it says of the rest."""

import numpy as np
import pytest

import gpuvar as gv


def study(processes=None, methods=None, **options):
    options = {"n": 8, "replications": 4, "seed": 1} | options
    return gv.study(processes or gv.Normal(), methods or gv.Classical(), **options)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"shard": "12"}, TypeError, "must be a pair"),
        ({"shard": (1, 2, 3)}, TypeError, "must be a pair"),
        ({"shard": (1, 2), "seed": None}, ValueError, "needs a seed"),
        ({"shard": (0, 2)}, ValueError, "from 1 to 2"),
        ({"shard": (1, 0)}, ValueError, "count of shards"),
        ({"replications": 0}, ValueError, "replications"),
        ({"methods": {1: gv.Area(), "1": gv.Classical()}}, ValueError, "differ as text"),
        ({"truth": {0.0}}, TypeError, "a set is neither"),
        ({"truth": [0, 1]}, ValueError, "one number for each"),
        ({"truth": {"other": 0}}, ValueError, r"each process: Normal\(\)"),
        ({"checkpoint": 3}, TypeError, "must be a path"),
        ({"client": "cluster"}, TypeError, "distributed.Client"),
        ({"progress": 1}, TypeError, "True or False"),
        ({"processes": gv.Normal}, TypeError, "not a class"),
        ({"processes": print}, TypeError, "needs its true mean"),
        ({"processes": 3}, TypeError, "must be a Process"),
        ({"processes": gv.Process()}, TypeError, "needs a method path"),
    ],
)
def test_a_study_refuses(options, error, words):
    with pytest.raises(error, match=words):
        study(**options)


def test_truths_go_by_label():
    result = study({"a": gv.Normal(), "b": gv.Normal()}, truth={"b": -1e6, "a": 1e6})
    assert [(r["miss_low"], r["miss_high"]) for r in result.to_records()] == [(1, 0), (0, 1)]


@pytest.mark.parametrize("count", [1, 2])
def test_a_spread_needs_two_replications(count):
    (record,) = study(replications=count).to_records()
    v = gv.simulate(gv.Normal(), replications=count, n=8, seed=1).var(axis=1, ddof=1)
    assert record["mean_estimate"] == pytest.approx(v.mean())
    expected = v.var(ddof=1) if count > 1 else np.nan
    assert record["var_estimate"] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(("count", "ending"), [(21, "21/21$"), (22, "21/22 and 1 more$")])
def test_at_most_twenty_missing_shards_are_named(count, ending):
    with pytest.raises(gv.StorageError, match=f"missing shard 2/{count}, .*{ending}"):
        gv.merge([study(shard=(1, count))])


def test_the_caption_names_a_shard():
    assert "\n4 replications, seed 1," in repr(study())
    assert "replications in shard 1/2, seed 1," in repr(study(shard=(1, 2)))


def test_a_failed_batch_is_named_and_leaves_an_empty_result():
    with pytest.raises(gv.ModelError, match="replications 0 to 2 ") as caught:
        study(gv.Model(lambda n, rng, batch: 1 / 0, 0, batch=3))
    partial = caught.value.partial
    assert partial.to_records() == [] and repr(partial).startswith("unfinished: 0 of 4")
    for call in (gv.StudyResult.table, gv.plot.coverage_function):
        with pytest.raises(ValueError, match="no replications"):
            call(partial)
