"""Reads NumPy's files, Parquet, Excel workbooks and ArviZ's NetCDF."""

import contextlib
import functools
import io
import zipfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._inputs import as_series
from .._utils.optional import import_optional
from .._utils.validation import check_memory
from .collector import Collector
from .grid import read_in_memory
from .header import Row
from .infer_roles import RoleInference
from .numbers import is_blank
from .signatures import AFTER_LOADING
from .table import Column, FileError, GroupKey, Options, Table, choose_columns, distinct_names

Source = str | io.BytesIO
LoadColumn = Callable[[int], np.ndarray]  # returns a column by index, masked where it is empty
_SAMPLE_ROWS = 2000  # enough to tell which columns are worth monitoring
_ROWS_AT_ONCE = 2**18  # bounds the memory that the monitors use


def _infer_roles(
    names: Sequence[str], numeric: Sequence[bool], load: LoadColumn, options: Options, table: Table
) -> tuple[list[int], set[int]]:
    """Returns the indices of the chosen columns, and of the columns that are not measures."""
    inference = RoleInference(names, numeric, options, table, {}, "row")
    chosen = choose_columns(names, numeric, options, table, inference.keys)
    for i in chosen:
        if not numeric[i]:
            raise FileError(f"column {names[i]} is not a series of real numbers: choose another")
    if not chosen:
        return [], set()
    n = len(load(chosen[0]))
    if inference.keys and any(np.shape(load(i)) != (n,) for i in (*chosen, *inference.keys)):
        raise FileError(
            "--group, --time and --weight need arrays of one length: use --column to choose them"
        )

    def first_cells(i: int) -> Sequence[Any]:
        is_aligned = np.shape(load(i)) == (n,)
        return np.ma.filled(load(i)[:_SAMPLE_ROWS], np.nan).tolist() if is_aligned else [np.nan]

    def as_numbers(i: int, rows: slice) -> np.ndarray | list[float]:
        cells, convert = np.ma.filled(load(i)[rows], np.nan), inference.converters.get(i)
        return [convert("" if c is None else str(c)) for c in cells] if convert else cells

    inference.start_monitors(first_cells)
    for start in range(0, n if inference.columns else 0, _ROWS_AT_ONCE):
        rows = slice(start, min(start + _ROWS_AT_ONCE, n))
        values = np.array([as_numbers(i, rows) for i in inference.columns], np.float64)
        inference.add(values, np.arange(rows.start, rows.stop) + 1)
    return chosen, inference.finish()


def _length_to_last_finite(cells: np.ndarray) -> int:
    return len(np.trim_zeros(np.ma.filled(np.isfinite(cells), False), "b"))


def _add_columns(
    names: Sequence[str], numeric: Sequence[bool], load: LoadColumn, options: Options, table: Table
) -> None:
    chosen, non_measures = _infer_roles(names, numeric, load, options, table)
    longest = None
    for i in chosen:
        values = np.ma.filled(load(i), np.nan)
        if len(values) and np.isfinite(values).all():
            table.columns.append(Column(names[i], values, is_measure=i not in non_measures))
            continue
        if longest is None:
            lengths = (_length_to_last_finite(load(j)) for j in chosen if j not in non_measures)
            longest = max(lengths, default=0)
        collector = Collector([names[i]], options, table)
        describe = functools.partial(_describe_empty_cell, names[i])
        collector.add(values[None], np.ma.getmaskarray(load(i))[None], describe)
        collector.finish(non_measures=[0] if i in non_measures else [], longest=longest)


def _describe_empty_cell(name: str, _: int, row: int) -> str:
    return f"row {row + 1}, column {name}: the cell is empty"


def _split_array(array: np.ndarray, name: str, options: Options) -> list[tuple[str, np.ndarray]]:
    """Returns each series of a vector, matrix or structured array, with its name."""
    if array.dtype.names:
        parts = ((array[field], f"{name}.{field}".lstrip(".")) for field in array.dtype.names)
        return [series for part in parts for series in _split_array(*part, options)]
    if array.ndim > 2:
        raise FileError(
            f"the array {name or 'in it'} has shape {array.shape}, but the command takes one or "
            "two dimensions: use gpuvar.estimate(x, axis=...) in Python"
        )
    if array.ndim < 2:
        return [(name or "1", array)]
    numbered = enumerate(array if options.series_in_rows else array.T, start=1)
    return [(f"{name}[{i}]" if name else str(i), series) for i, series in numbered]


def _add_arrays(arrays: Sequence[tuple[str, np.ndarray]], options: Options, table: Table) -> None:
    named = [series for name, array in arrays for series in _split_array(array, name, options)]
    names, columns = [name for name, _ in named], [series for _, series in named]
    numeric = [series.ndim == 1 and series.dtype.kind in "biuf" for series in columns]
    _add_columns(names, numeric, columns.__getitem__, options, table)
    if not options.series_in_rows and any(array.ndim == 2 for _, array in arrays):
        table.notes.append("each column of a matrix was read as a series; for rows, use --rows")


@contextlib.contextmanager
def _explain_pickle_error() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if "object" in str(error).lower():
            raise FileError("it holds pickled Python objects, which are never loaded") from None
        raise


def _read_npy(source: Source, options: Options, table: Table) -> None:
    on_disk = isinstance(source, str)
    with _explain_pickle_error():
        array = np.load(source, mmap_mode="r" if on_disk else None, allow_pickle=False)
    _add_arrays([("", np.asarray(array))], options, table)


def _sheet_rows(sheet: Any, first_line: int = 1, last_line: int | None = None) -> list[Row]:
    numbered = enumerate(sheet.iter_rows(values_only=True), start=1)
    return [Row(n, cells) for n, cells in numbered if first_line <= n <= (last_line or n)]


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
            rows = _sheet_rows(sheets[title], options.first_line, options.last_line)
            if any(isinstance(c, int | float) for row in rows for c in row.cells) or options.sheet:
                break
        else:  # no sheet has a numeric cell, but the first may hold numbers as text
            title = next(iter(sheets))
            rows = _sheet_rows(sheets[title])
    if len(sheets) > 1 and not options.sheet:
        table.notes.append(f"read sheet {title}; --sheet chooses among {', '.join(sheets)}")
    width = max((len(row.cells) for row in rows), default=0)
    # An empty row is a gap if there is only one column. Otherwise it is like an empty line of text.
    if len({i for row in rows for i, cell in enumerate(row.cells) if not is_blank(cell)}) > 1:
        rows = [row for row in rows if not row.is_blank]
    read_in_memory([Row(row.line, row.padded(width)) for row in rows], options, table)


def _read_zip(source: Source, options: Options, table: Table) -> None:
    with zipfile.ZipFile(source) as archive:
        names = archive.namelist()
        check_memory("unpacking it", sum(item.file_size for item in archive.infolist()))
    if "[Content_Types].xml" in names:
        _read_xlsx(source, options, table)
        return
    if not all(name.endswith(".npy") for name in names):
        raise FileError("it is a zip archive, but neither .npz nor .xlsx: unpack it first")
    if not isinstance(source, str):
        source.seek(0)
    with np.load(source, allow_pickle=False) as npz, _explain_pickle_error():
        arrays = list(npz.items())
    _add_arrays(arrays, options, table)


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
    check_memory("its chosen columns", 8.0 * len(options.columns or names) * file.metadata.num_rows)

    @functools.cache
    def load(i: int) -> np.ndarray:
        if names[i] != fields[i].name:
            raise FileError(f"the name of column {names[i]} is repeated: rename it")
        column = file.read(columns=[names[i]])[names[i]]
        if not numeric[i]:
            return np.array([*column.to_pylist(), None], object)[:-1]  # 1-D even if cells are lists
        values = column.cast(pyarrow.float64(), safe=False).to_numpy()
        if column.null_count:
            return np.ma.masked_array(values, column.is_null().to_numpy())
        return values

    if options.series_in_rows:
        indices = choose_columns(names, numeric, Options(), table)
        matrix = np.transpose([np.ma.filled(load(i), np.nan) for i in indices])
        _add_arrays([("", matrix)], options, table)
    else:
        _add_columns(names, numeric, load, options, table)


def _read_netcdf(source: Source, options: Options, table: Table) -> None:
    """Reads ArviZ's NetCDF, which is HDF5 with a group for the posterior."""
    purpose = "it is an HDF5 file, and reading one as ArviZ's NetCDF"
    xarray, _, h5py = (
        import_optional(name, "files", purpose) for name in ("xarray", "h5netcdf", "h5py")
    )
    with h5py.File(source, "r") as file:
        group = "posterior" if "posterior" in file else "/"
        if not (isinstance(file[group], h5py.Group) and "draw" in file[group]):
            raise FileError(
                "it is an HDF5 file, but not ArviZ's NetCDF, which has a posterior with draws. "
                f"Load it with h5py or the program that wrote it, {AFTER_LOADING}"
            )
    if options.groups not in ((), ["chain"]) or options.time or options.weight:
        raise FileError("ArviZ's NetCDF takes no --time or --weight, and no --group but chain")
    unparsed = {"decode_times": False, "decode_timedelta": False}
    with xarray.open_dataset(source, group=group, engine="h5netcdf", **unparsed) as dataset:
        check_memory("its posterior", 2.0 * dataset.nbytes)
        dataset = dataset if "chain" in dataset.dims else dataset.expand_dims("chain")
        usable = [
            name
            for name, v in dataset.items()
            if "draw" in v.dims and "chain" in v.dims and v.dtype.kind in "biuf"
        ]
        skipped = [str(name) for name in dataset if name not in usable]
        table.note_list("skipped variables that are not draws", skipped)
        series = as_series(dataset[usable], None)
    table.set_dialect("ArviZ's NetCDF: the chains of its posterior")
    chains, names = list(series.axes[0].labels), list(series.axes[1].labels)
    chain_indices = np.repeat(np.arange(len(chains), dtype=np.float64), series.n)
    table.groups = [GroupKey(chain_indices, lambda i: str(chains[int(i)]))]
    table.holds_chains = True
    for i in choose_columns(names, [True] * len(names), options, table):
        table.columns.append(Column(names[i], series.array[:, i].reshape(-1)))


READERS: dict[bytes, Callable[[Source, Options, Table], None]] = {
    b"\x93NUMPY": _read_npy,
    b"PK\x03\x04": _read_zip,
    b"PAR1": _read_parquet,
    b"\x89HDF\r\n\x1a\n": _read_netcdf,
}
