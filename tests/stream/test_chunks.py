"""What a succession of chunks shows, and a stream that several threads share."""

import collections
import copy
import itertools
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import placed, told

import gpuvar as gv
from gpuvar._inputs.orientation import positions_differ
from gpuvar._stream import estimator

pytestmark = pytest.mark.filterwarnings("error")

NOISE = np.random.default_rng(1).normal(size=(200, 400))
STEPS = NOISE[:, :3] + [0, 100, 1000]
NAMES = ["wait", "queue", "cost"]
Step = collections.namedtuple("Step", NAMES)


def fed(chunks, through_pickles=False, **options):
    """Returns the estimate, and the warnings of all the adds."""
    stream, lines = gv.Stream(gv.Classical(), **options), []
    for chunk in chunks:
        lines += told(stream.add, chunk).splitlines()
        stream = pickle.loads(pickle.dumps(stream)) if through_pickles else stream
    return stream.estimate(), lines


@pytest.mark.parametrize("through_pickles", [False, True])
@pytest.mark.parametrize(
    "steps",
    [STEPS, STEPS.tolist(), STEPS.reshape(-1, 2, 3), [pd.Series(s, NAMES) for s in NOISE[:2, :3]]],
    ids=["arrays", "lists", "matrices", "names"],
)
def test_steps_that_are_read_as_time_are_warned_of(steps, through_pickles):
    e, (line,) = fed(steps, through_pickles)
    assert "3 successive values" in line and np.all(e.flags == gv.Flag.AMBIGUOUS_AXIS)
    e, lines = fed(steps, axis=-1)
    assert not lines and not e.doubtful.any()


@pytest.mark.parametrize(
    "form", [lambda s: s[..., None], lambda s: dict(zip(NAMES, s, strict=True)), Step._make]
)
def test_the_ways_to_give_one_step(form):
    e, lines = fed(map(form, STEPS))
    assert not lines and e.n == 200 and e.mean == pytest.approx(STEPS.mean(axis=0))
    steps = map(form, STEPS)
    e = gv.run_until(lambda count: next(steps), half_length=0.3, independent=True)
    assert e.mean == pytest.approx(STEPS[: e.n].mean(axis=0))


def test_a_source_of_steps_is_warned_of():
    steps = itertools.cycle(STEPS)
    with pytest.warns(gv.EstimateWarning, match=r"return step\[:, None\]"):
        e = gv.run_until(lambda count: next(steps), relative=0.1, independent=True)
    assert e.flags == gv.Flag.AMBIGUOUS_AXIS
    values = itertools.cycle(STEPS.ravel())
    e = gv.run_until(lambda n: list(itertools.islice(values, n)), relative=0.1, independent=True)
    assert not e.doubtful


def test_a_cycle_that_is_named_as_time_is_no_step():
    assert not fed(xr.DataArray(step, dims="time") for step in STEPS[:32])[1]


def test_positions_differ_as_kruskal_and_wallis_say():
    verdicts = set()
    for shift in np.linspace(0, 3, 40):
        chunks = np.round(NOISE[:16, :4] + shift * np.arange(4))
        test = stats.kruskal(*chunks.T)
        expected = test.pvalue < 1e-8 and test.statistic / 63 > 0.5
        assert positions_differ(chunks) == expected
        verdicts.add(expected)
    assert len(verdicts) == 2


@pytest.mark.parametrize("length", [2, 3, 10, 99])
def test_ordinary_chunks_are_no_steps(length):
    n, processes = 32 * length, (gv.AR(0.0), gv.AR(0.99), gv.MM1(0.9, 1.0))
    runs = [run for p in processes for run in gv.simulate(p, replications=5, n=n, seed=1)]
    for run in (*runs, np.arange(n), np.exp(-np.arange(n)), np.zeros(n), runs[0] > 1):
        assert not fed(run.reshape(32, length))[1]


@pytest.mark.parametrize("through_pickles", [False, True])
def test_a_longer_chunk_lifts_a_doubt_about_the_axis(through_pickles):
    e, lines = fed([NOISE[:, :5], NOISE[:, 5:395], NOISE[:, 395:]], through_pickles)
    assert len(lines) == 1 and not e.doubtful.any()
    assert not fed([*STEPS[:32], NOISE[0]], through_pickles)[0].doubtful


def test_a_source_lifts_a_doubt_too(backend):
    chunks = iter(placed(backend, NOISE[:, :5], NOISE[:, 5:]))
    e = gv.run_until(lambda count: next(chunks), half_length=1, independent=True)
    assert e.n == 400 and not e.doubtful.any()


def timed(*indexes, name="time"):
    return [pd.Series(NOISE[i, : len(x)], pd.Index(x, name=name)) for i, x in enumerate(indexes)]


A, B, C = np.arange(12).reshape(3, 4)
DAYS = pd.date_range("2024", periods=12)
MONTHS = pd.date_range("2023", periods=12, freq="MS").to_numpy()


@pytest.mark.parametrize("through_pickles", [False, True])
@pytest.mark.parametrize(
    ("chunks", "words", "flag"),
    [
        (timed(A, [4, 5, 9], [10, 11, 19]), "uneven", gv.Flag.UNEVEN_TIMES),
        (timed(A, [6, 4, 7, 5], [9, 8, 11, 10]), "Sort it", gv.Flag.UNSORTED_DRAWS),
        *(
            (timed(*order), "go back", gv.Flag.UNSORTED_DRAWS)
            for order in ((A, B, B, C), (A, A, B), (A, B, A), (C, B, A), ([0], [2], [1]))
        ),
        (timed(DAYS[B], DAYS[A], name=None), "go back", gv.Flag.UNSORTED_DRAWS),
        *(
            (timed(*order), "", 0)
            for order in (
                (A, B, C),
                (A, A, A[:3]),
                (A, A + 3),
                (C[::-1], B[::-1]),
                (DAYS[A], B),
                (MONTHS[:1], MONTHS[1:4], MONTHS[4:]),
            )
        ),
        (timed(B, A, name=None), "", 0),
    ],
)
def test_the_times_of_later_chunks(chunks, words, flag, through_pickles):
    e, lines = fed(chunks, through_pickles)
    assert e.flags == flag and [words in line for line in lines] == [True] * bool(flag)


def test_a_source_whose_times_go_back():
    chunks = iter(timed(A, C, B))
    with pytest.warns(gv.EstimateWarning, match="go back"):
        e = gv.run_until(lambda count: next(chunks), half_length=9, independent=True)
    assert e.flags == gv.Flag.UNSORTED_DRAWS


def test_a_refused_chunk_leaves_no_doubt():
    (first, second, third), stream = timed(A, B, C), gv.Stream(gv.Classical(), nan_policy="raise")
    stream.add(first)
    with pytest.raises(ValueError, match="NaN"):
        stream.add(third * np.nan)
    stream.add(second)
    assert not stream.estimate().doubtful


def test_threads_lose_nothing(monkeypatch):
    monkeypatch.setattr(estimator, "_MAX_SUMMED_TWICE", 1000)
    values, stream = np.arange(2e6).reshape(100, -1), gv.Stream(gv.Classical())
    stream.add(values[0])
    with ThreadPoolExecutor(3) as pool:
        adds = [pool.submit(stream.add, chunk) for chunk in values[1:]]
        while not all(add.done() for add in adds):
            counts = stream.n, stream.estimate().n, pickle.loads(pickle.dumps(stream)).n
            assert not any(count % 20_000 for count in counts)
    e = stream.estimate()
    assert e.n == values.size and e.mean == pytest.approx(values.mean(), rel=1e-9)
    assert e.long_run_variance == pytest.approx(values.var(ddof=1), rel=1e-9)


def adds_in_another_thread(stream):
    thread = threading.Thread(target=stream.add, args=(NOISE[0],), daemon=True)
    thread.start()
    thread.join(30)
    return not thread.is_alive()


def test_an_interrupt_frees_the_lock_and_a_copy_has_its_own(monkeypatch):
    stream = gv.Stream(gv.Classical())
    stream.add(NOISE[0])

    def interrupt(*_):
        assert adds_in_another_thread(copy.copy(stream))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(stream._estimator, "add", interrupt)
        stream.add(NOISE[1])
    assert adds_in_another_thread(stream) and stream.n == 800
