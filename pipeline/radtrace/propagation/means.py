"""Propagation through means over whole dimensions and over windows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from radtrace.errors import InputError
from radtrace.propagation import coordinates
from radtrace.propagation.contraction import MEAN, WINDOW, is_tiled, summed
from radtrace.propagation.flags import Flags
from radtrace.propagation.lazy.algebra import product, reduction, times
from radtrace.propagation.lazy.fields import Array, Axis, Constant, Field, align, apply, arrange
from radtrace.propagation.lazy.indexing import gather, indices, rename
from radtrace.propagation.quantity import Origin, Quantity, derive
from radtrace.propagation.terms import Term


class _Cells:
    """Turns the averaged dimensions into inner indices: a window into (cell, place in it)."""

    def __init__(self, quantity: Quantity, over: Sequence[str], window: Mapping[str, int]) -> None:
        self.names = {dim: f"{dim}{MEAN}0" for dim in over}
        self.inner = {index: quantity.axis(dim) for dim, index in self.names.items()}
        self.picks: dict[str, Constant] = {}
        #: 1 for the places that exist, where the last window is partial.
        self.real: list[Constant] = []
        for dim, wanted in window.items():
            size, chunk = quantity.axis(dim)
            length, index = min(wanted, size), f"{dim}{WINDOW}0"
            cells = Axis(-(-size // length), chunk and max(chunk // length, 1))
            self.inner[index] = Axis(length)
            axes = {dim: cells, index: self.inner[index]}
            places = np.arange(cells.size * length).reshape(-1, length)
            self.picks[dim] = indices(np.minimum(places, size - 1), axes)
            if size % length:
                self.real.append(Constant((places < size) * 1.0, axes))

    def field(self, field: Field) -> Field:
        return rename(gather(field, self.picks), self.names)

    def term(self, term: Term) -> Term:
        term = term.taken(self.picks).renamed(self.names)
        return replace(term, positions={d: self._padded(p) for d, p in term.positions.items()})

    def _padded(self, positions: Constant) -> Constant:
        values = positions.values
        for real in self.real:
            if real.axes.keys() <= positions.axes.keys():
                values = np.where(align(real.values, real.dims, positions.dims), values, -1)
        return indices(values, positions.axes)

    def any_flag(self, bits: Field) -> Field:
        over = {dim: axis for dim, axis in self.inner.items() if dim in bits.axes}
        return (
            reduction([bits], over, tiled=is_tiled(over), combine=np.bitwise_or) if over else bits
        )


def mean(
    quantity: Quantity,
    over: Sequence[str] = (),
    window: Mapping[str, int] | None = None,
    skip_flags: Sequence[str] = (),
) -> Quantity:
    """Average the elements that are not missing and carry none of `skip_flags`."""
    window = window or {}
    _check(over, window)
    cells = _Cells(quantity, over, window)
    allowed: list[Field] = list(cells.real)
    if skip_flags:
        skipped = (quantity.flags or Flags(quantity.value, {})).any_of(skip_flags)
        allowed.append(cells.field(apply(np.logical_not, skipped)))
    counted = product([cells.field(apply(np.isfinite, quantity.value)), *allowed])
    share = apply(_reciprocal, summed([counted], cells.inner))

    def formula(values: Field) -> Field:
        # A draw that has no result at a pixel skips it, as the chain would.
        valid = cells.field(apply(np.isfinite, values))
        weights = counted if values is quantity.value else times(counted, valid)
        sums = summed([times(weights, cells.field(values))], cells.inner)
        result = apply(np.multiply, sums, apply(_reciprocal, summed([weights], cells.inner)))
        order = [dim for dim in (*values.dims, *result.dims) if dim in result.axes]
        return arrange(result, {dim: result.axes[dim] for dim in order})

    terms = [cells.term(term).through(counted, share) for term in quantity.terms]
    coords = coordinates.windowed(coordinates.without(quantity.coords, over), window)
    flags = quantity.flags and _cell_flags(quantity.flags, cells, counted, share)
    result = derive(Origin(formula, (quantity,)), terms, coords, [flags])
    return replace(result, attrs={k: v for k, v in quantity.attrs.items() if k == "units"})


def _check(over: Sequence[str], window: Mapping[str, int]) -> None:
    dims = [*over, *window]
    if not dims:
        raise InputError("a mean needs `over: [dimensions]` or `window: {dimension: length}`.")
    if twice := [dim for dim in dims if dims.count(dim) > 1]:
        raise InputError(f"the mean names '{twice[0]}' twice. Name it once.")
    for dim, length in window.items():
        if not isinstance(length, int | np.integer) or length < 1:
            raise InputError(f"the window along '{dim}' is {length!r}. Give a whole number from 1.")


def _reciprocal(count: Array) -> Array:
    return 1 / np.where(count > 0, count, np.nan)


def _cell_flags(flags: Flags, cells: _Cells, counted: Field, share: Field) -> Flags:
    """Return the flags of the elements that count; in an empty cell, those that say why."""
    bits = cells.field(flags.bits)
    used = cells.any_flag(apply(_where_counted, counted, bits, dtype=bits.dtype))
    return replace(flags, bits=apply(_either, share, used, cells.any_flag(bits), dtype=bits.dtype))


def _where_counted(counted: Array, bits: Array) -> Any:
    return bits * (counted != 0)


def _either(share: Array, used: Array, every: Array) -> Any:
    return np.where(np.isnan(share), every, used)
