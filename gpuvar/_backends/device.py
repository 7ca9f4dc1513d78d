"""Where an array lives: on the host, or on some GPU."""

import contextlib
import sys
from typing import Any, cast

import numpy as np

from .._utils.array_namespace import HOST, Namespace
from .._utils.type_aliases import Array


def array_namespace(x: Array | None) -> Namespace:
    # If CuPy has not been imported, x cannot be one of its arrays.
    if not isinstance(x, getattr(sys.modules.get("cupy"), "ndarray", ())):
        return HOST
    from .gpu.namespace import DEVICE

    return DEVICE


def to_host(x: Array) -> np.ndarray:
    return array_namespace(x).to_host(x)


def device_context(x: Array | None) -> contextlib.AbstractContextManager[Any]:
    """Returns a context in which new arrays are made where `x` lives. None is the host."""
    return cast(Any, x).device if array_namespace(x).on_device else contextlib.nullcontext()
