"""Each replication's results, for a study with `keep=True`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.optional import import_optional
from .._utils.params import Spec, label_of
from .._utils.validation import check_memory, short_repr
from .design import Design, State
from .moments import interval_scores

# Among the figures, these follow the point estimate and V.
_LOWS, _HIGHS = slice(2, None, 2), slice(3, None, 2)


def room(design: Design, replications: int) -> np.ndarray:
    """For `State.kept`."""
    shape = (*design.targets.shape, 2 + 2 * len(design.levels), replications)
    # Twice the size, since they are kept to be worked on.
    check_memory(f"keep=True with {replications:,} replications", 16 * np.prod(shape, dtype=float))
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
    pandas, design = import_optional("pandas", "pandas", "to_replications"), state.design
    shape = (*design.targets.shape, len(design.levels), len(numbers))
    check_memory("to_replications", 96 * np.prod(shape, dtype=float))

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
        "low": kept[..., _LOWS, :].flatten(),
        "high": kept[..., _HIGHS, :].flatten(),
    }
    return pandas.DataFrame(columns, copy=False)


def _measures(
    low: np.ndarray, high: np.ndarray, mean: float, level: float
) -> dict[str, np.ndarray]:
    """Of one method's intervals. The last two are NaN where there is no interval."""
    return {
        "coverage": 1.0 * ((low <= mean) & (mean <= high)),
        "mean_half_length": (high - low) / 2,
        "interval_score": interval_scores(np, 0.0, mean - low, high - mean, level),
    }


def _method_number(design: Design, method: Any) -> int:
    """A function is known only by its name, so it must have had no other label or namesake."""
    label = method if isinstance(method, str) else label_of(method)
    known = ", ".join(map(repr, design.methods))
    spelled = design.spelled.methods if isinstance(method, Spec) else design.methods
    labels = design.methods if isinstance(method, str) else spelled
    if label not in labels:
        raise ValueError(f"the study has no method {short_repr(label)}: it has {known}")
    if not isinstance(method, str) and f"{label} #2" in labels:
        raise ValueError(f"several methods are named {label}: give one of the labels {known}")
    return labels.index(label)


def _paired(ours: dict[str, np.ndarray], theirs: dict[str, np.ndarray]) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    are_valid = {key: ~(np.isnan(ours[key]) | np.isnan(theirs[key])) for key in ours}
    for key, valid in are_valid.items():
        gaps = (ours[key] - theirs[key])[valid]
        figures[key] = float(gaps.mean()) if len(gaps) else np.nan
        figures[key + "_se"] = (
            float(gaps.std(ddof=1)) / len(gaps) ** 0.5 if gaps[1:].size else np.nan
        )
    pairs = are_valid["interval_score"]
    return figures | {"replications": len(pairs), "invalid": int((~pairs).sum())}


def paired_differences(state: State, first: Any, second: Any) -> list[dict[str, Any]]:
    kept, design, records = _finished(state, "compare")[1], state.design, []
    pair = _method_number(design, first), _method_number(design, second)
    assert design.identity is not None
    for p, k, place in np.ndindex(*kept.shape[:2], len(design.levels)):
        mean, level = design.identity.means[p], design.levels[place]
        with np.errstate(all="ignore"):
            ends = ((kept[p, k, m, _LOWS][place], kept[p, k, m, _HIGHS][place]) for m in pair)
            figures = _paired(*(_measures(low, high, mean, level) for low, high in ends))
        cell = {"process": design.processes[p], "n": design.lengths[k], "level": level}
        records.append(cell | figures)
    return records
