"""The degrees of freedom of a quadratic form on independent normal data: tr(Q)^2 / tr(Q^2)."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from .quadratic_forms import (
    Bridges,
    Cosines,
    MatrixTerm,
    QuadraticForm,
    Toeplitz,
    Total,
    Windows,
    convolve,
)

# Traces with no closed form use every row of the matrices up to this many values, then a sample.
_TRACE_VALUES = 2**24
# Beyond this length, a form of short span is worked out on shorter rows.
_LONGEST_WORKED = 2**16


def _window_trace(a: Windows, b: Windows) -> float:
    """Each pair of windows adds the square of their weights' overlap."""
    if a is b and a.step >= len(a.weights):
        return a.count * float(a.weights @ a.weights) ** 2
    unit = math.gcd(a.step, b.step)
    # In units, how far a window of a may start after one of b, and still meet it.
    offsets = np.arange(-((len(a.weights) - 1) // unit), (len(b.weights) - 1) // unit + 1)
    overlaps = convolve(b.weights, a.weights[::-1])[offsets * unit + len(a.weights) - 1]
    if a.step == b.step:
        pairs = np.maximum(np.minimum(a.count, b.count + offsets) - np.maximum(offsets, 0), 0)
    else:
        b_starts = b.starts(unit)
        counts = np.r_[np.rint(convolve(a.starts(unit), b_starts[::-1])), 0]
        pairs = counts[np.clip(offsets + len(b_starts) - 1, -1, len(counts) - 1)]
    return float(overlaps**2 @ pairs)


def _sampled_trace(a: MatrixTerm, b: MatrixTerm, n: int) -> float:
    count = min(n, max(64, _TRACE_VALUES // n))
    # Multiples of the golden ratio spread evenly over the row, and over any batch within it.
    spread = (np.arange(1, count + 1) * (5**0.5 - 1) / 2 % 1 * n).astype(int)
    places = np.arange(n) if count == n else spread
    total = 0.0
    for part in np.array_split(places, min(count, 1 + count * n // 2**20)):
        units = np.zeros((len(part), n))
        units[np.arange(len(part)), part] = 1
        total += float((a.apply(units) * b.apply(units)).sum())
    return total * n / count


def _trace(a: MatrixTerm, b: MatrixTerm, n: int) -> float:
    """tr(AB), where neither is a `Total`."""
    if isinstance(b, Toeplitz):
        a, b = b, a
    if isinstance(a, Toeplitz):
        sums = b.diagonal_sums(n)[: len(a.weights)]
        return float(2 * a.weights[: len(sums)] @ sums - a.weights[0] * sums[0])
    if isinstance(a, Windows) and isinstance(b, Windows):
        return _window_trace(a, b)
    if isinstance(a, Cosines) and isinstance(b, Cosines):
        return min(a.terms, b.terms)
    if isinstance(a, Bridges) and a is b:
        return a.sum_of_squares()
    return _sampled_trace(a, b, n)


def _vector(total: Total, n: int) -> np.ndarray:
    """The v of its matrix vv'."""
    return np.pad(np.tile(total.weights, total.count), (0, n - total.count * len(total.weights)))


def _product(a: MatrixTerm, b: MatrixTerm, n: int) -> float:
    """tr(AB); or its root, if both are `Total`s."""
    if isinstance(b, Total):
        a, b = b, a
    if not isinstance(a, Total):
        return _trace(a, b, n)
    v = _vector(a, n)
    return float(v @ (_vector(b, n) if isinstance(b, Total) else b.apply(v[None])[0]))


def _reach(piece: MatrixTerm) -> tuple[int, int] | None:
    """Its span and period, if it only repeats along a row."""
    if isinstance(piece, Cosines):
        return None
    assert isinstance(piece, Windows | Total | Bridges | Toeplitz)
    span = len(piece.weights)
    if isinstance(piece, Windows):
        return span, piece.step
    return span, 1 if isinstance(piece, Toeplitz) else span


def _shortened(piece: MatrixTerm, by: int) -> MatrixTerm:
    reach = _reach(piece)
    if not by or reach is None or not isinstance(piece, Windows | Total | Bridges):
        return piece
    return dataclasses.replace(piece, count=piece.count - by // reach[1])


def _is_plain_batches(piece: MatrixTerm) -> bool:
    if not isinstance(piece, Windows | Total) or (piece.weights != 1).any():
        return False
    return isinstance(piece, Total) or piece.step == len(piece.weights)


def _sums_of_batches(form: QuadraticForm, by: int) -> np.ndarray:
    """`_sums` where every piece is plain batches: from their edges, with no array as long as n."""
    edges, heights = [], []  # of each piece's blocks of ones, and of its row sums
    for c, piece in form.pieces:
        assert isinstance(piece, Windows | Total)
        size = len(piece.weights)
        end = size * piece.count - by
        is_total = isinstance(piece, Total)
        edges.append(np.array([0, end]) if is_total else np.arange(0, end + 1, size))
        heights.append(float(c) * size * (piece.count if is_total else 1))
    ends = np.array([own[-1] for own in edges], dtype=np.float64)
    shared = np.minimum.outer(ends, ends)
    products = []
    for i, j in combinations_with_replacement(range(len(edges)), 2):
        both = np.union1d(edges[i], edges[j])
        overlaps = np.diff(both[both <= shared[i, j]]).astype(np.float64)
        are_totals = all(isinstance(form.pieces[k][1], Total) for k in (i, j))
        products.append(shared[i, j] if are_totals else overlaps @ overlaps)
    factors, height = np.array([c for c, _ in form.pieces]), np.array(heights)
    return np.array([factors @ ends, height @ ends, height @ shared @ height, *products])


def _sums(form: QuadraticForm, by: int) -> np.ndarray:
    """tr(A), 1'A1, |A1|^2 and each pair's `_product`, with `by` values taken out of the middle.

    Each grows in proportion to the values that are put back.
    """
    if all(_is_plain_batches(piece) for _, piece in form.pieces):
        return _sums_of_batches(form, by)
    n, short = form.n - by, [_shortened(piece, by) for _, piece in form.pieces]
    trace, row_sums = 0.0, np.zeros(n)
    for (c, whole), piece in zip(form.pieces, short, strict=True):
        trace += c * piece.trace(n)
        if isinstance(whole, Total) and isinstance(piece, Total):
            row_sums += c * whole.count * whole.weights.sum() * _vector(piece, n)
        else:
            row_sums += c * piece.apply(np.ones((1, n)))[0]
    products = (_product(a, b, n) for a, b in combinations_with_replacement(short, 2))
    return np.array([trace, row_sums.sum(), row_sums @ row_sums, *products])


def _is_exact(pieces: Sequence[MatrixTerm]) -> bool:
    """Whether no trace is sampled, as a sample would not grow in proportion."""
    others = [piece for piece in pieces if not isinstance(piece, Toeplitz | Total)]
    return len(others) == 1 or all(isinstance(piece, Windows) for piece in others)


def _whole_sums(form: QuadraticForm) -> np.ndarray:
    pieces = [piece for _, piece in form.pieces]
    reaches = [reach for reach in map(_reach, pieces) if reach]
    if form.n > _LONGEST_WORKED and len(reaches) == len(pieces) and _is_exact(pieces):
        period = math.lcm(*(period for _, period in reaches))
        step = period * (1 + 4 * max(span for span, _ in reaches) // period)
        if (steps := form.n // step - 1) > 3:
            shortest, longer = _sums(form, steps * step), _sums(form, (steps - 1) * step)
            return shortest + steps * (longer - shortest)
    return _sums(form, 0)


def iid_dof(form: QuadraticForm) -> float:
    """2 E[V]^2 / Var(V) on independent normal data."""
    n, (trace, total, row_squares, *products) = form.n, _whole_sums(form)
    squares = (total / n) ** 2 - 2 * row_squares / n
    pairs = combinations_with_replacement(enumerate(form.pieces), 2)
    for ((i, (c, a)), (j, (d, b))), product in zip(pairs, products, strict=True):
        is_root = isinstance(a, Total) and isinstance(b, Total)
        squares += (1 if i == j else 2) * c * d * (product**2 if is_root else product)
    return float((trace - total / n) ** 2 / squares) if squares > 0 else 0.0
