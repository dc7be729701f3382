"""Time, size, tasks and peak memory of a recipe on a scene, level by level.

usage: python benchmarks/whole_run.py RECIPE SCENE OUT [ARGUMENTS FOR radtrace run]
"""

import contextlib
import io
import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path


def measure(recipe: str, scene: Path, out: Path, arguments: tuple[str, ...]) -> None:
    """Measure in a process of its own, so that making the scene does not count."""
    shutil.rmtree(out, ignore_errors=True)
    subprocess.run([sys.executable, __file__, recipe, scene, out, *arguments], check=True)


def size(path: Path) -> int:
    """Return the bytes of a file or a store."""
    return sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())


def main(recipe: str, scene: str, out: str, *arguments: str) -> None:
    """Run the command, and print what it took."""
    start, tasks = time.perf_counter(), []
    from dask.callbacks import Callback

    from radtrace.cli.main import app

    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        Callback(pretask=lambda key, *state: tasks.append(key)),
    ):
        line = ["run", recipe, "--input", f"scene={scene}", "--out", out, "--json", *arguments]
        app(line, standalone_mode=False)
    seconds = time.perf_counter() - start
    for name, level in json.loads(printed.getvalue())["levels"].items():
        print(f"{name:8} {level['seconds']:6.1f} s {size(Path(level['path'])) / 1e9:6.2f} GB")
    # Unlike getrusage, this leaves out the memory of the parent process.
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024
    print(
        f"{'all':8} {seconds:6.1f} s {size(Path(out)) / 1e9:6.2f} GB from "
        f"{size(Path(scene)) / 1e9:.2f} GB; {time.process_time():.0f} s of CPU, "
        f"{len(tasks)} tasks, peak memory {peak / 1e9:.2f} GB"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
