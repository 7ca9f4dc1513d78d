"""The integer parameters of a study's methods, along which its results form curves."""

import re

from .._legacy import format_1
from .._utils.params import Setting, Spec, sweepable_settings
from .state import Design

_INTEGER_ARGUMENT = re.compile(r"\b(\w+)=(\d+)(?![\w.])")


def method_settings(method: Spec | None, label: str) -> tuple[Setting, ...]:
    """Returns a method's integer parameters.

    They are read from the label if the method is unknown, or has a repr to say what matters.
    """
    if method is None or type(method).__repr__ is not Spec.__repr__:
        return tuple(
            Setting(f"{label[: match.start(2)]}*{label[match.end(2) :]}", match[1], int(match[2]))
            for match in _INTEGER_ARGUMENT.finditer(label)
        )
    suffix = "".join(label.partition(" #")[1:])  # the number of a repeated method
    return tuple(s._replace(family=s.family + suffix) for s in sweepable_settings(method))


def settings_by_label(design: Design) -> dict[str, tuple[Setting, ...]]:
    if design.settings:
        return dict(zip(design.methods, design.settings, strict=True))
    return {label: method_settings(format_1.parse_label(label), label) for label in design.methods}
