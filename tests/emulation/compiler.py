"""Builds CUDA source for the CPU, and caches the results on disk by their content."""

import ctypes
import fcntl
import functools
import hashlib
import importlib.util
import os
import re
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
SANITIZE = ["-fsanitize=address", "-g1"] if os.environ.get("GPUVAR_TEST_SANITIZED") else []


def _package(name):
    return Path(importlib.util.find_spec(name).submodule_search_locations[0])


@functools.cache
def include_flags():
    cupy = _package("cupy") / "_core" / "include"
    folders = [cupy / "cupy" / "_cccl" / part for part in ("cub", "thrust", "libcudacxx")]
    return [f"-I{path}" for path in (*folders, cupy, _package("nvidia.cu13") / "include")]


def _flags():
    # CuPy's headers are written for a more lenient compiler.
    lenient = ["-w", "-fpermissive", "-fno-strict-aliasing"]
    return ["-std=c++17", "-O1", "-fPIC", f"-I{HERE}", *lenient, *SANITIZE, *include_flags()]


def _digest(*parts):
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@functools.cache
def _folder():
    default = Path(tempfile.gettempdir()) / f"gpuvar-emulation-{os.getuid()}"
    sources = [(HERE / name).read_text() for name in ("device.h", "runtime.h", "runtime.cpp")]
    folder = Path(os.environ.get("GPUVAR_TEST_CACHE", default)) / _digest(sources, _flags())
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def _build(name, source, arguments):
    """Runs g++ unless its output exists. Parallel test processes wait for one another."""
    path = _folder() / name
    with open(f"{path}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            process = subprocess.run(
                ["g++", *arguments, "-o", f"{path}.part"],
                input=source,
                text=True,
                capture_output=True,
                env={"PATH": os.environ["PATH"]},
            )
            if process.returncode:
                raise RuntimeError(f"g++ refused an emulated kernel:\n{process.stderr[:4000]}")
            os.replace(f"{path}.part", path)
    return path


@functools.cache
def _prelude():
    """Loads the scheduler, and returns the flags that bring in the precompiled header."""
    strict = ["-std=c++17", "-O2", "-Wall", "-Wextra", "-Werror", "-fPIC", "-shared", *SANITIZE]
    runtime = _build("runtime.so", "", [*strict, str(HERE / "runtime.cpp")])
    ctypes.CDLL(runtime, mode=ctypes.RTLD_GLOBAL)
    compiled = _build("device.h.gch", "", [*_flags(), "-xc++-header", str(HERE / "device.h")])
    return ["-include", str(compiled.with_suffix(""))]


def entry_point(source, name):
    """Returns a function that runs the kernel `name`, given the address of a Launch."""
    prelude = _prelude()
    may_wait = str(bool(re.search("__sync|__shfl", source))).lower()
    source = re.sub(
        r"extern\s+__shared__\s+([\w :<>]+?)\s+(\w+)\[\];",
        r"auto* \2 = reinterpret_cast<\1*>(emulation::dynamic_shared_memory);",
        source,
    )
    source += f"""
        extern "C" void launch_kernel(const emulation::Launch* launch) {{
          const auto thread = [](void** arguments) {{ emulation::call(&{name}, arguments); }};
          emulation::run(*launch, thread, {may_wait});
        }}"""
    # Without these, kernels with the same name would share their functions and shared memory.
    private = ["-fno-gnu-unique", "-Wl,-Bsymbolic"]
    arguments = [*_flags(), *prelude, *private, "-shared", "-pipe", "-xc++", "-"]
    # PyDLL keeps the GIL, so one launch runs at a time.
    return ctypes.PyDLL(_build(f"{_digest(source)}.so", source, arguments)).launch_kernel
