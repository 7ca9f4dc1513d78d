"""NumPy's files, Parquet and Excel workbooks."""

from __future__ import annotations

import contextlib
import io
import zipfile
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _checks as check
from .._extras import need
from .grid import read_whole
from .table import Column, FileError, Options, Table, choose, distinct_names

Source = str | io.BytesIO


def _add(name: str, values: np.ndarray, options: Options, table: Table) -> None:
    column = Column(name, options.drop_missing)
    column.extend(values, lambda i: f"row {i + 1}, column {name}: the cell is empty or not finite")
    column.finish(table)


def _series_in(array: np.ndarray, name: str, options: Options) -> list[tuple[str, np.ndarray]]:
    if array.dtype.names:
        parts = ((array[field], f"{name}.{field}".lstrip(".")) for field in array.dtype.names)
        return [series for part in parts for series in _series_in(*part, options)]
    if array.ndim > 2:
        raise FileError(
            f"the array {name or 'in it'} has shape {array.shape}, and the command takes one or "
            "two dimensions: use gpuvar.estimate(x, axis=...) in Python"
        )
    if array.ndim < 2:
        return [(name or "1", array)]
    each = enumerate(array if options.rows else array.T, start=1)
    return [(f"{name}[{i}]" if name else str(i), series) for i, series in each]


def _take_arrays(arrays: Sequence[tuple[str, np.ndarray]], options: Options, table: Table) -> None:
    found = [series for name, array in arrays for series in _series_in(array, name, options)]
    numeric = [series.ndim == 1 and series.dtype.kind in "biuf" for _, series in found]
    for i in choose([name for name, _ in found], numeric, options, table):
        if not numeric[i]:
            raise FileError(f"column {found[i][0]} is not a series of real numbers")
        _add(*found[i], options, table)
    if not options.rows and any(array.ndim == 2 for _, array in arrays):
        table.notes.append("each column of a matrix was read as a series; for rows, use --rows")


def _load(load: Callable[[], Any]) -> Any:
    try:
        return load()
    except ValueError as error:
        if "object" in str(error).lower():
            raise FileError("it holds pickled Python objects, which are never loaded") from None
        raise


def _read_npy(source: Source, options: Options, table: Table) -> None:
    on_disk = isinstance(source, str)
    array = _load(lambda: np.load(source, mmap_mode="r" if on_disk else None, allow_pickle=False))
    _take_arrays([("", np.asarray(array))], options, table)


def _read_xlsx(source: Source, options: Options, table: Table) -> None:
    openpyxl = need("openpyxl", "files", "reading .xlsx")
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(open(source, "rb")) if isinstance(source, str) else source
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        except (KeyError, SyntaxError) as error:
            raise FileError(f"the workbook is damaged ({error})") from None
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if options.sheet is not None and options.sheet not in sheets:
            raise FileError(f"it has no sheet {options.sheet!r}, only {', '.join(sheets)}")
        for title in [options.sheet] if options.sheet else sheets:
            sheets[title].reset_dimensions()  # the stored ones are often wrong
            numbered = enumerate(sheets[title].iter_rows(values_only=True), start=1)
            rows = [
                r for r in numbered if options.first_line <= r[0] <= (options.last_line or r[0])
            ]
            if any(isinstance(c, int | float) for _, cells in rows for c in cells) or options.sheet:
                break
        else:
            title = next(iter(sheets))
            rows = list(enumerate(sheets[title].iter_rows(values_only=True), start=1))
    if len(sheets) > 1 and not options.sheet:
        table.notes.append(f"read sheet {title} of {', '.join(sheets)}; see --sheet")
    width = max((len(cells) for _, cells in rows), default=0)
    read_whole([(n, (*cells, *[None] * (width - len(cells)))) for n, cells in rows], options, table)


def _read_zip(source: Source, options: Options, table: Table) -> None:
    with zipfile.ZipFile(source) as archive:
        names = archive.namelist()
        check.fits_in_memory("unpacking it", sum(item.file_size for item in archive.infolist()))
    if "[Content_Types].xml" in names:
        return _read_xlsx(source, options, table)
    if not all(name.endswith(".npy") for name in names):
        raise FileError("it is a zip archive, but neither .npz nor .xlsx: unpack it first")
    if not isinstance(source, str):
        source.seek(0)
    with np.load(source, allow_pickle=False) as arrays:
        _take_arrays(_load(lambda: list(arrays.items())), options, table)


def _read_parquet(source: Source, options: Options, table: Table) -> None:
    pyarrow = need("pyarrow", "files", "reading Parquet")
    file = need("pyarrow.parquet", "files", "reading Parquet").ParquetFile(source)
    fields, types = list(file.schema_arrow), pyarrow.types
    kinds = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal
    numeric = [
        any(kind(f.type) for kind in kinds) and not f.name.startswith("__index_level_")
        for f in fields
    ]
    names = distinct_names([f.name for f in fields])
    chosen = choose(names, numeric, Options() if options.rows else options, table)
    check.fits_in_memory("its chosen columns", 8.0 * len(chosen) * file.metadata.num_rows)
    columns = []
    for i in chosen:
        if not numeric[i] or names[i] != fields[i].name:
            raise FileError(f"column {names[i]} is not numeric, or its name is repeated")
        column = file.read(columns=[names[i]])[names[i]]
        columns.append((names[i], column.cast(pyarrow.float64(), safe=False).to_numpy()))
    if options.rows:
        return _take_arrays([("", np.transpose([values for _, values in columns]))], options, table)
    for name, values in columns:
        _add(name, values, options, table)


READERS: dict[bytes, Callable[[Source, Options, Table], None]] = {
    b"\x93NUMPY": _read_npy,
    b"PK\x03\x04": _read_zip,
    b"PAR1": _read_parquet,
}
