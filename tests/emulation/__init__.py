"""Real CuPy with no GPU: its driver calls go to host memory, and g++ builds its kernels.

Call `install()` before anything imports CuPy. Blocks run one after another, so this cannot show
races between blocks, nor a card's speed or rounding. SciPy stands in for cuFFT, and NumPy for
Thrust's sorts.
"""

import importlib.util
import os
import platform
import shutil
import subprocess
import sys

PINNED_CUPY = "14.2.0"


def has_real_gpu():
    """Asks another process, since importing CuPy here would rule out the emulation."""
    if not importlib.util.find_spec("cupy") or not shutil.which("nvidia-smi"):
        return False
    probe = "import cupy; assert cupy.cuda.runtime.getDeviceCount()"
    return subprocess.run([sys.executable, "-c", probe], capture_output=True).returncode == 0


def why_not():
    """Returns the reason that the emulation cannot run here, or None."""
    from importlib import metadata

    if (sys.platform, platform.machine()) != ("linux", "x86_64") or not shutil.which("g++"):
        return "the GPU emulation needs x86-64 Linux and g++"
    try:
        metadata.version("nvidia-cuda-nvrtc")
        if metadata.version("cupy-cuda13x") == PINNED_CUPY:
            return None
    except metadata.PackageNotFoundError:
        pass
    return f"no GPU, and the emulation needs CuPy {PINNED_CUPY}: pip install '.[emulation]'"


def install():
    """Returns the emulated `Driver`."""
    assert "cupy" not in sys.modules, "the emulation must be installed before CuPy is imported"
    os.environ["CUPY_ACCELERATORS"] = ""  # no CUB
    from .driver import Driver

    driver = Driver()
    driver.attach()
    _stand_in_for_libraries()
    return driver


def _stand_in_for_libraries():
    import ctypes

    import cupy
    import numpy as np

    from gpuvar._backends.gpu.namespace import DeviceNamespace

    def host_view(x):
        """Device memory is host memory, so this view counts as no copy."""
        memory = (ctypes.c_char * x.nbytes).from_address(x.data.ptr)
        return np.frombuffer(memory, x.dtype).reshape(x.shape)

    def transform(self, name, x, *size):
        x = cupy.ascontiguousarray(x)
        result = _paired_fft(name, host_view(x), *size)
        out = cupy.empty(result.shape, result.dtype)
        host_view(out)[...] = result
        return out

    def argsort_rows(self, x):
        order = cupy.empty(x.shape, np.int64)
        host_view(order)[...] = host_view(x := cupy.ascontiguousarray(x)).argsort(axis=1)
        return order

    # CuPy sorts with Thrust, which is compiled into its wheel.
    DeviceNamespace.sort_rows = lambda self, x: host_view(x).sort(axis=1)
    DeviceNamespace.argsort_rows = argsort_rows
    DeviceNamespace._cufft = transform
    DeviceNamespace.release_fft_plans = lambda self: None


def _paired_fft(name, x, *size):
    """Runs SciPy's transform on pairs of rows, which share rounding errors as they may in cuFFT."""
    import numpy as np
    from scipy import fft

    def transform(rows):
        return fft.dct(rows, norm="ortho") if name == "dct" else getattr(fft, name)(rows, *size)

    rows = x.reshape(-1, x.shape[-1])
    result = transform(rows)
    paired = len(rows) // 2 * 2
    with np.errstate(all="ignore"):
        first, second = rows[:paired:2], rows[1:paired:2]
        plus, minus = transform(first + second), transform(first - second)
        result[:paired:2], result[1:paired:2] = (plus + minus) / 2, (plus - minus) / 2
    return result.reshape(*x.shape[:-1], -1)
