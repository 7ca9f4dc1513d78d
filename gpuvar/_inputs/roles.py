"""Guesses a column's role from its name. Its values must then confirm the guess."""

import enum
import re

import numpy as np


class Role(enum.Enum):
    RUN = enum.auto()  # numbers replications or chains
    SETTING = enum.auto()  # rows that differ in it belong to different series
    STEP = enum.auto()
    TIME = enum.auto()
    CALENDAR = enum.auto()  # a date or time that does not say how long each row lasted
    WEIGHT = enum.auto()
    ANGLE = enum.auto()
    INTERNAL = enum.auto()  # a diagnostic of the sampler or program, such as its speed
    UNKNOWN = enum.auto()


_NUMBERED = r"( (id|idx|index|no|nr|num|number))?"
_UNIT = r"( (in )?(fs|ps|ns|us|ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours|days|years))?"
# Each is matched against a whole name, in lower case, with spaces between its words.
_NAMES = {
    Role.RUN: "((mcmc|random|sim|simulation) )?"
    "(run|rep|repl|replica|replicate|replication|repetition|chain|walker|trial|seed|sim|simulation"
    f"|realisation|realization|episode){_NUMBERED}",
    Role.SETTING: f"(scenario|experiment|config|configuration|design|policy|treatment){_NUMBERED}"
    "|resource|variable|parameter|metric|measure|key",
    Role.STEP: "(steps?|time ?step|mc ?step|iter|iteration|draw|gen|generation|state|sample|sweep"
    f"|cycle|frame|epoch|index|idx|id|row|obs|observation|unnamed 0){_NUMBERED}",
    Role.TIME: "((sim|simulation|simulated|event|model|current|env) ?)?"
    f"(time|t|clock|now|time ?(stamp|point)|date ?time){_UNIT}|seconds|ticks?{_NUMBERED}",
    Role.CALENDAR: "minute|hour|day|weekday|week|month|year|period|date"
    f"|(arrival|departure|start|end|finish|elapsed|wall|cpu)( time)?{_UNIT}",
    Role.WEIGHT: "((importance|sample) )?(weights?|wt|w)|mult|multiplicity|(holding|dwell) time",
}
_PATTERN = re.compile("|".join(f"(?P<{role.name}>{names})" for role, names in _NAMES.items()))
_BRACKETED_UNIT = re.compile(r"(?<=\w)\s*[(\[][^()\[\]0-9]*[)\]]$")
_BETWEEN_WORDS = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])")


def role_from_name(name: str) -> Role:
    if name.endswith("__") and name not in ("chain__", "iter__"):  # as in Stan and CmdStanPy
        return Role.INTERNAL
    if re.search("[1-9]", name):  # an element of an array, such as time[3]
        return Role.UNKNOWN
    words = _BETWEEN_WORDS.sub(" ", _BRACKETED_UNIT.sub("", name))
    match = _PATTERN.fullmatch(words.strip().lower())
    return Role[str(match.lastgroup)] if match else Role.UNKNOWN


def are_shuffled_steps(name: str, values: np.ndarray) -> bool:
    """Returns whether a column is named for steps, and holds distinct integers in no order."""
    if role_from_name(name) is not Role.STEP or len(values) < 20 or name.lower().endswith("id"):
        return False
    are_distinct = (values == np.rint(values)).all() and len(np.unique(values)) == len(values)
    return bool(are_distinct and 0.25 < np.mean(values[1:] < values[:-1]) < 0.75)


def is_run_name(name: str) -> bool:
    """Returns whether a name labels one run, as "rep3" or a bare number does."""
    stem = re.sub(r"[\W_]*[0-9]+\W*$", "", name)
    return not stem or (stem != name and role_from_name(stem) is Role.RUN)
