"""The warnings of `gpuvar ci`. They use the library's sentences wherever it has one."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from ..._core.emit import facts_at, word_warning
from ..._core.messages import MESSAGES, Message
from ..._utils.flags import Flag, Notice, WarningRecord

_CHOOSE_COLUMNS = "Choose the replications of one measure with --column."
# This replaces advice that applies only in Python.
_SHELL_ADVICE: dict[Flag | Notice, str] = {
    Flag.NOT_FINITE: "Pass --missing drop to leave such values out.",
    Flag.SPARSE_TAIL: "Use a longer run, or a less extreme --quantile.",
    Flag.NOT_REPLICATIONS: _CHOOSE_COLUMNS,
    Notice.COUNTER_AMONG_RUNS: _CHOOSE_COLUMNS,
}
_MESSAGES = MESSAGES | {
    cause: MESSAGES[cause]._replace(advice=advice) for cause, advice in _SHELL_ADVICE.items()
}
NO_WEIGHT = Message(
    "{series} {has} no weight, or no length in time, so {its} results are NaN.",
    "Check the column given to --weight or --time.",
)
NAMED_AS_MEASURES = Message(
    "The columns were taken for replications, but are named as different measures.",
    "If each line is a replication, put --method 'Classical()' in place of --across.",
)
TOO_SHORT = Message("{series} {is} too short for results:", "{text}.")
# The reader's text is a plural predicate, such as "end in NaN".
FROM_READER = Message("{series} {has} values that", "{text}.")


class LineWarning(NamedTuple):
    """A warning about one line of the output. Its facts are looked up only if it is printed."""

    message: Message
    facts: Callable[[], Mapping[str, Any]] = dict
    variant: Hashable = None  # Warnings with one message and variant are reported together.

    def word(self, labels: Sequence[str] = (), count: int = 1, total: int = 1) -> str:
        return word_warning(self.message, self.facts(), labels, count, total)


def text_warning(message: Message, text: str) -> LineWarning:
    return LineWarning(message, lambda: {"text": text}, text)


def record_warning(record: WarningRecord, index: int = 0) -> LineWarning:
    """Returns the library's warning about the series at a flat index of the record's mask."""
    # Each quantile has a different tail, so they are not reported together.
    is_tail = record.cause is Flag.SPARSE_TAIL
    variant = tuple(record.facts[name] for name in ("p", "level", "n")) if is_tail else None
    return LineWarning(_MESSAGES[record.cause], partial(facts_at, record, index), variant)
