"""The one function that words and emits warnings. Only the public calls use it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from types import MethodType
from typing import Any

import numpy as np

from .._backends.device import array_namespace, device_context, to_host
from .._inputs.series import Axis, series_label
from .._utils.flags import Flag, WarningRecord
from .._utils.type_aliases import NanPolicy
from .._utils.warnings import warn
from .messages import MESSAGES, NAN_ERROR, Message

_MAX_NAMED = 5
_SINGULAR = {"is": "is", "has": "has", "its": "its", "it": "it", "in_first": ""}
_PLURAL = {"is": "are", "has": "have", "its": "their", "it": "them", "in_first": " in the first"}


def facts_at(record: WarningRecord, index: int = 0) -> dict[str, Any]:
    """Returns the facts that a record's message quotes, for the series at a flat index."""
    message, facts = MESSAGES[record.cause], {}
    for name in set(re.findall(r"{(\w+)", message.cause + message.advice)) & record.facts.keys():
        value = record.facts[name]
        value = value() if isinstance(value, MethodType) else value
        if _is_per_series(value):
            with device_context(value):
                value = to_host(value.reshape(-1)[index : index + 1]).item()
        facts[name] = value
    return facts


def word_warning(
    message: Message,
    facts: Mapping[str, Any],
    labels: Sequence[str] = (),
    count: int = 1,
    total: int = 1,
) -> str:
    """Words a warning about `count` of `total` series, the first of which have these labels."""
    singular, plural = message.nouns
    named = ", ".join([*labels, "..."] if count > len(labels) else labels)
    series = f"The {singular}" if total == 1 else f"{count:,} of {total:,} {plural} ({named})"
    grammar = _SINGULAR if count == 1 else _PLURAL
    return f"{message.cause} {message.advice}".format_map({"series": series, **grammar, **facts})


def _flagged_groups(records: Sequence[WarningRecord]) -> list[list[WarningRecord]]:
    """Drops the records that mark no series, and groups the rest by what they would say.

    Their masks come back flat and on the host. On a GPU, counting them is a call's only wait.
    """
    masks = [record.mask for record in records if record.mask is not None and record.mask.size]
    if not masks:
        return []
    with device_context(masks[0]):
        counts = array_namespace(masks[0]).counts(masks)
    groups: dict[str, list[WarningRecord]] = {}
    for record, mask, count in zip(records, masks, counts, strict=True):
        if count:
            shared = {k: v for k, v in record.facts.items() if not _is_per_series(v)}
            key = repr((record.cause, sorted(facts_at(record._replace(facts=shared)).items())))
            groups.setdefault(key, []).append(record._replace(mask=to_host(mask)))
    return list(groups.values())


def _is_per_series(fact: Any) -> bool:
    return isinstance(fact, MethodType) or hasattr(fact, "reshape")


def emit_warnings(
    records: Iterable[WarningRecord],
    axes: Sequence[Axis] = (),
    nan_policy: NanPolicy = "propagate",
    *,
    corner: Sequence[int] = (),
    total: int | None = None,
) -> None:
    """Words and emits the warnings of a public call, each once, or raises as `nan_policy` asks.

    All the masks have the shape of `axes`. If they are only a block of the user's `total` series,
    `corner` is the index at which it begins.
    """
    records = list(records)
    if not records:
        return
    texts = []
    for group in _flagged_groups([record for record in records if record.mask is not None]):
        mask = np.logical_or.reduce([np.asarray(record.mask) for record in group])
        flagged = np.flatnonzero(mask)
        indexes = (np.unravel_index(i, mask.shape) for i in flagged[:_MAX_NAMED])
        labels = [series_label(axes, np.add(index, corner or 0).tolist()) for index in indexes]
        first = next(record for record in group if np.ravel(np.asarray(record.mask))[flagged[0]])
        message = MESSAGES[first.cause]
        is_error = first.cause is Flag.NOT_FINITE and nan_policy == "raise"
        message = NAN_ERROR if is_error else message
        facts = facts_at(first, flagged[0])
        texts.append(word_warning(message, facts, labels, len(flagged), total or mask.size))
        if is_error:
            raise ValueError(texts[-1])
    texts += [word_warning(MESSAGES[r.cause], facts_at(r)) for r in records if r.mask is None]
    for text in dict.fromkeys(texts):
        warn(text)
