"""Properties that must hold for any data and any setting."""

import dataclasses

import numpy as np
import pytest
from conftest import require
from hypothesis import given
from hypothesis import strategies as st
from support import assert_agree, delays, everything

import gpuvar as gv
from gpuvar import _methods, _processes
from gpuvar._methods.base import plan_for
from gpuvar._parse import parse_method, parse_process

seeds = st.integers(0, 2**64 - 1)


@st.composite
def cases(draw):
    """Rows, and quadratic methods whose settings suit them."""
    n = draw(st.integers(12, 300))
    size, count = draw(st.integers(6, n // 2)), draw(st.integers(2, n // 6))
    window = draw(st.sampled_from(["tukey", "bartlett", "parzen", "rectangular"]))
    methods = [
        gv.BatchMeans(batches=count),
        gv.OverlappingBatchMeans(batch_size=size, step=draw(st.integers(1, size))),
        gv.Area(batches=count, weight="polynomial", terms=draw(st.integers(1, 5))),
        gv.OverlappingArea(batch_size=size, weight="cosine"),
        gv.CramerVonMises(batch_size=size),
        gv.Spectral(bandwidth=size, window=window),
        gv.Cosine(terms=size),
        gv.WeightedBatchMeans(batches=count, phi=draw(st.floats(-0.9, 0.9))),
        gv.Lugsail(gv.BatchMeans(batch_size=size)),
        gv.Pooled(gv.Area(batch_size=size)),
    ]
    rows = draw(st.integers(1, 40))
    noise = np.random.default_rng(draw(seeds)).normal(size=(rows, n))
    return delays(rows, n, draw(seeds)) + noise, methods


@given(cases())
def test_the_kernels_agree_with_the_array_code(case):
    x, methods = case
    native, reference = (everything(x, methods, backend=b) for b in (require("native"), "numpy"))
    assert_agree(native[:, :2], reference[:, :2], methods)


@given(cases(), st.floats(-1e3, 1e3), st.floats(0.01, 100), st.sampled_from([-1, 1]))
def test_v_ignores_a_shift_and_follows_the_square_of_a_scale(case, shift, scale, sign):
    x, methods = case
    moved = everything(sign * scale * (x + shift), methods)[:, 1:2]
    assert_agree(moved / scale**2, everything(x, methods)[:, 1:2], methods, rtol=1e-8)


@given(cases(), seeds)
def test_the_theorys_quadratic_form_is_the_estimator(case, seed):
    x, methods = case
    n = x.shape[1]
    gamma, lags = np.random.default_rng(seed).normal(size=n), np.arange(n)
    for method, actual in zip(methods, everything(x, methods)[:, 1], strict=True):
        form = plan_for(method, n).form()
        q = form.apply(np.eye(n))
        np.testing.assert_allclose(((x @ q) * x).sum(axis=1), actual, rtol=1e-9, atol=1e-10)
        trace = (q * gamma[np.abs(lags - lags[:, None])]).sum()
        np.testing.assert_allclose(form.lag_weights() @ gamma, trace, rtol=1e-9, atol=1e-9)


@given(st.lists(st.floats(-1e6, 1e6) | st.sampled_from([0.0, 1.0]), min_size=2, max_size=80))
def test_auto_always_gives_an_interval(values):
    *_, low, high = everything(np.array([values]), [gv.Auto()])[0, :, 0]
    assert -np.inf < low <= high < np.inf


@given(st.sampled_from(_processes.EXAMPLES), seeds, st.integers(0, 2**62), st.integers(1, 150))
def test_a_value_depends_only_on_its_replication_and_position(process, seed, first, n):
    for backend in ("numpy", "auto"):
        paths = gv.simulate(
            process, replications=21, n=150, seed=seed, first=first, backend=backend
        )
        part = gv.simulate(
            process, replications=2, n=n, seed=seed, first=first + 7, backend=backend
        )
        np.testing.assert_array_equal(part, paths[7:9, :n])


@given(cases(), st.floats(-0.99, 0.99), st.floats(1e-9, 1e9))
def test_a_label_spells_its_method_or_process(case, phi, scale):
    for method in (*case[1], *_methods.EXAMPLES):
        assert parse_method(repr(method)) == method
    for process in (gv.ARMA(phi, (scale, -phi), start=-scale), *_processes.EXAMPLES):
        assert parse_process(repr(process)) == process


def test_methods_and_processes_cannot_be_changed_once_their_plans_are_cached():
    for spec in (*_methods.EXAMPLES, *_processes.EXAMPLES):
        for field in dataclasses.fields(spec):
            with pytest.raises(dataclasses.FrozenInstanceError):
                setattr(spec, field.name, None)
