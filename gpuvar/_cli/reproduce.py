"""`gpuvar reproduce`."""

from __future__ import annotations

import argparse
import math
import time
from collections import Counter, defaultdict
from typing import Any

from .. import _reproduce
from .._utils import formatting
from . import shared


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "reproduce",
        help="recompute published tables",
        description="Recompute published tables, and show each figure beside ours. A simulated "
        "figure agrees within 4 combined standard errors plus 0.005, and an exact one within "
        "rounding. Bischak's fitted weights agree if ours is at most 0.02 lower. "
        "The status is 1 if any figure differs unexpectedly.",
        epilog="sources:\n" + "\n".join(f"  {source}" for source in _reproduce.TITLES),
    )
    add = parser.add_argument
    add("--source", default="", help="only sources whose name holds this, such as kevork")
    add("--table", help="only this table, such as 6.3")
    add("--replications", type=shared.count, default=200_000, metavar="R", help="default: 2e5")
    add("--seed", type=shared.count, default=1, help="default: 1")
    shared.add_backend(parser)
    shared.add_format(parser)
    parser.set_defaults(run=_run)


def _text(records: list[dict[str, Any]]) -> str:
    source, table = records[0]["source"], records[0]["table"]
    header = ["process", "method", "quantity", "n", "published", "ours", "gap/se", "verdict"]
    rows = [
        [
            *(r[key] for key in header[:3]),
            r["n"] or "limit",
            r["published"],
            f"{r['ours']:.4f}",
            "exact" if math.isnan(r["gap_in_se"]) else f"{r['gap_in_se']:+.1f}",
            r["verdict"],
        ]
        for r in records
    ]
    title = f"{source}, table {table}: {_reproduce.TITLES[source]}"
    return f"{title}\n{formatting.text_table(header, rows, labels=3)}\n"


def _run(options: argparse.Namespace) -> int:
    tables, began = defaultdict(list), time.perf_counter()
    for cell in _reproduce.published_cells():
        tables[cell["source"], cell["table"]].append(cell)
    chosen = [
        cells
        for (source, table), cells in tables.items()
        if options.source.lower() in source.lower() and options.table in (None, table)
    ]
    if not chosen:
        known = "; ".join(f"{source} {table}" for source, table in tables)
        raise ValueError(f"no table matches --source and --table; there are: {known}")
    records = []
    for cells in chosen:
        found = _reproduce.recompute(cells, options.replications, options.seed, options.backend)
        records += found
        if options.format == "table":
            print(_text(found), flush=True)
    counts = Counter(record["verdict"] for record in records)
    summary = (
        f"{len(records)} cells: {counts[_reproduce.AGREES]} agree, {counts[_reproduce.KNOWN]} "
        f"known differences, {counts[_reproduce.UNEXPECTED]} unexpected "
        f"(seed {options.seed}, {time.perf_counter() - began:.0f} s)"
    )
    shared.write(records, options.format, lambda: summary)
    return int(counts[_reproduce.UNEXPECTED] > 0)
