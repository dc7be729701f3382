"""Writing a table as a product, in one pass over the scene."""

import json
import math
import uuid
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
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
from radtrace.propagation.lazy.streaming import Progress, stream

#: A product, and a variable in it.
Target = tuple[Path, str]

SUFFIXES = {"netcdf": ".nc", "zarr": ".zarr"}
_CHUNK = 1 << 18
_FEW_LAYERS = 16


def write(
    tables: Mapping[Path, Table], *, overwrite: bool = False, progress: Progress | None = None
) -> None:
    """Write tables in one pass: as Zarr where the path ends in `.zarr`, else as netCDF4."""
    columns = {path: _columns(table) for path, table in tables.items()}
    for path, table in tables.items():
        check_target(path, overwrite=overwrite)
        if not columns[path] and not table.others:
            raise InputError("there is no value to write. Keep a variable, with its uncertainty.")
    fields = {
        (path, name): _as_stored(c) for path, own in columns.items() for name, c in own.items()
    }
    compiler = Compiler(fields.values())
    jobs = compiler.jobs(list(fields.values()))
    targets: dict[str, list[Target]] = {field.token: [] for field in fields.values()}
    for target, field in fields.items():
        targets[field.token].append(target)
    chunks = {
        f.token: _chunk(tuple(job.lengths[dim] for dim in f.dims), f.shape)
        for job in jobs
        for f in job.fields
    }
    with ExitStack() as placing:
        stores: dict[Path, Store] = {}
        for path, table in tables.items():
            kind = Zarr if path.suffix == SUFFIXES["zarr"] else NetCDF
            stores[path] = kind(placing.enter_context(replacing(path)))
            own = {name: chunks[fields[path, name].token] for name in columns[path]}
            stores[path].create(*_template(table, columns[path]), own)
        _fill(stores, compiler, jobs, targets, progress)
        for store in stores.values():
            store.finish()


def _fill(
    stores: Mapping[Path, Store],
    compiler: Compiler,
    jobs: Sequence[Job],
    targets: Mapping[str, list[Target]],
    progress: Progress | None,
) -> None:
    graph: dict[Any, Any] = {}
    keys: list[Any] = []
    for job in jobs:
        # These tasks write, so a cluster must not take them for those of an earlier run.
        job.name += f"-{uuid.uuid4().hex[:8]}"
        outputs = [(field.dims, targets[field.token]) for field in job.fields]
        layers, tiles = compiler.graph(job, partial(_pack, stores, outputs))
        graph |= layers
        keys += tiles
    with ExitStack() as stack:
        receivers = {path: stack.enter_context(store.receiving()) for path, store in stores.items()}

        def take(packed: list[tuple[Path, Any]]) -> None:
            for path, part in packed:
                receivers[path](part)

        stream(graph, keys, take, progress)


def _pack(
    stores: Mapping[Path, Store],
    outputs: Sequence[tuple[tuple[str, ...], list[Target]]],
    tile: Tile,
    results: dict[int, Array],
) -> list[tuple[Path, Any]]:
    return [
        (path, stores[path].pack(name, tuple(tile[dim].start for dim in outputs[i][0]), values))
        for i, values in results.items()
        for path, name in outputs[i][1]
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
