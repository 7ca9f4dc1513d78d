"""`gpuvar doctor`, which shows the backends that work, and checks them against NumPy."""

import argparse
import platform

import scipy

from .. import _backends, _methods, _processes
from .._backends.compare import TOLERANCE, largest_difference
from .._backends.native import NativeBackend, builds
from .._utils.validation import thread_count
from .._version import __version__
from .parsing import Commands


def add_commands(commands: Commands) -> None:
    parser = commands.add_parser(
        "doctor",
        help="Show which backends work here.",
        description="Show which backends work here, and why any other does not.",
    )
    text = "Also compare the results of every working backend with those of numpy."
    parser.add_argument("--check", action="store_true", help=text)
    parser.set_defaults(run=_run)


def _compare_backends() -> int:
    names = [name for name in _backends.backends() if name != "numpy"]
    backends = {name: _backends.get_backend(name) for name in names}
    if backends.pop("native", None):
        backends = {f"native ({name})": NativeBackend(name) for name in builds()} | backends
    # The methods run on the paths of the last process, whose zeros Regenerative needs.
    processes = [*_processes.EXAMPLES, _processes.MM1(0.5, 1.0)]
    print(f"\nLargest relative difference from numpy (at most {TOLERANCE:g} passes):")
    status = 0
    for name, backend in backends.items():
        n = backend.max_unsplit_length + 9  # A row of this length is split into segments.
        on_segments = [*_methods.core(n), _methods.Maximum(), _methods.CramerVonMises()]
        difference = max(
            largest_difference(backend, processes, _methods.EXAMPLES, rows=37, n=141),
            largest_difference(backend, processes[-1:], on_segments, rows=2, n=n),
        )
        agrees = difference <= TOLERANCE  # This is false for NaN too.
        status |= not agrees
        print(f"{name:<18} {difference:.1e}  {'ok' if agrees else 'MISMATCH'}")
    if not backends:
        print("no other backend runs here")
    return status


def _run(args: argparse.Namespace) -> int:
    print(
        f"gpuvar {__version__}, Python {platform.python_version()}, SciPy {scipy.__version__}, "
        f"{platform.system()} {platform.machine()}, {thread_count(None)} threads\n"
    )
    for name in _backends.NAMES:
        reason = _backends.why_unavailable(name)
        status = f"no   {reason}" if reason else f"yes  {_backends.get_backend(name).describe()}"
        print(f"{name:<7} {status}")
    return _compare_backends() if args.check else 0
