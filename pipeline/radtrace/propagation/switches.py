"""Switching effects on and off, for either method."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from radtrace.effects.effect import Notes
from radtrace.errors import InputError, suggest
from radtrace.propagation.quantity import Quantity

_OFF = Notes(description="Switched off in the run that made this product")


def names_off(
    quantities: Iterable[Quantity], only: Collection[str], without: Collection[str]
) -> set[str]:
    """Return the names of the effects to leave out."""
    known = dict.fromkeys(term.effect.name for quantity in quantities for term in quantity.terms)
    for name in (name for name in (*only, *without) if name not in known):
        raise InputError(f"no result has an effect '{name}' to switch. {suggest(name, known)}")
    return {name for name in known if name in without or (only and name not in only)}


def switched_off(quantity: Quantity, names: Collection[str]) -> Quantity:
    """Return a quantity without some effects. It lists them as not quantified."""
    gone = {term.effect.name: _OFF for term in quantity.terms if term.effect.name in names}
    if not gone:
        return quantity
    terms = tuple(term for term in quantity.terms if term.effect.name not in names)
    return replace(
        quantity, terms=terms, unquantified={**quantity.unquantified, **gone}, sampled=None
    )
