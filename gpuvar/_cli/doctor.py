"""`gpuvar doctor`."""

from __future__ import annotations

import argparse
import platform
from typing import Any

import scipy

from .. import _backends, _methods, _processes
from .._backends.compare import TOLERANCE, largest_difference
from .._backends.native import NativeBackend, builds
from .._utils.validation import thread_count
from .._version import __version__


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "doctor",
        help="show which backends work here",
        description="Show which backends work here, and why any other does not.",
    )
    parser.add_argument(
        "--check", action="store_true", help="compare every working backend with numpy"
    )
    parser.set_defaults(run=_run)


def _check() -> int:
    engines = {
        name: _backends.get_backend(name) for name in _backends.backends() if name != "numpy"
    }
    if engines.pop("native", None):
        engines = {f"native ({name})": NativeBackend(name) for name in builds()} | engines
    # The methods run on the paths of the last process, whose zeros Regenerative needs.
    processes = [*_processes.EXAMPLES, _processes.MM1(0.5, 1.0)]
    print(f"\nLargest relative difference from numpy (at most {TOLERANCE:g} passes):")
    status = 0
    for name, engine in engines.items():
        n = engine.max_unsplit_length + 9  # which is cut into segments
        on_segments = [*_methods.core(n), _methods.Maximum(), _methods.CramerVonMises()]
        difference = max(
            largest_difference(engine, processes, _methods.EXAMPLES, rows=37, n=141),
            largest_difference(engine, processes[-1:], on_segments, rows=2, n=n),
        )
        status |= not difference <= TOLERANCE
        print(f"{name:<18} {difference:.1e}  {'ok' if difference <= TOLERANCE else 'MISMATCH'}")
    if not engines:
        print("no other backend runs here")
    return status


def _run(options: argparse.Namespace) -> int:
    print(
        f"gpuvar {__version__}, Python {platform.python_version()}, SciPy {scipy.__version__}, "
        f"{platform.system()} {platform.machine()}, {thread_count(None)} threads\n"
    )
    for name in _backends.NAMES:
        reason = _backends.why_unavailable(name)
        status = f"no   {reason}" if reason else f"yes  {_backends.get_backend(name).describe()}"
        print(f"{name:<7} {status}")
    return _check() if options.check else 0
