"""What methods and processes share: a repr that is their label and their spelling."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

_PLAIN = {int, float, str, bool, type(None)}
_MOST_SPELLED = 8


class Setting(NamedTuple):
    """A whole-number parameter, and the label that shows it as `*`."""

    family: str
    parameter: str
    value: int


def spell(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size > _MOST_SPELLED:
        digest = hashlib.sha256(repr(value.tolist()).encode()).hexdigest()[:8]
        return f"<array {'x'.join(map(str, value.shape))} {digest}>"
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    if isinstance(value, tuple):
        return f"({', '.join(map(spell, value))}{',' * (len(value) == 1)})"
    if callable(value) and not isinstance(value, Spec):
        # A function's repr holds its address, which differs from run to run.
        return getattr(value, "__name__", type(value).__name__)
    return repr(value)


def _settings(name: str, value: Any) -> Iterator[Setting]:
    """Those within an argument. Each family is the argument's own spelling."""
    if isinstance(value, Spec):
        yield from value._spec_settings()
    elif isinstance(value, int | np.integer) and not isinstance(value, bool):
        yield Setting("*", name, int(value))
    elif isinstance(value, tuple) and all(isinstance(item, Spec) for item in value):
        for place, item in enumerate(value):
            for setting in item._spec_settings():
                parts = [
                    *map(spell, value[:place]),
                    setting.family,
                    *map(spell, value[place + 1 :]),
                ]
                yield setting._replace(family=f"({', '.join(parts)}{',' * (len(value) == 1)})")


class Spec:
    # How many leading arguments the label gives without their names.
    _unnamed: ClassVar[int] = 0

    def _spec_fields(self) -> dict[str, Any]:
        """Every argument, with the value that it stands for."""
        if dataclasses.is_dataclass(self):
            return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        plain = bool | int | float | str | tuple | np.number | np.bool_
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return {name: value for name, value in public.items() if isinstance(value, plain)}

    def _spec_shows(self, name: str) -> bool:
        """Whether the label needs this argument."""
        if not dataclasses.is_dataclass(self):
            return True
        same = getattr(self, name) == self.__dataclass_fields__[name].default
        return not (isinstance(same, bool | np.bool_) and same)  # an array compares item by item

    def _spec_label(self, instead: Mapping[str, str | None]) -> str:
        """`instead` spells some arguments otherwise, or leaves them out."""
        arguments = []
        for place, (name, value) in enumerate(self._spec_fields().items()):
            is_unnamed = place < self._unnamed
            usual = spell(value) if is_unnamed or self._spec_shows(name) else None
            if (text := instead.get(name, usual)) is not None:
                arguments.append(text if is_unnamed else f"{name}={text}")
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __repr__(self) -> str:
        return self._spec_label({})

    def _spec_settings(self) -> Iterator[Setting]:
        """The parameters that a study might sweep, those at their defaults included."""
        for name, value in self._spec_fields().items():
            for setting in _settings(name, value):
                yield setting._replace(family=self._spec_label({name: setting.family}))

    def _calls_user_code(self) -> bool:
        return has_user_code(
            tuple(item for item in vars(self).values() if type(item) not in _PLAIN)
        )

    def _set(self, **values: Any) -> None:
        """Stores checked arguments on a frozen dataclass."""
        for name, value in values.items():
            object.__setattr__(self, name, value)


def has_user_code(value: Any) -> bool:
    """User code may be slow, unsafe in threads, or changed between runs under the same label."""
    if isinstance(value, Spec):
        return not type(value).__module__.startswith("gpuvar.") or value._calls_user_code()
    return any(map(has_user_code, value)) if isinstance(value, tuple) else callable(value)
