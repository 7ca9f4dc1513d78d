"""Recomputing the published tables in published.csv. Each row credits its source."""

from __future__ import annotations

import csv
import math
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import Any

from .. import theory
from .._parse import parse_method, parse_process
from .._study.run import study

TITLES = {
    "Bischak 1993": "Weighted batch means and improvements in coverage",
    "Foley and Goldsman 1998": (
        "Confidence intervals using orthonormally weighted standardized time series"
    ),
    "Kang and Goldsman 1985": "The correlation between mean and variance estimators",
    "Kevork 1990": "Confidence interval methods in discrete event computer simulation",
}
AGREES, KNOWN, UNEXPECTED = "agrees", "known difference", "UNEXPECTED"

# How far an exact figure may be off: a unit in the last printed place, except that Kevork's
# limiting coverages are printed to four places but good only to between two and three.
_ROUNDING = {"exact_coverage": 1e-3, "abs_relative_bias": 1e-4, "limiting_coverage": 3e-3}

# Where a known difference is simulated, its `recorded` figure is from this many, at seed 2.
_RECORDED_REPLICATIONS = 4_000_000

Cell = dict[str, Any]


def published() -> list[Cell]:
    text = (resources.files(__name__) / "published.csv").read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines()))


def _exact(cell: Cell) -> float:
    process, n = parse_process(cell["process"]), int(cell["n"] or 0)
    method, quantity = parse_method(cell["method"]), cell["quantity"]
    if quantity == "abs_relative_bias":
        return abs(theory.relative_bias(process, method, n))
    if quantity == "limiting_coverage":
        return theory.limiting_coverage(process, method, float(cell["level"]))
    return theory.exact_coverage(process, method, n, float(cell["level"]))


def _one_replication_sd(record: dict[str, Any], quantity: str) -> float:
    if quantity == "corr_mean_variance":
        return float(1 - record[quantity] ** 2)
    return float(record[quantity + "_se"] * math.sqrt(record["replications"]))


def _simulated(
    cells: Sequence[Cell], replications: int, seed: int, backend: str
) -> Iterator[tuple[Cell, float, float]]:
    """Each cell's value, and one replication's standard deviation. Cells may share paths."""
    groups = defaultdict(list)
    for cell in cells:
        groups[cell["process"], int(cell["n"]), float(cell["level"] or 0.9)].append(cell)
    for (process, n, level), group in groups.items():
        spellings = list(dict.fromkeys(cell["method"] for cell in group))
        # Its own seed for each process and n keeps their errors independent.
        own_seed = (seed + zlib.crc32(f"{process} {n}".encode())) % 2**64
        result = study(
            parse_process(process),
            [parse_method(spelling) for spelling in spellings],
            n=n,
            replications=replications,
            level=level,
            seed=own_seed,
            backend=backend,
            progress=False,
        )
        records = dict(zip(spellings, result.to_records(), strict=True))
        for cell in group:
            record, quantity = records[cell["method"]], cell["quantity"]
            yield cell, record[quantity], _one_replication_sd(record, quantity)


def _error(sd: float, replications: int, theirs: str | int) -> float:
    """The standard error of the gap between two simulated figures; NaN for exact ones."""
    return sd * math.sqrt(1 / replications + 1 / int(theirs)) if theirs else math.nan


def _verdict(cell: Cell, ours: float, sd: float, replications: int) -> str:
    """`sd` is NaN for an exact figure, which may be off by its table's rounding."""
    gap, is_exact = ours - float(cell["published"]), math.isnan(sd)
    if cell["expect"] == "differs":  # so it is held to our own recorded figure
        allowed = 1e-6 if is_exact else 4 * _error(sd, replications, _RECORDED_REPLICATIONS)
        return KNOWN if abs(ours - float(cell["recorded"])) <= allowed else UNEXPECTED
    if cell["expect"] == "at least":  # the paper chose its orders by another rule
        return AGREES if gap >= -0.02 else UNEXPECTED
    error = _error(sd, replications, cell["replications"])
    allowed = _ROUNDING[cell["quantity"]] if is_exact else 4 * error + 0.005
    return AGREES if abs(gap) <= allowed else UNEXPECTED


def recompute(table: Sequence[Cell], replications: int, seed: int, backend: str) -> list[Cell]:
    """One table's cells, with our value, the gap in standard errors and a verdict."""
    found = [(cell, _exact(cell), math.nan) for cell in table if not cell["replications"]]
    found += _simulated([c for c in table if c["replications"]], replications, seed, backend)
    records = []
    for cell, ours, sd in sorted(found, key=lambda each: table.index(each[0])):
        gap, error = ours - float(cell["published"]), _error(sd, replications, cell["replications"])
        records.append(
            {key: cell[key] for key in ("source", "table", "process")}
            | {"n": int(cell["n"]) if cell["n"] else None}
            | {"level": float(cell["level"]) if cell["level"] else None}
            | {key: cell[key] for key in ("method", "quantity")}
            | {"published": float(cell["published"]), "ours": ours}
            | {"gap_in_se": gap / error if error else math.nan}
            | {"verdict": _verdict(cell, ours, sd, replications)}
        )
    return records
