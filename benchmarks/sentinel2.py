"""Time and peak memory of the `sentinel2` recipe on a synthetic tile of full size.

usage: python benchmarks/sentinel2.py WORK_FOLDER [ARGUMENTS FOR radtrace run]

All bands at 10 m take over 100 GB: choose `bands` or a `resolution` with `--set`.
"""

import sys
from pathlib import Path

import numpy as np
from whole_run import measure

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import scenes

SIDE, PATCH = 109_800, 1830


def make_tile(folder: Path) -> Path:
    """Write a tile of all bands."""
    rng, images = np.random.default_rng(0), {}
    for band, metres in scenes.METRES.items():
        patch = 2000 + 30 * rng.standard_normal((PATCH, PATCH))
        images[band] = np.tile(patch.astype("u2"), (SIDE // metres // PATCH,) * 2)
    return scenes.safe(folder, images)


def main(folder: str, *arguments: str) -> None:
    """Make the tile unless it is there, and run the recipe on it."""
    scene = next(Path(folder).glob("*.SAFE"), None) or make_tile(Path(folder))
    measure("sentinel2", scene, Path(folder, "out"), arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
