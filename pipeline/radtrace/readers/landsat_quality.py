"""The flags of a Landsat scene, from its counts and its quality bands."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radtrace.readers.raster import Raster

#: A meaning has the same bit in every collection.
MASKS = {
    "fill": 1,
    "saturated": 2,
    "cloud": 4,
    "cloud_shadow": 8,
    "cirrus": 16,
    "snow": 32,
    "sun_angle_from_centre": 64,
}

Key = tuple[Any, ...]


def attributes(meanings: list[str], long_name: str) -> dict[str, Any]:
    """Return the CF attributes of a flag variable."""
    masks = np.array([MASKS[meaning] for meaning in meanings], np.uint8)
    return {"long_name": long_name, "flag_masks": masks, "flag_meanings": " ".join(meanings)}


def is_fill(counts: NDArray[Any], raster: Raster) -> NDArray[np.bool_]:
    """Return where there is no measurement. Fill is 0, whether or not the file says so."""
    return np.asarray(~(counts > 0) | (counts == (raster.nodata or 0)))


def band_flags(
    raster: Raster, ceiling: float, saturation: Raster | None, band: int, key: Key
) -> NDArray[np.uint8]:
    """Return the fill and saturation flags of one band."""
    counts = raster.read(*key)
    fill, saturated = is_fill(counts, raster), counts >= ceiling
    if saturation is not None:
        saturated = saturated | (saturation.read(*key) >> band - 1 & 1).astype(bool)
    return np.where(fill, np.uint8(MASKS["fill"]), saturated * np.uint8(MASKS["saturated"]))


def scene_flags(raster: Raster, layout: Mapping[str, list[int]], key: Key) -> NDArray[np.uint8]:
    """Return the flags of a quality band. A meaning holds where all its bits are set."""
    bits = raster.read(*key).astype(np.uint16)
    flags = np.zeros(bits.shape, np.uint8)
    for meaning, places in layout.items():
        mask = sum(1 << place for place in places)
        flags |= ((bits & mask) == mask) * np.uint8(MASKS[meaning])
    return flags
