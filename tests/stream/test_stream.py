"""`Stream`, against `estimate` on the whole run."""

import copy
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from support import FIELDS, ROOT, delays, everything, on_host, quiet

import gpuvar as gv
from gpuvar._stream import estimator


def fixed(span):
    return [
        gv.Classical(),
        gv.BatchMeans(batch_size=span),
        gv.OverlappingBatchMeans(span),
        gv.Area(weight="cosine", terms=3, batch_size=span),
        gv.Spectral(span),
        gv.Spectral(span + 1, "bartlett"),
        gv.Spectral(span, "parzen"),
        gv.OverlappingBatchMeans(span, step=5),
        gv.WeightedBatchMeans(batch_size=span, phi=0.5),
        gv.Maximum(batch_size=span),
        gv.CramerVonMises(batch_size=span),
        gv.Lugsail(gv.BatchMeans(batch_size=span)),
        gv.Pooled(gv.Area(batch_size=span)),
        gv.Auto(),
    ]


def streamed_results(stream):
    with quiet():
        results = stream.estimate()
    return np.array(
        [
            [on_host(v) for v in (*(getattr(e, f) for f in FIELDS), *e.interval(0.9))]
            for e in results
        ]
    )


def feed(stream, x, splits):
    for chunk in np.split(x, sorted(splits), axis=-1):
        stream.add(chunk)
    return stream


def assert_matches(stream, x, methods):
    actual, expected = streamed_results(stream), everything(x, methods)
    for method, streamed, reference in zip(methods, actual, expected, strict=True):
        np.testing.assert_allclose(streamed[:5], reference[:5], rtol=1e-9, err_msg=repr(method))


def hard_series(n):
    x = delays(7, n)
    x[1] += 1e9
    x[2, 0], x[3], x[4, n // 2] = 1e6, 0.1, np.nan
    x[5] += np.linspace(0, 1000, n)
    x[6] *= 1e-250
    return x


@given(st.integers(4, 30), st.integers(0, 400), st.lists(st.integers(0, 500)), st.integers(1, 900))
def test_however_the_run_is_split(span, more, splits, buffered):
    x, methods = hard_series(2 * span + more), fixed(span)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(estimator, "_BUFFERED_VALUES", buffered)
        assert_matches(feed(gv.Stream(methods), x, splits), x, methods)


def test_on_every_backend_and_at_any_time(backend, monkeypatch):
    monkeypatch.setattr(estimator, "_BUFFERED_VALUES", 700)
    x, methods = hard_series(333), fixed(12)[:6]
    stream = gv.Stream(methods, backend=backend)
    for start, stop in ((0, 24), (24, 25), (25, 333)):
        stream.add(x[:, start:stop])
        assert stream.n == stop
        assert_matches(stream, x[:, :stop], methods)


@pytest.mark.large
@pytest.mark.parametrize("span", [4, 4000])
def test_a_long_run(span):
    x, methods = hard_series(1_500_000)[:3], fixed(span)[:6]
    assert_matches(feed(gv.Stream(methods), x, [1, *range(10**5, x.shape[1], 10**5)]), x, methods)


def test_gpu_chunks_stay_on_the_gpu(cupy, driver, gpu, monkeypatch):
    monkeypatch.setattr(estimator, "_BUFFERED_VALUES", 300)
    x, methods = delays(3, 333), fixed(12)[:5]
    with cupy.cuda.Device(1):
        chunks = [cupy.asarray(chunk) for chunk in np.split(x, 3, axis=1)]
    stream = gv.Stream(methods, backend=gpu)
    stream.add(chunks[0])
    log = driver.start_log()
    stream.add(chunks[1])
    assert not log.bytes_to_host and {launch.device for launch in log.launches} == {1}
    stream.add(chunks[2].get())
    assert stream.estimate()[0].mean.device.id == 1
    assert_matches(pickle.loads(pickle.dumps(stream)), x, methods)


def test_memory_does_not_grow():
    lugsail = gv.Lugsail(gv.BatchMeans(batch_size=4000))  # whose batches seldom end together
    stream, chunk, peaks = gv.Stream([*fixed(1000)[:-1], lugsail]), delays(1, 2**18)[0], []
    tracemalloc.start()
    for count in (20, 80):
        for _ in range(count):
            stream.add(chunk)
        streamed_results(stream)
        peaks.append((tracemalloc.get_traced_memory()[1], len(pickle.dumps(stream))))
    tracemalloc.stop()
    assert (
        peaks[1][0] < 1.2 * peaks[0][0] and peaks[1][1] < 1.01 * peaks[0][1] < 2 * 4000 * 8 + 10_000
    )


def test_a_pickle_or_a_copy_goes_on_alone():
    x, methods = hard_series(300), fixed(10)
    stream = pickle.loads(pickle.dumps(gv.Stream(methods)))
    for stop in (3, 155):
        stream.add(x[:, stream.n : stop])
        for twin in (pickle.loads(pickle.dumps(stream)), copy.copy(stream)):
            twin.add(x[:, stop:])
            assert_matches(twin, x, methods)
    assert_matches(stream, x[:, :155], methods)


def test_a_pickle_of_version_1_goes_on():
    """It holds fixed(10), after the first 155 of these values."""
    x, stored = (
        np.sin(np.arange(600.0) ** 2).reshape(2, 300),
        ROOT / "tests/fixtures/stream-1.pickle",
    )
    assert_matches(feed(pickle.loads(stored.read_bytes()), x[:, 155:], []), x, fixed(10))
    with pytest.raises(ValueError, match="upgrade gpuvar"):
        gv.Stream.__new__(gv.Stream).__setstate__({"version": 3})


@pytest.mark.parametrize(
    "method",
    [
        *(gv.BatchMeans(8), gv.Area(), gv.Cosine(3), gv.Auto(revision=1), np.var),
        gv.WeightedBatchMeans(batch_size=9),
    ],
    ids=lambda method: repr(method)[:20],
)
def test_a_method_that_needs_the_whole_run_is_refused(method):
    with pytest.raises(ValueError, match="fixed batch_size or bandwidth"):
        gv.Stream(method)


def test_a_bad_chunk_leaves_the_stream_as_it_was():
    frame = pd.DataFrame(delays(2, 50).T, columns=["wait", "cost"])
    stream = gv.Stream(gv.BatchMeans(batch_size=5), nan_policy="raise")
    with pytest.raises(ValueError, match="at least 10 values in a series, but n is 0"):
        stream.estimate()
    stream.add(frame)
    for chunk, words in (
        (np.ones((3, 4)), r"shape \(2,\), but this one has \(3,\)"),
        (np.ones(2), r"has \(\), with 2 values"),
        (frame[["cost", "wait"]], "in that order"),
        (frame.assign(cost=np.nan), r"1 of 2 series \('cost'\)"),
        (np.ones((2, 3), complex), "real numbers"),
    ):
        with pytest.raises((ValueError, TypeError), match=words):
            stream.add(chunk)
    expected = gv.estimate(frame, gv.BatchMeans(batch_size=5)).to_pandas()
    pd.testing.assert_frame_equal(stream.estimate().to_pandas(), expected, rtol=1e-9)


def test_a_chunk_of_other_series_is_refused():
    x = xarray.DataArray(delays(4, 50).reshape(2, 2, 50), dims=("chain", "design", "draw"))
    frame = pd.DataFrame(delays(2, 50).T, columns=["wait", np.nan])
    for first, other in ((x, x.transpose("design", "chain", "draw")), (frame.wait, frame[np.nan])):
        stream = gv.Stream(gv.Classical())
        stream.add([])  # which settles nothing
        stream.add(first)
        with pytest.raises(ValueError, match="in that order"):
            stream.add(other)
    stream = gv.Stream(gv.Classical())
    stream.add(frame.set_axis([1.0, np.nan], axis=1))
    stream.add(frame.set_axis([1.0, np.nan], axis=1))
    assert stream.n == 100


def test_parts_that_a_short_run_lacks():
    pooled, weighted = (
        gv.Pooled(gv.Area(batch_size=100)),
        gv.WeightedBatchMeans(batch_size=9, phi=0.5),
    )
    methods = [
        pooled,
        gv.Combination([pooled, gv.BatchMeans(batch_size=7)], [0.5, 0.5]),
        gv.Combination([weighted, weighted], [0.5, 0.5]),
    ]
    x = delays(2, 150)
    assert_matches(feed(gv.Stream(methods), x, [70]), x, methods)
    with pytest.raises(ValueError, match="same point estimate"):
        gv.Stream(gv.Lugsail(weighted))


def assert_auto_matches(stream, x):
    with quiet():
        actual, expected = stream.estimate(), gv.estimate(x)
    usable = np.isfinite(expected.long_run_variance)
    for name, chosen in expected.details.items():
        np.testing.assert_array_equal(on_host(actual.details[name])[usable], chosen[usable])
    np.testing.assert_array_equal(on_host(actual.doubtful), expected.doubtful)
    for name in (*FIELDS, "tau"):
        np.testing.assert_allclose(
            on_host(getattr(actual, name)), getattr(expected, name), rtol=1e-9
        )
    for bound, reference in zip(actual.interval(), expected.interval(), strict=True):
        np.testing.assert_allclose(on_host(bound), reference, rtol=1e-9)


def hard_series_for_auto(n):
    periodic, stuck = (
        np.resize([0.1, 0.7], n),
        np.r_[delays(1, n // 3)[0], np.full(n - n // 3, 0.3)],
    )
    return np.vstack([hard_series(n), periodic, stuck, 1e120 * delays(1, n), 1e-120 * delays(1, n)])


@given(st.integers(2, 9000), st.lists(st.integers(0, 9000), max_size=9), st.integers(1, 40_000))
def test_the_default_however_the_run_is_split(n, splits, buffered):
    x = hard_series_for_auto(n)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(estimator, "_BUFFERED_VALUES", buffered)
        assert_auto_matches(feed(gv.Stream(), x, splits), x)


def test_the_default_on_every_backend_and_through_pickles(backend):
    x, stream = hard_series_for_auto(3001), gv.Stream(backend=backend)
    for stop in (999, 1000, 1001, 2828, 2829, 3001):  # batches double at 1,000 and at 2,829
        stream.add(x[:, stream.n : stop])
        stream = pickle.loads(pickle.dumps(stream))
        assert_auto_matches(stream, x[:, :stop])


@pytest.mark.large
def test_the_default_on_a_long_run_keeps_little():
    x = hard_series_for_auto(1_500_001)[[0, 1, 2, 7, 8]]
    stream = feed(gv.Stream(), x, [1, *range(10**5, x.shape[1], 10**5)])
    assert_auto_matches(stream, x)
    assert len(pickle.dumps(stream)) < 8 * len(x) * 100 * x.shape[1] ** (1 / 3)


def test_a_first_chunk_that_may_lie_on_its_side_is_warned_of():
    stream = gv.Stream(gv.Classical())
    with pytest.warns(gv.EstimateWarning, match="axis=0"):
        stream.add(delays(500, 2))
    stream.add(delays(500, 2))
    assert stream.estimate().doubtful.all()


def test_shapes_types_and_warnings():
    x = (10 * delays(6, 60)).astype(np.int16).reshape(2, 3, 60)
    stream = feed(gv.Stream([gv.Spectral(4)], axis=0), np.empty((0, 2, 3)), [])
    stream.add(np.moveaxis(x, 2, 0))
    assert_matches(stream, x, [gv.Spectral(4)])
    assert feed(gv.Stream(gv.Classical()), np.empty((0, 9)), [4]).estimate().mean.shape == (0,)
    one = feed(gv.Stream(gv.Classical()), np.array([1, 2, np.inf]), [1])
    with pytest.warns(gv.EstimateWarning, match="The series has NaN"):
        assert one.estimate().doubtful


def test_a_stream_prints_its_methods_as_they_were_passed():
    one, listed = gv.Stream(gv.Classical()), gv.Stream([gv.Classical()])
    one.add(np.arange(1200.0))
    assert repr(one) == "Stream(Classical()), n = 1,200"
    assert repr(listed) == "Stream([Classical()]), n = 0"
