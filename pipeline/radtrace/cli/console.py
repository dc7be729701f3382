"""Results go to standard output; progress, warnings and errors to standard error."""

import json
import logging
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Annotated, Any

import typer

from radtrace.errors import InputError
from radtrace.locations import public

AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def printable(text: object) -> str:
    """Return text from a file without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", str(text))


def say(message: str) -> None:
    """Print a message that is not a result."""
    log("message", message)


def log(event: str, message: str, severity: str = "info", **facts: Any) -> None:
    """Print a line of the log: its message, or all of it as JSON."""
    if logs_json():
        time = datetime.now(UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "severity": severity, "event": event, "message": public(message)}
        print(json.dumps(_finite(entry | facts), default=str), file=sys.stderr)
    else:
        start = "" if severity == "info" else f"{severity}: "
        print(printable(public(start + message)), file=sys.stderr)


class _JsonHandler(logging.Handler):
    """Keeps what libraries log in the same form."""

    def emit(self, record: logging.LogRecord) -> None:
        log("library", record.getMessage(), record.levelname.lower(), logger=record.name)


_JSON = _JsonHandler(logging.WARNING)


def use_log_format(name: str) -> None:
    """Write standard error as `text` or as `json` from now on."""
    root = logging.getLogger()
    (root.addHandler if name == "json" else root.removeHandler)(_JSON)


def logs_json() -> bool:
    """Return whether standard error is written as JSON."""
    return _JSON in logging.getLogger().handlers


def print_json(result: Any) -> None:
    """Print strict JSON, in which a missing number is null."""
    print(as_json_text(result))


def as_json_text(result: Any) -> str:
    """Return what `print_json` prints."""
    return json.dumps(_finite(result), indent=2, default=str)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], numeric: Iterable[int] = ()
) -> None:
    """Print aligned columns. Nothing is cut to fit the terminal: a number must stay whole."""
    lines = [list(header), *([" ".join(printable(cell).split()) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    right = set(numeric)
    for line in lines:
        cells = enumerate(zip(line, widths, strict=True))
        print("  ".join(c.rjust(w) if i in right else c.ljust(w) for i, (c, w) in cells).rstrip())


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function that takes the tiles done and their total. It draws only on a terminal."""
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(
        *columns,
        console=console,
        disable=logs_json() or not sys.stderr.isatty(),
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def pairs(items: Iterable[str] | None, flag: str, *, commas: bool = False) -> dict[str, str]:
    """Return the KEY=VALUE arguments of a flag."""
    found: dict[str, str] = {}
    for item in (part for text in items or () for part in (text.split(",") if commas else [text])):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and value):
            raise InputError(f"{flag} '{item}' is not NAME=VALUE. Give both, joined by =.")
        if key in found:
            raise InputError(f"{flag} gives '{key}' twice. Give it once.")
        found[key] = value
    return found
