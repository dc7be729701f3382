"""PDF shapes."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Shape = Literal["gaussian", "rectangular", "triangular", "arcsine", "student_t"]

#: Half-width over standard uncertainty, for the bounded shapes.
DIVISORS: dict[str, float] = {
    "rectangular": math.sqrt(3),
    "triangular": math.sqrt(6),
    "arcsine": math.sqrt(2),
}

#: FIDUCEO's and comet_maths' names for our shapes.
SPELLINGS: dict[str, Shape] = {
    "digitised_gaussian": "gaussian",
    "truncated_gaussian": "gaussian",
    "rectangle": "rectangular",
    "tophat": "rectangular",
    "uniform": "rectangular",
    "u-distribution": "arcsine",
}


def from_gaussian(shape: str, dof: float | None, z: NDArray[Any]) -> NDArray[Any]:
    """Return numbers of this shape and unit variance, at the quantiles of Gaussian ones."""
    from scipy import special

    if shape == "gaussian":
        return z
    # The nearer tail keeps its precision where the cumulative probability would round to 1.
    tail = special.ndtr(-abs(z))
    if shape == "student_t":
        assert dof is not None
        size = -special.stdtrit(dof, tail) * math.sqrt((dof - 2) / dof)
    elif shape == "rectangular":
        size = (1 - 2 * tail) * DIVISORS[shape]
    elif shape == "triangular":
        size = (1 - np.sqrt(2 * tail)) * DIVISORS[shape]
    else:
        size = np.cos(np.pi * tail) * DIVISORS[shape]
    return np.asarray(np.copysign(size, z))
