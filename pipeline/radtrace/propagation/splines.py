"""Interpolation along the last axis, with other knots and targets in every row."""

from functools import lru_cache
from typing import Any

import numpy as np

from radtrace.errors import InputError
from radtrace.propagation.lazy.algebra import guarded
from radtrace.propagation.lazy.fields import Array


def interpolate(
    values: Array, knots: Array, targets: Array, *, cubic: bool, extrapolate: bool
) -> Array:
    """Return values at the targets. Elements whose knot is missing are left out."""
    shape = np.broadcast_shapes(values.shape[:-1], knots.shape[:-1], targets.shape[:-1])
    values, knots, targets = (
        np.broadcast_to(a, (*shape, a.shape[-1])).reshape(-1, a.shape[-1])
        for a in (values, knots, targets)
    )
    present = np.isfinite(knots)
    alike = (present == present[0]).all()
    result = np.full(targets.shape, np.nan)
    for pattern in present[:1] if alike else np.unique(present, axis=0):
        rows = slice(None) if alike else (present == pattern).all(axis=1)
        if pattern.sum() > 1:
            kept = np.flatnonzero(pattern)
            columns = slice(kept[0], kept[-1] + 1) if np.ptp(kept) == kept.size - 1 else kept
            result[rows] = _rows(
                values[rows][:, columns], knots[rows][:, columns], targets[rows], cubic, extrapolate
            )
    return result.reshape(*shape, -1)


def weights(knots: Array, targets: Array, *, cubic: bool, extrapolate: bool) -> Array:
    """Return the matrices (..., target, knot) that interpolate any values."""
    unit = np.eye(knots.shape[-1])
    columns = interpolate(
        unit, knots[..., None, :], targets[..., None, :], cubic=cubic, extrapolate=extrapolate
    )
    return np.swapaxes(columns, -1, -2)


def _rows(values: Array, knots: Array, targets: Array, cubic: bool, extrapolate: bool) -> Array:
    # From 0 to 1 and rising, whichever way the knots run.
    first, span = knots[:, :1], knots[:, -1:] - knots[:, :1]
    x, t = (knots - first) / span, (targets - first) / span
    # Rows that differ only by a shift and a stretch share one spline basis.
    x = x[:1] if abs(x - x[:1]).max() < 1e-13 else x
    steps = np.diff(x)
    rising = (steps > 0).all(axis=1, keepdims=True)
    if not rising.any():
        raise InputError(
            "the source coordinates of a resampling neither rise nor fall throughout. Sort them, "
            "and remove repeats."
        )
    if not rising.all():
        x, t = np.where(rising, x, np.linspace(0, 1, x.shape[1])), np.where(rising, t, np.nan)
        steps = np.diff(x)
    cell = _cells(x, t)
    rows = np.arange(len(values))[:, None]
    at_knot = cell if len(x) == 1 else cell + rows * x.shape[1]
    width = np.pad(steps, ((0, 0), (0, 1))).ravel().take(at_knot)
    s = (t - x.ravel().take(at_knot)) / width
    flat, at = np.ascontiguousarray(values).ravel(), cell + rows * x.shape[1]
    left, right = flat.take(at), flat[1:].take(at)
    rise = right - left
    result = left + s * rise
    if cubic and x.shape[1] > 2:
        slopes = _slopes(values, x).ravel()
        a, b = slopes.take(at) * width - rise, rise - slopes[1:].take(at) * width
        result += s * (1 - s) * (a + s * (b - a))
    elif np.isnan(result).any():
        # A target on a knot needs no neighbour.
        result = np.where(s == 0, left, np.where(s == 1, right, result))
    if not extrapolate and not (t.min() >= 0 and t.max() <= 1):
        result[(t < -1e-12) | (t > 1 + 1e-12)] = np.nan
    return np.asarray(result)


def _cells(x: Array, t: Array) -> Array:
    """Return the interval of each target."""
    inside, last = np.fmin(np.fmax(t, 0), 1), x.shape[1] - 2
    if len(x) == 1 and np.ptp(np.diff(x)) < 1e-13:
        return np.asarray(np.minimum((inside * (last + 1)).astype(np.intp), last))
    rows = np.arange(len(x))[:, None]
    found = np.searchsorted((x + 2 * rows).ravel(), inside + 2 * rows, "right") - rows * x.shape[1]
    return np.asarray(np.clip(found - 1, 0, last))


def _slopes(values: Array, x: Array) -> Array:
    """Return the slope at each knot of the cubic spline, with not-a-knot ends."""
    if len(x) == 1:
        return guarded(np.matmul, values, _basis(x.round(14).tobytes()))
    bad = ~np.isfinite(values).all(axis=1, keepdims=True)
    return np.where(bad, np.nan, _solve(np.where(bad, 0.0, values), x))


@lru_cache(maxsize=4)
def _basis(knots: bytes) -> Array:
    x = np.frombuffer(knots)
    return np.asarray(_solve(np.eye(x.size), np.tile(x, (x.size, 1))))


def _solve(values: Array, x: Array) -> Any:
    """Solve the tridiagonal systems of all rows as one: SciPy's spline takes one set of knots."""
    from scipy.linalg import solve_banded

    h = np.diff(x)
    secant = np.diff(values) / h
    (above, diagonal, below), right = np.zeros((3, *x.shape)), np.empty(x.shape)
    above[:, 2:], below[:, :-2], diagonal[:, 1:-1] = h[:, :-1], h[:, 1:], 2 * (h[:, :-1] + h[:, 1:])
    right[:, 1:-1] = 3 * (h[:, 1:] * secant[:, :-1] + h[:, :-1] * secant[:, 1:])
    for end, next_to, band in ((0, 1, above), (-1, -2, below)):
        near, far = h[:, end], h[:, next_to]
        if x.shape[1] == 3:  # One parabola.
            diagonal[:, end], band[:, next_to], right[:, end] = 1, 1, 2 * secant[:, end]
        else:
            diagonal[:, end], band[:, next_to] = far, near + far
            right[:, end] = (
                (3 * near + 2 * far) * far * secant[:, end] + near**2 * secant[:, next_to]
            ) / (near + far)
    bands = np.stack([above, diagonal, below]).reshape(3, -1)
    return solve_banded((1, 1), bands, right.ravel(), check_finite=False).reshape(x.shape)
