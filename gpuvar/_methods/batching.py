"""How a method's `batches` or `batch_size` cuts a row."""

from __future__ import annotations

import dataclasses
from typing import Any, ClassVar

from .._utils.validation import short_repr
from .base import Method
from .rules import whole_or_rule


class Batched(Method):
    batches: Any  # None, a rule in n, or an integer; and never a rule by the time of a plan
    batch_size: Any
    _takes_rules: ClassVar[tuple[str, ...]] = ("batches", "batch_size")
    # A method that works on a single batch takes that as its default.
    _least_batches: ClassVar[int] = 1
    _least_size: ClassVar[int] = 2
    _must_choose: ClassVar[bool] = False

    def __post_init__(self) -> None:
        name = type(self).__name__
        if self.batches is not None and self.batch_size is not None:
            raise ValueError(
                f"{name} takes batches or batch_size, not both: got "
                f"batches={short_repr(self.batches)} and batch_size={short_repr(self.batch_size)}"
            )
        if self.batches is not None:
            self._set(batches=whole_or_rule("batches", self.batches, self._least_batches))
        elif self.batch_size is not None:
            self._set(batch_size=whole_or_rule("batch_size", self.batch_size, self._least_size))
        elif self._least_batches > 1 or self._must_choose:
            raise ValueError(f"{name} needs batches or batch_size, such as {name}(batches=16)")

    def _spec_fields(self) -> dict[str, Any]:
        is_one_batch = self.batches is None and self.batch_size is None
        return super()._spec_fields() | ({"batches": 1} if is_one_batch else {})

    def _has_fixed_span(self) -> bool:
        return self.batch_size is not None

    def _span(self, n: int) -> int:
        return self.batch_size or n // (self.batches or 1)

    def _with_span(self, span: int) -> Method:
        changes: dict[str, Any] = {"batches": None, "batch_size": span}
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _with_parameter(self, value: int) -> Method:
        changes: dict[str, Any] = {"batch_size" if self.batch_size else "batches": value}
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _cut(self, n: int) -> tuple[int, int]:
        """The count of batches, and their size."""
        if self.batch_size:
            self._require(n, self.batch_size * self._least_batches)
            return n // self.batch_size, self.batch_size
        self._require(n, (self.batches or 1) * self._least_size)
        return self.batches or 1, self._span(n)
