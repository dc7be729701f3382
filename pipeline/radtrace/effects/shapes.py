"""PDF shapes."""

import math
from typing import Literal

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
