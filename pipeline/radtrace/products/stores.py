"""netCDF4 files and Zarr stores that are filled one tile at a time."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import xarray as xr

from radtrace.products import spelling
from radtrace.propagation.lazy.fields import Array
from radtrace.readers.cf import NETCDF_LOCK

Shape = tuple[int, ...]


class Store(Protocol):
    """Where a product is written."""

    def create(
        self, template: xr.Dataset, encoding: dict[str, Any], chunks: Mapping[str, Shape]
    ) -> None:
        """Write everything but the values of the variables in `chunks`."""

    def pack(self, name: str, start: Shape, values: Array) -> Any:
        """Do the part of writing a tile that can run in any worker."""

    def receiving(self) -> Any:
        """Return a context that gives a function which takes what `pack` returned."""

    def finish(self) -> None:
        """Mark the product as whole."""


class _MetadataOnly:
    """Stands in for xarray's writer, and passes over the lazy variables."""

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        if isinstance(source, np.ndarray):
            target[...] = source


class NetCDF:
    """Workers compress the chunks, so only the writing of bytes happens one at a time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._chunks: Mapping[str, Shape] = {}

    def create(
        self, template: xr.Dataset, encoding: dict[str, Any], chunks: Mapping[str, Shape]
    ) -> None:
        """Write the header and the coordinates."""
        self._chunks = chunks
        for name, shape in chunks.items():
            if shape:
                encoding[name] |= {
                    "chunksizes": shape,
                    "zlib": True,
                    "complevel": 1,
                    "shuffle": True,
                }
        with NETCDF_LOCK:
            store = xr.backends.NetCDF4DataStore.open(str(self.path), mode="w")
            try:
                template.dump_to_store(store, encoding=encoding, writer=_MetadataOnly())
            finally:
                store.close()

    def pack(self, name: str, start: Shape, values: Array) -> list[tuple[str, Shape, Any]]:
        """Return the chunks of a tile as HDF5's shuffle and deflate filters would leave them."""
        from isal import isal_zlib

        if not (shape := self._chunks[name]):
            return [(name, (), values)]
        packed = []
        for corner in product(
            *(range(0, n, step) for n, step in zip(values.shape, shape, strict=True))
        ):
            chunk = values[tuple(slice(i, i + n) for i, n in zip(corner, shape, strict=True))]
            if chunk.shape != shape:
                chunk = np.pad(chunk, [(0, n - m) for n, m in zip(shape, chunk.shape, strict=True)])
            planes = np.ascontiguousarray(chunk).reshape(-1, 1).view(np.uint8).T
            offset = tuple(a + b for a, b in zip(start, corner, strict=True))
            packed.append((name, offset, isal_zlib.compress(np.ascontiguousarray(planes).data, 1)))
        return packed

    @contextmanager
    def receiving(self) -> Iterator[Any]:
        """Open the file for chunks."""
        import h5py

        def receive(packed: list[tuple[str, Shape, Any]]) -> None:
            # Where h5py and netCDF4 share one HDF5 library, they must share its lock too.
            with NETCDF_LOCK:
                for name, offset, content in packed:
                    if offset:
                        file[name].id.write_direct_chunk(offset, content)
                    else:
                        file[name][()] = content

        with NETCDF_LOCK:
            file = h5py.File(self.path, "r+")
        try:
            yield receive
        finally:
            with NETCDF_LOCK:
                file.close()

    def finish(self) -> None:
        """Write the format attribute."""
        import netCDF4

        with NETCDF_LOCK, netCDF4.Dataset(self.path, "a") as file:
            file.setncattr(spelling.FORMAT, np.int32(spelling.FORMAT_VERSION))


class Zarr:
    """Format 2, which GDAL and older readers know. Workers write their own chunks."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._order: list[str] = []

    def create(
        self, template: xr.Dataset, encoding: dict[str, Any], chunks: Mapping[str, Shape]
    ) -> None:
        """Write the metadata and the coordinates."""
        from numcodecs import Blosc

        self._order = [str(name) for name in template.variables]
        for name, shape in chunks.items():
            encoding[name] |= {"chunks": shape, "compressors": [Blosc("zstd", 1, Blosc.SHUFFLE)]}
        template.to_zarr(
            self.path,
            zarr_format=2,
            encoding=encoding,
            compute=False,
            consolidated=False,
            safe_chunks=False,
            write_empty_chunks=True,
        )

    def pack(self, name: str, start: Shape, values: Array) -> None:
        """Write a tile."""
        import zarr

        array = zarr.open_array(self.path / name, mode="r+", zarr_format=2)
        region = tuple(slice(i, i + n) for i, n in zip(start, values.shape, strict=True))
        array.with_config({"write_empty_chunks": True})[region] = values

    @contextmanager
    def receiving(self) -> Iterator[Any]:
        """Nothing is left to do."""
        yield lambda packed: None

    def finish(self) -> None:
        """Write the format attribute, and consolidate the metadata."""
        import zarr

        zarr.open_group(self.path, mode="r+").attrs[spelling.FORMAT] = spelling.FORMAT_VERSION
        zarr.consolidate_metadata(self.path)
        # Readers list variables in the order of this file, and obsarray depends on that order.
        file = self.path / ".zmetadata"
        content = json.loads(file.read_text("utf-8"))
        rank = {name: i for i, name in enumerate(self._order)}
        ordered = sorted(
            content["metadata"].items(), key=lambda e: rank.get(e[0].split("/")[0], -1)
        )
        file.write_text(json.dumps({**content, "metadata": dict(ordered)}), "utf-8")
