"""Studies on a real Dask cluster on loopback."""

import os
import signal
import subprocess

import pytest
from support import assert_same_study, command

import gpuvar as gv
from gpuvar import _methods

DESIGN = gv.MM1(0.8, 1.0), _methods.core(1024)
CELLS = {"n": 1024, "level": 0.9, "seed": 1}


def test_a_killed_worker_changes_nothing(client):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(done, total):
        if victims and done > total / 20:
            os.kill(victims.pop(), signal.SIGKILL)

    actual = gv.study(*DESIGN, **CELLS, replications=300_001, client=client, progress=kill_one)
    assert not victims
    assert_same_study(actual, gv.study(*DESIGN, **CELLS, replications=300_001))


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
    actual = gv.study(*design, **cells, client=client, checkpoint=tmp_path / "c")
    assert_same_study(actual, gv.study(*design, **cells))
    with pytest.raises(gv.ModelError, match=r"replication \d+ .*ZeroDivisionError"):
        gv.study(gv.Model(lambda n, rng: 1 / 0, mean=0), gv.Area(), **cells, client=client)


def test_a_recursion_with_its_replications_kept(client):
    process = gv.Recursion(lambda x, rng: (0.5 * x + rng.normal(), x), 0.0, 0.0, burn_in=9)
    cells = {"n": 2000, "replications": 5000, "seed": 1, "keep": True}
    remote, local = (gv.study(process, gv.Auto(), **cells, client=c) for c in (client, None))
    assert_same_study(remote, local)
    assert remote.to_replications().equals(local.to_replications())


def test_the_command_takes_a_scheduler(client, tmp_path):
    arguments = "--replications", 9999, "--seed", 1, "--scheduler", client.scheduler.address
    subprocess.run(
        command("study", *arguments, "-o", tmp_path / "r"), check=True, capture_output=True
    )
    assert_same_study(gv.load(tmp_path / "r"), gv.study(*DESIGN, **CELLS, replications=9999))


def test_a_restarted_cluster_changes_nothing(client):
    restarts = []

    def restart(done, total):
        if not restarts and done > total / 20:
            restarts.append(client.restart(wait_for_workers=False))

    actual = gv.study(*DESIGN, **CELLS, replications=300_001, client=client, progress=restart)
    assert restarts
    assert_same_study(actual, gv.study(*DESIGN, **CELLS, replications=300_001))
