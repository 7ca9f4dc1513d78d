"""What `study` returns, and how it is saved, loaded and merged."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._legacy.format_1 import note_unchecked
from .._utils import formatting
from .._utils.optional import import_optional
from .._utils.validation import as_list, check_choice
from .._utils.warnings import warn
from . import replications as kept
from .design import State
from .locked_file import LockedFile
from .moments import FIELDS
from .storage import StorageError, decode, encode

if TYPE_CHECKING:
    from pandas import DataFrame

PathLike = str | os.PathLike[str]


def _figures(moments: np.ndarray, targets: np.ndarray) -> dict[str, np.ndarray]:
    """Every numeric key of the records, over (processes, lengths, methods, levels)."""
    m = dict(zip(FIELDS, np.moveaxis(moments, -1, 0), strict=True))
    total, targets = m["replications"], targets[..., None]
    figures = {}

    def add_mean(key: str, name: str, count: np.ndarray) -> np.ndarray:
        variance = m[name + "_m2"] / np.where(count > 1, count - 1, np.nan)
        figures[key] = np.where(count > 0, m[name + "_mean"], np.nan)
        figures[key + "_se"] = np.sqrt(variance / count)
        return variance

    covered = m["valid"] - m["miss_low"] - m["miss_high"]
    for key, count in {"coverage": covered, **{k: m[k] for k in ("miss_low", "miss_high")}}.items():
        figures[key] = count / total
        figures[key + "_se"] = np.sqrt(figures[key] * (1 - figures[key]) / total)
    figures["var_half_length"] = add_mean("mean_half_length", "half", m["valid"])
    figures["var_estimate"] = add_mean("mean_estimate", "estimate", m["finite"])
    figures["relative_bias"] = figures["mean_estimate"] / targets - 1
    figures["relative_bias_se"] = figures["mean_estimate_se"] / targets
    add_mean("mse", "square_error", m["finite"])
    figures["corr_mean_variance"] = m["cross"] / np.sqrt(m["point_m2"]) / np.sqrt(m["estimate_m2"])
    figures["invalid"] = (total - m["valid"]).astype(np.int64)
    add_mean("interval_score", "score", m["valid"])
    return {"replications": total.astype(np.int64)} | figures


class StudyResult:
    """The outcome of a `study`. Print it, or take its figures from `to_records`.

    Attributes
    ----------
    seed, replications : int
        The seed, and the count of replications done.
    backend, version : str
        Where it ran, and the version of gpuvar that began it.
    seconds : float
        The time taken.

    Examples
    --------
    >>> import gpuvar as gv
    >>> result = gv.study(gv.AR(0.8), gv.Cosine(), n=200, replications=500, seed=1)
    >>> result.seed, result.replications
    (1, 500)
    """

    def __init__(self, state: State) -> None:
        self._state = state

    @property
    def seed(self) -> int:
        """The seed, given or drawn."""
        return self._state.design.seed

    @property
    def backend(self) -> str:
        """The backend that ran; several are joined by "+"."""
        return "+".join(self._state.backends)

    @property
    def version(self) -> str:
        """The version of gpuvar that began the study."""
        return self._state.version

    @property
    def seconds(self) -> float:
        """The time taken, added up over resumed runs and shards."""
        return self._state.seconds

    @property
    def replications(self) -> int:
        """The count of replications done."""
        return self._state.tally.done

    def to_records(self) -> list[dict[str, Any]]:
        """The figures, as plain Python values.

        Returns
        -------
        list of dict
            One for each "process", "n", "method" and "level". Among its other keys are "coverage",
            "mean_half_length" and "relative_bias", each with a standard error such as
            "coverage_se". The manual's page on studies lists them all.

        Examples
        --------
        >>> import gpuvar as gv
        >>> result = gv.study(gv.AR(0.8), gv.Cosine(), n=200, replications=500, seed=1)
        >>> (record,) = result.to_records()
        >>> record["coverage"], round(record["coverage_se"], 3)
        (0.91, 0.013)
        """
        design = self._state.design
        if not self.replications:
            return []
        with np.errstate(all="ignore"):
            figures = _figures(self._state.tally.total(), design.targets)
        cells = itertools.product(design.processes, design.lengths, design.methods, design.levels)
        numbers = zip(*(values.ravel().tolist() for values in figures.values()), strict=True)
        keys = ("process", "n", "method", "level", *figures)
        rows = zip(cells, numbers, strict=True)
        return [dict(zip(keys, cell + row, strict=True)) for cell, row in rows]

    def to_pandas(self) -> DataFrame:
        """The records as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each record. Its ``attrs`` has the seed, backend and version.

        Examples
        --------
        >>> import gpuvar as gv
        >>> result = gv.study(gv.AR(0.8), gv.Cosine(), n=[50, 200], replications=500, seed=1)
        >>> print(result.to_pandas()[["n", "coverage"]])
             n  coverage
        0   50      0.88
        1  200      0.91
        """
        frame = import_optional("pandas", "pandas", "to_pandas").DataFrame(self.to_records())
        frame.attrs.update(seed=self.seed, backend=self.backend, version=self.version)
        return frame

    def table(self, key: str = "coverage") -> DataFrame:
        """One figure of the records, with the methods side by side.

        Parameters
        ----------
        key : str, optional
            The figure's key in `to_records`.

        Returns
        -------
        pandas.DataFrame
            A column for each method. Its rows are indexed by process and n, and by level if there
            are several.

        Examples
        --------
        >>> import gpuvar as gv
        >>> methods = {"classical": gv.Classical(), "cosine": gv.Cosine()}
        >>> result = gv.study(gv.AR(0.8), methods, n=200, replications=500, seed=1)
        >>> result.table("relative_bias").loc["AR(0.8)", 200].round(2).to_dict()
        {'classical': -0.89, 'cosine': -0.23}
        """
        pandas, design = import_optional("pandas", "pandas", "table"), self._state.design
        if not self.replications:
            raise ValueError("the study has no replications yet")
        with np.errstate(all="ignore"):
            figures = _figures(self._state.tally.total(), design.targets)
        values = figures[check_choice("key", key, figures)].swapaxes(2, 3)
        cells = list(itertools.product(design.processes, design.lengths, design.levels))
        index = pandas.MultiIndex.from_tuples(cells, names=["process", "n", "level"])
        return pandas.DataFrame(
            values.reshape(len(cells), -1),
            index if len(design.levels) > 1 else index.droplevel("level"),
            list(design.methods),
        )

    def compare(self, first: Any, second: Any) -> list[dict[str, Any]]:
        """Paired differences of two methods, first less second. It needs ``keep=True``.

        Parameters
        ----------
        first, second : str, Method or callable
            Each is a method of the study, or its label.

        Returns
        -------
        list of dict
            One for each process, n and level, with "coverage", "mean_half_length" and
            "interval_score", each with its "_se". The last two leave out the "invalid"
            replications, in which either method gave no interval.

        Examples
        --------
        >>> import gpuvar as gv
        >>> methods = {"few": gv.BatchMeans(batches=5), "many": gv.BatchMeans(batches=40)}
        >>> result = gv.study(gv.AR(0.8), methods, n=200, replications=500, seed=1, keep=True)
        >>> (gap,) = result.compare("few", "many")
        >>> round(gap["coverage"], 3), round(gap["coverage_se"], 3)
        (0.124, 0.016)
        """
        return kept.paired_differences(self._state, first, second)

    def to_replications(self) -> DataFrame:
        """Each replication's results, as a table. It needs ``keep=True``.

        Returns
        -------
        pandas.DataFrame
            A row for each replication of each record. Beside the record's process, n, method and
            level, it has "replication", "value", "long_run_variance", "low" and "high".

        Examples
        --------
        >>> import gpuvar as gv
        >>> result = gv.study(gv.AR(0.8), gv.Cosine(), n=200, replications=3, seed=1, keep=True)
        >>> print(result.to_replications()[["replication", "low", "high"]].round(2))
           replication   low  high
        0            0 -0.61  0.85
        1            1 -0.39  0.81
        2            2 -0.77  0.47
        """
        return kept.replications_frame(self._state)

    def to_csv(self, path: PathLike | None = None) -> str:
        """The records as CSV.

        Parameters
        ----------
        path : path, optional
            A file to write them to.

        Returns
        -------
        str
            The text, whether or not it was written.

        Examples
        --------
        >>> import gpuvar as gv
        >>> result = gv.study(gv.AR(0.8), gv.Cosine(), n=200, replications=500, seed=1)
        >>> for line in result.to_csv().splitlines():
        ...     print(line.split(",")[:6])
        ['process', 'n', 'method', 'level', 'replications', 'coverage']
        ['AR(0.8)', '200', 'Cosine()', '0.95', '500', '0.91']
        """
        text = formatting.csv_text(self.to_records())
        if path is not None:
            Path(path).write_text(text, encoding="utf-8")
        return text

    def save(self, path: PathLike) -> None:
        """Writes the result, atomically, for `load`. The file also serves as a checkpoint.

        Parameters
        ----------
        path : path
            The file. It does not get each replication's results, and a warning says so if they
            were kept.

        Examples
        --------
        >>> import gpuvar as gv
        >>> import tempfile
        >>> result = gv.study(gv.AR(0.8), gv.Cosine(), n=200, replications=500, seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(f"{folder}/study.json")
        ...     print(gv.load(f"{folder}/study.json").replications)
        500
        """
        with contextlib.closing(LockedFile(path)) as file:
            file.write(encode(self._state))
        if self._state.kept is not None:
            warn(
                "the file holds the records, but not each replication's results: to store those, "
                "write out to_replications()"
            )

    def _caption(self) -> str:
        state = self._state
        done = f"{self.replications:,}"
        if self.replications < state.wanted:
            done = f"unfinished: {done} of {state.wanted:,}"
        shard = "" if state.shard == (1, 1) else " in shard {}/{}".format(*state.shard)
        where = f"backend {self.backend or 'none'}, {self.seconds:.2f} s"
        return f"{done} replications{shard}, seed {self.seed}, {where}"

    def _sections(self) -> list[tuple[str, list[str], list[list[Any]]]]:
        header = ["method", "coverage", "(se)", "low", "high", "half-len", "bias", "invalid"]
        sections: dict[str, list[list[Any]]] = {}
        for r in self.to_records():
            title = f"{r['process']}, n = {r['n']:,}, level {r['level']:g}"
            shares = [
                f"{r[key]:.4f}" for key in ("coverage", "coverage_se", "miss_low", "miss_high")
            ]
            bias = "-" if np.isnan(r["relative_bias"]) else f"{r['relative_bias']:+.3f}"
            line = [r["method"], *shares, f"{r['mean_half_length']:#.4g}", bias, r["invalid"]]
            sections.setdefault(title, []).append(line)
        return [(title, header, lines) for title, lines in sections.items()]

    def __repr__(self) -> str:
        tables = [
            f"{formatting.printable(title)}\n{formatting.text_table(header, lines)}"
            for title, header, lines in self._sections()
        ]
        return "\n\n".join([*tables, formatting.printable(self._caption())])

    def _repr_html_(self) -> str:
        tables = "".join(formatting.html_table(*section) for section in self._sections())
        return tables + formatting.html_table(self._caption(), [], [])


def load(path: PathLike) -> StudyResult:
    """Opens a saved result, or a checkpoint, finished or not.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    StudyResult
        Of the replications that were done.

    Raises
    ------
    StorageError
        If the file is not a study that this version can read.

    Examples
    --------
    >>> import gpuvar as gv
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = f"{folder}/study.json"
    ...     run = gv.study(gv.AR(0.8), gv.Cosine(), n=50, replications=500, seed=1, checkpoint=path)
    ...     print(gv.load(path).to_records() == run.to_records())
    True
    """
    with open(path, "rb") as file:
        return StudyResult(decode(file, path))


def _difference(shard: State, other: State) -> str | None:
    difference = shard.design.difference(other.design)
    for what, own, expected in (
        ("replications", shard.replications, other.replications),
        ("a shard count of", shard.shard[1], other.shard[1]),
        ("blocks of", shard.design.block, other.design.block),
    ):
        if own != expected:
            difference = difference or f"it has {what} {own}, not {expected}"
    return difference


def merge(shards: Iterable[StudyResult | PathLike]) -> StudyResult:
    """Joins the shards of one study.

    Parameters
    ----------
    shards : list of StudyResult or path
        Every shard, in any order.

    Returns
    -------
    StudyResult
        That of a single run of the whole study.

    Raises
    ------
    StorageError
        If a shard is missing, repeated, unfinished or from another study.

    Examples
    --------
    >>> import gpuvar as gv
    >>> options = {"n": 50, "replications": 5000, "seed": 1}
    >>> shards = [gv.study(gv.AR(0.8), gv.Cosine(), shard=(i, 2), **options) for i in (1, 2)]
    >>> gv.merge(shards).replications
    5000
    """
    found: dict[int, tuple[str, State]] = {}
    references: dict[bool, tuple[str, State]] = {}
    for place, shard in enumerate(as_list("shards", shards), start=1):
        if isinstance(shard, StudyResult):
            name, state = f"result {place}", shard._state
        else:
            name, state = os.fspath(shard), load(shard)._state
        number, count = state.shard
        # One of each format, since a shard of format 1 shows less than the others.
        for other_name, other in references.values():
            if difference := _difference(state, other):
                raise StorageError(f"{name} is from another study than {other_name}: {difference}")
        references.setdefault(state.design.identity is None, (name, state))
        if number in found:
            raise StorageError(f"shard {number}/{count} is repeated: {found[number][0]} and {name}")
        if state.tally.done < state.wanted:
            raise StorageError(
                f"shard {number}/{count} ({name}) is unfinished, at {state.tally.done} of "
                f"{state.wanted} replications: resume it first"
            )
        found[number] = name, state
    missing = [f"{number}/{count}" for number in range(1, count + 1) if number not in found]
    if missing:
        more = f" and {len(missing) - 20} more" if len(missing) > 20 else ""
        raise StorageError(f"missing shard {', '.join(missing[:20])}{more}")
    states = [state for _, state in found.values()]
    _, reference = references.get(False) or references[True]
    note_unchecked([state.design for state in states], reference.design)
    whole = dataclasses.replace(
        reference,
        shard=(1, 1),
        tally=sum((state.tally for state in states[1:]), states[0].tally),
        backends=tuple(sorted({name for state in states for name in state.backends})),
        seconds=sum(state.seconds for state in states),
        kept=kept.joined(states),
    )
    return StudyResult(whole)
