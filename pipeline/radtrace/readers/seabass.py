"""A SeaBASS file as series along `time`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from radtrace.errors import InputError
from radtrace.readers.base import Reader
from radtrace.readers.tables import Table, parse_table
from radtrace.text import read_text

_DELIMITERS = {"comma": ",", "space": " ", "tab": " "}
_NO_VALUE = ("missing", "below_detection_limit", "above_detection_limit")
_DATES = {("date",): "%Y%m%d", ("year", "month", "day"): "%Y %m %d", ("year", "sdy"): "%Y %j"}
_TIMES = {
    ("time",): "%H:%M:%S",
    ("hour", "minute", "second"): "%H %M %S",
    ("hour", "minute"): "%H %M",
}
_POSITION = {
    "lat": ("north_latitude", "south_latitude"),
    "lon": ("east_longitude", "west_longitude"),
}


def header(path: Path) -> dict[str, str]:
    """Return the `/key=value` lines of a file."""
    head, *rest = re.split(r"(?im)^\s*/end_header", read_text(path), maxsplit=1)
    found = {k.lower(): v.strip() for k, v in re.findall(r"(?m)^[ \t]*/(\w+)[ \t]*=(.*)$", head)}
    if not rest or "fields" not in found:
        raise InputError(f"{path} lacks /fields or /end_header. Give a SeaBASS file.")
    return found


def _number(text: str) -> float:
    match = re.fullmatch(r"([-+]?\d+\.?\d*)(\[\w+\])?", text)
    return float(match[1]) if match else np.nan


def _table(path: Path, stated: Mapping[str, str]) -> Table:
    lines = read_text(path).split("\n")
    end = next(n for n, s in enumerate(lines, 1) if s.strip().lower().startswith("/end_header"))
    return parse_table(
        "\n".join(lines[end:]),
        path,
        delimiter=_DELIMITERS.get(stated.get("delimiter", "").lower()),
        decimal=".",
        header=False,
        missing=[_number(stated.get(key, "")) for key in _NO_VALUE],
        first_line=end + 1,
    )


def _times(table: Table, fields: list[str]) -> Any:
    names: list[str] = []
    formats = []
    for choices in (_DATES, _TIMES):
        if not (found := next((key for key in choices if set(key) <= set(fields)), None)):
            wanted = " or ".join(",".join(key) for key in choices)
            raise InputError(f"{table.source} does not say when. Add {wanted} to its /fields.")
        names += found
        formats.append(choices[found])
    cells = zip(*(table.text(fields.index(name)) for name in names), strict=True)
    texts = [" ".join(re.sub(r"\.\d*$", "", cell) for cell in row) for row in cells]
    times = pd.to_datetime(texts, format=" ".join(formats), errors="coerce")
    for row in np.flatnonzero(times.isna()):
        raise InputError(
            f"{table.source}:{table.lines[row]}: '{texts[row]}' is no {','.join(names)}. Mend it."
        )
    return times.to_numpy("M8[ns]")


def read_seabass(path: Path) -> xr.Dataset:
    """Open the fields that hold numbers, named in lower case. A fixed place gives `lat`, `lon`."""
    stated = header(path)
    fields = [name.strip() for name in stated["fields"].lower().split(",")]
    table, units = _table(path, stated), stated.get("units", "").split(",")
    if len(table.names) != len(fields) or len(set(fields)) < len(fields):
        raise InputError(
            f"{path} has {len(set(fields))} distinct /fields and {len(table.names)} columns. "
            "Name each column once."
        )
    times = _times(table, fields)
    variables = {
        name: ("time", table.numbers(i), {"units": units[i].strip()} if i < len(units) else {})
        for i, name in enumerate(fields)
        if table.numeric[i] and name != "time"
    }
    for name, keys in _POSITION.items():
        low, high = (_number(stated.get(key, "")) for key in keys)
        if name not in variables and abs(high - low) < 0.1:
            variables[name] = ("time", np.full(times.size, (low + high) / 2), {"units": "degrees"})
    return xr.Dataset(variables, {"time": times})


READERS = (Reader("seabass", lambda path: False, read_seabass),)
