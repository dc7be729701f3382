"""`radtrace run`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from radtrace.cli.budget import selection
from radtrace.cli.console import AsJson, pairs, print_json, progress_bar
from radtrace.cli.options import (
    Changes,
    Chunks,
    Coverage,
    Inputs,
    Only,
    Overwrite,
    Plugins,
    Recipe,
    Scheduler,
    Seed,
    Without,
    chunk_lengths,
    names,
    sampling,
)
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
    only: Only = None,
    without: Without = None,
    method: Annotated[
        str, typer.Option(metavar="first-order|mc", help="How uncertainty is propagated.")
    ] = "first-order",
    draws: Annotated[
        int | None, sampling("How many; 1000 unless given. With --tolerance, the most.")
    ] = None,
    seed: Seed = None,
    tolerance: Annotated[
        float | None, sampling("Draw until the results are this share of u from settled.")
    ] = None,
    coverage: Coverage = None,
    correlation_along: Annotated[
        list[str] | None, sampling("Give the correlation of the draws.", "DIM")
    ] = None,
    draws_at: Annotated[
        list[str] | None, sampling("Keep the draws at a pixel.", "y=0,x=300")
    ] = None,
    ensemble: Annotated[bool, sampling("Keep all the draws.", None, "--ensemble")] = False,
) -> None:
    """Run a recipe, and write one product for each level."""
    from radtrace.recipes.methods import Method
    from radtrace.recipes.running import Request, prepare

    options = {
        "draws": draws,
        "seed": seed,
        "tolerance": tolerance,
        "coverage": coverage,
        "correlation_along": names(correlation_along) or None,
        "draws_at": [selection([pixel], "--draws-at") for pixel in draws_at or ()] or None,
        "ensemble": ensemble or None,
    }
    request = Request(
        recipe=recipe,
        inputs=pairs(inputs, "--input"),
        changes=pairs(changes, "--set"),
        changes_are_text=True,
        to=to,
        detail=detail.value,
        chunks=chunk_lengths(chunks),
        plugins=plugins or (),
        method=Method.named(method, names(only), names(without), options),
    )
    with computing_on(scheduler):
        prepared = prepare(request)
        written = write_levels(prepared, out, file_format, overwrite=overwrite)
    if as_json:
        print_json({"recipe": prepared.recipe.name, "levels": written})
    else:
        print(*(level["path"] for level in written.values()), sep="\n")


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
    for group in [list(paths)] if prepared.together else [[level] for level in paths]:
        start = time.perf_counter()
        with progress_bar(", ".join(group).ljust(max(map(len, paths)))) as progress:
            writing.write(
                {paths[level]: prepared.tables[level] for level in group},
                overwrite=True,
                progress=progress,
            )
        seconds = round(time.perf_counter() - start, 3)
        for level in group:
            variables = list(prepared.tables[level].quantities)
            written[level] = {"path": str(paths[level]), "variables": variables, "seconds": seconds}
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
