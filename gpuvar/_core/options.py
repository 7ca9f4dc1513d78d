"""The arguments that the public calls share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .. import _backends
from .._methods import as_methods
from .._methods.base import Method
from .._utils.type_aliases import BackendName, NanPolicy
from .._utils.validation import check_nan_policy, is_listlike


class CallOptions(NamedTuple):
    methods: Sequence[Method]
    backend: BackendName = "auto"
    nan_policy: NanPolicy = "propagate"
    threads: int | None = None
    returns_list: bool = False  # whether the user gave a list of methods


def check_options(method: Any, backend: str, nan_policy: str, threads: int | None) -> CallOptions:
    methods, policy = as_methods(method), check_nan_policy(nan_policy)
    return CallOptions(
        methods, _backends.check_backend_name(backend), policy, threads, is_listlike(method)
    )
