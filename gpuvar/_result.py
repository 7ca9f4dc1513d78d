"""What `estimate` returns."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from . import _checks as check
from . import _tables
from ._extras import need
from ._inputs import Axis, is_instance
from ._intervals import reaches
from ._methods.base import Method
from ._warnings import warn
from ._xp import HOST, Array, Namespace

# Fields whose names begin so hold a method's details, and masks of the rows it warned of.
DETAIL, DOUBT = "detail:", "doubt:"

_ROWS_AT_EACH_END = 5
_CHAINS_DISAGREE = (
    "have chains that disagree: their means differ by more than their standard errors allow, "
    "so they may not have mixed"
)


def namespace_of(x: Array) -> Namespace:
    if not is_instance(x, "cupy", "ndarray"):
        return HOST
    from ._backends.gpu_namespace import DEVICE

    return DEVICE


def _bounds(
    mean: Array, std_error: Array, dof: Array | float, skew: Array | None, level: float
) -> Array:
    """The two ends of each interval, along a new last axis."""
    xp = namespace_of(mean)
    if hasattr(dof, "reshape"):  # one for each row
        dof = dof.reshape(mean.shape or 1)
    below, above = reaches(xp, std_error, dof, skew, level)
    return xp.stack([mean - below, mean + above], axis=-1).reshape(*mean.shape, 2)


def _plain(x: Array) -> Array:
    """A 0-d NumPy array as a scalar."""
    return x[()] if isinstance(x, np.ndarray) and not x.ndim else x


class Estimate:
    """The results of one method, with a value for each series. `estimate` makes these.

    `method` is the method, and `n` the length of each series.
    """

    def __init__(
        self, method: Method, n: int, fields: dict[str, Any], axes: list[Axis], name: Any
    ) -> None:
        self.method, self.n = method, n
        self._fields, self._axes, self._name = fields, axes, name
        self._shape = tuple(fields["mean"].shape)
        self._is_lazy = is_instance(fields["mean"], "dask.array", "Array")

    @contextlib.contextmanager
    def _computing(self) -> Iterator[None]:
        mean = self._fields["mean"]
        place = mean.device if namespace_of(mean).on_device else contextlib.nullcontext()
        with place, np.errstate(all="ignore"):
            yield

    @property
    def mean(self) -> Array:
        """The point estimate: the mean of the series, unless the method defines another."""
        return _plain(self._fields["mean"])

    @property
    def long_run_variance(self) -> Array:
        """The estimate V of n times the variance of the mean. Some methods can make it negative."""
        return _plain(self._fields["variance"])

    @property
    def std_error(self) -> Array:
        """sqrt(V / n), or NaN where V is negative."""
        variance = self._fields["variance"]
        with self._computing():
            return _plain(np.sqrt(np.where(variance >= 0, variance, np.nan) / self.n))

    @property
    def dof(self) -> Array:
        """The degrees of freedom of V; infinite where intervals use normal quantiles."""
        dof = self._fields["dof"]
        with self._computing():
            return _plain(
                np.full_like(self._fields["mean"], dof) if isinstance(dof, float) else dof
            )

    @property
    def ess(self) -> Array:
        """The effective sample size, not capped at n. NaN for a constant row or a negative V."""
        variance, squares = self._fields["variance"], self._fields["squares"]
        with self._computing():
            return _plain(squares / np.where((variance >= 0) & (squares > 0), variance, np.nan))

    @property
    def details(self) -> dict[str, Array]:
        """What a self-tuning method chose for each series, by name."""
        return self._prefixed(DETAIL)

    def _charged(self, per_skew: float) -> Estimate:
        """With 1 / dof raised in proportion to the skewness adjustment, if there is one."""
        if "skew" not in self._fields:
            return self
        dof = 1 / (1 / self.dof + per_skew * np.abs(self._fields["skew"]))
        fields = self._fields | {"dof": np.asarray(np.maximum(dof, 1.0))}
        return Estimate(self.method, self.n, fields, self._axes, self._name)

    def _doubts(self) -> dict[str, Array]:
        return self._prefixed(DOUBT)

    def _prefixed(self, prefix: str) -> dict[str, Array]:
        return {
            name.removeprefix(prefix): _plain(value)
            for name, value in self._fields.items()
            if name.startswith(prefix)
        }

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The low and high ends of the confidence interval for each mean."""
        fields = self._fields
        parts = fields["mean"], self.std_error, fields["dof"], fields.get("skew")
        level = check.confidence(level)
        with self._computing():
            if self._is_lazy:
                import dask.array

                mean, meta = parts[0], parts[0]._meta[..., None]
                shape = {"new_axis": mean.ndim, "chunks": (*mean.chunks, (2,)), "meta": meta}
                ends = dask.array.map_blocks(_bounds, *parts, level, **shape)
            else:
                ends = _bounds(*parts, level)
        return _plain(ends[..., 0]), _plain(ends[..., 1])

    def compute(self) -> Estimate:
        """The results for a Dask array, all computed in one pass. Others come back as they are."""
        if not self._is_lazy:
            return self
        import dask

        computed = dask.compute(self._fields)[0].items()
        fields = {name: np.asarray(v) if isinstance(v, np.generic) else v for name, v in computed}
        return Estimate(self.method, self.n, fields, self._axes, self._name)

    def combine(self, axis: int | str = 0) -> Estimate:
        """Merges independent chains along a batch axis, given by number or name.

        The result has their grand mean and average V, with Satterthwaite's degrees of freedom.
        It warns if the chains' means differ by more than their standard errors allow.
        """
        if self._is_lazy:
            return self.compute().combine(axis)
        if not self._shape or not math.prod(self._shape):
            raise ValueError(f"combine needs chains, but this result has the shape {self._shape}")
        if isinstance(axis, str):
            names = [str(a.name) for a in self._axes]
            axis = names.index(check.choice("axis", axis, names))
        axis = check.whole("axis", axis, -len(self._shape), len(self._shape) - 1) % len(self._shape)
        chains, own, xp = self._shape[axis], self._fields, namespace_of(self.mean)
        with self._computing():
            mean, variance = own["mean"].mean(axis), own["variance"].mean(axis)
            shares = own["variance"] / xp.expand_dims(chains * variance, axis)
            shares = xp.where(xp.isfinite(shares), shares, 1 / chains)
            dof = 1 / (shares * shares / own["dof"]).sum(axis)
            fields = {"mean": mean, "variance": variance, "dof": dof}
            fields["squares"] = own["squares"].sum(axis)
            if "skew" in own:
                fields["skew"] = (own["skew"] * xp.abs(shares) ** 1.5).sum(axis)
            if chains > 1:
                # Measured from the first chain, so that identical means have no spread at all.
                offsets = own["mean"] - xp.expand_dims(own["mean"].take(0, axis), axis)
                ratio = self.n * offsets.var(axis, ddof=1) / variance
                apart = _disagree(xp.to_host(ratio), chains, xp.to_host(dof))
                fields[DOUBT + _CHAINS_DISAGREE] = apart
                if apart.any():
                    warn(f"{np.count_nonzero(apart)} of {apart.size} series {_CHAINS_DISAGREE}")
            fields = {name: xp.asarray(value) for name, value in fields.items()}
        axes = self._axes[:axis] + self._axes[axis + 1 :]
        return Estimate(self.method, self.n * chains, fields, axes, self._name)

    def _columns(self, level: float, rows: Any = slice(None)) -> dict[str, np.ndarray]:
        """The chosen rows of every result, on the host."""
        fields = self.compute()._fields
        to_host = namespace_of(fields["mean"]).to_host
        with self._computing():
            picked = {
                name: value if isinstance(value, float) else to_host(value.reshape(-1)[rows])
                for name, value in fields.items()
            }
        part = Estimate(self.method, self.n, picked, [], None)
        low, high = part.interval(level)
        columns = {"mean": part.mean, "std_error": part.std_error, "low": low, "high": high}
        columns |= {"long_run_variance": part.long_run_variance, "dof": part.dof, "ess": part.ess}
        return columns | part.details

    def _labels(self) -> list[Any]:
        pairs = zip(self._axes, self._shape, strict=True)
        return [range(size) if axis.labels is None else axis.labels for axis, size in pairs]

    def to_pandas(self, level: float = 0.95) -> Any:
        """A DataFrame with a row for each series, under the input's labels."""
        pandas = need("pandas", "pandas", "to_pandas")
        labels, names = self._labels(), [axis.name for axis in self._axes]
        if len(labels) > 1:
            index = pandas.MultiIndex.from_product(labels, names=names)
        elif labels:
            kept = isinstance(labels[0], pandas.Index)
            index = labels[0] if kept else pandas.Index(labels[0], name=names[0])
        else:
            index = [0 if self._name is None else self._name]
        return pandas.DataFrame(self._columns(level), index=index)

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        count, ends = math.prod(self._shape), _ROWS_AT_EACH_END
        title = f"{self.method!r}: {count:,} series of {self.n:,} values"
        if self._is_lazy:
            return f"{title}, not yet computed", [""], []
        cut = count > 2 * ends + 2
        rows = np.r_[:ends, count - ends : count] if cut else np.arange(count)
        columns, labels = self._columns(0.95, rows), self._labels()
        del columns["long_run_variance"]
        lines: list[list[Any]] = []
        for i, row in enumerate(rows):
            places = np.unravel_index(row, self._shape) if self._shape else ()
            label = ", ".join(str(names[p]) for names, p in zip(labels, places, strict=True))
            cells = {name: values[i].item() for name, values in columns.items()}
            for name in ("mean", "low", "high"):
                cells[name] = _tables.beside_error(cells[name], cells["std_error"])
            lines.append([label or self._name or "", *cells.values()])
        if cut:
            lines.insert(ends, ["..."] + [""] * len(columns))
        corner = ", ".join(str(axis.name) for axis in self._axes if axis.name is not None)
        return f"{title}, 95% intervals", [corner, *columns], lines

    def __repr__(self) -> str:
        title, header, lines = self._table()
        return f"{_tables.printable(title)}\n{_tables.text_table(header, lines)}".rstrip()

    def _repr_html_(self) -> str:
        return _tables.html_table(*self._table())


def _disagree(ratio: np.ndarray, chains: int, dof: np.ndarray) -> np.ndarray:
    """An F test of the spread of the chains' means, at 1% over all series together."""
    chance = special.fdtrc(chains - 1, np.minimum(dof, 1e9), np.maximum(ratio, 0))
    # With very many chains the test would pick up a few percent of bias in V, hence the floor.
    return (chance < 0.01 / ratio.size) & (ratio > 2)
