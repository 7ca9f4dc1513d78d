"""The precision that `run_until` asks of each measure."""

import math
from collections.abc import Mapping, Sequence, Set
from typing import Any, TypeAlias

import numpy as np

from .._backends.device import to_host
from .._core.data import EstimateData
from .._inputs.series import axis_labels
from .._utils.optional import is_instance_of
from .._utils.validation import check_real, is_listlike, short_repr

PrecisionLike: TypeAlias = float | Sequence[float | None] | Mapping[Any, float | None] | np.ndarray
# This is one limit for all measures, a list in their order, or a dict by label. Infinity is none.
_Limits: TypeAlias = float | list[float] | dict[Any, float]


def _check_limit(name: str, key: Any, value: Any) -> float:
    if value is None or (isinstance(value, float | np.floating) and value == math.inf):
        return math.inf
    return check_real(f"{name}[{short_repr(key)}]", value, above=0)


def _check_limits(name: str, value: Any) -> _Limits:
    if value is None:
        return math.inf
    if is_instance_of(value, "xarray", "DataArray") and value.indexes:
        value = value.to_series()
    if is_instance_of(value, "pandas", "Series"):
        if not value.index.is_unique:
            raise ValueError(f"{name} names a measure twice: {short_repr(list(value.index))}")
        value = value.astype(object).where(value.notna(), None).to_dict()  # None became NaN.
    if isinstance(value, Mapping):
        return {label: _check_limit(name, label, limit) for label, limit in value.items()}
    if not is_listlike(value) or isinstance(value, Set):
        return check_real(name, value, above=0)
    limits = np.asarray(to_host(value)).tolist() if hasattr(value, "dtype") else value
    return [_check_limit(name, i, limit) for i, limit in enumerate(limits)]


def _has_a_limit(limits: _Limits) -> bool:
    return bool(np.isfinite(list(limits.values()) if isinstance(limits, dict) else limits).any())


def _for_each_measure(name: str, limits: _Limits, data: EstimateData) -> np.ndarray:
    shape = data.mean.shape
    if isinstance(limits, dict):
        labels = list(axis_labels(data.axes, shape)[0]) if shape else [data.name]
        known = set(labels)
        if unknown := [label for label in limits if label not in known]:
            raise ValueError(
                f"{name} names {short_repr(unknown)}, but the source's measures are "
                f"{short_repr(labels)}: use their labels, or give a list in their order"
            )
        if missing := [label for label in labels if label not in limits]:
            raise ValueError(
                f"{name} lacks the measures {short_repr(missing)}: give None for any that need "
                "no precision"
            )
        limits = [limits[label] for label in labels]
    if not isinstance(limits, list):
        return np.full(shape, limits)
    if len(limits) != data.mean.size:
        raise ValueError(
            f"{name} must have one value for each measure, of which the source gives "
            f"{data.mean.size}, but it has {len(limits)}"
        )
    return np.reshape(limits, shape)


class Precision:
    """The limits on half-lengths, which meet their measures once the source has given some."""

    def __init__(self, half_length: Any, relative: Any) -> None:
        self._absolute = _check_limits("half_length", half_length)
        self._relative = _check_limits("relative", relative)
        if not (_has_a_limit(self._absolute) or _has_a_limit(self._relative)):
            raise ValueError("give half_length or relative, to say how narrow the interval must be")

    def targets(self, data: EstimateData) -> tuple[np.ndarray, np.ndarray]:
        """Returns each measure's largest acceptable half-length, and marks those that have one."""
        absolute = _for_each_measure("half_length", self._absolute, data)
        fraction = _for_each_measure("relative", self._relative, data)
        is_relative = np.isfinite(fraction)
        scale = np.where(is_relative, np.abs(data.point_estimate), 1.0)
        return np.minimum(absolute, fraction * scale), np.isfinite(absolute) | is_relative
