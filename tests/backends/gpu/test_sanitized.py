"""The CUDA kernels with no memory pool, so that AddressSanitizer sees each array's true end."""

import os
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, assert_agree, delays, everything

import gpuvar as gv
from bench.panel import REALISTIC
from gpuvar import _backends, _methods, _processes
from gpuvar._methods.base import plan_for

pytestmark = pytest.mark.skipif(
    not os.environ.get("GPUVAR_TEST_SANITIZED"), reason="runs under .ci/sanitizers"
)


@pytest.fixture
def unpooled(driver, cupy):
    cupy.cuda.set_allocator(None)
    yield
    cupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc)


@pytest.mark.parametrize(("rows", "n"), [(1, 101), (33, 127), (64, 128)])
def test_sanitized_kernels_stay_in_bounds(unpooled, rows, n):
    cuda, native = _backends.get_backend("cuda"), _backends.get_backend("native")
    for process in (*_processes.EXAMPLES, REALISTIC["rwm_x"]):
        x, expected = (backend.simulate(process, 1, 0, rows, n) for backend in (cuda, native))
        np.testing.assert_allclose(x.get(), expected, atol=1e-12)
    statistics = [s for method in _methods.EXAMPLES for s in plan_for(method, n).statistics]
    for view in (lambda a: a, lambda a: a[::-1, ::-1], lambda a: a.reshape(n, rows).T):
        actual = cuda.program(statistics, n).summarise(view(x))
        reference = native.program(statistics, n).summarise(view(expected))
        np.testing.assert_allclose(actual.sum_sq.get(), reference.sum_sq, rtol=1e-12)


def test_sanitized_segments_stay_in_bounds(unpooled, cupy):
    n = 9001
    methods = [*_methods.core(n), gv.Spectral(100), gv.Autoregressive(order=7), gv.Maximum(2)]
    methods += [gv.Auto(), gv.Spectral(200, "bartlett"), gv.CramerVonMises(batch_size=50)]
    x = delays(3, n)
    for view in (lambda a: a, lambda a: a[::-1, ::-1], lambda a: a.reshape(n, 3).T):
        actual = everything(view(cupy.asarray(x)), methods, backend="cuda")
        assert_agree(actual, everything(view(x), methods), methods)


def test_sanitized_block_fit_stays_in_bounds(unpooled):
    x, methods = delays(2, 36_000), [gv.Auto()]
    assert_agree(everything(x, methods, backend="cuda"), everything(x, methods), methods)


def test_sanitized_run_sees_a_planted_overrun(driver):
    code = """if True:
        import emulation
        emulation.install()
        import cupy
        from gpuvar._backends.gpu import cuda_source, launching
        cupy.cuda.set_allocator(None)
        source = cuda_source.means(cuda_source.Layout()).replace("< unsigned(count)", "<= count")
        rows = cupy.empty((3, 5)), 5, 1, 0, 3, 5
        launching.launch(source, 3, *rows, cupy.empty((3, 3)), block=32)"""
    process = subprocess.run([sys.executable, "-c", code], cwd=ROOT / "tests", capture_output=True)
    assert b"heap-buffer-overflow" in process.stderr
