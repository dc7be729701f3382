"""`radtrace run`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from radtrace.cli.console import AsJson, pairs, print_json, progress_bar
from radtrace.errors import InputError

if TYPE_CHECKING:
    from radtrace.recipes.running import Run


class Format(StrEnum):
    """The formats of a product."""

    netcdf = "netcdf"
    zarr = "zarr"


class Detail(StrEnum):
    """How much a product holds."""

    full = "full"
    summary = "summary"


Recipe = Annotated[str, typer.Argument(help="A recipe file, or the name of a built-in recipe.")]
Inputs = Annotated[
    list[str] | None, typer.Option("--input", metavar="ALIAS=PATH", help="The file of an input.")
]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="A dotted path into the recipe, and a YAML value."
    ),
]
Chunks = Annotated[list[str] | None, typer.Option(metavar="y=256,x=512", help="Chunk lengths.")]
Plugins = Annotated[
    list[str] | None,
    typer.Option("--plugin", metavar="FILE.py|MODULE", help="Your own steps and readers."),
]
Scheduler = Annotated[
    str, typer.Option(metavar="threads|local|tcp://...", help="Where dask computes.")
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace files that radtrace did not write.")
]


def run(  # noqa: PLR0913
    recipe: Recipe,
    *,
    inputs: Inputs = None,
    out: Annotated[Path, typer.Option(help="The folder of the products.")] = Path("out"),
    changes: Changes = None,
    to: Annotated[str | None, typer.Option(metavar="LEVEL", help="The last level.")] = None,
    file_format: Annotated[
        Format, typer.Option("--format", help="Of the products.")
    ] = Format.netcdf,
    detail: Annotated[
        Detail, typer.Option(help="Each effect, or the sums of three classes.")
    ] = Detail.full,
    chunks: Chunks = None,
    scheduler: Scheduler = "threads",
    plugins: Plugins = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Run a recipe, and write one product for each level."""
    from radtrace.recipes.running import Request, prepare

    request = Request(
        recipe=recipe,
        inputs=pairs(inputs, "--input"),
        changes=pairs(changes, "--set"),
        changes_are_text=True,
        to=to,
        detail=detail.value,
        chunks=chunk_lengths(chunks),
        plugins=plugins or (),
    )
    prepared = prepare(request)
    with computing_on(scheduler):
        written = write_levels(prepared, out, file_format, overwrite=overwrite)
    if as_json:
        print_json({"recipe": prepared.recipe.name, "levels": written})
    else:
        print(*(level["path"] for level in written.values()), sep="\n")


def chunk_lengths(given: list[str] | None) -> dict[str, Any]:
    """Return the lengths of `--chunks`. What is no number stays text, and is refused later."""
    return {
        dim: int(n) if n.isdecimal() else n
        for dim, n in pairs(given, "--chunks", commas=True).items()
    }


def write_levels(
    prepared: "Run", out: Path, file_format: str, *, overwrite: bool
) -> dict[str, Any]:
    """Write every level, once it is sure that all of them can be written."""
    from radtrace.products import writing
    from radtrace.products.replacing import check_target

    paths = {level: out / f"{level}{writing.SUFFIXES[file_format]}" for level in prepared.tables}
    for path in paths.values():
        for alias, source in prepared.inputs.items():
            if path.exists() and path.samefile(source.path):
                raise InputError(
                    f"{path} is the input '{alias}' of this run. Choose another --out."
                )
        check_target(path, overwrite=overwrite)
    written = {}
    for level, table in prepared.tables.items():
        start = time.perf_counter()
        with progress_bar(level.ljust(max(map(len, paths)))) as progress:
            writing.write(table, paths[level], overwrite=True, progress=progress)
        seconds = round(time.perf_counter() - start, 3)
        written[level] = {
            "path": str(paths[level]),
            "variables": list(table.quantities),
            "seconds": seconds,
        }
    return written


@contextmanager
def computing_on(scheduler: str) -> Iterator[None]:
    """Make dask compute on threads, on local processes or on a cluster."""
    if scheduler == "threads":
        yield
        return
    if scheduler != "local" and not scheduler.startswith(("tcp://", "tls://")):
        raise InputError(f"--scheduler is '{scheduler}'. Give threads, local or tcp://HOST:PORT.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs dask.distributed. Install radtrace's extra 'all'."
        ) from None
    local = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with Client(**local) if scheduler == "local" else Client(scheduler):
        yield
