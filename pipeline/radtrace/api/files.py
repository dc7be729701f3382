"""Opening files, running recipes and writing products."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from radtrace.errors import InputError
from radtrace.products import datasets, writing
from radtrace.products.encoding import Detail
from radtrace.products.inputs import Input
from radtrace.recipes.methods import Method
from radtrace.recipes.running import Request, prepare


def open(  # noqa: A001
    path: str | PathLike[str],
    *,
    reader: str | None = None,
    options: Mapping[str, Any] | None = None,
    chunks: Mapping[str, int] | None = None,
) -> xr.Dataset:
    """Open a file as a lazy Dataset, with the effects that it carries.

    Parameters
    ----------
    reader
        The name of a reader. By default it is detected.
    options
        Passed to the reader.
    chunks
        Chunk lengths by dimension. The rest are chosen to keep memory small.
    """
    return datasets.opened(
        Input(Path(path).expanduser(), reader=reader, options=options, chunks=chunks)
    )


def write(
    dataset: xr.Dataset,
    path: str | PathLike[str],
    *,
    detail: Detail = "full",
    overwrite: bool = False,
) -> Path:
    """Compute a Dataset and write it as a product: Zarr if the path ends in `.zarr`, else netCDF4.

    Parameters
    ----------
    detail
        `full` holds each effect, and a chain goes on from it exactly. `summary` holds the random,
        systematic and structured sums.
    overwrite
        Whether to replace a file that radtrace did not write.
    """
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"a {type(dataset).__name__} is no product. Pass the Dataset of one level."
        )
    target = Path(path).expanduser()
    writing.write({target: datasets.to_table(dataset, detail=detail)}, overwrite=overwrite)
    return target


def run(  # noqa: PLR0913
    recipe: str | PathLike[str],
    inputs: Mapping[str, str | PathLike[str]] | None = None,
    *,
    set: Mapping[str, Any] | None = None,  # noqa: A002  (as on the command line)
    to: str | None = None,
    detail: Detail = "full",
    chunks: Mapping[str, int] | None = None,
    plugins: Iterable[object] = (),
    only: Collection[str] = (),
    without: Collection[str] = (),
    method: Literal["first-order", "mc"] = "first-order",
    draws: int | None = None,
    seed: int | None = None,
    tolerance: float | None = None,
    coverage: float | None = None,
    correlation_along: str | Sequence[str] | None = None,
) -> dict[str, xr.Dataset]:
    """Check a recipe, and return each of its levels as a lazy Dataset.

    Parameters
    ----------
    recipe
        A path, or the name of a built-in recipe.
    inputs
        Paths by alias, in place of the recipe's.
    set
        New values by dotted path into the recipe. None removes an entry.
    to
        The last level.
    plugins
        Stages and readers, or the modules or `.py` files that hold them.
    only, without
        The names of the effects to keep, and to leave out.
    method
        With `mc`, the arguments after it are those of `monte_carlo`.
    """
    for alias, path in (inputs or {}).items():
        if not isinstance(path, str | PathLike):
            raise InputError(
                f"input '{alias}' is a {type(path).__name__}. Write it to a file, "
                "and give the path."
            )
    sampling = {
        "draws": draws,
        "seed": seed,
        "tolerance": tolerance,
        "coverage": coverage,
        "correlation_along": correlation_along,
    }
    request = Request(
        recipe=Path(recipe),
        inputs={alias: Path(path) for alias, path in (inputs or {}).items()},
        changes=set or {},
        to=to,
        detail=detail,
        chunks=chunks,
        plugins=plugins,
        method=Method.named(method, only, without, sampling),
    )
    return {level: datasets.to_dataset(table) for level, table in prepare(request).tables.items()}
