"""Inputs that break other libraries, for every method on every backend."""

import tracemalloc

import numpy as np
import pytest
from support import METHODS, assert_agree, assert_unchanged, delays, everything, quiet

import gpuvar as gv
from gpuvar import _backends, _methods

GOOD = delays(5, 141)
SHIFTABLE = [m for m in METHODS if not isinstance(m, gv.Regenerative)]
MEAN, VARIANCE, STD_ERROR, DOF, ESS, LOW, HIGH = range(7)


def test_a_constant_series(backend):
    mixed = everything(np.vstack([GOOD[:2], np.full(141, 0.1), GOOD[2:]]), backend=backend)
    alone = everything(np.full((1, 100), 0.1), backend=backend)
    assert_unchanged(np.delete(mixed, 2, axis=2), everything(GOOD, backend=backend), backend)
    for method, *rows in zip(METHODS, mixed[:, :, 2], alone[:, :, 0], strict=True):
        expected = [np.nan] * 4 if isinstance(method, gv.Regenerative) else [0, 0.1, 0.1, np.nan]
        for row in rows:
            np.testing.assert_array_equal(row[[VARIANCE, LOW, HIGH, ESS]], expected, repr(method))


@pytest.mark.parametrize(("bad", "time"), [(np.nan, 70), (np.inf, 0), (-np.inf, 140), (1e200, 3)])
def test_a_series_that_is_not_finite(backend, bad, time):
    x = np.vstack([GOOD[:3], GOOD[:1], GOOD[3:]])
    x[3, time] = bad
    actual = everything(x, backend=backend)
    assert np.isnan(actual[:, [MEAN, VARIANCE, STD_ERROR, ESS, LOW, HIGH], 3]).all()
    assert_unchanged(np.delete(actual, 3, axis=2), everything(GOOD, backend=backend), backend)
    methods = [gv.BatchMeans(batches=4), gv.Area()]
    with pytest.warns(gv.EstimateWarning, match=r"1 of 6 series \(3\) has NaN") as caught:
        gv.estimate(x, methods, backend=backend)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(ValueError, match=r"1 of 6 series \(3\) has NaN"):
        gv.estimate(x, methods, backend=backend, nan_policy="raise")


@pytest.mark.parametrize(("offset", "dtype"), [(1e9, np.float64), (1e4, np.float32)])
def test_a_large_offset(backend, offset, dtype):
    stored = (GOOD + offset).astype(dtype)
    moved = [*SHIFTABLE, gv.Regenerative(offset)], [*SHIFTABLE, gv.Regenerative()]
    actual = everything(stored, moved[0], backend=backend)
    expected = everything(stored.astype(np.float64) - offset, moved[1], backend="numpy")
    assert_agree(actual[:, VARIANCE:LOW], expected[:, VARIANCE:LOW], moved[1])


@pytest.mark.parametrize("scale", [1e-17, 1e-100, 1e100])
def test_the_interval_scales_with_the_data(backend, scale):
    units = np.array([scale, scale**2, scale, 1, 1, scale, scale])[:, None]
    assert_agree(everything(GOOD * scale, backend=backend) / units, everything(GOOD))


@pytest.mark.parametrize("scale", [1e-160, 1e-250, 1e-320])
def test_values_too_small_to_square_get_no_interval(backend, scale):
    balanced = np.resize([0, 1, -1], 141)  # whose mean is its first value
    x = np.vstack([GOOD[0] * scale, balanced * scale, np.full(141, scale), GOOD[1] * 1e-150])
    methods = [m for m in METHODS if not isinstance(m, gv.Regenerative)]
    actual = everything(x, methods, backend=backend)
    assert np.isnan(actual[:, [VARIANCE, LOW, HIGH], :2]).all() and not actual[:, VARIANCE, 2].any()
    expected = everything(GOOD[1], methods)[:, STD_ERROR]
    np.testing.assert_allclose(actual[:, STD_ERROR, 3] * 1e150, expected, rtol=1e-9)
    with pytest.warns(
        gv.EstimateWarning, match=r"2 of 4 series \(0, 1\) have deviations too small"
    ):
        e = gv.estimate(x, gv.Area(), backend=backend)
    assert e.doubtful.tolist() == [True, True, False, False]
    assert e.mean[0] == pytest.approx(x[0].mean(), rel=1e-3, abs=0)


def test_tiny_values_in_a_study_and_a_diagnostic(backend):
    result = gv.study(gv.Normal(sd=1e-250), gv.Area(), n=20, replications=9, backend=backend)
    assert result.to_records()[0]["invalid"] == 9
    with pytest.warns(gv.EstimateWarning, match="too small to be squared"):
        assert np.isnan(gv.diagnostics.bias_test(GOOD * 1e-250, backend=backend).p_value).all()


@pytest.mark.parametrize("n", range(5))
def test_very_short_series(backend, n):
    small = [gv.BatchMeans(2), gv.Area(), gv.Maximum(), gv.CramerVonMises(), gv.Spectral(2)]
    small += [gv.OverlappingBatchMeans(2), gv.OverlappingArea(2), gv.WeightedBatchMeans(2)]
    x, worked = np.array([[0.0, 3, 0, 0], [1, 2, 5, 3]])[:, :n], []
    for method in METHODS + small:
        try:
            everything(x, [method], backend="numpy")
            worked.append(method)
        except ValueError as error:
            assert "needs at least" in str(error) and f"n is {n}" in str(error)
    assert (gv.Auto() in worked) == (n >= 2)
    if worked:
        actual = everything(x, worked, backend=backend)[:, :STD_ERROR]
        np.testing.assert_allclose(actual, everything(x, worked)[:, :STD_ERROR], atol=1e-12)


def test_an_alternating_series(backend):
    actual = everything(np.arange(200)[None] % 2, backend=backend)[:, VARIANCE, 0]
    no_logarithm = [isinstance(method, gv.HeidelbergerWelch) for method in METHODS]
    np.testing.assert_array_equal(~np.isfinite(actual), no_logarithm)


T = np.arange(200)
NEGATIVE = [
    (np.sin(np.pi * T / 199) * np.cos(2.5 * np.pi * T / 3), gv.Spectral(bandwidth=3), -0.0123742),
    (np.tile([1, 1, 1, -1, -1, -1], 4), gv.Lugsail(gv.BatchMeans(batch_size=6)), -16 / 11),
]


@pytest.mark.parametrize(("x", "method", "variance"), NEGATIVE, ids=["tukey", "lugsail"])
def test_a_negative_estimate_is_kept_and_has_no_interval(backend, x, method, variance):
    with pytest.warns(gv.EstimateWarning, match="The series has no interval"):
        e = gv.estimate(x, method, backend=backend)
    assert e.long_run_variance == pytest.approx(variance, abs=1e-7)
    assert np.isnan([e.std_error, *e.interval()]).all()
    model = gv.Model(lambda n, rng: x, mean=0)
    (record,) = gv.study(model, method, n=len(x), replications=3, backend=backend).to_records()
    assert (record["invalid"], record["coverage"], record["miss_low"]) == (3, 0, 0)
    assert np.isnan(record["mean_half_length"])
    assert record["mean_estimate"] == pytest.approx(variance, abs=1e-7)


def unaligned(x):
    out = np.ndarray(x.shape, x.dtype, bytearray(x.nbytes + 1), offset=1)
    out[...] = x
    return out


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


LAYOUTS = {
    "fortran": np.asfortranarray,
    "fortran float32": lambda x: np.asfortranarray(x, np.float32),
    "sliced": lambda x: np.repeat(np.repeat(x, 2, axis=0), 3, axis=1)[::2, ::3],
    "reversed": lambda x: x[::-1, ::-1],
    "broadcast": lambda x: np.broadcast_to(x[0], x.shape),
    "read-only": read_only,
    "big-endian": lambda x: x.astype(">f8"),
    "unaligned": unaligned,
    "float32": lambda x: x.astype(np.float32),
    "float16": lambda x: x.astype(np.float16),
    "integers": lambda x: (10 * x).astype(np.uint8),
    "booleans": lambda x: x > 0.5,
    "lists": lambda x: x.tolist(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_and_types(backend, layout):
    x = LAYOUTS[layout](delays(7 if backend in _backends.GPU_NAMES else 150, 141))
    clean = np.array(x, dtype=np.float64, order="C")
    assert_agree(everything(x, backend=backend), everything(clean, backend=backend))
    np.testing.assert_array_equal(x, clean)


@pytest.mark.parametrize("n", [2, 129, 4096, 4097])
def test_time_major_rows_have_the_bits_of_c_order(host, n):
    x, methods = delays(150, n), [gv.Classical(), gv.Spectral(n // 2)]
    actual = everything(np.asfortranarray(x), methods, backend=host, threads=1)
    np.testing.assert_array_equal(actual, everything(x, methods, backend=host))


def test_numpy_scalars_are_plain_numbers():
    assert repr(gv.AR(np.float32(0.5), mean=1)) == repr(gv.AR([0.5], 1.0)) == "AR(0.5, mean=1.0)"
    assert repr(gv.BatchMeans(batches=np.int64(8))) == "BatchMeans(batches=8)"
    assert gv.AR(np.array([0.5, 0.25])) == gv.AR((0.5, 0.25))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: gv.estimate(GOOD, gv.Area()).interval(95), "between 0 and 1, not 95"),
        (lambda: gv.BatchMeans(batches=2.5), "batches must be an integer of at least 2, not 2.5"),
        (lambda: gv.BatchMeans(batches=True), "integer of at least 2, not True"),
        (lambda: gv.Area(batches=2, batch_size=3), "not both"),
        (lambda: gv.BatchMeans(), "needs batches or batch_size"),
        (lambda: gv.AR(1.0), "between -1 and 1"),
        (lambda: gv.AR((0.7, 0.3)), "not stationary"),
        (lambda: gv.MM1(1.0, 1.0), "below service_rate"),
        (lambda: gv.DPSS(start=0.5), "one of the levels"),
        (lambda: gv.Area(terms=2), "needs weight 'cosine'"),
        (lambda: gv.Area(weight=[np.sin, np.sin]), "linearly independent"),
        (lambda: gv.Spectral(4, "tuky"), "did you mean 'tukey'"),
        (lambda: gv.WeightedBatchMeans(4, phi=0.5, theta=0.5), "not phi and theta"),
        (lambda: gv.Lugsail(gv.Cosine()), "batch size or a bandwidth"),
        (lambda: gv.estimate(GOOD, gv.Lugsail(gv.Maximum())), "quadratic"),
        (lambda: gv.estimate(GOOD, gv.Lugsail(gv.WeightedBatchMeans(4, 0.5))), "same point"),
        (lambda: gv.estimate(GOOD, gv.Area), "must be an instance"),
        (lambda: gv.estimate(GOOD, axis=2), "axis must be an integer from -2 to 1"),
        (lambda: gv.estimate(GOOD, backend="gpu"), "backend must be one of"),
        (lambda: gv.estimate(GOOD, threads=0), "threads must be"),
        (lambda: gv.simulate(gv.Normal(), replications=10**9, n=10**6, seed=1), "GB of memory"),
    ],
)
def test_bad_arguments_say_what_is_allowed(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def test_chunks_and_threads_change_no_bit(backend, monkeypatch):
    on_gpu = backend in _backends.GPU_NAMES
    for x in [delays(7, 141)] if on_gpu else [delays(53, 141), delays(5, 9000)]:
        expected = everything(x, backend=backend, threads=1)
        for size in (3,) if on_gpu else (1, 3, 17):
            with monkeypatch.context() as patch:
                patch.setattr(
                    type(_backends.get_backend(backend)), "chunk_rows", lambda *_, s=size: s
                )
                assert_unchanged(everything(x, backend=backend, threads=3), expected, backend)


def test_the_global_random_state_is_untouched(backend):
    before = np.random.get_state(legacy=False)  # noqa: NPY002
    gv.study(gv.AR(0.5), gv.BatchMeans(4), n=16, replications=9, backend=backend)
    np.testing.assert_equal(np.random.get_state(legacy=False), before)  # noqa: NPY002
    if backend in _backends.GPU_NAMES:
        import cupy

        assert not cupy.random._generator._random_states


@pytest.mark.large
@pytest.mark.parametrize("name", ["numpy", "auto"])
def test_one_very_long_row(name):
    n, m = 10**7, 3 * 10**6
    x = np.random.default_rng(1).normal(size=n)
    sums = np.r_[0, np.cumsum(x - x.mean())]
    bridges = [np.cumsum(b.mean() - b).sum() for b in x[: 3 * m].reshape(3, m)]
    spectrum = np.fft.rfft(x - x.mean(), 2 * n)
    gamma = np.fft.irfft(np.abs(spectrum) ** 2)[:m] / n
    expected = {
        gv.OverlappingBatchMeans(m): ((sums[m:] - sums[:-m]) ** 2).mean() * n / m / (n - m),
        gv.Area(batch_size=m): 12 * np.mean(np.square(bridges)) / (float(m) ** 3 - m),
        gv.Spectral(m, corrected=False): gamma @ (1 + np.cos(np.pi * np.arange(m) / m)) - gamma[0],
    }
    actual = [e.long_run_variance for e in gv.estimate(x, list(expected), backend=name)]
    np.testing.assert_allclose(actual, list(expected.values()), rtol=1e-9)


@pytest.mark.large
def test_more_than_2_to_the_32_values():
    from conftest import require

    row = delays(1, 2**16)[0]
    x = np.broadcast_to(row, (2**16 + 3, 2**16))
    actual = gv.estimate(x, gv.BatchMeans(4), backend=require("native")).long_run_variance
    np.testing.assert_allclose(actual, 2**14 * row.reshape(4, -1).mean(axis=1).var(ddof=1))


@pytest.mark.large
@pytest.mark.parametrize("name", ["numpy", "auto"])
@pytest.mark.parametrize("dtype", [np.float32, np.int16])
def test_the_matrix_is_never_copied(name, dtype):
    x = np.asfortranarray(np.tile(delays(16, 1024).astype(dtype), (4096, 1)))
    tracemalloc.start()
    with quiet():
        gv.estimate(x, _methods.core(1024), backend=name, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * x.size / 8  # an eighth of a float64 copy
