"""The built-in steps, on Datasets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from radtrace.products import datasets, spelling
from radtrace.products.encoding import encode
from radtrace.propagation import linear, means
from radtrace.propagation.quantity import Quantity


def level(quantities: Mapping[str, Quantity], *parents: xr.Dataset) -> xr.Dataset:
    """Return results as a Dataset, with the global attributes on which its parents agree."""
    attrs: dict[Any, Any] = {}
    for parent in reversed(parents):
        attrs |= spelling.descriptive(parent.attrs)
    stale = {"title", "processing_level"}
    stale |= {
        k for p in parents for k, v in p.attrs.items() if k in attrs and str(attrs[k]) != str(v)
    }
    named = {name: replace(quantity, name=name) for name, quantity in quantities.items()}
    return datasets.to_dataset(encode(named, {k: v for k, v in attrs.items() if k not in stale}))


def mean(
    dataset: xr.Dataset,
    variable: str,
    *,
    over: str | Sequence[str] = (),
    window: Mapping[str, int] | None = None,
    skip_flags: str | Sequence[str] = (),
    name: str | None = None,
) -> xr.Dataset:
    """Average a variable `over` whole dimensions, or in a `window`, with its exact uncertainty.

    Missing values, and elements with one of `skip_flags`, are left out. The result keeps the
    name of the variable unless `name` is given.
    """
    dims, flags = (
        [given] if isinstance(given, str) else list(given) for given in (over, skip_flags)
    )
    result = means.mean(datasets.to_quantity(dataset, variable), dims, window, flags)
    return level({name or variable: result}, dataset)


def select(
    dataset: xr.Dataset,
    variable: str,
    *,
    at: Mapping[str, Any] | None = None,
    index: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> xr.Dataset:
    """Take elements of a variable by label (`at`) or by position (`index`)."""
    result = linear.select(datasets.to_quantity(dataset, variable), at or {}, index or {})
    return level({name or variable: result}, dataset)
