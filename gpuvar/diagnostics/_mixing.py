"""R-hat, which shows whether chains have mixed."""

from typing import Any

import numpy as np

from .. import _backends
from .._backends.device import device_context
from .._core.emit import emit_warnings
from .._inputs.joined import first_values
from .._inputs.series import Series
from .._inputs.transformed import empty_on_device_of, for_each_row_chunk
from .._mcmc.draws import read_for_rhat
from .._mcmc.rhat import MIN_DRAWS, has_non_finite, nested_rhat, rank_normalised_rhat
from .._utils.flags import Flag, WarningRecord, flags_of
from .._utils.type_aliases import Array, InputArray
from .._utils.validation import check_int, check_nan_policy, is_listlike, short_repr


def _members(superchains: Any, chains: int) -> np.ndarray:
    """Returns the indexes of the chains, with a row for each superchain."""
    if is_listlike(superchains):
        labels = np.asarray(superchains)
    else:
        labels = np.arange(chains) * check_int("superchains", superchains, 2) // chains
    sizes = np.unique(labels, return_counts=True)[1]
    has_right_count = is_listlike(superchains) or len(sizes) == superchains
    if labels.shape != (chains,) or len(sizes) < 2 or np.ptp(sizes) or not has_right_count:
        raise ValueError(
            f"superchains must divide the {chains} chains into two or more equal groups: give "
            f"their number, or a label for each chain, not {short_repr(superchains)}"
        )
    return np.argsort(labels, kind="stable").reshape(len(sizes), -1)


def _to_data_array(values: Array, chains: Series) -> Any:
    import xarray

    axes = chains.axes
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
    chain_axis: int | str | None = None,
) -> InputArray:
    """Returns the rank-normalised, split and folded R-hat, as ArviZ does, or the nested R-hat.

    Parameters
    ----------
    x : array_like, table, labelled array or list
        The draws. A plain array is (..., chain, draw). In labelled data the chains are those of
        the dimension, column or index level named "chain"; with none, each series is one chain.
    superchains : int or array_like, optional
        Asks for nested R-hat, for many short chains. Give the count of superchains, if each one's
        chains are adjacent, or a label for each chain. They must be of one size.
    axis, backend, nan_policy, threads
        As in `gpuvar.estimate`.
    chain_axis : int or str, optional
        The axis or the label of the chains. For (chain, draw, ...), pass ``chain_axis=0, axis=1``.
        Chains of unequal lengths give only as many first draws as the shortest has.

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
    policy = check_nan_policy(nan_policy)
    chains = read_for_rhat(x, axis, chain_axis)
    lengths: Any = chains.run_lengths
    shape, count, n = chains.shape, len(lengths), int(lengths.min())
    members = None if superchains is None else _members(superchains, count)
    min_draws = MIN_DRAWS
    if members is not None:  # A superchain needs two values for its variance.
        min_draws = 2 if members.shape[1] == 1 else 1
    if n < min_draws:
        raise ValueError(f"rhat needs at least {min_draws} values in a chain, not {n}")
    results = empty_on_device_of(chains, 2, chains.count)
    rhats, not_finite = results
    with device_context(results):
        xp = _backends.for_data(backend, chains.on_device).xp

    def work(start: int, stop: int) -> None:
        rows = Series(xp.asarray(chains.take(start, stop)))
        rows.run_lengths = lengths
        block = first_values(rows, n, stop - start, count)
        with np.errstate(all="ignore"):
            if members is None:
                values = rank_normalised_rhat(xp, block)
            else:
                values = nested_rhat(xp, block, members)
        part = xp.stack([values, has_non_finite(xp, block)])
        results[:, start:stop] = part if chains.on_device else xp.to_host(part)

    for_each_row_chunk(chains, work, 1 if xp.on_device else threads)
    with device_context(results):
        records = [WarningRecord(Flag.NOT_FINITE, (not_finite > 0).reshape(shape))]
    # Nested R-hat is meant for many short chains, which look like a transposed array.
    is_nested = members is not None
    records += [
        r for r in chains.input_warnings if not (is_nested and Flag.AMBIGUOUS_AXIS in flags_of([r]))
    ]
    emit_warnings(records, chains.axes, policy)
    values = rhats.reshape(shape)
    is_xarray = type(x).__module__.partition(".")[0] in ("xarray", "arviz") and not chains.on_device
    return _to_data_array(values, chains) if is_xarray else values[()]
