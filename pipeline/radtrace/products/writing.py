"""Writing a table as a product, in one pass over the scene."""

import json
import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from radtrace.digests import digest
from radtrace.errors import InputError
from radtrace.products import spelling
from radtrace.products.datasets import sources_of
from radtrace.products.record import Record
from radtrace.products.replacing import check_target, replacing
from radtrace.products.stores import NetCDF, Shape, Store, Zarr
from radtrace.products.table import Column, Table
from radtrace.propagation.lazy.fields import Array, Field, apply, cast
from radtrace.propagation.lazy.graph import Compiler, Job, Tile
from radtrace.propagation.lazy.sources import from_variable
from radtrace.propagation.lazy.streaming import stream

Progress = Callable[[int, int], None]

SUFFIXES = {"netcdf": ".nc", "zarr": ".zarr"}
_CHUNK = 1 << 18
_FEW_LAYERS = 16


def write(
    table: Table, path: Path, *, overwrite: bool = False, progress: Progress | None = None
) -> None:
    """Write a table: as Zarr if the path ends in `.zarr`, else as netCDF4."""
    check_target(path, overwrite=overwrite)
    columns = _columns(table)
    if not columns and not table.others:
        raise InputError("there is no value to write. Keep a variable, with its uncertainty.")
    fields = {name: _as_stored(column) for name, column in columns.items()}
    compiler = Compiler(fields.values())
    jobs = compiler.jobs(list(fields.values()))
    names = [
        [[n for n, f in fields.items() if f.token == field.token] for field in job.fields]
        for job in jobs
    ]
    chunks = {
        name: _chunk(tuple(job.lengths[dim] for dim in field.dims), field.shape)
        for job, groups in zip(jobs, names, strict=True)
        for field, group in zip(job.fields, groups, strict=True)
        for name in group
    }
    with replacing(path) as temporary:
        store: Store = Zarr(temporary) if path.suffix == SUFFIXES["zarr"] else NetCDF(temporary)
        store.create(*_template(table, columns), chunks)
        _fill(store, compiler, list(zip(jobs, names, strict=True)), progress)
        store.finish()


def _fill(
    store: Store,
    compiler: Compiler,
    jobs: Sequence[tuple[Job, list[list[str]]]],
    progress: Progress | None,
) -> None:
    graph: dict[Any, Any] = {}
    keys: list[Any] = []
    for job, names in jobs:
        # These tasks write, so a cluster must not take them for those of an earlier run.
        job.name += f"-{uuid.uuid4().hex[:8]}"
        layers, tiles = compiler.graph(
            job, partial(_pack, store, names, [f.dims for f in job.fields])
        )
        graph |= layers
        keys += tiles
    done = 0
    with store.receiving() as receive:

        def take(packed: list[Any]) -> None:
            nonlocal done
            for part in packed:
                receive(part)
            done += 1
            if progress:
                progress(done, len(keys))

        stream(graph, keys, take)


def _pack(
    store: Store,
    names: list[list[str]],
    dims: list[tuple[str, ...]],
    tile: Tile,
    results: dict[int, Array],
) -> list[Any]:
    return [
        store.pack(name, tuple(tile[dim].start for dim in dims[i]), values)
        for i, values in results.items()
        for name in names[i]
    ]


def _columns(table: Table) -> dict[str, Column]:
    """Return every variable that is written in tiles: also plain ones, and 2-D coordinates."""
    columns = dict(table.columns)
    for name, variable in (*table.others.items(), *table.coords.items()):
        large = name in table.others or variable.ndim > 1
        if large and variable.dtype.kind in "fiu" and variable.size:
            attrs = {
                k: v
                for k, v in variable.attrs.items()
                if k != "_FillValue" or variable.dtype.kind != "f"
            }
            dims = tuple(map(str, variable.dims))
            if name in table.others:
                sources = sorted(sources_of(variable))
                sizes = dict(zip(dims, variable.shape, strict=True))
                attrs[spelling.RECORD] = Record(
                    key=digest(*sources)[:16], sizes=sizes, sources=sources
                ).text()
            columns[name] = Column(from_variable(variable.to_base_variable()), dims, attrs)
    return columns


def _as_stored(column: Column) -> Field:
    if column.stored is None:
        return cast(column.field, column.field.dtype.newbyteorder("="))
    dtype, fill = column.stored
    return apply(partial(np.nan_to_num, nan=fill), column.field, key=("fill", fill), dtype=dtype)


def _chunk(tile: Shape, shape: Shape) -> Shape:
    """Return a stored chunk that divides the tile, and is quick to read for one pixel or band."""
    chunk = list(tile)
    if len(chunk) > 2 and chunk[0] <= _FEW_LAYERS and math.prod(chunk) > _CHUNK:
        chunk[0] = 1
    while math.prod(chunk) > _CHUNK:
        even = [
            i for i, n in enumerate(chunk) if n > 1 and (n % 2 == 0 or n == tile[i] == shape[i])
        ]
        if not even:
            break
        longest = max(even, key=lambda i: chunk[i])
        chunk[longest] = -(-chunk[longest] // 2)
    return tuple(chunk)


def _template(table: Table, columns: Mapping[str, Column]) -> tuple[xr.Dataset, dict[str, Any]]:
    """Return the product with nothing in its lazy variables, and no packing from any input."""
    variables: dict[str, xr.Variable] = {}
    encoding: dict[str, Any] = {}
    for name, column in columns.items():
        dtype = column.stored[0] if column.stored else column.field.dtype.newbyteorder("=")
        empty = da.empty(column.field.shape, dtype=dtype, chunks=-1)
        variables[name] = xr.Variable(column.dims, empty, _storable(column.attrs))
        encoding[name] = {"_FillValue": column.stored[1]} if column.stored else {}
    for name, variable in (*table.others.items(), *table.coords.items()):
        if name not in variables:
            variables[name] = xr.Variable(variable.dims, variable.values, _storable(variable.attrs))
            if name in table.coords and "_FillValue" not in variable.attrs:
                encoding[name] = {"_FillValue": None}
    attrs = {key: value for key, value in table.attrs.items() if key != spelling.FORMAT}
    return xr.Dataset(variables, attrs=_storable(attrs)).set_coords(list(table.coords)), encoding


def _storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return attributes that netCDF can hold: the rest become JSON."""

    def storable(value: Any) -> bool:
        kinds = str | int | float | np.number | np.ndarray
        items = value if isinstance(value, list | tuple) else [value]
        return all(isinstance(item, kinds) and not isinstance(item, bool) for item in items)

    return {str(k): v if storable(v) else json.dumps(v, default=str) for k, v in attrs.items()}
