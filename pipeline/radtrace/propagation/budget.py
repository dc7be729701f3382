"""Uncertainty budgets: what each effect adds at a pixel, or to the mean of a region."""

from dataclasses import dataclass, replace

import numpy as np

from radtrace.propagation.contraction import MEAN, summed
from radtrace.propagation.description import by_class, describe
from radtrace.propagation.lazy.algebra import times
from radtrace.propagation.lazy.fields import Field, apply, arrange
from radtrace.propagation.lazy.graph import compute
from radtrace.propagation.lazy.indexing import indices, rename
from radtrace.propagation.means import mean
from radtrace.propagation.quantity import Quantity, warn_if_sampled
from radtrace.propagation.terms import effects_of, entries


@dataclass(frozen=True)
class Row:
    """One independent part of the uncertainty."""

    effect: str
    kind: str
    pdf: str
    #: Its standard uncertainty in the value, and its root mean square in the single elements.
    u: float
    u_pixel: float
    source: str


@dataclass(frozen=True)
class Budget:
    """The budget of one element, or of the mean of all the elements of a quantity."""

    value: float
    count: int
    rows: list[Row]
    approximate: bool
    method: str

    @property
    def u(self) -> float:
        """The combined standard uncertainty."""
        return float(np.hypot.reduce([0.0, *(row.u for row in self.rows)]))


def budget(region: Quantity, whole: Quantity) -> Budget:
    """Compute the budget of a region. Effects are classed as they are in the `whole` variable."""
    if region.value.size == 1:
        region = region.take({dim: indices(0) for dim in region.dims})
    elif region.sampled:
        warn_if_sampled(region)
        region = replace(region, sampled=None)
    result = mean(region, over=region.dims) if region.dims else region
    names = {dim: f"{dim}{MEAN}0" for dim in region.dims}
    present = apply(np.isfinite, region.value)

    def pooled(field: Field) -> Field:
        masked = rename(arrange(times(present, field), region.axes), names)
        return summed([masked], names.values()) if names else masked

    parts = entries(whole.terms)
    if parts.keys() != result.variances.keys():
        parts = by_class(whole.terms, whole.axes)
    fields = [f for name in parts for f in (result.variances[name], pooled(region.variances[name]))]
    value, count, *sums = map(float, compute(result.value, pooled(present), *fields))
    rows = []
    for (name, terms), of_mean, of_all in zip(parts.items(), sums[::2], sums[1::2], strict=True):
        effects = effects_of(terms)
        u, u_pixel = np.sqrt(np.maximum([of_mean, of_all / count], 0)) if count else (np.nan,) * 2
        pdf = "+".join(dict.fromkeys(effect.pdf for effect in effects))
        source = "; ".join(dict.fromkeys(e.notes.source for e in effects if e.notes.source))
        rows.append(
            Row(name, describe(terms, whole.axes).kind, pdf, float(u), float(u_pixel), source)
        )
    return Budget(
        value,
        int(count),
        rows,
        result.approximate,
        result.sampled.statement if result.sampled else "first order",
    )
