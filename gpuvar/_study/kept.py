"""Each replication's results, for a study with `keep=True`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks as check
from .._extras import need
from .._spec import spell
from .design import Design, State
from .tally import interval_scores


def room(design: Design, replications: int) -> np.ndarray:
    """For `State.kept`."""
    shape = (*design.targets.shape, 2 + 2 * len(design.levels), replications)
    # Twice the size, since they are kept to be worked on.
    check.fits_in_memory(
        f"keep=True with {replications:,} replications", 16 * np.prod(shape, dtype=float)
    )
    return np.empty(shape)


def joined(shards: Sequence[State]) -> np.ndarray | None:
    in_order = sorted(shards, key=lambda state: state.shard)
    parts = [state.kept for state in in_order if state.kept is not None]
    return np.concatenate(parts, axis=-1) if len(parts) == len(shards) else None


def _finished(state: State, what: str) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the replications that are done, and their figures."""
    if state.kept is None:
        raise ValueError(
            f"{what} needs each replication's results, which a file does not hold: run the study "
            "with keep=True"
        )
    if state.tally.done == state.wanted:
        return np.arange(*state.span), state.kept
    numbers = np.concatenate([np.arange(*span) for span in [(0, 0), *sorted(state.tally.nodes)]])
    return numbers, state.kept[..., numbers - state.span[0]]


def replications_frame(state: State) -> Any:
    numbers, kept = _finished(state, "to_replications")
    pandas, design = need("pandas", "pandas", "to_replications"), state.design
    shape = (*design.targets.shape, len(design.levels), len(numbers))
    check.fits_in_memory("to_replications", 96 * np.prod(shape, dtype=float))

    def along(axis: int, values: Any) -> np.ndarray:
        return np.broadcast_to(np.reshape(values, (-1, *[1] * (4 - axis))), shape).flatten()

    def labels(axis: int, names: Sequence[str]) -> Any:
        codes = np.arange(len(names), dtype=np.min_scalar_type(-len(names)))
        return pandas.Categorical.from_codes(along(axis, codes), list(names))

    value, variance = (np.broadcast_to(kept[..., i, None, :], shape) for i in (0, 1))
    columns = {
        "process": labels(0, design.processes),
        "n": along(1, design.lengths),
        "method": labels(2, design.methods),
        "level": along(3, design.levels),
        "replication": along(4, numbers),
        "value": value.flatten(),
        "long_run_variance": variance.flatten(),
        "low": (value - kept[..., 2::2, :]).ravel(),
        "high": (value + kept[..., 3::2, :]).ravel(),
    }
    return pandas.DataFrame(columns, copy=False)


def _measures(figures: np.ndarray, mean: float, place: int, level: float) -> dict[str, np.ndarray]:
    """Of one method's intervals at one level. The last two are NaN where there is no interval."""
    error, below, above = figures[0] - mean, figures[2 + 2 * place], figures[3 + 2 * place]
    return {
        "coverage": 1.0 * ((error <= below) & (error >= -above)),
        "mean_half_length": (below + above) / 2,
        "interval_score": interval_scores(np, error, below, above, level),
    }


def _method_number(design: Design, method: Any) -> int:
    for labels in (design.methods, design.spelled.methods):
        if (label := method if isinstance(method, str) else spell(method)) in labels:
            return labels.index(label)
    known = ", ".join(map(repr, design.methods))
    raise ValueError(f"the study has no method {check.shown(label)}: it has {known}")


def _paired(ours: dict[str, np.ndarray], theirs: dict[str, np.ndarray]) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for key in ours:
        gaps = (ours[key] - theirs[key])[~(np.isnan(ours[key]) | np.isnan(theirs[key]))]
        count = len(gaps)
        figures[key] = float(gaps.mean()) if count else np.nan
        figures[key + "_se"] = float(gaps.std(ddof=1)) / count**0.5 if count > 1 else np.nan
    return figures | {"replications": len(ours[key]), "invalid": len(ours[key]) - count}


def paired_differences(state: State, first: Any, second: Any) -> list[dict[str, Any]]:
    kept, design, records = _finished(state, "compare")[1], state.design, []
    pair = _method_number(design, first), _method_number(design, second)
    assert design.identity is not None
    for p, k, place in np.ndindex(*kept.shape[:2], len(design.levels)):
        mean, level = design.identity.means[p], design.levels[place]
        with np.errstate(all="ignore"):
            figures = _paired(*(_measures(kept[p, k, m], mean, place, level) for m in pair))
        cell = {"process": design.processes[p], "n": design.lengths[k], "level": level}
        records.append(cell | figures)
    return records
