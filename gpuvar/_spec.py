"""What methods and processes share: a repr that is their label and their spelling."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar

_PLAIN = {int, float, str, bool, type(None)}


def spell(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(spell, value))}{',' * (len(value) == 1)})"
    if callable(value) and not isinstance(value, Spec):
        # A function's repr holds its address, which differs from run to run.
        return getattr(value, "__name__", type(value).__name__)
    return repr(value)


class Spec:
    # How many leading arguments the label gives without their names.
    _unnamed: ClassVar[int] = 0

    def _arguments(self) -> Iterator[tuple[str, Any]]:
        """The arguments that the label shows."""
        if not dataclasses.is_dataclass(self):
            plain = bool | int | float | str | tuple
            for name, value in vars(self).items():
                if isinstance(value, plain) and not name.startswith("_"):
                    yield name, value
            return
        for place, field in enumerate(dataclasses.fields(self)):
            value = getattr(self, field.name)
            if place < self._unnamed or value != field.default:
                yield field.name, value

    def __repr__(self) -> str:
        arguments = (
            spell(value) if place < self._unnamed else f"{name}={spell(value)}"
            for place, (name, value) in enumerate(self._arguments())
        )
        return f"{type(self).__name__}({', '.join(arguments)})"

    def _set(self, **values: Any) -> None:
        """Stores checked arguments on a frozen dataclass."""
        for name, value in values.items():
            object.__setattr__(self, name, value)


def has_user_code(value: Any) -> bool:
    """User code may be slow, unsafe in threads, or changed between runs under the same label."""
    if isinstance(value, Spec):
        if not type(value).__module__.startswith("gpuvar."):
            return True
        value = tuple(item for item in vars(value).values() if type(item) not in _PLAIN)
    return any(map(has_user_code, value)) if isinstance(value, tuple) else callable(value)
