"""What the pickles of public objects share: they name only public classes, and carry a version."""

import inspect
import sys
from collections.abc import Mapping
from typing import Any

_VERSION_KEY = "pickle version"  # No attribute can have this name.


def check_pickle_version(version: int, newest: int, owner: object) -> None:
    if version > newest:
        raise ValueError(
            f"this {type(owner).__name__} was pickled by a later gpuvar, in version {version} of "
            "its format: upgrade gpuvar to load it"
        )


def added_attributes(attributes: Mapping[str, Any], *own: str) -> dict[str, Any]:
    """Returns the attributes that a user has set on a result, apart from its `own` public ones."""
    return {key: value for key, value in attributes.items() if key[0] != "_" and key not in own}


def is_user_class(cls: type) -> bool:
    return cls.__module__.partition(".")[0] != "gpuvar"


class VersionedPickle:
    """Pickles an object's attributes as they are, beside a version.

    A user's subclass is pickled as Python would do it, since its state is the user's own format.
    """

    def __getstate__(self) -> Any:
        state: Any = super().__getstate__()
        return state if is_user_class(type(self)) else {**(state or {}), _VERSION_KEY: 1}

    def __setstate__(self, state: Any) -> None:
        if mixin_method := getattr(super(), "__setstate__", None):
            mixin_method(state)
            return
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        vars(self).update(attributes or {})
        check_pickle_version(vars(self).pop(_VERSION_KEY, 0), 1, self)
        for name, value in slots.items():
            object.__setattr__(self, name, value)


def _tuple_state(self: tuple[Any, ...]) -> Mapping[str, int]:
    return {"version": 1}


def _check_tuple_state(self: tuple[Any, ...], state: Mapping[str, int]) -> None:
    check_pickle_version(state["version"], 1, self)


def publish(module_name: str) -> None:
    """Makes a module the home of its public classes and functions, so that pickles name no other.

    A named tuple can have no base class, so its pickle gets a version here.
    """
    module = sys.modules[module_name]
    for name in module.__all__:
        value: Any = getattr(module, name)
        if inspect.isclass(value) or inspect.isfunction(value):
            value.__module__ = module_name
        if hasattr(value, "_fields"):
            value.__getstate__, value.__setstate__ = _tuple_state, _check_tuple_state
