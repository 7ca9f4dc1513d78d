"""Studies on a real cluster on loopback, and lazy arrays."""

import os
import signal
import subprocess

import dask.array
import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import FIELDS, assert_same_study, command, delays, quiet

import gpuvar as gv
from gpuvar import _methods

DESIGN = gv.MM1(0.8, 1.0), _methods.core(1024)
CELLS = {"n": 1024, "level": 0.9, "seed": 1}


@pytest.fixture(scope="module")
def client():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_killed_worker_changes_nothing(client):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(done, total):
        if victims and done > total / 20:
            os.kill(victims.pop(), signal.SIGKILL)

    found = gv.study(*DESIGN, **CELLS, replications=300_001, client=client, progress=kill_one)
    assert not victims
    assert_same_study(found, gv.study(*DESIGN, **CELLS, replications=300_001))


def test_a_billion_replications_keep_few_tasks_in_flight(client, tmp_path):
    counts = []

    def watch(done, total):
        counts.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        if len(counts) > 10:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gv.study(
            *DESIGN,
            **CELLS,
            replications=10**9,
            client=client,
            progress=watch,
            checkpoint=tmp_path / "c",
        )
    assert 0 < max(counts) <= 12 and gv.load(tmp_path / "c").replications


def test_a_users_model_and_method(client, tmp_path):
    design = gv.Model(lambda n, rng: rng.exponential(size=n), mean=1), lambda x: x.var(axis=1)
    cells = {"n": 50, "replications": 500, "seed": 2}
    found = gv.study(*design, **cells, client=client, checkpoint=tmp_path / "c")
    assert_same_study(found, gv.study(*design, **cells))
    with pytest.raises(gv.ModelError, match=r"replication \d+ .*ZeroDivisionError"):
        gv.study(gv.Model(lambda n, rng: 1 / 0, mean=0), gv.Area(), **cells, client=client)


def test_a_recursion_with_its_replications_kept(client):
    process = gv.Recursion(lambda x, rng: (0.5 * x + rng.normal(), x), 0.0, 0.0, burn_in=9)
    cells = {"n": 2000, "replications": 5000, "seed": 1, "keep": True}
    there, here = (gv.study(process, gv.Auto(), **cells, client=c) for c in (client, None))
    assert_same_study(there, here)
    assert there.to_replications().equals(here.to_replications())


def test_the_command_takes_a_scheduler(client, tmp_path):
    arguments = "--replications", 9999, "--seed", 1, "--scheduler", client.scheduler.address
    subprocess.run(
        command("study", *arguments, "-o", tmp_path / "r"), check=True, capture_output=True
    )
    assert_same_study(gv.load(tmp_path / "r"), gv.study(*DESIGN, **CELLS, replications=9999))


@pytest.mark.parametrize("chunks", [(2, 4, 141), (3, 2, 50)])
def test_estimate_on_a_dask_array_is_lazy(chunks):
    x, loaded = delays(18, 141).reshape(3, 6, 141), []

    def load(block):
        loaded.append(block.shape)
        return block

    lazy = dask.array.from_array(x, chunks).map_blocks(load, meta=np.empty((0, 0, 0)))
    with dask.config.set(scheduler="synchronous"), quiet():
        methods = [gv.Auto(), gv.BatchMeans(4)]
        results = gv.estimate(lazy, methods)
        assert "not yet computed" in repr(results[0]) and results[0].interval()[0].shape == (3, 6)
        assert not loaded
        for found, expected in zip(results, gv.estimate(x, methods), strict=True):
            for name in FIELDS:
                np.testing.assert_array_equal(
                    getattr(found, name).compute(), getattr(expected, name)
                )
            np.testing.assert_array_equal(dask.compute(*found.interval()), expected.interval())
            assert found.compute().to_pandas().equals(expected.to_pandas())
        one = gv.estimate(lazy[0, 0]).interval()
        assert dask.compute(*one) == gv.estimate(x[0, 0]).interval()


def test_long_rows_with_threads_do_not_starve_the_workers(client):
    x = dask.array.random.default_rng(1).normal(size=(3, 1_500_000), chunks=(1, 300_000))
    found = client.compute(gv.estimate(x, threads=2).std_error).result(timeout=120)
    np.testing.assert_array_equal(found, gv.estimate(x.compute()).std_error)


def test_a_restarted_cluster_changes_nothing(client):
    restarts = []

    def restart(done, total):
        if not restarts and done > total / 20:
            restarts.append(client.restart(wait_for_workers=False))

    found = gv.study(*DESIGN, **CELLS, replications=300_001, client=client, progress=restart)
    assert restarts
    assert_same_study(found, gv.study(*DESIGN, **CELLS, replications=300_001))


def test_errors_on_a_dask_array_name_the_row_or_the_remedy():
    x = delays(18, 50).reshape(3, 6, 50)
    x[2, 5, 7] = np.nan
    lazy = dask.array.from_array(x, (2, 2, 25))
    with dask.config.set(scheduler="synchronous"), pytest.raises(ValueError, match=r"row \(2, 5\)"):
        gv.estimate(lazy, gv.Area(), nan_policy="raise").compute()
    with pytest.raises(ValueError, match=r"compute_chunk_sizes\(\)"):
        gv.estimate(lazy[0][lazy[0, :, 1] > 0])
    with quiet():
        assert np.argwhere(gv.estimate(lazy, gv.Area()).doubtful.compute()).tolist() == [[2, 5]]
