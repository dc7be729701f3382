"""A dense oracle: the whole Jacobian by complex steps, and the whole covariance matrix.

It evaluates a recipe with plain xarray, and shares no code with radtrace.
"""

import itertools
import math
from functools import reduce

import numpy as np
import xarray as xr

STEP = 1e-30
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos")}


def coefficient(form, i, j, data):
    """One element of a correlation matrix, straight from the definition of its form."""
    form = {"form": form} if isinstance(form, str) else form
    name, d, size, offset = form["form"], abs(i - j), form.get("size"), form.get("offset", 0)
    if i == j or name == "systematic":
        return 1.0
    blocks = abs((i - offset) // size - (j - offset) // size) if size else 0
    limit = form.get("imax", 1000)
    repeats = (
        [k * form.get("period", 0) for k in range(-limit, limit + 1) if k]
        if "period" in form
        else []
    )

    def bell(distance):
        return math.exp(-(distance**2) / 2 / form["sigma"] ** 2) * (abs(distance) <= form["n"])

    def table():
        return data[form["variable"]].values

    return {
        "random": lambda: 0.0,
        "triangle_relative": lambda: max(0, 1 - d / form["n"]),
        "exponential_decay": lambda: math.exp(-d / form["length"]),
        "rectangle_absolute": lambda: form.get("rmax", 1) * (blocks == 0),
        "stepped_triangle_absolute": lambda: max(0, 1 - blocks / form["n"]),
        "repeating_rectangles": lambda: (
            form["h"] * (blocks * size in repeats) if blocks else form.get("rmax", 1)
        ),
        "truncated_gaussian_relative": lambda: bell(d),
        "repeating_truncated_gaussian": lambda: (
            bell(d) + form["h"] * sum(bell(d - r) for r in repeats)
        ),
        "err_corr_matrix": lambda: table()[i, j],
        "provided_by_pixel": lambda: table()[d] if d < len(table()) else 0.0,
        "labelled_blocks": lambda: float(table()[i] == table()[j]),
    }[name]()


def form_matrix(form, size, data=None):
    return np.array(
        [[coefficient(form, i, j, data) for j in range(size)] for i in range(size)], float
    )


class Dense:
    """Values and covariances of every variable of a recipe with one input."""

    def __init__(self, recipe, data):
        self.recipe, self.data = recipe, data
        self.nominal = self.evaluate({})
        self.jacobians, self.matrices = {}, {}
        for name, effect in recipe.get("effects", {}).items():
            self._differentiate(name, effect)

    def _differentiate(self, name, effect):
        target = self.nominal[effect["affects"]]
        forms = effect.get("correlation", {})
        forms = dict.fromkeys(target.dims, forms) if isinstance(forms, str) else forms
        forms = dict(sorted(forms.items()))
        sizes = [{**self.data.sizes, **target.sizes}[dim] for dim in forms]
        count = math.prod(sizes)
        unit = xr.DataArray(np.eye(count).reshape(count, *sizes), dims=("k", *forms))
        u = effect["u"]
        if isinstance(u, str):
            u = (
                float(u[:-1]) / 100 * target
                if u.endswith("%")
                else eval(u, FUNCTIONS, self.nominal)
            )
        results = self.evaluate({effect["affects"]: 1j * STEP * unit * u})
        self.jacobians[name] = {k: v.imag / STEP for k, v in results.items() if "k" in v.dims}
        matrices = [
            form_matrix(form, n, self.data) for form, n in zip(forms.values(), sizes, strict=True)
        ]
        self.matrices[name] = reduce(np.kron, matrices, np.ones((1, 1)))

    def evaluate(self, errors):
        values = {name: self.data[name].astype(float) for name in self.data.data_vars}
        values |= {k: xr.DataArray(float(v)) for k, v in self.recipe.get("constants", {}).items()}
        values = {name: value + errors.get(name, 0) for name, value in values.items()}
        for level in self.recipe["levels"].values():
            for name, step in level.items():
                values[name] = self._step(step, values) + errors.get(name, 0)
        return values

    @staticmethod
    def _step(step, values):
        if "equation" in step:
            return eval(step["equation"], FUNCTIONS, values)
        value = values[step["of"]]
        if step["step"] == "select":
            return value.isel(step["index"])
        if step["step"] == "matmul":
            renamed = value.rename({step["along"]: step["columns"]})
            return (renamed * values[step["matrix"]]).sum(step["columns"], skipna=False)
        present = value.notnull()
        total, count = value.where(present, 0), present * 1.0
        for dim, length in step.get("window", {}).items():
            cell = np.arange(value.sizes[dim]) // length
            member = xr.DataArray(np.eye(cell[-1] + 1)[cell], dims=(dim, "cell"))
            total, count = ((a * member).sum(dim).rename(cell=dim) for a in (total, count))
        total, count = total.sum(step.get("over", [])), count.sum(step.get("over", []))
        return total * (1 / count.where(count > 0))

    def covariance(self, name, dims=None):
        """The covariance matrix of a variable, flattened in the order of `dims`."""
        value = self.nominal[name].transpose(*(dims or [...]))
        rows = {
            effect: j[name]
            .broadcast_like(value)
            .transpose(*value.dims, "k")
            .values.reshape(value.size, -1)
            for effect, j in self.jacobians.items()
            if name in j
        }
        between = {frozenset(c["between"]): c["r"] for c in self.recipe.get("correlations", [])}
        total = np.zeros((value.size, value.size))
        for a, b in itertools.product(rows, repeat=2):
            if r := 1.0 if a == b else between.get(frozenset((a, b)), 0):
                total += r * rows[a] @ self.matrices[a] @ rows[b].T
        return total

    def u(self, name):
        value = self.nominal[name]
        u = np.sqrt(np.maximum(np.diag(self.covariance(name)), 0)).reshape(value.shape)
        return value.copy(data=u).where(value.notnull())
