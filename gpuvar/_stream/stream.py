"""`Stream`: estimates from a run that arrives in chunks."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar, Unpack, overload

from .._backends.device import array_namespace, device_context
from .._core.emit import emit_warnings
from .._core.flags import warning_records
from .._core.options import check_options
from .._core.result import Estimate
from .._legacy.warning_texts import upgrade_stream_state
from .._methods.base import MethodLike
from .._utils.flags import Flag, Notice, WarningRecord
from .._utils.pickling import check_pickle_version
from .._utils.type_aliases import CommonKeywords
from .chunks import ChunkHistory, read_chunk
from .estimator import StreamEstimator

_PICKLE_VERSION = 2

# This is an Estimate or a list. Its arrays are Any, as only the first chunk says where they live.
if TYPE_CHECKING:
    import typing_extensions

    _Results = typing_extensions.TypeVar("_Results", covariant=True, default=Any)
else:
    _Results = TypeVar("_Results", covariant=True)


class Stream(Generic[_Results]):
    """Estimates from a run that arrives in chunks, without holding it.

    However the run is divided, the results are those of `gpuvar.estimate` on the whole, to 1e-9.
    A stream can be pickled, and goes on from there. Several threads may add to it, estimate from
    it and pickle it at once.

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
        self: Stream[Estimate], method: MethodLike | None = None, **keywords: Unpack[CommonKeywords]
    ) -> None: ...

    @overload
    def __init__(
        self: Stream[list[Estimate]],
        method: Sequence[MethodLike],
        **keywords: Unpack[CommonKeywords],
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
        self._axis, self._options = axis, check_options(method, backend, nan_policy, threads)
        self._estimator = StreamEstimator(self._options)
        self._history = ChunkHistory()
        # It is re-entrant, so that a signal handler can save the stream that it has interrupted.
        self._lock = threading.RLock()

    @property
    def n(self) -> int:
        """The number of values so far in each series."""
        with self._lock:
            return self._estimator.n

    def _one_or_list(self, items: Sequence[Any]) -> Any:
        """Returns an item for each method, in the form in which the methods were given."""
        return list(items) if self._options.returns_list else items[0]

    def __repr__(self) -> str:
        return f"Stream({self._one_or_list(self._options.methods)!r}), n = {self.n:,}"

    def add(self, chunk: Any) -> None:
        """Appends the next values of every series.

        Parameters
        ----------
        chunk : array_like, table or labelled array
            It may have any length in time, but must otherwise be shaped and labelled as the first
            was. It is not changed, and may be refilled afterwards. A dict or a named tuple of
            scalars is one step, with a value for each series. A flat array is successive values of
            one series, so give an array of one step's measures as ``step[:, None]``.

        Examples
        --------
        >>> import gpuvar as gv
        >>> stream = gv.Stream()
        >>> stream.add([1.0, 2.0, 4.0])
        >>> stream.add([3.0])
        >>> stream.n
        4
        """
        as_read = read_chunk(chunk, self._axis)
        series = as_read.computed()
        step_notice = Notice.STEPS_ADDED_AS_TIME if self._axis is None else None
        with self._lock:
            history, new_warnings = self._history.after(chunk, as_read, step_notice)
            records = list(new_warnings)
            if self._options.nan_policy == "raise" and series.count and series.n:
                xp, values = array_namespace(series.device_ref), series.take(0, series.count)
                with device_context(values):
                    not_finite = xp.any_along(~xp.isfinite(values), 1).reshape(series.shape)
                records.append(WarningRecord(Flag.NOT_FINITE, not_finite))
            if records:
                self._estimator.check(series)
                emit_warnings(records, series.axes, self._options.nan_policy)
            self._estimator.add(series, history.flags)
            self._history = history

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
        with self._lock:
            results = self._estimator.results()
        emit_warnings(warning_records(*results), results[0].axes)
        return self._one_or_list([Estimate(data) for data in results])

    def __getstate__(self) -> dict[str, Any]:
        methods, backend, nan_policy, threads, _ = self._options
        options = {
            "axis": self._axis,
            "backend": backend,
            "nan_policy": nan_policy,
            "threads": threads,
        }
        arguments = {"method": self._one_or_list(methods), "options": options}
        with self._lock:
            run = {**self._estimator.to_state(), "history": self._history.to_state()}
        return {"version": _PICKLE_VERSION, **arguments, **run}

    def __setstate__(self: Stream, state: dict[str, Any]) -> None:
        check_pickle_version(state["version"], _PICKLE_VERSION, self)
        Stream.__init__(self, state["method"], **state["options"])
        self._estimator.restore(upgrade_stream_state(state) if state["version"] == 1 else state)
        if "history" in state:
            self._history = ChunkHistory.from_state(state["history"])
        elif self.n:
            self._history = ChunkHistory.unknown(self._estimator.input_flags)
