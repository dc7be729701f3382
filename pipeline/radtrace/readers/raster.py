"""Single-band rasters that GDAL reads, and their place on the map."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from radtrace.errors import InputError
from radtrace.readers.bundle import Bundle


class Raster:
    """One file of a bundle. It is opened for each read, which keeps GDAL's cache from growing."""

    def __init__(self, bundle: Bundle, name: str) -> None:
        self.bundle, self.name = bundle, name
        try:
            with self._open() as source:
                self.shape: tuple[int, int] = source.shape
                self.dtype, self.nodata = np.dtype(source.dtypes[0]), source.nodata
                self.transform = tuple(source.transform)[:6]
                self.wkt = source.crs.to_wkt() if source.crs else None
                self.grain = dict(zip(("y", "x"), source.block_shapes[0], strict=True))
                # A download that broke off has its header, but not its last rows.
                source.read(1, window=tuple((size - 1, size) for size in self.shape))
        except OSError:
            raise InputError(
                f"{bundle.path / name} is not a whole GeoTIFF. Fetch it again."
            ) from None

    def _open(self) -> Any:
        import rasterio

        return rasterio.open(self.bundle.address(self.name), sharing=False)

    def read(self, rows: slice | int, columns: slice | int) -> NDArray[Any]:
        """Return a window, indexed as NumPy would."""
        spans = [range(size)[key] for size, key in zip(self.shape, (rows, columns), strict=True)]
        window = [(s[0], s[-1] + 1) if isinstance(s, range) else (s, s + 1) for s in spans]
        with self._open() as source:
            values: NDArray[Any] = source.read(1, window=tuple(window))
        return values[
            tuple(slice(None, None, s.step) if isinstance(s, range) else 0 for s in spans)
        ]

    def check_grid(self, other: "Raster") -> None:
        """Refuse a raster whose pixels are not those of `other`."""
        pixel = abs(other.transform[0])
        placed = np.allclose(self.transform, other.transform, rtol=0, atol=1e-3 * pixel)
        if self.shape != other.shape or not placed or self.wkt != other.wkt:
            raise InputError(
                f"{self.bundle.path / self.name} {self.shape} is not on the grid of {other.name} "
                f"{other.shape}. Crop all the files of a scene alike."
            )

    def coords(self) -> dict[str, xr.Variable]:
        """Return the pixel centres and the CF grid mapping."""
        from pyproj import CRS

        width, shear_x, left, shear_y, height, top = self.transform
        if self.wkt is None or shear_x or shear_y:
            raise InputError(f"{self.name} is not on a north-up map grid. Use the original file.")
        crs = CRS(self.wkt)
        axes = {attrs["axis"].lower(): attrs for attrs in crs.cs_to_cf()}
        placement = " ".join(map(str, (left, width, 0.0, top, 0.0, height)))
        mapping = {**crs.to_cf(), "spatial_ref": self.wkt, "GeoTransform": placement}
        return {
            "y": xr.Variable("y", top + height * (np.arange(self.shape[0]) + 0.5), axes["y"]),
            "x": xr.Variable("x", left + width * (np.arange(self.shape[1]) + 0.5), axes["x"]),
            "spatial_ref": xr.Variable((), np.int32(0), mapping),
        }
