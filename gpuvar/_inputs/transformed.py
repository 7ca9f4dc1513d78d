"""Series that are worked out from others, a piece at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from .._backends.device import array_namespace, device_context, to_host
from .._utils.array_namespace import keep_freed_memory
from .._utils.threads import MIN_VALUES_FOR_THREADS, for_each_chunk
from .._utils.type_aliases import Array
from .._utils.validation import short_repr, thread_count
from .series import Axis, Series

Take = Callable[[int, int, slice], Array]

# A piece on the host stays in cache, and one on a GPU is worth its launches.
_HOST_PIECE, _DEVICE_PIECE = 2**16, 2**24


class Transformed(Series):
    """It has the labels and the place of another, and its shape unless one is given."""

    is_lazy = False

    def __init__(self, like: Series, take: Take, shape: Sequence[int] | None = None) -> None:
        self._take, self._device_ref, self.on_device = take, like.device_ref, like.on_device
        is_alike = shape is None or tuple(shape[:-1]) == like.shape
        self._describe(shape or (*like.shape, like.n), like.axes if is_alike else (), like.name)
        self.input_warnings = like.input_warnings

    @property
    def device_ref(self) -> Array | None:
        return self._device_ref

    @property
    def array(self) -> Array:
        return self.take(0, self.count).reshape(*self.shape, self.n)

    @property
    def is_copied(self) -> bool:
        return True

    def take(self, start: int, stop: int, times: slice = slice(None)) -> Array:
        return self._take(start, stop, slice(*times.indices(self.n)))


def computed_on_demand(series: Series) -> Series:
    """That of a Dask array; any other as it is."""
    if not series.is_lazy:
        return series
    rows = series.array.reshape(series.count, series.n)

    def take(start: int, stop: int, times: slice) -> Array:
        return Series(to_host(rows[start:stop, times].compute())).take(0, stop - start)

    return Transformed(series, take)


def slice_size(series: Series) -> int:
    return _DEVICE_PIECE if series.on_device else _HOST_PIECE


def time_slices(n: int, longest: int) -> Iterator[slice]:
    return (slice(start, min(start + longest, n)) for start in range(0, n, longest))


def for_each_row_chunk(
    series: Series,
    work: Callable[[int, int], None],
    threads: int | None,
    together: int = 1,
    pieces: int = 1,
) -> None:
    """Calls work(start, stop) on ranges of the groups of so many rows, where the series lives.

    On the host, a range is about so many `pieces` long.
    """
    threads = thread_count(threads)
    is_shared = not series.on_device and series.count * series.n >= MIN_VALUES_FOR_THREADS
    size = max(
        1, (1 if series.on_device else pieces) * slice_size(series) // max(series.n * together, 1)
    )
    if is_shared:
        keep_freed_memory()
    with device_context(series.device_ref):
        for_each_chunk(work, series.count // together, size, threads if is_shared else 1)


def empty_on_device_of(series: Series, *shape: int) -> Array:
    with device_context(series.device_ref):
        return array_namespace(series.device_ref).empty(shape)


def check_aligned(ours: Sequence[Axis], theirs: Sequence[Axis], what: str) -> None:
    """Labels that both have must be the same, as nothing is matched up by them."""
    names = [[str(axis.name) for axis in axes if axis.name is not None] for axes in (ours, theirs)]
    for own, other in zip(ours[::-1], theirs[::-1], strict=False):
        is_moved = str(own.name) in names[1] or str(other.name) in names[0]
        if own.name != other.name and is_moved and not str(own.name).startswith("axis_"):
            raise ValueError(
                f"{what} must end in the same dimensions in the same order, not {names[0]} and "
                f"{names[1]}: transpose them, or pass plain arrays"
            )
        if own.labels is None or other.labels is None:
            continue
        first, second = list(own.labels), list(other.labels)
        if min(len(first), len(second)) > 1 and first != second and repr(first) != repr(second):
            raise ValueError(
                f"{what} must have the same labels in the same order, not {short_repr(first)} and "
                f"{short_repr(second)}: reorder them, or pass plain arrays"
            )
