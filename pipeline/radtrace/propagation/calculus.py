"""The value and the exact partial derivatives of an equation, as fields."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from radtrace.propagation.expressions import NUMBERS, Call, Expression, nodes
from radtrace.propagation.lazy.algebra import ONE, times, total
from radtrace.propagation.lazy.fields import Array, Constant, Field, apply, number

_TESTS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_LOGIC = ("logical_and", "logical_or", "logical_not")

#: Operations that can have no result for arguments that are there.
PARTIAL = frozenset({"divide", "power", "exp", "log", "log10", "sqrt", "arcsin", "arccos"})


def _keeping_gaps(function: np.ufunc, *arguments: Array) -> Any:
    # NumPy gives False for NaN > 0 and 1 for NaN ** 0; a missing value must stay missing.
    return function(*arguments) + sum(argument * 0.0 for argument in arguments)


def _where(condition: Array, a: Array, b: Array) -> Any:
    return np.where(condition != 0, a, b) + condition * 0.0


def _f(operation: str, *arguments: Field | float) -> Field:
    """Apply an operation."""
    fields = [a if isinstance(a, Field) else Constant(float(a)) for a in arguments]
    if operation == "where":
        return apply(_where, *fields)
    if operation == "power" and number(fields[1]) in (1, 2):
        return fields[0] if number(fields[1]) == 1 else apply(np.square, fields[0])
    function = getattr(np, operation)
    if operation in (*_TESTS, *_LOGIC) or (operation == "power" and not number(fields[1])):
        return apply(partial(_keeping_gaps, function), *fields, key=("gaps", operation))
    return apply(function, *fields)


def _arc(x: Field) -> Field:
    return _f("sqrt", _f("subtract", 1, _f("square", x)))


# Each rule takes the result and the arguments, and gives the derivative by each argument.
# At a kink the derivative of one side is taken, so that the uncertainty does not vanish there.
_RULES: dict[str, Callable[..., tuple[Field | float, ...]]] = {
    "add": lambda y, a, b: (1, 1),
    "subtract": lambda y, a, b: (1, -1),
    "multiply": lambda y, a, b: (b, a),
    "divide": lambda y, a, b: (_f("divide", 1, b), times(y, _f("divide", -1, b))),
    "power": lambda y, a, b: (
        times(b, _f("power", a, _f("subtract", b, 1))),
        times(y, _f("log", a)),
    ),
    "negative": lambda y, x: (-1,),
    "positive": lambda y, x: (1,),
    "exp": lambda y, x: (y,),
    "log": lambda y, x: (_f("divide", 1, x),),
    "log10": lambda y, x: (_f("divide", 1 / math.log(10), x),),
    "sqrt": lambda y, x: (_f("divide", 0.5, y),),
    "abs": lambda y, x: (_f("where", _f("less", x, 0), -1, 1),),
    "sin": lambda y, x: (_f("cos", x),),
    "cos": lambda y, x: (_f("negative", _f("sin", x)),),
    "tan": lambda y, x: (_f("add", 1, _f("square", y)),),
    "arcsin": lambda y, x: (_f("divide", 1, _arc(x)),),
    "arccos": lambda y, x: (_f("divide", -1, _arc(x)),),
    "arctan": lambda y, x: (_f("divide", 1, _f("add", 1, _f("square", x))),),
    "radians": lambda y, x: (math.pi / 180,),
    "degrees": lambda y, x: (180 / math.pi,),
    "minimum": lambda y, a, b: (_f("less_equal", a, b), _f("greater", a, b)),
    "maximum": lambda y, a, b: (_f("greater_equal", a, b), _f("less", a, b)),
    "where": lambda y, c, a, b: (0, _f("not_equal", c, 0), _f("equal", c, 0)),
}

OPERATIONS = frozenset({*_RULES, *_TESTS, *_LOGIC})


def values(expression: Expression, variables: Mapping[str, Field]) -> dict[Expression, Field]:
    """Return the value of every node. A variable hides a named number such as `pi`."""
    found: dict[Expression, Field] = {}
    for node in nodes(expression):
        if isinstance(node, Call):
            found[node] = _f(node.operation, *(found[argument] for argument in node.arguments))
        elif isinstance(node, str):
            found[node] = variables[node] if node in variables else Constant(NUMBERS[node])
        else:
            found[node] = Constant(node)
    return found


def derivatives(expression: Expression, variables: Mapping[str, Field]) -> dict[str, Field]:
    """Return the derivative by each variable, from the result back to the leaves."""
    found = values(expression, variables)
    paths: dict[Expression, list[Field]] = {expression: [ONE]}
    for node in reversed(found):
        if isinstance(node, Call) and node.operation in _RULES:
            outer = total(paths.get(node, ()))
            rule = _RULES[node.operation](found[node], *(found[a] for a in node.arguments))
            for argument, inner in zip(node.arguments, rule, strict=True):
                slope = inner if isinstance(inner, Field) else Constant(float(inner))
                paths.setdefault(argument, []).append(times(outer, slope))
    return {name: total(paths.get(name, ())) for name in variables}


def finite(array: Array) -> Array:
    """Return an array in which what is not finite is missing."""
    infinite = np.isinf(array)
    return np.where(infinite, np.nan, array) if infinite.any() else array
