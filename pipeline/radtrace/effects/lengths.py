"""Correlation forms whose lengths are given in the units of a coordinate."""

import re
from typing import Any

from radtrace.effects.forms import Form

#: The parameters that can have units, by form.
LENGTHS = {
    "exponential_decay": ("length",),
    "triangle_relative": ("n",),
    "truncated_gaussian_relative": ("n", "sigma"),
    "rectangle_absolute": ("size",),
}

_WITH_UNITS = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?>(?:[eE][-+]?\d+)?))\s*([^\W\d_].*|°)")


class Measured(Form):
    """A form that waits for its coordinate. Declaring the effect turns it into a plain one."""

    #: The size and the units of each length.
    lengths: dict[str, tuple[float, str]]


def measured(given: dict[str, Any]) -> Measured | None:
    """Return the form that a mapping describes, if its lengths have units."""
    name = given["form"]
    matches = {
        k: m for k, v in given.items() if k != "form" and (m := _WITH_UNITS.fullmatch(str(v)))
    }
    if not matches:
        return None
    if name not in LENGTHS:
        raise ValueError(f"{name} counts in elements. Units can be given in {', '.join(LENGTHS)}")
    if not given.keys() - {"form"} == matches.keys() == set(LENGTHS[name]):
        raise ValueError(
            f"with units, {name} takes just {' and '.join(LENGTHS[name])}, each with units"
        )
    lengths = {key: (float(match[1]), match[2].strip()) for key, match in matches.items()}
    if not all(0 < size < float("inf") for size, _ in lengths.values()):
        raise ValueError("a length must be above 0")
    return Measured(form=name, lengths=lengths)
