"""Time and peak memory of the `landsat` recipe on a full-size scene, tiled from a small one.

usage: python benchmarks/landsat.py SMALL_SCENE WORK_FOLDER [ARGUMENTS FOR radtrace run]
"""

import json
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import rasterio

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


def measure(recipe: str, scene: Path, out: Path, arguments: tuple[str, ...]) -> None:
    """Run a recipe in a process of its own, and print what it took."""
    shutil.rmtree(out, ignore_errors=True)
    line = ["run", recipe, "--input", f"scene={scene}", "--out", str(out), "--json", *arguments]
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "radtrace", *line], stdout=subprocess.PIPE, check=True
    )
    seconds = time.perf_counter() - start
    for name, level in json.loads(done.stdout)["levels"].items():
        path = Path(level["path"])
        size = sum(file.stat().st_size for file in (path, *path.rglob("*")))
        print(f"{name:8} {level['seconds']:6.1f} s {size / 1e9:6.2f} GB")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
    print(f"{'all':8} {seconds:6.1f} s, peak memory {peak:.2f} GB")


def main(small: str, folder: str, *arguments: str) -> None:
    """Make the scene unless it is there, and run the recipe on it."""
    if not (scene := Path(folder, "scene")).exists():
        enlarge(Path(small), scene)
    measure("landsat", scene, Path(folder, "out"), arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
