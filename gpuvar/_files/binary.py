"""NumPy's files, Parquet, Excel workbooks and ArviZ's NetCDF."""

from __future__ import annotations

import contextlib
import functools
import io
import zipfile
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._inputs import as_series
from .._utils.optional import import_optional
from .._utils.validation import check_memory
from .collector import Collector
from .grid import read_whole
from .infer_roles import RoleInference
from .numbers import is_blank
from .signatures import THEN
from .table import Column, FileError, Key, Options, Table, choose, distinct_names

Source = str | io.BytesIO
Load = Callable[[int], np.ndarray]  # a column, by its place
_SAMPLE, _ROWS_AT_ONCE = 2000, 2**18


def _survey(
    names: Sequence[str], numeric: Sequence[bool], load: Load, options: Options, table: Table
) -> tuple[list[int], set[int]]:
    """The chosen columns, and those that are not measures."""
    survey = RoleInference(names, numeric, options, table, {}, "row")
    chosen = choose(names, numeric, options, table, survey.keys)
    for i in chosen:
        if not numeric[i]:
            raise FileError(f"column {names[i]} is not a series of real numbers: choose another")
    if not chosen:
        return [], set()
    n = len(load(chosen[0]))
    if survey.keys and any(np.shape(load(i)) != (n,) for i in (*chosen, *survey.keys)):
        raise FileError("--group, --time and --weight need arrays of one length: see --column")

    def first_cells(i: int) -> Sequence[Any]:
        is_aligned = np.shape(load(i)) == (n,)
        return np.ma.filled(load(i)[:_SAMPLE], np.nan).tolist() if is_aligned else [np.nan]

    def values_of(i: int, rows: slice) -> Any:
        cells, convert = np.ma.filled(load(i)[rows], np.nan), survey.converters.get(i)
        return [convert("" if c is None else str(c)) for c in cells] if convert else cells

    survey.select(first_cells, {})
    for start in range(0, n if survey.columns else 0, _ROWS_AT_ONCE):
        rows = slice(start, min(start + _ROWS_AT_ONCE, n))
        values = np.array([values_of(i, rows) for i in survey.columns], np.float64)
        survey.add(values, np.arange(rows.start, rows.stop) + 1)
    return chosen, survey.finish()[0]


def _length(cells: np.ndarray) -> int:
    """Up to its last finite value."""
    return len(np.trim_zeros(np.ma.filled(np.isfinite(cells), False), "b"))


def _take(
    names: Sequence[str], numeric: Sequence[bool], load: Load, options: Options, table: Table
) -> None:
    """A masked cell is empty."""
    chosen, others = _survey(names, numeric, load, options, table)
    longest = None
    for i in chosen:
        values = np.ma.filled(load(i), np.nan)
        if len(values) and np.isfinite(values).all():
            table.columns.append(Column(names[i], values, i not in others))
            continue
        if longest is None:
            longest = max((_length(load(j)) for j in chosen if j not in others), default=0)
        collector = Collector([names[i]], options, table)
        describe = functools.partial(_empty_cell, names[i])
        collector.add(values[None], np.ma.getmaskarray(load(i))[None], describe)
        collector.finish([0] if i in others else [], longest=longest)


def _empty_cell(name: str, _: int, row: int) -> str:
    return f"row {row + 1}, column {name}: the cell is empty"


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
    _take([name for name, _ in found], numeric, lambda i: found[i][1], options, table)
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
    openpyxl = import_optional("openpyxl", "files", "reading .xlsx")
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
    # An empty row is a gap in a lone column, and else like an empty line of text.
    if len({i for _, cells in rows for i, cell in enumerate(cells) if not is_blank(cell)}) > 1:
        rows = [row for row in rows if not all(map(is_blank, row[1]))]
    read_whole([(n, (*cells, *[None] * (width - len(cells)))) for n, cells in rows], options, table)


def _read_zip(source: Source, options: Options, table: Table) -> None:
    with zipfile.ZipFile(source) as archive:
        names = archive.namelist()
        check_memory("unpacking it", sum(item.file_size for item in archive.infolist()))
    if "[Content_Types].xml" in names:
        return _read_xlsx(source, options, table)
    if not all(name.endswith(".npy") for name in names):
        raise FileError("it is a zip archive, but neither .npz nor .xlsx: unpack it first")
    if not isinstance(source, str):
        source.seek(0)
    with np.load(source, allow_pickle=False) as arrays:
        _take_arrays(_load(lambda: list(arrays.items())), options, table)


def _read_parquet(source: Source, options: Options, table: Table) -> None:
    pyarrow = import_optional("pyarrow", "files", "reading Parquet")
    file = import_optional("pyarrow.parquet", "files", "reading Parquet").ParquetFile(source)
    fields, types = list(file.schema_arrow), pyarrow.types
    kinds = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal
    numeric = [
        any(kind(f.type) for kind in kinds) and not f.name.startswith("__index_level_")
        for f in fields
    ]
    names = distinct_names([f.name for f in fields])
    wanted = len(options.columns or names)
    check_memory("its chosen columns", 8.0 * wanted * file.metadata.num_rows)

    @functools.cache
    def load(i: int) -> np.ndarray:
        if names[i] != fields[i].name:
            raise FileError(f"the name of column {names[i]} is repeated: rename it")
        column = file.read(columns=[names[i]])[names[i]]
        if not numeric[i]:
            return np.array([*column.to_pylist(), None], object)[:-1]
        values = column.cast(pyarrow.float64(), safe=False).to_numpy()
        return (
            np.ma.masked_array(values, column.is_null().to_numpy()) if column.null_count else values
        )

    if not options.rows:
        return _take(names, numeric, load, options, table)
    columns = [np.ma.filled(load(i), np.nan) for i in choose(names, numeric, Options(), table)]
    _take_arrays([("", np.transpose(columns))], options, table)


def _read_netcdf(source: Source, options: Options, table: Table) -> None:
    """ArviZ's, which is HDF5 with a group for the posterior."""
    purpose = "it is an HDF5 file, and reading one as ArviZ's NetCDF"
    xarray, _, h5py = (
        import_optional(name, "files", purpose) for name in ("xarray", "h5netcdf", "h5py")
    )
    with h5py.File(source, "r") as file:
        group = "posterior" if "posterior" in file else "/"
        if not (isinstance(file[group], h5py.Group) and "draw" in file[group]):
            raise FileError(
                "it is an HDF5 file, but not ArviZ's NetCDF, which has a posterior with draws. "
                f"Load it with h5py or its own program, {THEN}"
            )
    if options.groups not in ((), ["chain"]) or options.time or options.weight:
        raise FileError("ArviZ's NetCDF takes --group chain, and no other column: leave that out")
    unparsed = {"decode_times": False, "decode_timedelta": False}
    with xarray.open_dataset(source, group=group, engine="h5netcdf", **unparsed) as dataset:
        check_memory("its posterior", 2.0 * dataset.nbytes)
        dataset = dataset if "chain" in dataset.dims else dataset.expand_dims("chain")
        usable = {
            name: "draw" in v.dims and "chain" in v.dims and v.dtype.kind in "biuf"
            for name, v in dataset.items()
        }
        table.note_list(
            "skipped variables that are not draws",
            [str(name) for name in usable if not usable[name]],
        )
        series = as_series(dataset[[name for name in usable if usable[name]]], None)
    table.recognise("ArviZ's NetCDF: the chains of its posterior")
    chains, names = list(series.axes[0].labels), list(series.axes[1].labels)
    numbers = np.repeat(np.arange(len(chains), dtype=np.float64), series.n)
    table.groups, table.holds_chains = [Key(numbers, lambda i: str(chains[int(i)]))], True
    for i in choose(names, [True] * len(names), options, table):
        table.columns.append(Column(names[i], series.array[:, i].reshape(-1)))


READERS: dict[bytes, Callable[[Source, Options, Table], None]] = {
    b"\x93NUMPY": _read_npy,
    b"PK\x03\x04": _read_zip,
    b"PAR1": _read_parquet,
    b"\x89HDF\r\n\x1a\n": _read_netcdf,
}
