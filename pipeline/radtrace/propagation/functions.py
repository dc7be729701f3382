"""Propagation through any NumPy function, by finite differences over its core dimensions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from radtrace.errors import InputError
from radtrace.propagation import coordinates, flags
from radtrace.propagation.calculus import finite
from radtrace.propagation.contraction import MIX, extent
from radtrace.propagation.lazy.algebra import reduction
from radtrace.propagation.lazy.fields import (
    Array,
    Axes,
    Field,
    Region,
    align,
    apply,
    arrange,
    cut,
    joint_axes,
)
from radtrace.propagation.lazy.indexing import rename
from radtrace.propagation.quantity import Origin, Quantity, aligned, derive, joint_coords

# Steps scale with the uncertainty, the range over which the function must be nearly linear.
# A step that scaled with the value would vanish in rounding wherever the value is near zero.
_STEP_OF_UNCERTAINTY, _STEP_OF_VALUE, _LEAST_STEP = 1e-3, 1e-10, 1e-8
_SINGLE_PRECISION_STEPS = 100


@dataclass(frozen=True)
class Function:
    """A function of arrays whose core dimensions come last. It returns a tuple of arrays."""

    name: str
    #: Equal only for functions that are the same.
    key: str
    call: Callable[..., Sequence[Any]]
    #: The core dimensions of each argument, and the core axes of each result.
    inputs: Sequence[Sequence[str]]
    outputs: Sequence[Axes]

    def evaluate(self, arrays: Sequence[Array], loop: tuple[int, ...]) -> list[Array]:
        """Call the function. Elements for which it is singular become missing."""
        shapes = [(*loop, *(axis.size for axis in core.values())) for core in self.outputs]
        try:
            results = [np.asarray(r) for r in self.call(*(array.copy() for array in arrays))]
        except (np.linalg.LinAlgError, ArithmeticError):
            if max(loop, default=1) == 1:
                return [np.full(shape, np.nan) for shape in shapes]
            return self._in_halves(arrays, loop)
        try:
            return [np.broadcast_to(r, shape) for r, shape in zip(results, shapes, strict=True)]
        except ValueError:
            raise InputError(
                f"stage '{self.name}' returned shapes {[r.shape for r in results]}, not {shapes}. "
                "Declare its outputs and their core dimensions."
            ) from None

    def _in_halves(self, arrays: Sequence[Array], loop: tuple[int, ...]) -> list[Array]:
        axis = int(np.argmax(loop))
        halves = []
        for span in (range(loop[axis] // 2), range(loop[axis] // 2, loop[axis])):
            region = [span if i == axis else range(size) for i, size in enumerate(loop)]
            halves.append(self.evaluate(_part(arrays, region), tuple(map(len, region))))
        return [np.concatenate(pair, axis) for pair in zip(*halves, strict=True)]

    def check_local(self, arrays: Sequence[Array], results: list[Array], ndim: int) -> None:
        """Refuse a function that looks at neighbours: its result would depend on the chunks."""
        valid = np.isfinite(results[0]).all(axis=tuple(range(ndim, results[0].ndim)))
        if valid.size == 1:
            return
        places = np.argwhere(valid if valid.any() else ~valid)
        for place in places[[len(places) // 2, -1]]:
            try:
                alone = self.evaluate(_part(arrays, [range(i, i + 1) for i in place]), (1,) * ndim)
            except (ValueError, IndexError):
                alone = []
            if not alone or not all(
                _agree(one.ravel(), result[tuple(place)].ravel(), result)
                for one, result in zip(alone, results, strict=True)
            ):
                raise InputError(
                    f"stage '{self.name}' gives another result for one element than for many, so "
                    "it mixes elements. Declare the dimensions that it works along in core_dims."
                )


def _agree(a: Array, b: Array, scale: Array) -> bool:
    floor = 1e-9 * float(np.max(abs(scale), initial=0, where=np.isfinite(scale)))
    return np.allclose(a, b, rtol=1e-5, atol=floor, equal_nan=True)


def _part(arrays: Sequence[Array], region: Sequence[range]) -> list[Array]:
    return [
        cut(a, [span if n > 1 else range(1) for span, n in zip(region, a.shape, strict=False)])
        for a in arrays
    ]


class _Evaluated(Field):
    """All the results of a function, or all their derivatives by one argument."""

    def __init__(
        self, function: Function, inputs: Sequence[Field], by: int = -1, scale: Field | None = None
    ) -> None:
        self.function, self.by = function, by
        core = {dim for dims in function.inputs for dim in dims}
        loop = {dim: axis for dim, axis in joint_axes(inputs).items() if dim not in core}
        super().__init__(loop, [*inputs, *filter(None, [scale])], (function.key, by))
        self._cores = [*function.inputs, *([function.inputs[by]] if scale else [])]
        self._width = max(map(extent, function.outputs))
        if scale:
            self._width *= extent({dim: inputs[by].axes[dim] for dim in function.inputs[by]})

    def elements(self, region: Region) -> int:
        return super().elements(region) * self._width

    def compute(self, region: Region, *arrays: Any) -> list[Array]:
        loop = tuple(map(len, region))
        inputs = [
            align(array, child.dims, (*self.dims, *core))
            for array, child, core in zip(arrays, self.children, self._cores, strict=True)
        ]
        if self.by >= 0:
            return self._differences(inputs[:-1], inputs[-1], loop)
        results = self.function.evaluate(inputs, loop)
        self.function.check_local(inputs, results, len(loop))
        return [finite(result.astype(float)) for result in results]

    def _differences(self, inputs: list[Array], scale: Array, loop: tuple[int, ...]) -> list[Array]:
        x, core = inputs[self.by], self._cores[self.by]
        nominal = self.function.evaluate(inputs, loop)
        step = np.fmax(_STEP_OF_UNCERTAINTY * finite(scale), _STEP_OF_VALUE * abs(x))
        step = np.where(step > 0, step, _LEAST_STEP)
        if any(result.dtype == np.float32 for result in nominal):
            step = step * _SINGLE_PRECISION_STEPS
        core_shape = x.shape[x.ndim - len(core) :]
        slopes = [np.empty(result.shape + core_shape) for result in nominal]
        for element in np.ndindex(core_shape):
            at = (..., *element)
            sides = []
            for sign in (1, -1):
                moved = np.array(x)
                moved[at] += sign * step[at]
                changed = [moved if i == self.by else array for i, array in enumerate(inputs)]
                sides.append((self.function.evaluate(changed, loop), moved[at] - x[at]))
            (above, up), (below, down) = sides
            for slope, centre, high, low in zip(slopes, nominal, above, below, strict=True):
                slope[at] = _slope(centre.astype(float), high, low, up, down, len(loop))
        return slopes


def _slope(centre: Array, high: Array, low: Array, up: Array, down: Array, ndim: int) -> Array:
    """Return the central difference, or one side of it at the edge of the domain."""
    widen = (..., *(None,) * (centre.ndim - ndim))
    up, down = np.asarray(up)[widen], np.asarray(down)[widen]
    forward, backward = (high - centre) / up, (low - centre) / down
    slope = np.where(np.isfinite(forward), forward, backward)
    slope = np.where(np.isfinite(backward), (slope + backward) / 2, slope)
    # A result that is there although this input is missing does not depend on it.
    return np.where(np.isnan(up) & np.isfinite(centre), 0.0, slope)


class _Picked(Field):
    """One array of those that a function gave."""

    def __init__(self, source: _Evaluated, which: int, core: Axes) -> None:
        super().__init__({**source.axes, **core}, [source], which)
        self._which = which

    def compute(self, region: Region, *arrays: Any) -> Array:
        loop = len(self.children[0].dims)
        return cut(arrays[0][self._which], [*map(range, map(len, region[:loop])), *region[loop:]])


def call(function: Function, arguments: Sequence[Quantity]) -> list[Quantity]:
    """Apply a function, and return each of its results with its uncertainty."""
    parents = aligned(arguments)
    return [_result(function, parents, which) for which in range(len(function.outputs))]


def _result(function: Function, parents: list[Quantity], which: int) -> Quantity:
    rows, inputs = function.outputs[which], [parent.value for parent in parents]

    def formula(*values: Field) -> Field:
        result = _Picked(_Evaluated(function, values), which, rows)
        order = [dim for dim in (*joint_axes(values), *rows) if dim in result.axes]
        return arrange(result, {dim: result.axes[dim] for dim in order})

    terms, flagged, present = [], [], []
    for by, (parent, core) in enumerate(zip(parents, function.inputs, strict=True)):
        names = {dim: f"{dim}{MIX}0" for dim in core}
        if parent.terms:
            columns = {index: parent.axes[dim] for dim, index in names.items()}
            slopes = _Evaluated(function, inputs, by, parent.uncertainty)
            slope = _Picked(slopes, which, {**rows, **columns})
            mixing = rows if core else ()
            terms += [term.renamed(names).through(slope, mixing=mixing) for term in parent.terms]
        if parent.flags:
            bits = _across(parent.flags.bits, names, np.bitwise_or)
            flagged.append(replace(parent.flags, bits=bits))
        present.append(_across(apply(np.abs, parent.value), names, np.add))
    flagged.append(flags.undefined(formula(*inputs), present))
    gone = {dim for core in function.inputs for dim in core} - rows.keys()
    coords = coordinates.without(joint_coords(parents), gone)
    return derive(Origin(formula, tuple(parents)), terms, coords, flagged)


def _across(field: Field, names: Mapping[str, str], combine: np.ufunc) -> Field:
    over = [index for dim, index in names.items() if dim in field.axes]
    return reduction([rename(field, names)], over, tiled=False, combine=combine) if over else field
