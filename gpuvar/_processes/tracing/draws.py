"""The `rng` that a traced function is given."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._tracing.graph import Graph
from ..._tracing.symbols import Symbol, Symbols, elementwise, is_traced


def _scaled(x: Any, scale: Any, name: str, loc: Any = 0.0) -> Any:
    """NumPy raises at a negative scale. One that is not known in advance gives NaN."""
    if is_traced(scale):
        x = np.where(scale < 0, np.nan, scale) * x
    elif scale < 0:
        raise ValueError(f"{name} must not be negative, but is {scale}")
    elif scale != 1:
        x = scale * x
    return loc + x if is_traced(loc) or loc != 0 else x


class Draws:
    """Each call is a draw of its own, with the arguments of NumPy's `Generator`."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    def _draw(self, name: str, transform: Callable[..., Any], size: Any, *parameters: Any) -> Any:
        shapes = [np.asarray(each, dtype=object).shape for each in parameters]
        draws = np.empty(np.broadcast_shapes(*shapes) if size is None else size, dtype=object)
        if np.broadcast_shapes(draws.shape, *shapes) != draws.shape:
            raise ValueError(f"size={size} does not match the shapes of the other arguments")
        for place in np.ndindex(draws.shape):
            draws[place] = Symbol(self._graph, self._graph.draw(name))
        return elementwise(transform, draws.view(Symbols), *parameters)

    def random(self, size: Any = None, dtype: Any = None) -> Any:
        """As everywhere, it is a float64 whatever the `dtype`."""
        return self.uniform(size=size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        def transform(u: Symbol, low: Any, high: Any) -> Any:
            return _scaled(u, high - low, "high - low", low)

        return self._draw("uniform", transform, size, low, high)

    def standard_normal(self, size: Any = None, dtype: Any = None) -> Any:
        return self.normal(size=size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._draw("normal", _scaled, size, scale, "scale", loc)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self._draw("normal", _scaled, size, sigma, "sigma", mean))

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self._draw("exponential", _scaled, size, scale, "scale")

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"rng has random, uniform, normal, standard_normal, exponential and lognormal, but no "
            f"{name}: build it from those, as np.floor(k * rng.random()) gives integers; or "
            "use Model"
        )
