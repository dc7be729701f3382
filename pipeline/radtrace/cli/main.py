"""The `radtrace` command: its subcommands, and how it ends."""

import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from radtrace.cli import budget, inspect, recipes, run
from radtrace.cli.console import say
from radtrace.errors import ApproximationWarning, InputError, InputWarning

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command("run")(run.run)
app.command("list")(recipes.list_built_in)
app.command("init")(recipes.init)
app.command("inspect")(inspect.inspect)
app.command("budget")(budget.budget)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"radtrace {version('radtrace')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Radiometry from counts to products, with an exact uncertainty on every pixel."""


def _show_warning(message: Warning | str, *place: Any, **more: Any) -> None:
    say(f"warning: {message}")


def _stop(number: int, frame: object) -> None:
    # Leaving by an exception removes the product that is half written.
    raise SystemExit(128 + number)


def main() -> None:
    """Run a command. The exit status is 0 when done, 2 for bad input and 1 for anything else."""
    signal.signal(signal.SIGTERM, _stop)
    warnings.showwarning = _show_warning
    for category in (InputWarning, ApproximationWarning):
        warnings.simplefilter("default", category)
    try:
        app(prog_name="radtrace")
    except InputError as error:
        say(f"error: {error}")
        sys.exit(2)
    except Exception as error:
        if os.environ.get("RADTRACE_DEBUG"):
            raise
        say(f"error: {type(error).__name__}: {error}\nSet RADTRACE_DEBUG=1 to see where it arose.")
        sys.exit(1)
