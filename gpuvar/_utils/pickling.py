"""What the pickles of all public objects share."""

from collections.abc import Mapping
from typing import Any


def check_pickle_version(state: Mapping[str, Any], newest: int, owner: object) -> None:
    if state["version"] > newest:
        raise ValueError(
            f"this {type(owner).__name__} was pickled by a later gpuvar, in version "
            f"{state['version']} of its format: upgrade gpuvar to load it"
        )
