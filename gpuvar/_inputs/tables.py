"""Tables, whose columns are the series. They are known by their protocols, not their classes."""

from __future__ import annotations

import importlib.util
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._utils.optional import import_optional, is_instance_of
from .._utils.validation import check_choice, is_listlike, short_repr
from . import orientation
from .arrays import as_numbers, axis_number, holds_numbers, is_on_gpu
from .series import Axis, Series


class _Table(NamedTuple):
    length: int
    columns: Axis
    # From slices of the lines and of the columns, to a (lines, columns) array of floats.
    read: Callable[[slice, slice], np.ndarray]
    lines: Axis = Axis("row")
    is_one_series: bool = False


class _TableSeries(Series):
    """A table's columns, or its lines, converted only as they are taken."""

    on_device = is_lazy = False

    def __init__(self, table: _Table, by_column: bool) -> None:
        self._table, self._by_column = table, by_column
        self._lock = threading.Lock()  # pandas does not promise that threads may share a frame
        labels = table.columns.labels
        if table.is_one_series:
            self._describe([table.length], [], labels[0])
        elif by_column:
            self._describe([len(labels), table.length], [table.columns], None)
        else:
            self._describe([table.length, len(labels)], [table.lines], None)

    @property
    def array(self) -> np.ndarray:
        rows = self.take(0, self.count) if self.count * self.n else np.empty(0)
        return rows.reshape(*self.shape, self.n)

    @property
    def is_copied(self) -> bool:
        return True

    def take(self, start: int, stop: int, times: slice = slice(None)) -> np.ndarray:
        rows, read = slice(start, stop), self._table.read
        with self._lock:
            chunk = read(times, rows).T if self._by_column else read(rows, times)
        return Series(chunk).take(0, len(chunk))


def _refuse_columns(names: Sequence[Any], numeric: Sequence[bool]) -> None:
    if others := [name for name, ok in zip(names, numeric, strict=True) if not ok]:
        raise TypeError(
            f"x must hold real numbers, unlike its columns {short_repr(others)}: select the others"
        )


def _side_by_side(columns: Sequence[np.ndarray]) -> np.ndarray:
    return columns[0][:, None] if len(columns) == 1 else np.array(columns).T


def _like_pandas(x: Any) -> _Table:
    frame = x.to_frame() if x.ndim == 1 else x
    numeric = [
        dtype.kind in "biuf"
        or (
            str(dtype).startswith(("object", "decimal"))
            and holds_numbers(frame.iloc[:, i].dropna().to_numpy())
        )
        for i, dtype in enumerate(frame.dtypes)
    ]
    _refuse_columns(frame.columns, numeric)
    kinds = set(frame.dtypes)
    plain = len(kinds) == 1 and kinds <= {np.dtype(np.float32), np.dtype(np.float64)}

    def read(lines: slice, columns: slice) -> np.ndarray:
        part = frame.iloc[lines, columns]
        if plain:
            return part.to_numpy()
        if any(dtype.kind == "O" for dtype in part.dtypes):
            part = part.astype(object).where(part.notna(), np.nan)
        return part.to_numpy(np.float64, na_value=np.nan)

    index, columns = (Axis(labels.name, labels.copy()) for labels in frame.axes)
    if x.ndim == 1:
        columns = Axis(None, [x.name])
    return _Table(len(frame), columns, read, index, x.ndim == 1)


def _from_polars(x: Any) -> _Table:
    polars = sys.modules["polars"]
    is_one = isinstance(x, polars.Series)
    frame = x.to_frame() if is_one else x
    _refuse_columns(frame.columns, [t.is_numeric() or t == polars.Boolean for t in frame.dtypes])
    every_column = frame.get_columns()

    def read(lines: slice, columns: slice) -> np.ndarray:
        return polars.DataFrame(every_column[columns])[lines].cast(polars.Float64).to_numpy()

    names = [x.name or None] if is_one else frame.columns
    return _Table(frame.height, Axis(None, names), read, is_one_series=is_one)


def _from_arrow(x: Any) -> _Table:
    pyarrow = import_optional("pyarrow", "files", f"reading a {type(x).__name__}")
    if hasattr(x, "__arrow_c_stream__"):
        data = pyarrow.chunked_array(x)
    elif hasattr(x, "__arrow_c_array__"):
        data = pyarrow.chunked_array([pyarrow.array(x)])
    else:
        interchange = import_optional("pyarrow.interchange", "files", "reading this table")
        return _from_arrow(interchange.from_dataframe(x))
    types = pyarrow.types
    is_one = not types.is_struct(data.type)
    names, every_column = [None], [data]
    if not is_one:
        described = getattr(getattr(x, "schema", None), "pandas_metadata", None) or {}
        index = [*described.get("index_columns", ()), *map("__index_level_{}__".format, range(9))]
        kept = [i for i, field in enumerate(data.type) if field.name not in index]
        names, fields = [data.type[i].name for i in kept], data.flatten()
        every_column = [fields[i] for i in kept]
    every_column = [
        c.cast(c.type.value_type) if types.is_dictionary(c.type) else c for c in every_column
    ]
    kinds = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal
    numeric = [any(kind(column.type) for kind in kinds) for column in every_column]
    if is_one and not numeric[0]:
        raise TypeError(f"x must hold real numbers, not values of type {data.type}")
    _refuse_columns(names, numeric)

    def read(lines: slice, columns: slice) -> np.ndarray:
        parts = (c[lines].cast(pyarrow.float64(), safe=False) for c in every_column[columns])
        return _side_by_side([part.to_numpy() for part in parts])

    return _Table(len(data), Axis(None, names), read, is_one_series=is_one)


def _from_columns(names: Sequence[Any], given: Sequence[Any]) -> _Table:
    every_column = [c if np.ma.isMaskedArray(c) else np.asarray(c) for c in given]
    _refuse_columns(names, [c.ndim == 1 and holds_numbers(c) for c in every_column])
    if len(lengths := {len(column) for column in every_column}) > 1:
        raise ValueError(f"the columns of x must be equally long, not of {sorted(lengths)} values")

    def read(lines: slice, columns: slice) -> np.ndarray:
        return _side_by_side([Series(c[lines]).take(0, 1)[0] for c in every_column[columns]])

    return _Table(max(lengths, default=0), Axis(None, list(names)), read)


def is_record(line: Any) -> bool:
    has_fields = isinstance(line, Mapping) or hasattr(line, "_asdict")
    values = line.values() if isinstance(line, Mapping) else line
    return has_fields and not any(map(is_listlike, values))


def _from_records(records: Sequence[Any]) -> _Table:
    """A list of dicts or of named tuples, one for each line."""
    lines = [line if isinstance(line, Mapping) else line._asdict() for line in records]
    if any(line.keys() != lines[0].keys() for line in lines):
        raise ValueError("the records of x must all have the same fields")
    return _from_columns(list(lines[0]), [[line[name] for line in lines] for name in lines[0]])


def column_names(x: Any) -> list[Any] | None:
    if names := getattr(getattr(x, "dtype", None), "names", None):
        return list(names)
    for attribute in ("column_names", "colnames", "columns"):
        if is_listlike(names := getattr(x, attribute, None)):
            return list(names)  # type: ignore[arg-type]
    return None


def _by_names(x: Any, names: list[Any]) -> _Table | None:
    try:
        # A number might pick a line as well as a column.
        columns = [x[name] for name in names] if all(isinstance(n, str) for n in names) else None
    except (TypeError, LookupError):
        columns = None
    if columns is None:
        array = as_numbers(x)
        if array.shape[1:] != (len(names),):
            return None
        columns = list(array.T)
    return _from_columns(names, columns)


def collected(x: Any) -> Any:
    """A lazy table, computed; anything else as it is."""
    if hasattr(type(x), "compute") and hasattr(type(x), "index"):  # as in Dask
        return x.compute()
    if hasattr(type(x), "collect") and hasattr(type(x), "collect_schema"):  # as in Polars
        return x.collect()
    return x


def is_table(x: Any) -> bool:
    """Or a list of them."""
    first = x[0] if isinstance(x, list | tuple) and x else x
    is_lazy = hasattr(type(first), "collect_schema")
    return (
        is_lazy
        or column_names(first) is not None
        or (first is not x and is_listlike(first) and is_record(first))
    )


def _as_table(x: Any) -> _Table | None:
    if isinstance(x, list | tuple):
        return _from_records(x) if x and is_record(x[0]) else None
    if is_instance_of(x, "xarray", "DataArray"):  # which exports itself to Arrow, flattened
        return None
    x = collected(x)
    # Looked up on the type, since a frame offers its columns as attributes.
    kind = type(x)
    if hasattr(kind, "iloc"):
        return None if x.ndim == 1 and hasattr(kind, "to_cupy") else _like_pandas(x)
    if is_instance_of(x, "polars", "DataFrame") or is_instance_of(x, "polars", "Series"):
        return _from_polars(x)
    exports = ("__arrow_c_stream__", "__arrow_c_array__", "__dataframe__")
    is_arrow, names = any(hasattr(kind, name) for name in exports), column_names(x)
    if is_arrow and (names is None or importlib.util.find_spec("pyarrow")):
        return _from_arrow(x)
    return None if names is None or is_on_gpu(x) else _by_names(x, names)


def _from_chains(tables: Sequence[Any]) -> Series | None:
    """A list of tables, as one for each chain."""
    first = _as_table(tables[0]) if tables and not isinstance(tables[0], list | tuple) else None
    if first is None or first.is_one_series:
        return None
    chains = [first, *map(_as_table, tables[1:])]
    layout = first.length, list(first.columns.labels)
    if any(c is None or (c.length, list(c.columns.labels)) != layout for c in chains):
        raise ValueError("the tables in x must have the same columns and the same length")
    arrays = [_TableSeries(chain, by_column=True).array for chain in chains if chain]
    return Series(np.array(arrays), [Axis("chain"), first.columns._replace(holds_variables=True)])


def read(x: Any, axis: Any) -> Series | None:
    """The series of a table, of one of its columns, or of a list of tables; or else None."""
    table = _as_table(x)
    if table is None:
        return _from_chains(x) if axis is None and isinstance(x, list | tuple) else None
    if isinstance(axis, str) and not table.is_one_series:
        axis = ("index", "columns").index(check_choice("axis", axis, ("index", "columns")))
    by_column = axis_number(axis, 1 if table.is_one_series else 2, default=0) == 0
    series = _TableSeries(table, by_column)
    series.time_axis = 0 if by_column else 1
    series.time_labels = (table.lines if by_column else table.columns).labels
    series.input_warnings += orientation.of_index(series.time_labels)
    return series
