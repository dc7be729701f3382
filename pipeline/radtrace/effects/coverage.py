"""Degrees of freedom and coverage factors: JCGM 100, annex G."""

import math
from collections.abc import Iterable

from radtrace.errors import InputError

#: The probability within two standard deviations of a Gaussian, 95.45 %.
TWO_SIGMA = math.erf(math.sqrt(2))


def effective_dof(parts: Iterable[tuple[float, float]]) -> float:
    """Return the Welch-Satterthwaite figure of independent contributions, given as (u, dof)."""
    listed = list(parts)
    combined = math.hypot(*(u for u, _ in listed))
    spread = sum((u / combined) ** 4 / dof for u, dof in listed if u)
    return 1 / spread if spread else math.inf


def coverage_factor(probability: float, dof: float = math.inf) -> float:
    """Return Student's t. A fraction of a degree of freedom is dropped, as in the GUM."""
    from scipy import special

    if not isinstance(probability, float) or not 0 < probability < 1:
        raise InputError(f"coverage is {probability!r}. Give a probability, such as 0.95.")
    if math.isinf(dof):
        return round(float(special.ndtri((1 + probability) / 2)), 12)
    whole = math.floor(dof + 1e-6) if dof >= 1 else dof
    return float(special.stdtrit(whole, (1 + probability) / 2))
