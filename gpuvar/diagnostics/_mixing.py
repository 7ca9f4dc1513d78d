"""Whether chains have mixed."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _backends
from .._backends.device import array_namespace, device_context
from .._core.emit import emit_warnings
from .._inputs import as_series
from .._inputs.runs import chains_last, variables_of
from .._inputs.series import Series
from .._inputs.transformed import empty_on_device_of, for_each_row_chunk
from .._mcmc.rhat import MIN_DRAWS, has_non_finite, nested_rhat, rank_normalised_rhat
from .._utils.flags import Flag, WarningRecord
from .._utils.type_aliases import Array, InputArray
from .._utils.validation import check_int, check_nan_policy, is_listlike, short_repr


def _members(superchains: Any, chains: int) -> np.ndarray:
    """The numbers of each superchain's chains."""
    if is_listlike(superchains):
        labels = np.asarray(superchains)
    else:
        labels = np.arange(chains) * check_int("superchains", superchains, 2) // chains
    sizes = np.unique(labels, return_counts=True)[1]
    is_whole = is_listlike(superchains) or len(sizes) == superchains
    if labels.shape != (chains,) or len(sizes) < 2 or np.ptp(sizes) or not is_whole:
        raise ValueError(
            f"superchains must share the {chains} chains equally among two or more: give their "
            f"count, or a label for each chain, not {short_repr(superchains)}"
        )
    return np.argsort(labels, kind="stable").reshape(len(sizes), -1)


def _labelled(values: Array, chains: Series) -> Any:
    import xarray

    axes = chains.axes[:-1]
    coords = {axis.name: list(axis.labels) for axis in axes if axis.labels is not None}
    return xarray.DataArray(values, coords, [axis.name for axis in axes], "rhat")


def rhat(
    x: InputArray,
    superchains: Any = None,
    *,
    axis: int | str | None = None,
    backend: str = "auto",
    nan_policy: str = "propagate",
    threads: int | None = None,
) -> InputArray:
    """The rank-normalised, split and folded R-hat, as in ArviZ; or nested R-hat.

    Parameters
    ----------
    x : array_like or labelled array
        The draws, as (..., chain, draw). A dimension named "chain" may lie anywhere.
    superchains : int or array_like, optional
        Asks for nested R-hat, for many short chains. Give the count of superchains, if each one's
        chains are adjacent, or a label for each chain. They must be of one size.
    axis, backend, nan_policy, threads
        As in `gpuvar.estimate`.

    Returns
    -------
    array or xarray.DataArray
        A value for each variable, or a NumPy scalar for one. A constant gives NaN. It lives where
        `x` does, and is a DataArray for xarray or ArviZ on the host.

    Examples
    --------
    >>> import gpuvar as gv
    >>> chains = gv.simulate(gv.AR(0.5), replications=4, n=1000, seed=1)
    >>> print(gv.diagnostics.rhat(chains).round(2))
    1.0
    >>> chains[0] += 2
    >>> print(gv.diagnostics.rhat(chains).round(2))
    1.28
    """
    check_nan_policy(nan_policy)
    chains = chains_last(as_series(x, axis), -1)
    *shape, count = chains.shape
    members = None if superchains is None else _members(superchains, count)
    least = MIN_DRAWS if members is None else 1 + (members.shape[1] == 1)
    if chains.n < least:
        raise ValueError(f"rhat needs at least {least} values in a chain, not {chains.n}")
    found, home = (
        empty_on_device_of(chains, 2, chains.count // count),
        array_namespace(chains.device_ref),
    )
    with device_context(found):
        xp = _backends.for_data(backend, chains.on_device).xp

    def work(start: int, stop: int) -> None:
        block = variables_of(chains, start, stop, xp)
        with np.errstate(all="ignore"):
            value = (
                rank_normalised_rhat(xp, block)
                if members is None
                else nested_rhat(xp, block, members)
            )
        own = xp.stack([value, has_non_finite(xp, block)])
        found[:, start:stop] = own if xp is home else xp.to_host(own)

    for_each_row_chunk(chains, work, 1 if xp.on_device else threads, count)
    with device_context(found):
        records = [WarningRecord(Flag.NOT_FINITE, (found[1] > 0).reshape(shape))]
    # Nested R-hat is meant for many short chains, which look like an array on its side.
    records += chains.input_warnings if members is None else ()
    emit_warnings(records, chains.axes[:-1], check_nan_policy(nan_policy))
    values = found[0].reshape(shape)
    is_xarray = type(x).__module__.partition(".")[0] in ("xarray", "arviz") and not chains.on_device
    return _labelled(values, chains) if is_xarray else values[()]
