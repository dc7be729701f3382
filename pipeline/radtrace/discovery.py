"""Finding the built-in steps and readers, so that a new one needs only its own module."""

import pkgutil
from collections.abc import Iterator
from importlib import import_module
from typing import Any


def listed_in(package: str, name: str) -> Iterator[Any]:
    """Yield the members of the tuple `name` in each module of a package that has one."""
    for module in pkgutil.iter_modules(import_module(package).__path__):
        yield from getattr(import_module(f"{package}.{module.name}"), name, ())
