"""Time and peak memory of the `landsat` recipe on a full-size scene, tiled from a small one.

usage: python benchmarks/landsat.py SMALL_SCENE WORK_FOLDER [ARGUMENTS FOR radtrace run]
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import rasterio
from whole_run import measure

SIZE = 7800


def enlarge(small: Path, large: Path) -> None:
    """Repeat each image to full size, in compressed tiles as Collection 2 has them."""
    large.mkdir(parents=True)
    for file in small.glob("*_MTL.*"):
        shutil.copyfile(file, large / file.name)
    for file in small.glob("*.TIF"):
        with rasterio.open(file) as source:
            values, profile = source.read(1), source.profile
        tiled = np.tile(values, [-(-SIZE // n) for n in values.shape])[:SIZE, :SIZE]
        layout = {"tiled": True, "blockxsize": 256, "blockysize": 256, "compress": "deflate"}
        with rasterio.open(
            large / file.name, "w", **{**profile, **layout, "height": SIZE, "width": SIZE}
        ) as target:
            target.write(tiled, 1)


def main(small: str, folder: str, *arguments: str) -> None:
    """Make the scene unless it is there, and run the recipe on it."""
    if not (scene := Path(folder, "scene")).exists():
        enlarge(Path(small), scene)
    measure("landsat", scene, Path(folder, "out"), arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
