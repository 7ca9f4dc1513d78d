"""The warnings of `gpuvar ci`. They use the library's sentences wherever it has one."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from types import MethodType
from typing import Any, NamedTuple

import numpy as np

from ..._core.emit import facts_at, word_warning
from ..._core.messages import MESSAGES, Message
from ..._utils.flags import Flag, Notice, WarningRecord

_CHOOSE_COLUMNS = "Choose the replications of one measure with --column."
# This replaces advice that applies only in Python.
_SHELL_ADVICE: dict[Flag | Notice, str] = {
    Flag.NOT_FINITE: "Pass --missing drop to leave such values out.",
    Flag.SPARSE_TAIL: "Use a longer run, or a less extreme --quantile.",
    Notice.FLAGGED_VARIABLES: "Longer chains, or a longer --warmup, usually help.",
    Flag.NOT_REPLICATIONS: _CHOOSE_COLUMNS,
    Notice.COUNTER_AMONG_RUNS: _CHOOSE_COLUMNS,
    Notice.NAMED_AS_MEASURES: "If each line is a replication, put --method 'Classical()' in place "
    "of --across. If the columns are replications, name them with --column.",
    Notice.CORRELATED_REPLICATIONS: "If the values come from a single run, the interval is too "
    "narrow: leave out --across. If they were sorted, restore their original order.",
}
_MESSAGES = MESSAGES | {
    cause: MESSAGES[cause]._replace(advice=advice) for cause, advice in _SHELL_ADVICE.items()
}
NO_WEIGHT = Message(
    "{series} {has} no weight, or no length in time, so {its} results are NaN.",
    "Check the column given to --weight or --time.",
)
TOO_SHORT = Message("{series} {is} too short for results:", "{text}.")
# The reader's text is a plural predicate, such as "end in NaN".
FROM_READER = Message("{series} {has} values that", "{text}.")


class LineWarning(NamedTuple):
    """A warning about one line of the output. It is put into words only if it is printed."""

    message: Message
    facts: Mapping[str, Any] = {}  # An array holds a value for each series of a batch.
    position: int = 0  # of this line's series in those arrays
    variant: Hashable = None  # Warnings with one message and variant are reported together.

    def word(self, labels: Sequence[str] = (), count: int = 1, total: int = 1) -> str:
        facts = {
            name: value.item(self.position) if isinstance(value, np.ndarray) else value
            for name, value in self.facts.items()
        }
        return word_warning(self.message, facts, labels, count, total)


def text_warning(message: Message, text: str) -> LineWarning:
    return LineWarning(message, {"text": text}, variant=text)


def line_warnings(record: WarningRecord, count: int) -> Iterator[LineWarning]:
    """Yields a warning for each of a call's `count` series that a record is about."""
    positions = range(count) if record.mask is None else np.flatnonzero(record.mask).tolist()
    if not positions:
        return
    facts = {name: record.facts[name] for name in facts_at(record)}
    # A lazy fact is computed here, once for all the series.
    facts |= {name: fact() for name, fact in facts.items() if isinstance(fact, MethodType)}
    for i in positions:
        variant = None
        if record.cause is Flag.SPARSE_TAIL:  # Each quantile is reported separately.
            variant = facts["p"], facts["level"], facts["n"]
        elif record.cause is Notice.FLAGGED_VARIABLES:  # So is each set of reasons.
            variant = facts["reasons"][i]
        yield LineWarning(_MESSAGES[record.cause], facts, i, variant)
