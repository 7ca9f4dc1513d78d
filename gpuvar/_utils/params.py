"""What methods and processes share: named parameters, and a repr that serves as their label."""

import copy
import dataclasses
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from .pickling import VersionedPickle, is_user_class

_Spec = TypeVar("_Spec", bound="Spec")

_PLAIN_TYPES = {int, float, str, bool, type(None)}
_MAX_ITEMS_IN_LABEL = 8


class Setting(NamedTuple):
    """An integer parameter that a study may sweep. `family` is the label with `*` in its place."""

    family: str
    parameter: str
    value: int


def _tuple_label(items: Sequence[str]) -> str:
    return f"({items[0]},)" if len(items) == 1 else f"({', '.join(items)})"


def label_of(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size > _MAX_ITEMS_IN_LABEL:
        digest = hashlib.sha256(repr(value.tolist()).encode()).hexdigest()[:8]
        return f"<array {'x'.join(map(str, value.shape))} {digest}>"
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    if isinstance(value, tuple):
        return _tuple_label([label_of(item) for item in value])
    if callable(value) and not isinstance(value, Spec):
        # A function's repr holds its address, which differs from run to run.
        return getattr(value, "__name__", type(value).__name__)
    return repr(value)


def _settings(name: str, value: Any) -> Iterator[Setting]:
    """Yields the settings within an argument. Their families are labels of that argument alone."""
    if isinstance(value, Spec):
        yield from value._spec_settings()
    elif isinstance(value, int | np.integer) and not isinstance(value, bool):
        yield Setting("*", name, int(value))
    elif isinstance(value, tuple) and all(isinstance(item, Spec) for item in value):
        labels = [label_of(item) for item in value]
        for i, item in enumerate(value):
            for setting in item._spec_settings():
                family = _tuple_label([*labels[:i], setting.family, *labels[i + 1 :]])
                yield setting._replace(family=family)


class Spec(VersionedPickle):
    # The base of methods and processes. Its hooks are private, because users subclass those.
    # How many leading arguments the label gives without their names.
    _unnamed: ClassVar[int] = 0

    def _spec_fields(self) -> dict[str, Any]:
        """Returns every argument, with the value that it stands for."""
        if dataclasses.is_dataclass(self):
            return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        plain = bool | int | float | str | tuple | np.number | np.bool_
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return {name: value for name, value in public.items() if isinstance(value, plain)}

    def _spec_shows(self, name: str) -> bool:
        """Says whether the label needs this argument."""
        if not dataclasses.is_dataclass(self):
            return True
        same = getattr(self, name) == self.__dataclass_fields__[name].default
        return not (isinstance(same, bool | np.bool_) and same)  # Arrays compare item by item.

    def _spec_label(self, overrides: Mapping[str, str | None]) -> str:
        arguments = []
        for i, (name, value) in enumerate(self._spec_fields().items()):
            is_unnamed = i < self._unnamed
            usual = label_of(value) if is_unnamed or self._spec_shows(name) else None
            if (text := overrides.get(name, usual)) is not None:
                arguments.append(text if is_unnamed else f"{name}={text}")
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __repr__(self) -> str:
        return self._spec_label({})

    def _spec_settings(self) -> Iterator[Setting]:
        """Yields the parameters that a study might sweep, including those at their defaults."""
        for name, value in self._spec_fields().items():
            for setting in _settings(name, value):
                yield setting._replace(family=self._spec_label({name: setting.family}))

    def _calls_user_code(self) -> bool:
        values = [value for value in vars(self).values() if type(value) not in _PLAIN_TYPES]
        return any(map(has_user_code, values))

    def _set(self, **values: Any) -> None:
        """Stores checked arguments on a frozen dataclass."""
        for name, value in values.items():
            object.__setattr__(self, name, value)


def copy_with(spec: _Spec, **arguments: Any) -> _Spec:
    """Returns a copy with other arguments, which are not checked."""
    changed = copy.copy(spec)
    changed._set(**arguments)
    return changed


def shown_arguments(spec: Spec) -> dict[str, Any]:
    """Returns the arguments that differ from their defaults, and so appear in the label."""
    return {name: value for name, value in spec._spec_fields().items() if spec._spec_shows(name)}


def label_with(spec: Spec, overrides: Mapping[str, str | None]) -> str:
    """Returns the label with other text for some arguments. None leaves an argument out."""
    return spec._spec_label(overrides)


def sweepable_settings(spec: Spec) -> Iterator[Setting]:
    return spec._spec_settings()


def has_user_code(value: Any) -> bool:
    """User code may be slow, unsafe in threads, or changed between runs under the same label."""
    if isinstance(value, Spec):
        return is_user_class(type(value)) or value._calls_user_code()
    return any(map(has_user_code, value)) if isinstance(value, tuple) else callable(value)
