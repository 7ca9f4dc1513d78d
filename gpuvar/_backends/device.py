"""Where an array lives: on the host, or on some GPU."""

from __future__ import annotations

import contextlib
import sys
from typing import Any

import numpy as np

from .._utils.array_namespace import HOST, Array, Namespace


def namespace_of(x: Array) -> Namespace:
    if not isinstance(x, getattr(sys.modules.get("cupy"), "ndarray", ())):
        return HOST
    from .gpu.namespace import DEVICE

    return DEVICE


def to_host(x: Array) -> np.ndarray:
    return namespace_of(x).to_host(x)


def placed_at(x: Array) -> contextlib.AbstractContextManager[Any]:
    """A context in which new arrays are made where `x` lives."""
    return x.device if namespace_of(x).on_device else contextlib.nullcontext()
