"""The parameters of a study's methods, along which its results form curves."""

from __future__ import annotations

import re

from .._methods.base import Method
from .._parse import parse_method
from .._utils.params import Setting, Spec, sweepable_settings
from .design import Design

_WHOLE_ARGUMENT = re.compile(r"\b(\w+)=(\d+)(?![\w.])")


def _in_label(label: str) -> tuple[Setting, ...]:
    return tuple(
        Setting(f"{label[: found.start(2)]}*{label[found.end(2) :]}", found[1], int(found[2]))
        for found in _WHOLE_ARGUMENT.finditer(label)
    )


def settings_of(method: Method, label: str) -> tuple[Setting, ...]:
    if type(method).__repr__ is not Spec.__repr__:  # only its own label tells what matters
        return _in_label(label)
    number = "".join(label.partition(" #")[1:])  # which a repeated method has
    return tuple(
        setting._replace(family=setting.family + number) for setting in sweepable_settings(method)
    )


def _in_format_1(label: str) -> tuple[Setting, ...]:
    try:
        return settings_of(parse_method(label.partition(" #")[0]), label)
    except (ValueError, TypeError):
        return _in_label(label)


def settings_by_label(design: Design) -> dict[str, tuple[Setting, ...]]:
    settings = design.settings or map(_in_format_1, design.methods)
    return dict(zip(design.methods, settings, strict=True))
