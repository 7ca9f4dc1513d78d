"""A stored study knows what it is, and refuses to go on as another."""

import numpy as np
import pytest
from stored_studies import noise
from support import assert_same_study

import gpuvar as gv

CELLS = {"n": 30, "replications": 40, "seed": 1}


def model(mean=1.0, function=noise, **options):
    return gv.Model(function, mean, name="m", **options)


def subclass(mean):
    return type("P", (gv.Process,), {"mean": mean, "path": staticmethod(noise)})()


def custom_method(dof=9, shift=0):
    return lambda x: (x.var(axis=1), dof, x.mean(axis=1) + shift)


def in_batches(n, rng, count):
    return rng.exponential(size=(count, n))


def rarely_larger(n, rng):
    x = noise(n, rng)
    return x if x[0] == gv.simulate(model(), replications=1, n=1, seed=1)[0, 0] else 2 * x


def shifted(by):
    return lambda n, rng: by + noise(n, rng)


def flat(variance):
    return lambda lags: np.r_[variance, np.zeros(lags - 1)]


CHANGES = {
    "a model's mean": (model(1.2), model(), "true mean 1.2, not 1.0"),
    "a subclass's mean": (subclass(1.2), subclass(1), "true mean 1.2, not 1.0"),
    "a later replication": (model(), model(function=rarely_larger), "replication 1 of process m"),
    "a shift beside a large mean": (
        model(1e7, shifted(1e7 - 1)),
        model(1e7, shifted(1e7)),
        "point",
    ),
    "the batch": (model(1, in_batches, batch=4), model(1, in_batches, batch=8), "batch=4, and"),
    "autocovariances": (
        model(autocovariance=flat(2)),
        model(autocovariance=flat(1)),
        "true V 2 at n=30, not 1",
    ),
    "a method's dof": (custom_method(dof=2), custom_method(), "dof 2, not 9"),
    "a method's normal quantiles": (custom_method(dof=np.inf), custom_method(), "dof inf, not 9"),
    "a method's point estimate": (custom_method(shift=0.1), custom_method(), "point estimate"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_under_the_same_label_is_refused(change, path):
    *versions, words = CHANGES[change]
    before, after = [
        (v, custom_method()) if isinstance(v, gv.Process) else (model(), v) for v in versions
    ]
    for store in (
        lambda: gv.study(*before, **CELLS, checkpoint=path),
        lambda: gv.study(*before, **CELLS).save(path),
    ):
        store()
        stored = path.read_bytes()
        for replications in (40, 80):
            with pytest.raises(gv.StorageError, match=words):
                gv.study(*after, **CELLS | {"replications": replications}, checkpoint=path)
        assert path.read_bytes() == stored
        longer = CELLS | {"replications": 80}
        assert_same_study(gv.study(*before, **longer, checkpoint=path), gv.study(*before, **longer))
    with pytest.raises(gv.StorageError, match=words):
        gv.merge(
            [gv.study(*after, **CELLS, shard=(1, 2)), gv.study(*before, **CELLS, shard=(2, 2))]
        )


def test_a_study_with_no_file_runs_each_replication_once():
    calls = []
    gv.study(
        model(function=lambda n, rng: calls.append(n) or noise(n, rng)), custom_method(), **CELLS
    )
    assert len(calls) == 40


def test_a_dof_that_depends_on_its_chunk_is_no_change(path):
    def method(x):
        return x.var(axis=1), float(np.mean((x > 0).sum(axis=1)))

    gv.study(gv.AR(0.5), method, **CELLS | {"replications": 2}).save(path)
    assert gv.study(gv.AR(0.5), method, **CELLS, checkpoint=path).replications == 40


def test_a_study_goes_on_under_its_stored_revision(path, monkeypatch):
    earlier = type(
        "Earlier", (gv.Classical,), {"_plan": gv.Classical._plan, "_rule_revision": lambda _: 1}
    )
    longer = CELLS | {"replications": 80}
    expected = gv.study(gv.AR(0.5), gv.Classical(), **longer)
    gv.study(gv.AR(0.5), gv.Classical(), **CELLS, checkpoint=path)
    shard = gv.study(gv.AR(0.5), gv.Classical(), **CELLS, shard=(1, 2))
    with monkeypatch.context() as later:
        later.setattr(gv._methods.base, "_cached_plan", gv._methods.base._checked_plan)
        later.setattr(gv.Classical, "_plan", lambda _, n: gv.BatchMeans(2)._plan(n))
        later.setattr(gv.Classical, "_rule_revision", lambda _: 2)
        later.setattr(gv.Classical, "_at_rule_revision", lambda _, revision: earlier())
        with pytest.warns(gv.EstimateWarning, match=r"under revision 1 of Classical\(\)"):
            resumed = gv.study(gv.AR(0.5), gv.Classical(), **longer, checkpoint=path)
        assert_same_study(resumed, expected)
        with pytest.raises(gv.StorageError, match=r"revision 2 of Classical\(\), not 1"):
            gv.merge([shard, gv.study(gv.AR(0.5), gv.Classical(), **CELLS, shard=(2, 2))])
        gv.study(gv.AR(0.5), gv.Classical(), **CELLS).save(path)
    with pytest.raises(gv.StorageError, match="revision 2"):
        gv.study(gv.AR(0.5), gv.Classical(), **longer, checkpoint=path)


def test_rounding_in_a_point_estimate_is_judged_by_its_error(path):
    gv.study(gv.AR(0.5), {"m": custom_method()}, checkpoint=path, **CELLS)
    more = CELLS | {"replications": 80}
    assert (
        gv.study(gv.AR(0.5), {"m": custom_method(shift=1e-9)}, checkpoint=path, **more).replications
        == 80
    )
