"""Choosing the tile of a task and the blocks inside it."""

import math
from collections.abc import Callable, Mapping, Sequence

from radtrace.propagation.lazy.blocks import Step, plan
from radtrace.propagation.lazy.fields import Field, joint_axes
from radtrace.propagation.lazy.sources import Stored

#: Elements in the largest array that a task reads or returns.
TILE = 1 << 21
#: Elements in the largest temporary: a few of these stay in the processor's cache.
BLOCK = 1 << 17
# A smaller piece that repeats this much more work is not worth having, unless it is far too large.
_TOLERATED_WORK = 1.4
_TOLERATED_EXCESS = 16

Lengths = dict[str, int]


def tile_lengths(fields: Sequence[Field], fixed: Mapping[str, int]) -> Lengths:
    """Return a tile length for each dimension. Chunks that the user asked for are kept."""
    axes = joint_axes(fields)
    given = {dim: fixed.get(dim) or axis.chunk for dim, axis in axes.items()}
    sizes = {dim: axis.size for dim, axis in axes.items()}
    start = {dim: min(given[dim] or size, size) for dim, size in sizes.items()}
    results = {field.token for field in fields}

    def held(step: Step) -> bool:
        return step.field.token in results or not step.needs

    free = [dim for dim in axes if not given[dim]]
    return _shrink(fields, sizes, start, free, TILE, held)


def block_lengths(fields: Sequence[Field], tile: Lengths) -> Lengths:
    """Return a block length for each dimension of a tile."""
    return _shrink(fields, tile, tile, list(tile), BLOCK, lambda step: True)


def _effort(step: Step, *, reading: bool) -> int:
    if reading and isinstance(step.field, Stored):
        return step.field.effort(step.region)
    return step.field.elements(step.region)


def _shrink(
    fields: Sequence[Field],
    extent: Lengths,
    lengths: Lengths,
    free: Sequence[str],
    budget: int,
    counts: Callable[[Step], bool],
) -> Lengths:
    """Halve the dimension that costs least in repeated work, until the arrays fit the budget."""

    def measure(trial: Lengths) -> tuple[list[int], float]:
        spans = {dim: range(length) for dim, length in trial.items()}
        steps = plan((field, field.cover(spans)) for field in fields).values()
        work = sum(_effort(step, reading=budget == TILE) for step in steps)
        large = [n for s in steps if counts(s) and (n := s.field.elements(s.region)) > budget]
        return large, work * math.prod(extent[dim] / trial[dim] for dim in trial)

    large, work = measure(lengths)
    while large:
        options = []
        for dim in (dim for dim in free if lengths[dim] > 1):
            # Powers of two line up with the tiles of most files.
            trial = {**lengths, dim: 1 << (lengths[dim] - 1).bit_length() - 1}
            left, cost = measure(trial)
            if sum(left) < sum(large):
                options.append((round(cost / work, 1), -lengths[dim], trial, left, cost))
        if not options:
            break
        ratio, _, trial, left, cost = min(options, key=lambda option: option[:2])
        if ratio > _TOLERATED_WORK and max(large) <= _TOLERATED_EXCESS * budget:
            break
        lengths, large, work = trial, left, cost
    return lengths
