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
from .._spelling import parse_method, parse_process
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
    """Each cell's value, and the standard error of its gap. Cells that can share paths do."""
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
            shrink = math.sqrt(1 / replications + 1 / int(cell["replications"]))
            yield cell, record[quantity], _one_replication_sd(record, quantity) * shrink


def verdict(expect: str, gap: float, error: float, rounding: float) -> str:
    """`error` is NaN for an exact figure, which may be off by its table's `rounding`."""
    if expect == "differs":
        return KNOWN
    if expect == "at least":  # the paper chose its orders by another rule
        return AGREES if gap >= -0.02 else UNEXPECTED
    return (
        AGREES if abs(gap) <= (rounding if math.isnan(error) else 4 * error + 0.005) else UNEXPECTED
    )


def recompute(table: Sequence[Cell], replications: int, seed: int, backend: str) -> list[Cell]:
    """One table's cells, with our value, the gap in standard errors and a verdict."""
    found = [(cell, _exact(cell), math.nan) for cell in table if not cell["replications"]]
    found += _simulated([c for c in table if c["replications"]], replications, seed, backend)
    records = []
    for cell, ours, error in sorted(found, key=lambda each: table.index(each[0])):
        gap = ours - float(cell["published"])
        records.append(
            {key: cell[key] for key in ("source", "table", "process")}
            | {"n": int(cell["n"]) if cell["n"] else None}
            | {"level": float(cell["level"]) if cell["level"] else None}
            | {key: cell[key] for key in ("method", "quantity")}
            | {"published": float(cell["published"]), "ours": ours}
            | {"gap_in_se": gap / error if error else math.nan}
            | {"verdict": verdict(cell["expect"], gap, error, _ROUNDING.get(cell["quantity"], 0))}
        )
    return records
