"""Whether numbers can be correlations at all."""

import warnings

import numpy as np

from radtrace.effects.forms import BySeparation, Floats, Form, Matrix
from radtrace.errors import InputError, InputWarning

_NOISE = 1e-9
# A tail cut near three sigma stays within this at any size; a cut at two sigma does not.
_TRUNCATION = 0.05
_LARGEST_CHECK = 2048


def least_eigenvalue(matrix: Floats) -> float:
    """Return the least eigenvalue of a symmetric matrix."""
    return float(np.linalg.eigvalsh(matrix)[0])


def tidy_matrix(matrix: Floats, rounding: float, name: str) -> Floats:
    """Return a correlation matrix with its rounding taken off the diagonal, or refuse it."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"'{name}' has shape {matrix.shape}. Give a square matrix.")
    matrix = np.array(matrix, float)
    # Correlation is undefined where the uncertainty is zero, and writers leave such rows empty.
    empty = np.flatnonzero(~np.nan_to_num(matrix).any(axis=1))
    if empty.size:
        message = f"'{name}' has {empty.size} empty rows; these are taken as uncorrelated."
        warnings.warn(message, InputWarning, stacklevel=2)
        matrix[empty, :] = matrix[:, empty] = 0
        matrix[empty, empty] = 1
    slack = max(rounding, 1e-6) * 1.001
    for fault, found in (
        ("has missing values", not np.isfinite(matrix).all()),
        ("is not 1 on its diagonal", abs(np.diag(matrix) - 1).max() > slack),
        ("is not symmetric", abs(matrix - matrix.T).max() > slack),
        ("has values beyond -1 to 1", abs(matrix).max() > 1 + slack),
    ):
        if found:
            raise InputError(f"'{name}' {fault}. Give a correlation matrix, not a covariance.")
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _rounding(form: Matrix | BySeparation) -> float:
    """Return the packing step, or the decimal step of numbers that were typed in."""
    for step in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
        if np.allclose(form.table / step, np.round(form.table / step), rtol=0, atol=1e-3):
            return max(step, form.rounding)
    return max(form.rounding, float(np.finfo(np.float32).eps))


def check_definite(form: Form, size: int) -> float | None:
    """Refuse a form that gives negative variances over `size` positions.

    Returns the least eigenvalue if it is negative by no more than rounding or truncation explains.
    """
    if form.always_valid:
        return None
    if isinstance(form, Matrix):
        matrix = form.table
    else:
        matrix = form.matrix(np.arange(min(size, _LARGEST_CHECK)))
    least, size = least_eigenvalue(matrix), len(matrix)
    if least >= -_NOISE * size:
        return None
    if isinstance(form, Matrix | BySeparation):
        allowed = min(size, 2 * form.reach + 1) * _rounding(form) / 2
        remedy = "more than rounding explains. Correct the coefficients"
    else:
        allowed = _TRUNCATION
        remedy = "so some variances would be negative. Cut a bell further out, or lower h"
    if least < -allowed:
        raise InputError(
            f"{form.form} is not positive semi-definite: "
            f"its least eigenvalue is {least:.3g}, {remedy}."
        )
    return least
