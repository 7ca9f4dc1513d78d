"""Helpers that several test files share."""

import contextlib
import functools
import inspect
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import fft

import gpuvar as gv
from gpuvar import _methods

ROOT = Path(__file__).parent.parent
METHODS = list(_methods.EXAMPLES)
FIELDS = ("mean", "long_run_variance", "std_error", "dof", "ess")


def on_host(x):
    return x.get() if hasattr(x, "get") else np.asarray(x)


def delays(rows, n, seed=1):
    """Returns queue delays, made without gpuvar. Their zeros give `Regenerative` its cycles."""
    rng = np.random.default_rng(seed)
    walk = np.cumsum(rng.exponential(1, (rows, n)) - rng.exponential(2, (rows, n)), axis=1)
    return walk - np.minimum.accumulate(walk, axis=1)


@contextlib.contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gv.EstimateWarning)
        yield


def everything(x, methods=METHODS, **options):
    """Returns the FIELDS and the two bounds of every method, as (methods, 7, series)."""
    with quiet():
        results = gv.estimate(x, methods, **options)
    return np.array(
        [
            [on_host(v) for v in (*(getattr(e, f) for f in FIELDS), *e.interval(0.9))]
            for e in results
        ]
    )


def assert_agree(actual, reference, methods=METHODS, rtol=1e-9):
    """Compares to `rtol` of each field's largest value, since a V or a bound may be near zero."""
    for method, fields, expected in zip(methods, actual, reference, strict=True):
        for a, b in zip(fields, expected, strict=True):
            scale = np.abs(b[np.isfinite(b)]).max(initial=0)
            np.testing.assert_allclose(a, b, rtol=0, atol=rtol * scale, err_msg=repr(method))


def assert_close(record, expected, rel=1e-9):
    assert record == {
        key: value if isinstance(value, str | None) else pytest.approx(value, rel=rel, nan_ok=True)
        for key, value in expected.items()
    }


def assert_same_study(first, second):
    np.testing.assert_equal(first.to_records(), second.to_records())


def command(*arguments):
    return [sys.executable, "-m", "gpuvar", *map(str, arguments)]


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def _fft_depends_on_position():
    """SciPy transforms rows in pairs. Its builds for ARM round an odd row out in another way."""
    x = np.random.default_rng(0).normal(size=(2, 288))
    return not np.array_equal(fft.rfft(x)[:1], fft.rfft(x[:1]))


def assert_unchanged(actual, expected, backend, has_array_code=True):
    """Compares bits, except where cuFFT, CUB or SciPy may round a row by its position in memory."""
    arrays_are_exact = backend not in ("cupy", "cuda") and not _fft_depends_on_position()
    is_exact = arrays_are_exact or (backend in ("native", "cuda") and not has_array_code)
    if not isinstance(actual, gv.StudyResult):
        np.testing.assert_allclose(actual, expected, rtol=0 if is_exact else 1e-10)
    elif is_exact:
        assert_same_study(actual, expected)
    else:
        for record, other in zip(actual.to_records(), expected.to_records(), strict=True):
            assert_close(record, other, rel=1e-10)


def placed(backend, *arrays):
    """Moves the arrays to the GPU if the backend runs there."""
    if backend not in ("cupy", "cuda"):
        return arrays
    import cupy

    return [cupy.asarray(array) for array in arrays]


def public_objects():
    for module in (gv, gv.theory, gv.diagnostics, gv.plot):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", (value := getattr(module, name))
            if isinstance(value, type) and not issubclass(value, Exception | tuple | int):
                for member, inner in inspect.getmembers(value):
                    is_property = isinstance(inner, property | functools.cached_property)
                    if member[0] != "_" and (callable(inner) or is_property):
                        yield f"{module.__name__}.{name}.{member}", inner


def paths(process, replications, n, **options):
    return on_host(gv.simulate(process, replications=replications, n=n, **{"seed": 1} | options))


def chains(phi=0.5, count=4, n=1000, variables=3):
    """Returns AR(1) draws, as (chain, draw, variable)."""
    x = gv.simulate(gv.AR(phi), replications=count * variables, n=n, seed=1)
    return x.reshape(count, variables, n).transpose(0, 2, 1).copy()


def told(call, *arguments, **options):
    """Makes the call, and returns the text of its warnings, one to a line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gv.EstimateWarning)
        call(*arguments, **options)
    return "\n".join(str(warning.message) for warning in caught)


def classical(x, **options):
    return gv.estimate(x, gv.Classical(), **options)


def assert_covers(result, truth, at_least=0.95, at_most=0.95):
    """Allows the coverage of the 95% intervals four standard errors beyond the given limits."""
    low, high = map(on_host, result.interval())
    margin = 4 * (at_least * (1 - at_least) / low.size) ** 0.5
    assert at_least - margin < np.mean((low <= truth) & (truth <= high)) < at_most + margin


def alternating(rows, n):
    return (-1.0) ** np.add.outer(np.arange(rows), np.arange(n))
