"""The type aliases that the whole package shares."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict, TypeVar

import numpy as np

# A NumPy, CuPy or Dask array. They share NumPy's interface, so the checker is told of that alone.
Array: TypeAlias = np.ndarray
# A value for each row, or one number that holds for all the rows.
RowValues: TypeAlias = Array | float

BackendName = Literal["auto", "numpy", "native", "cupy", "cuda"]
NanPolicy = Literal["propagate", "raise"]


class CommonKeywords(TypedDict, total=False):
    """The keyword arguments that the overloads of the public calls share."""

    axis: int | str | None
    backend: str
    nan_policy: str
    threads: int | None


class RunKeywords(CommonKeywords, total=False):
    chain_axis: int | str | None


class WeightKeywords(RunKeywords, total=False):
    weights: Any
    times: Any


# The input of a public call: np.ndarray for any NumPy array, and Any, which must come first, for
# all else. Overloads cannot say this, since mypy finds an array of unknown dtype ambiguous.
InputArray = TypeVar("InputArray", Any, np.ndarray)

# The arrays that a result holds. With the default, a bare `Estimate` is a complete annotation.
if TYPE_CHECKING:
    import typing_extensions

    ResultArray = typing_extensions.TypeVar("ResultArray", covariant=True, default=Any)
else:
    ResultArray = TypeVar("ResultArray", covariant=True)
