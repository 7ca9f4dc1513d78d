"""One suite for all four backends, on a real GPU if there is one, or else an emulated one."""

import os
import sys
from collections import Counter
from pathlib import Path

import emulation
import pytest
from hypothesis import settings

# For bench/. It goes last, so that the installed gpuvar is the one tested.
sys.path.append(str(Path(__file__).parent.parent))
# `auto` would otherwise send every study to the emulated GPU.
os.environ["GPUVAR_AUTO"] = "cpu"
NO_GPU = None if (REAL_GPU := emulation.has_real_gpu()) else emulation.why_not()
DRIVER = None if REAL_GPU or NO_GPU else emulation.install()

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_terminal_summary(terminalreporter):
    """A line for each reason to skip, in place of one for each test."""
    reasons = Counter(report.longrepr[2] for report in terminalreporter.stats.get("skipped", []))
    for reason, count in reasons.most_common():
        terminalreporter.write_line(f"{count} skipped: {reason.removeprefix('Skipped: ')}")


def skip_or_fail(reason):
    """A user's machine may lack things. Where every test must run, as in .ci/run, it may not."""
    if os.environ.get("GPUVAR_TEST_EVERYTHING"):
        pytest.fail(reason)
    pytest.skip(reason)


def require(name):
    from gpuvar import _backends

    if name in _backends.GPU_NAMES:
        if NO_GPU:
            skip_or_fail(NO_GPU)
        assert _backends.why_unavailable(name) is None
    elif reason := _backends.why_unavailable(name):
        skip_or_fail(reason)
    return name


def _on(monkeypatch, name):
    """Makes "native-avx2" and the like the build that `native` runs."""
    from gpuvar import _backends
    from gpuvar._backends.native import NativeBackend, builds

    name, _, build = name.partition("-")
    require(name)
    if build:
        if build not in builds():
            pytest.skip(f"this CPU cannot run {build}")
        backend = NativeBackend(build)
        load = _backends._load
        monkeypatch.setattr(_backends, "_load", lambda n: backend if n == "native" else load(n))
    return name


HOSTS = ["numpy", "native-avx512", "native-avx2", "native-portable"]


@pytest.fixture(params=[*HOSTS, "cupy", "cuda"])
def backend(request, monkeypatch):
    return _on(monkeypatch, request.param)


@pytest.fixture(params=HOSTS)
def host(request, monkeypatch):
    return _on(monkeypatch, request.param)


@pytest.fixture(params=[*HOSTS[1:], "cuda"])
def kernels(request, monkeypatch):
    return _on(monkeypatch, request.param)


@pytest.fixture(params=["cupy", "cuda"])
def gpu(request):
    return require(request.param)


@pytest.fixture
def cupy():
    require("cuda")
    import cupy

    return cupy


@pytest.fixture
def driver(cupy):
    """The emulated driver, which can count what a real one does not show."""
    if DRIVER is None:
        pytest.skip("this test watches the emulated driver, and a real GPU is in use")
    return DRIVER


@pytest.fixture
def ci(tmp_path, capsys):
    from saved_files import Ci

    return Ci(tmp_path, capsys)


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study"
