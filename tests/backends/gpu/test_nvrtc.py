"""NVRTC's verdict on every kernel. This needs the compiler, but no GPU."""

import importlib.util
import re

import numpy as np
import pytest
from conftest import skip_or_fail
from emulation import compiler
from support import ROOT, delays, everything

import gpuvar as gv
from bench import kernels
from gpuvar._methods import core

ARCHITECTURES = ["sm_75", "sm_80", "sm_90", "sm_120"]


@pytest.fixture(scope="module")
def sources():
    if not all(map(importlib.util.find_spec, ("cuda", "nvidia"))) or not all(
        map(importlib.util.find_spec, ("cuda.bindings", "nvidia.cu13"))
    ):
        skip_or_fail("NVRTC 13 is missing: pip install '.[emulation]'")
    return kernels.kernel_sources()


@pytest.mark.parametrize("arch", ARCHITECTURES)
def test_every_kernel_compiles_without_spills(sources, arch):
    offered = re.findall(
        r"GPUVAR_OFFER\((\w+<.*>)\);", (ROOT / "kernels/cpu/catalogue.h").read_text()
    )
    assert offered and all(f"`{name}`" in sources for name in offered)
    for name, source in sources.items():
        _, shared_bytes, spilled_bytes = kernels.resource_usage(source, arch)
        assert (spilled_bytes, shared_bytes <= 48 * 1024) == (0, True), name


def test_a_spill_would_be_seen(sources):
    source = sources["the widest launch"].replace("__launch_bounds__(32)", "")
    assert kernels.resource_usage(source, "sm_80", "--maxrregcount=32").spilled_bytes > 0


def test_the_core_methods_take_at_most_24_float64_instructions_a_value(sources):
    passes = sources["row means"], sources["the same, with two lags"]
    assert 12 < sum(kernels.float64_per_value(source) for source in passes) <= 24


def test_the_core_kernel_is_short_and_fills_an_sm(sources):
    source = sources["the four core methods"]
    assert 30 < kernels.instructions_per_value(source) <= 70
    assert kernels.resource_usage(source, "sm_80").warps_in_sm_80(32) >= 16


@pytest.mark.filterwarnings("ignore::gpuvar.EstimateWarning")
@pytest.mark.parametrize("arch", ARCHITECTURES)
def test_the_fused_array_kernels_compile_without_spills(sources, cupy, driver, arch):
    log = driver.start_log()
    everything(delays(3, 141), backend="cupy")
    everything(delays(3, 141).astype(np.float32), [gv.Spectral(4)], backend="cupy")
    gv.estimate(cupy.asarray(delays(3, 141)), backend="cupy").interval()
    gv.simulate(gv.AR(0.5), replications=2, n=9, seed=1, backend="cupy")
    gv.study(gv.AR(0.5), gv.Auto(), n=9, replications=9, backend="cupy")
    everything(delays(2, 9001), [*core(9001), gv.Auto()], backend="cuda")
    names = {
        launch.source: launch.name
        for launch in log.launches
        if launch.name.startswith(("gpuvar", "run"))
    }
    written = re.findall(
        r'"(gpuvar_\w+)"', (ROOT / "gpuvar/_backends/gpu/namespace.py").read_text()
    )
    assert all(any(launched.startswith(name) for launched in names.values()) for name in written)
    options = "--device-as-default-execution-space", *compiler.include_flags()
    for source, name in names.items():
        assert kernels.resource_usage(source, arch, *options).spilled_bytes == 0, name


@pytest.mark.filterwarnings("ignore::gpuvar.EstimateWarning")
def test_the_gpu_benchmark_runs(cupy, monkeypatch, capsys):
    """This checks only that it runs, on small cases. The emulation has no cuFFT or cuBLAS."""
    from bench import gpu

    monkeypatch.setattr(gpu.peers, "by_arrays", lambda x, *arguments: x)
    gpu.main(short=(3, 128), long=(2, 300), studies=((9, 128), (4, 200)), rounds=1)
    assert len(re.findall(r"^\| .*\d \|", capsys.readouterr().out, re.M)) == 6
