"""What a process is, and how the user's own models become one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from types import MethodType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from .._utils.cache import cached
from .._utils.params import Spec, label_of
from .._utils.type_aliases import Array
from .._utils.validation import check_int, check_real, short_repr
from .random import Streams


class ModelError(ValueError):
    """A user's model raised an exception, or returned something that is not a path.

    Attributes
    ----------
    partial : StudyResult or None
        In a study, the result of the replications finished before it.

    Examples
    --------
    >>> import gpuvar as gv
    >>> broken = gv.Model(lambda n, rng: 1 / 0, mean=0, name="broken")
    >>> try:
    ...     gv.simulate(broken, replications=1, n=10, seed=1)
    ... except gv.ModelError as error:
    ...     print(error)
    broken failed in replication 0 (n=10, seed=1): ZeroDivisionError: division by zero
    """

    partial: Any = None
    _replication = 0

    @classmethod
    def _at(cls, replication: int, message: str) -> ModelError:
        error = cls(message)
        error._replication = replication
        return error


class _Key(np.random.bit_generator.ISeedSequence):
    """Philox(key=...) gives the same generator, but is slow, as it first gathers entropy."""

    def __init__(self, seed: int, group: int) -> None:
        self._words = seed, group

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> np.ndarray:
        return np.array(self._words, np.uint64).view(dtype)[:n_words]


def _named(seed: int, group: int, size: int, n: int) -> str:
    numbers = f"replication {group}"
    if size > 1:
        numbers = f"replications {group * size} to {(group + 1) * size - 1}"
    return f"{numbers} (n={n}, seed={seed})"


class ProcessKernel(NamedTuple):
    """A struct of kernels/processes.h, and the parameters that its constructor reads."""

    name: str
    parameters: np.ndarray
    struct: str = ""  # its CUDA source, if it was traced; the parameters are then its bytecode


class Process(Spec):
    """A stationary series with a known mean. Subclass it for a process of your own.

    Give the subclass a ``mean``, and a method ``path(n, rng)`` that returns n values drawn with the
    NumPy generator ``rng``. With a method ``autocovariance(lags)`` too, a study reports bias, and
    `gpuvar.theory` gives expected values. A ``long_run_variance`` serves only the theory's limits
    and optimal batch size, which need both.

    Examples
    --------
    >>> import gpuvar as gv
    >>> class Coin(gv.Process):
    ...     mean = 0.5
    ...
    ...     def path(self, n, rng):
    ...         return rng.random(n) < 0.5
    >>> print(gv.simulate(Coin(), replications=1, n=6, seed=1))
    [[1. 0. 1. 1. 0. 1.]]
    """

    path: Callable[[int, np.random.Generator], Any]
    _has_vectorised_paths: ClassVar[bool] = False

    if TYPE_CHECKING:

        @property
        def mean(self) -> float: ...

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if has_custom_path(cls):  # which takes the place of whatever way a parent has
            for name in ("_kernel", "_group_size", "_draw", "_paths", "_stationary_autocovariance"):
                setattr(cls, name, getattr(Process, name))

    def _kernel(self) -> ProcessKernel | None:
        return None

    def _work(self, n: int) -> float:
        """Roughly the cost of a path, in values of a statistic's kernel."""
        return 5.0 * n

    def _digest(self) -> str | None:
        """Of whatever decides its paths beyond its label, if that can be known."""
        return None

    def _group_size(self) -> int:
        """How many replications are always made together."""
        return 1

    def _draw(self, n: int, rng: np.random.Generator) -> Any:
        return self.path(n, rng)

    def _paths(self, streams: Streams, n: int) -> Array:
        """One row per stream. Built-in processes replace this with array code."""
        size, first, stop = self._group_size(), streams.first, streams.first + streams.count
        groups = range(first // size, -(-stop // size))
        paths = np.empty((len(groups), size, n))
        for place, group in enumerate(groups):
            paths[place] = self._checked_draw(streams.seed, group, size, n)
        return streams.xp.asarray(paths.reshape(-1, n)[first % size :][: streams.count])

    def _checked_draw(self, seed: int, group: int, size: int, n: int) -> np.ndarray:
        rng = np.random.Generator(np.random.Philox(_Key(seed, group)))  # type: ignore[arg-type]
        try:
            drawn = np.asanyarray(given := self._draw(n, rng))
            if size > 1 and isinstance(given, list | tuple):  # whose rows may have masks
                drawn = np.ma.asarray(given)
        except Exception as error:
            problem = f"failed in {_named(seed, group, size, n)}: {type(error).__name__}: {error}"
            raise ModelError._at(group * size, f"{self!r} {problem}") from error
        shape = (size, n) if size > 1 else (n,)
        if drawn.shape != shape or drawn.dtype.kind not in "biuf":
            raise ModelError._at(
                group * size,
                f"{self!r} must return real numbers of shape {shape}, but in "
                f"{_named(seed, group, size, n)} it returned {drawn.dtype} of shape {drawn.shape}",
            )
        return drawn if type(drawn) is np.ndarray else np.ma.filled(drawn.astype(float), np.nan)

    def _stationary_autocovariance(self, lags: int) -> np.ndarray | None:
        """The autocovariances of the paths, if they are known and the paths are stationary."""
        function = getattr(self, "autocovariance", None)
        if function is None or function == MethodType(BuiltIn.autocovariance, self):
            return None  # a built-in parent's need not be those of a subclass's own paths
        gamma = np.asarray(function(lags), dtype=np.float64)
        if gamma.shape != (lags,):
            raise ValueError(
                f"{self!r}.autocovariance({lags}) must return {lags} values, "
                f"not an array of shape {gamma.shape}"
            )
        return gamma


def has_custom_path(process: Process | type[Process]) -> bool:
    return callable(getattr(process, "path", None))


class BuiltIn(Process, ABC):
    """A process with array code, and usually a kernel."""

    _has_vectorised_paths = True

    @abstractmethod
    def _paths(self, streams: Streams, n: int) -> Array: ...

    @abstractmethod
    def _autocovariance(self, lags: int) -> np.ndarray: ...

    def autocovariance(self, lags: int) -> np.ndarray:
        """The stationary autocovariances, whatever the start.

        Parameters
        ----------
        lags : int
            How many to give.

        Returns
        -------
        ndarray
            Those at lags 0 to `lags` - 1. The first is the variance.

        Examples
        --------
        >>> import gpuvar as gv
        >>> print(gv.AR(0.5).autocovariance(3).round(3))
        [1.333 0.667 0.333]
        """
        return self._autocovariance(check_int("lags", lags, 0))

    def _stationary_autocovariance(self, lags: int) -> np.ndarray | None:
        return self.autocovariance(lags) if getattr(self, "start", None) is None else None


@dataclass(frozen=True, repr=False)
class Model(Process):
    """Your own simulation, as a process.

    Parameters
    ----------
    function : callable
        ``function(n, rng)`` returns one path of n values, drawn with the NumPy generator ``rng``.
    mean : float
        The true mean.
    batch : int, optional
        With this, the call is ``function(n, rng, batch)``, and returns a (batch, n) array of paths.
    name : str, optional
        The label in results.
    autocovariance : callable, optional
        From a count of lags to the autocovariances, from lag 0. With it a study reports bias, and
        `gpuvar.theory` gives expected values.
    long_run_variance : float, optional
        For the theory's limits and optimal batch size, which need `autocovariance` too. A study
        does not use it: its bias is against the true variance at each n.

    Examples
    --------
    >>> import gpuvar as gv
    >>> def moving_sum(n, rng):
    ...     shocks = rng.random(n + 1)
    ...     return shocks[1:] + shocks[:-1]
    >>> def autocovariance(lags):
    ...     return ([2 / 12, 1 / 12] + [0] * lags)[:lags]
    >>> model = gv.Model(moving_sum, mean=1, autocovariance=autocovariance)
    >>> (record,) = gv.study(model, gv.Classical(), n=100, replications=200, seed=1).to_records()
    >>> record["coverage"], round(record["relative_bias"], 2)
    (0.81, -0.5)
    """

    function: Callable[..., Any]
    mean: float
    _: KW_ONLY
    batch: int | None = None
    name: str | None = None
    autocovariance: Callable[[int], Any] | None = None
    long_run_variance: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be callable, not {short_repr(self.function)}")
        self._set(mean=check_real("mean", self.mean))
        if self.batch is not None:
            self._set(batch=check_int("batch", self.batch, 2))

    def __repr__(self) -> str:
        return super().__repr__() if self.name is None else str(self.name)

    def _spec_shows(self, name: str) -> bool:
        return name in ("mean", "batch") and super()._spec_shows(name)

    _unnamed = 1

    def _group_size(self) -> int:
        return self.batch or 1

    def _draw(self, n: int, rng: np.random.Generator) -> Any:
        return self.function(n, rng, self.batch) if self.batch else self.function(n, rng)


def as_process(value: Any) -> Process:
    if isinstance(value, type) and issubclass(value, Process):
        raise TypeError(f"process must be an instance, such as {value.__name__}(...), not a class")
    if isinstance(value, Process):
        if not (value._has_vectorised_paths or isinstance(value, Model) or has_custom_path(value)):
            raise TypeError(f"process {value!r} needs a method path(n, rng)")
        ours = type(value)._paths is not Process._paths or type(value)._draw is not Process._draw
        if ours and has_custom_path(value):
            raise TypeError(f"process {value!r} must define its path in the body of its class")
        check_real(f"the mean of {value!r}", getattr(value, "mean", None))
        return value
    if callable(value):
        raise TypeError(
            f"a function needs its true mean to be a process: Model({label_of(value)}, mean=...)"
        )
    raise TypeError(
        f"process must be a Process, such as AR(0.9), or a Model, not {short_repr(value)}"
    )


def is_built_in(process: Process) -> bool:
    return isinstance(process, BuiltIn) and not has_custom_path(process)


def has_vectorised_paths(process: Process) -> bool:
    """Whether we make them, with no call to the user's code."""
    return process._has_vectorised_paths and not has_custom_path(process)


@cached
def _cached_kernel(process: Process) -> ProcessKernel | None:
    return process._kernel()


def process_kernel(process: Process) -> ProcessKernel | None:
    return _cached_kernel(process) if has_vectorised_paths(process) else None


def array_paths(process: Process, streams: Streams, n: int) -> Array:
    return process._paths(streams, n)


def stationary_autocovariance(process: Process, lags: int) -> np.ndarray | None:
    return process._stationary_autocovariance(lags)


def group_size(process: Process) -> int:
    return process._group_size()


def path_cost(process: Process, n: int) -> float:
    return process._work(n)


def path_digest(process: Process) -> str | None:
    return process._digest()


def failed_replication(error: ModelError) -> int:
    return error._replication


def matrix_decay(left: np.ndarray, matrix: np.ndarray, right: np.ndarray, lags: int) -> np.ndarray:
    """left' matrix^s right for s = 0 .. lags - 1, in about 2 sqrt(lags) matrix-vector steps.

    A vector stands for the diagonal matrix that holds it.
    """
    is_diagonal = matrix.ndim == 1

    def orbit(vector: np.ndarray, by: np.ndarray, count: int) -> np.ndarray:
        vectors, floor = [vector], 1e-100 * np.abs(vector).max()
        while len(vectors) < count and vectors[-1].any():
            following = by * vectors[-1] if is_diagonal else np.einsum("ij,j->i", by, vectors[-1])
            vectors.append(np.where(np.abs(following) > floor, following, 0))  # no denormals
        return np.array(vectors)

    stride = 2 ** (lags.bit_length() // 2)
    near = orbit(left, matrix.T, stride)
    leap = matrix**stride if is_diagonal else np.linalg.matrix_power(matrix, stride)
    far = orbit(right, leap, -(-lags // stride))
    out = np.zeros((-(-lags // stride) + 1, stride))
    out[: len(far), : len(near)] = np.einsum("ak,bk->ab", far, near)
    return out.ravel()[:lags]
