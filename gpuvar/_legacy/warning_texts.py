"""Releases 0.1 and 0.2 stored each warning as its English text. This finds its flag."""

from collections.abc import Iterable
from typing import Any

from .._utils.flags import NO_FLAGS, Flag

_FLAG_BY_PHRASE = {
    "was read with time along its last axis": Flag.AMBIGUOUS_AXIS,
    "was read along its last dimension": Flag.AMBIGUOUS_AXIS,
    "were read as (": Flag.AMBIGUOUS_AXIS,
    "was read as (chain": Flag.AMBIGUOUS_AXIS,
    "took the list itself for time": Flag.AMBIGUOUS_AXIS,
    "indexed by uneven times": Flag.UNEVEN_TIMES,
    "are out of order": Flag.UNSORTED_DRAWS,
    "not replications of one": Flag.NOT_REPLICATIONS,
    "are doubtful in the Estimate": Flag.INHERITED,
    "have no interval by": Flag.INVALID_RESULT,
    "are differences of results": Flag.INHERITED,
    "or look stuck": Flag.CONSTANT,
    "much of their weight": Flag.DOMINANT_WEIGHT,
    "enough of the tail": Flag.SPARSE_TAIL,
    "far from linear": Flag.NONLINEAR,
    "before the interval": Flag.STOPPED_EARLY,
    "disagree": Flag.CHAINS_DISAGREE,
    # A summary had these.
    "not finite": Flag.NOT_FINITE,
    "high R-hat": Flag.HIGH_RHAT,
    "few effective draws": Flag.LOW_ESS,
    "unseen tail": Flag.SPARSE_TAIL,
    "never moved": Flag.CONSTANT,
    "no interval": Flag.INVALID_VARIANCE,
}


def flag_from_text(text: str) -> Flag:
    return next(flag for phrase, flag in _FLAG_BY_PHRASE.items() if phrase in text)


def flags_from_texts(texts: Iterable[str]) -> Flag:
    flags = NO_FLAGS
    for text in texts:
        flags |= flag_from_text(text)
    return flags


def upgrade_stream_state(state: dict[str, Any]) -> dict[str, Any]:
    """Turns version 1 of a `Stream`'s pickle into version 2."""
    if state["layout"] is None:
        return state
    *layout, texts = state["layout"]
    return state | {"layout": (*layout, int(flags_from_texts(texts)))}
