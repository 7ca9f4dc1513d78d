"""`Stream`: a run that arrives in pieces."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, cast, overload

import numpy as np

from .. import _backends
from .._backends.device import array_namespace, device_context
from .._core.evaluate import SeriesResults
from .._core.flags import NOT_FINITE, doubts_of, report
from .._core.result import Estimate, estimates_of
from .._estimands.mean import MethodLike
from .._inputs import as_series
from .._inputs.series import Axis, Series
from .._methods import Auto, as_methods
from .._methods.base import ENDLESS, Method, plan_for
from .._methods.plan import Plan
from .._statistics.base import Statistic
from .._utils.type_aliases import Array
from .._utils.validation import (
    check_memory,
    check_nan_policy,
    is_listlike,
    short_repr,
    thread_count,
)
from .._utils.warnings import warn
from .accumulators import Accumulator, AutoAccumulator, QuadraticAccumulator
from .online import OnlineStatistic, online_statistic_for

# Chunks are gathered until there are this many values, so that small ones cost no more a value.
# Array code makes copies of them, so for that a sixteenth as many are.
_BUFFERED_VALUES = 3 * 2**20
# A call for results settles the waiting values if there are more than this, to spare the next call.
_SUMMED_TWICE = 2**20
# Each sum of the waiting values copies all that Auto() keeps, so it waits for this many a series.
_LEAST_ROOM = 128
_PICKLE_VERSION = 1

# One Estimate or a list. Their arrays are Any, since only the first chunk says where they live.
if TYPE_CHECKING:
    import typing_extensions

    _Results = typing_extensions.TypeVar("_Results", covariant=True, default=Any)
else:
    _Results = TypeVar("_Results", covariant=True)


def _is_tuned(method: Method) -> bool:
    return isinstance(method, Auto) and method._rule_revision() > 1


def _followers(method: Method) -> list[OnlineStatistic] | None:
    """Those of its statistics, in their order; or None if a stream cannot take it."""
    if _is_tuned(method):
        return []
    span = None if method._has_rule() else method._span(ENDLESS)
    if span is not None and span == method._span(2 * ENDLESS):
        found = [online_statistic_for(statistic) for statistic in method._plan(ENDLESS).statistics]
        if all(found):
            return list(filter(None, found))
    return None


def can_stream(method: Method) -> bool:
    return _followers(method) is not None


def _checked_followers(method: Method) -> list[OnlineStatistic]:
    if (found := _followers(method)) is None:
        raise ValueError(
            f"a Stream cannot take {method!r}, which needs the whole run or its length in advance: "
            "give Auto(), or a fixed batch_size or bandwidth, as in BatchMeans(batch_size=1000)"
        )
    return found


def _grid(follower: OnlineStatistic) -> tuple[int, int]:
    return follower.span, follower.period


def _statistics_by_follower(
    plan: Plan, followers: Sequence[OnlineStatistic]
) -> dict[OnlineStatistic, Statistic]:
    """The statistics are those that the followers were made for, but a short run may lack some."""
    names, unused = {}, iter(followers)
    for statistic in plan.statistics if followers else ():
        like = online_statistic_for(statistic)
        assert like is not None
        kind = type(like.statistic), _grid(like)
        names[next(f for f in unused if (type(f.statistic), _grid(f)) == kind)] = like.statistic
    return names


class _Layout(NamedTuple):
    """What the first chunk settles."""

    shape: tuple[int, ...]
    axes: Sequence[Axis]
    name: Any
    cautions: tuple[str, ...]

    def check(self, series: Series) -> None:
        if series.shape != self.shape:
            raise ValueError(
                f"apart from time, this stream's chunks have the shape {self.shape}, but this one "
                f"has {series.shape}, with {series.n} values in each series"
            )
        ours, theirs = ([str(axis.name) for axis in axes] for axes in (self.axes, series.axes))
        differences: list[tuple[str, Any, Any]] = []
        if any(name in ours and name != ours[i] for i, name in enumerate(theirs)):
            differences.append(("dimensions", ours, theirs))
        if self.name is not None and series.name is not None:
            differences.append(("series", [self.name], [series.name]))
        for own, other in zip(self.axes, series.axes, strict=True):
            if own.labels is not None and other.labels is not None:
                differences.append(("series", list(own.labels), list(other.labels)))
        for what, known, given in differences:
            if known != given and repr(known) != repr(given):  # a NaN is not equal to itself
                raise ValueError(
                    f"this stream's {what} are {short_repr(known)}, in that order, but this "
                    f"chunk's are {short_repr(given)}"
                )


class _State(NamedTuple):
    """Replaced whole, so that an error or Ctrl-C cannot tear it."""

    n: int
    progress: tuple[Any, ...]  # what each track keeps, or None at first
    kept: Array  # the last values before the waiting ones, as far back as any track needs
    waiting: int  # the count of values in the buffer


class Stream(Generic[_Results]):
    """Estimates from a run that arrives in pieces, without holding it.

    However the run is cut, the results are those of `gpuvar.estimate` on the whole, to 1e-9.
    A stream can be pickled, and goes on from there.

    Parameters
    ----------
    method : Method or list of Method, optional
        `Auto` by default, whose memory grows as the cube root of n. Any other needs a fixed batch
        size or bandwidth, or is `Classical`, and its memory does not grow at all.
    axis, backend, nan_policy, threads
        As in `gpuvar.estimate`, but with ``nan_policy="raise"`` it is `add` that raises.

    Examples
    --------
    >>> import gpuvar as gv
    >>> x = gv.simulate(gv.AR(0.8, mean=10), replications=2, n=3000, seed=1)
    >>> stream = gv.Stream()
    >>> for start in range(0, 3000, 500):
    ...     stream.add(x[:, start : start + 500])
    >>> print(stream.estimate().std_error.round(3), gv.estimate(x).std_error.round(3))
    [0.076 0.092] [0.076 0.092]
    """

    @overload
    def __init__(
        self: Stream[Estimate],
        method: MethodLike | None = None,
        *,
        axis: int | str | None = None,
        backend: str = "auto",
        nan_policy: str = "propagate",
        threads: int | None = None,
    ) -> None: ...

    @overload
    def __init__(
        self: Stream[list[Estimate]],
        method: Sequence[MethodLike],
        *,
        axis: int | str | None = None,
        backend: str = "auto",
        nan_policy: str = "propagate",
        threads: int | None = None,
    ) -> None: ...

    def __init__(
        self,
        method: MethodLike | Sequence[MethodLike] | None = None,
        *,
        axis: int | str | None = None,
        backend: str = "auto",
        nan_policy: str = "propagate",
        threads: int | None = None,
    ) -> None:
        self._methods, self._is_list = as_methods(method), is_listlike(method)
        self._nan_policy = check_nan_policy(nan_policy)
        self._axis, self._backend, self._threads = axis, _backends.checked_name(backend), threads
        thread_count(threads)
        self._followers = [_checked_followers(each) for each in self._methods]
        ordered = sorted(itertools.chain(*self._followers), key=_grid)
        groups = itertools.groupby(ordered, _grid)
        self._tracks: list[Accumulator[Any]] = [
            QuadraticAccumulator(list(own)) for _, own in groups
        ]
        if any(map(_is_tuned, self._methods)):
            self._tracks.append(AutoAccumulator())
        self._most_kept = max(track.span + track.period for track in self._tracks)
        self._layout: _Layout | None = None
        self._state = _State(0, (None,) * len(self._tracks), np.empty((0, 0)), 0)
        self._buffer: Array = None  # room for the kept values, and then the waiting ones

    @property
    def n(self) -> int:
        """The count of values so far in each series."""
        return self._state.n

    def __repr__(self) -> str:
        return f"Stream({self._methods if self._is_list else self._methods[0]!r}), n = {self.n:,}"

    def add(self, chunk: Any) -> None:
        """Appends the next values of every series.

        Parameters
        ----------
        chunk : array_like, table or labelled array
            Of any length in time, but otherwise shaped and labelled as the first. It is not
            changed, and may be refilled afterwards.

        Examples
        --------
        >>> import gpuvar as gv
        >>> stream = gv.Stream()
        >>> stream.add([1.0, 2.0, 4.0])
        >>> stream.add([3.0])
        >>> stream.n
        4
        """
        self._add(as_series(chunk, self._axis))

    def _add(self, series: Series) -> None:
        series = series.computed()
        self._check(series)
        if not series.n:
            return
        if self._buffer is None:
            self._begin(series)
        xp, room = array_namespace(self._buffer), self._buffer.shape[1] - self._most_kept
        with device_context(self._buffer):
            start = 0
            while start < series.n:
                if self._state.waiting == room:
                    self._state = self._advanced(to_the_end=False)
                n, _, _, waiting = self._state
                count, place = min(series.n - start, room - waiting), self._most_kept + waiting
                if series.count:
                    values = series.take(0, series.count, slice(start, start + count))
                    self._buffer[:, place : place + count] = xp.asarray(values)
                self._state = self._state._replace(n=n + count, waiting=waiting + count)
                start += count

    def _check(self, series: Series) -> None:
        if self._layout is not None:
            self._layout.check(series)
        if series.on_device and self._buffer is not None:
            if not array_namespace(self._buffer).on_device:
                raise ValueError("this stream began on the host, so copy the chunk there first")
            if series.array.device != self._buffer.device:
                raise ValueError(f"this stream is on {self._buffer.device}, unlike this chunk")
        if self._nan_policy == "raise" and series.count and series.n:
            values = series.take(0, series.count)
            with device_context(values):
                not_finite = (
                    array_namespace(values).any_along(~np.isfinite(values), 1).reshape(series.shape)
                )
                report({NOT_FINITE: not_finite}, "raise", series.axes)

    def _begin(self, series: Series) -> None:
        with device_context(series.array if series.on_device else None):
            engine = _backends.for_data(self._backend, series.on_device)
            for caution in series.cautions:
                warn(caution)
            self._make_buffer(engine.xp if series.on_device else np, series.count)
        self._layout = _Layout(series.shape, series.axes, series.name, series.cautions)
        self._state = self._state._replace(kept=self._buffer[:, :0])

    def _make_buffer(self, xp: Any, rows: int) -> None:
        are_copied = any(each.holds_piece for each in itertools.chain(*self._followers))
        share = _BUFFERED_VALUES // (16 if are_copied else 1) // max(rows, 1)
        room = max(
            share,
            self._most_kept,
            _LEAST_ROOM if isinstance(self._tracks[-1], AutoAccumulator) else 1,
        )
        check_memory(f"{self!r} on {rows} series", 8.0 * rows * (self._most_kept + room))
        self._buffer = xp.empty((rows, self._most_kept + room))

    def _advanced(self, to_the_end: bool) -> _State:
        """With the waiting values summed: all of them, or as many as make whole periods."""
        n, progress, kept, waiting = self._state
        values = self._buffer[:, self._most_kept - kept.shape[1] : self._most_kept + waiting]
        values[:, : kept.shape[1]] = kept
        engine = _backends.for_data(self._backend, array_namespace(values).on_device)
        threads, first_time, advanced = thread_count(self._threads), n - values.shape[1], []
        for track, past in zip(self._tracks, progress, strict=True):
            done, stop = past.done if past else 0, n if to_the_end else track.ready(n)
            if len(values) and stop > done and stop >= track.span:
                start = done - track.span if past else 0
                piece = values[:, start - first_time : stop - first_time]
                past = track.advanced(engine, past, piece, threads)
            advanced.append(past)
        return _State(n, tuple(advanced), values[:, -self._most_kept :].copy(), 0)

    def _findings(self, plans: Sequence[Plan]) -> SeriesResults:
        xp = array_namespace(self._buffer)
        if not len(self._buffer):
            return SeriesResults.blank(xp, plans, self.n)
        if self._state.waiting * len(self._buffer) > _SUMMED_TWICE:
            self._state = self._advanced(to_the_end=False)
        pairs = list(zip(self._tracks, self._advanced(to_the_end=True).progress, strict=True))
        names: dict[OnlineStatistic, Statistic] = {}
        for plan, followers in zip(plans, self._followers, strict=True):
            names |= _statistics_by_follower(plan, followers)
        engine = _backends.for_data(self._backend, xp.on_device)
        rows = self._tracks[0].rows(pairs[0][1])
        for track, kept in pairs:
            rows.known |= track.found(engine, kept, names, thread_count(self._threads))
        return SeriesResults.of(rows, plans)

    def _estimates(self, warns: bool) -> list[Estimate]:
        plans = [plan_for(method, self.n) for method in self._methods]  # or too few values
        assert self._layout is not None
        shape, axes, name, cautions = self._layout
        with device_context(self._buffer), np.errstate(all="ignore"):
            findings = self._findings(plans).map(lambda array: array.reshape(shape))
            if warns:
                report(doubts_of(findings, self._methods, self.n))
        return estimates_of(findings, self._methods, self.n, axes, name, cautions)

    def estimate(self) -> _Results:
        """The results for the run so far. The run can go on afterwards.

        Returns
        -------
        Estimate or list of Estimate
            A list, if the stream was given a list of methods.

        Raises
        ------
        ValueError
            If there are too few values yet for a method.

        Examples
        --------
        >>> import gpuvar as gv
        >>> stream = gv.Stream(gv.BatchMeans(batch_size=2))
        >>> stream.add([1.0, 3.0, 5.0, 7.0])
        >>> e = stream.estimate()
        >>> print(e.mean.round(2), e.std_error.round(2))
        4.0 2.0
        """
        results = self._estimates(warns=True)
        return cast(_Results, results if self._is_list else results[0])

    def __getstate__(self) -> dict[str, Any]:
        """Plain values, with a version, so that later releases can read it."""
        state, layout = self._state, None
        if self._layout is not None:
            shape, axes, name, cautions = self._layout
            layout = shape, [tuple(axis) for axis in axes], name, cautions
            with device_context(self._buffer):
                state = self._advanced(to_the_end=False)
        return {
            "version": _PICKLE_VERSION,
            "method": self._methods if self._is_list else self._methods[0],
            "options": {
                name: getattr(self, f"_{name}")
                for name in ("axis", "backend", "nan_policy", "threads")
            },
            "layout": layout,
            "n": state.n,
            "progress": [
                p and t.stored(p) for t, p in zip(self._tracks, state.progress, strict=True)
            ],
            "kept": state.kept,
        }

    def __setstate__(self: Stream, stored: dict[str, Any]) -> None:
        if stored["version"] > _PICKLE_VERSION:
            raise ValueError("this Stream was pickled by a later gpuvar: upgrade gpuvar")
        Stream.__init__(self, stored["method"], **stored["options"])
        if stored["layout"] is None:
            return
        (shape, axes, name, cautions), kept = stored["layout"], stored["kept"]
        progress = [
            p and t.restored(p) for t, p in zip(self._tracks, stored["progress"], strict=True)
        ]
        self._layout = _Layout(shape, [Axis(*axis) for axis in axes], name, cautions)
        self._state = _State(stored["n"], tuple(progress), kept, 0)
        with device_context(kept):
            self._make_buffer(array_namespace(kept), len(kept))
