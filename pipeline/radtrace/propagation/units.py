"""Converting an uncertainty to the units of its variable."""

import re
from functools import cache
from typing import Any

from radtrace.errors import InputError

_SAME = {"", "-", "1"}


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("@alias count = DN = dn")
    return registry


def _parse(units: str) -> Any:
    # CF writes powers as in "W m-2", and pint as in "W m**-2".
    text = re.sub(r"(?<=[A-Za-zµμ])\^?(-?\d+)", r"**\1", units)
    return _registry().Unit("" if units in _SAME else text)


def factor(units: str, target: str | None) -> float:
    """Return what a difference in `units` is multiplied by to be in `target` units."""
    if units.strip() == (target or "").strip() or {units, target} <= _SAME:
        return 1.0
    if target is None:
        raise InputError(f"the variable has no units to convert '{units}' to. Give a bare number.")
    try:
        one, zero = (_registry().Quantity(x, _parse(units)).to(_parse(target)) for x in (1.0, 0.0))
    except Exception:  # pint's parser raises many types.
        one = zero = None
    # pint takes counts and steradians as pure numbers; a forgotten one is a mistake here.
    if one is None or zero is None or _named(units) != _named(target):
        raise InputError(f"'{units}' cannot be converted to '{target}'. State it in '{target}'.")
    return float(one.magnitude - zero.magnitude)


def _named(units: str) -> Any:
    return _registry().get_root_units(_parse(units))[1]
