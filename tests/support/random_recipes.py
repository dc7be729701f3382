"""Random recipes, with the data that they run on."""

import numpy as np
import xarray as xr

DIMS = ("y", "x", "band")


class RandomRecipe:
    """Each variable has a level of its own, so that the chain can be cut anywhere."""

    def __init__(self, seed, steps=7, gaps=True):
        self.rng = np.random.default_rng(seed)
        self.sizes = {dim: int(self.rng.integers(2, 6)) for dim in DIMS}
        self.data, self.shapes, self.effects, self.levels = xr.Dataset(), {}, {}, {}
        for name, dims in (("a", DIMS), ("b", self.some(DIMS)), ("g", self.some(DIMS))):
            self.shapes[name] = self._add_input(name, dims)
        if gaps and self.rng.random() < 0.4:
            self.data["a"].values[self.rng.random(self.data["a"].shape) < 0.1] = np.nan
        self.shapes["c"] = {}
        for name in ("a", "a", "b", "g", "c"):
            self._add_effect(name, self.shapes[name])
        self._add_drift()
        first = self.effects["e0"]
        self.effects["twin"] = {**first, "u": "3 %"}
        for i in range(steps):
            self._add_step(f"v{i}")
        self.recipe = {
            "recipe": 1,
            "name": "random",
            "inputs": {"data": "data.nc"},
            "constants": {"c": 1.5, "d": 0.7},
            "effects": self.effects,
            "correlations": [{"between": ["e0", "twin"], "r": self.pick([-0.6, 0.5, 1.0])}],
            "levels": self.levels,
        }

    def pick(self, options):
        return list(options)[self.rng.integers(len(options))]

    def some(self, options):
        return [
            str(o)
            for o in self.rng.permutation(list(options))[: self.rng.integers(1, len(options) + 1)]
        ]

    def _add_input(self, name, dims, low=0.5):
        dims = [str(dim) for dim in self.rng.permutation(dims)]
        shape = {dim: self.sizes[dim.removesuffix("_in")] for dim in dims}
        self.data[name] = dims, self.rng.uniform(low, 1.5, list(shape.values()))
        return shape

    def _form(self, size):
        name = f"table{len(self.data)}"
        form = self.pick(
            [
                *["random"] * 4,
                *["systematic"] * 3,
                {"form": "triangle_relative", "n": 3},
                {"form": "exponential_decay", "length": 1.5},
                {"form": "rectangle_absolute", "size": 2, "offset": 1, "rmax": 0.8},
                {"form": "stepped_triangle_absolute", "size": 2, "n": 2},
                {"form": "truncated_gaussian_relative", "n": 3, "sigma": 0.9},
                {"form": "repeating_rectangles", "size": 1, "period": 2, "h": 0.5},
                {
                    "form": "repeating_truncated_gaussian",
                    "n": 1,
                    "sigma": 0.5,
                    "period": 3,
                    "h": 0.3,
                },
                {"form": "err_corr_matrix", "variable": name},
                {"form": "provided_by_pixel", "variable": name},
                {"form": "labelled_blocks", "variable": name},
            ]
        )
        tables = {
            "err_corr_matrix": np.atleast_2d(np.corrcoef(self.rng.normal(size=(size, 7)))),
            "provided_by_pixel": np.array([1, 0.4, -0.05]),
            "labelled_blocks": self.rng.integers(0, 2, size),
        }
        if isinstance(form, dict) and "variable" in form:
            table = tables[form["form"]]
            self.data[name] = (f"{name}_i", f"{name}_j")[: table.ndim], table
        return form

    def _add_effect(self, name, shape):
        effect = {
            "affects": name,
            "u": self.pick([0.02, "2 %", f"0.01 * sqrt(1 + {name} * {name})"]),
        }
        if shape:
            effect["correlation"] = {dim: self._form(size) for dim, size in shape.items()}
        self.effects[f"e{len(self.effects)}"] = effect

    def _add_drift(self):
        dim = self.pick(DIMS)
        correlation = {dim: self._form(self.sizes[dim])}
        self.effects["drift"] = {
            "affects": "d",
            "u": 0.03,
            "correlation": correlation,
            "scope": "flight",
        }

    def _add_step(self, name):
        names = [n for n in self.shapes if n not in ("b", "g", "c") and self.shapes[n]]
        source = names[-1] if self.rng.random() < 0.7 else self.pick(names)
        shape = self.shapes[source]
        kind = self.pick(
            [self._equation] * 4 + [self._matmul] * 3 + [self._select, self._mean, self._window]
        )
        step, self.shapes[name] = kind(source, shape)
        self.levels[f"L{len(self.levels)}"] = {name: step}
        if self.rng.random() < 0.15:
            self._add_effect(name, self.shapes[name])

    def _equation(self, source, shape):
        fitting = [
            n for n, s in self.shapes.items() if all(shape.get(d, k) == k for d, k in s.items())
        ]
        other = self.pick(fitting)
        texts = ["{p} * {q}", "{q} - {p}", "{p} / (2 + sin({q}))", "sin({p}) * {q} + {p} ** 2"]
        if shape == {dim: self.sizes[dim] for dim in shape} and len(shape) == 3:
            texts.append("({p} - d) * {q}")
        return {"equation": self.pick(texts).format(p=source, q=other)}, {
            **shape,
            **self.shapes[other],
        }

    def _matmul(self, source, shape):
        whole = [dim for dim in shape if shape[dim] == self.sizes[dim]]
        if not whole:
            return self._equation(source, shape)
        along = "band" if "band" in whole and self.rng.random() < 0.7 else self.pick(whole)
        matrix = f"m{len(self.data)}"
        varying = [dim for dim in whole if dim != along and self.rng.random() < 0.3]
        matrix_shape = self._add_input(matrix, [along, f"{along}_in", *varying], low=-1)
        if self.rng.random() < 0.4:
            self._add_effect(matrix, matrix_shape)
        return {
            "step": "matmul",
            "of": source,
            "matrix": matrix,
            "along": along,
            "columns": f"{along}_in",
        }, shape

    def _select(self, source, shape):
        dim = self.pick(shape)
        if self.rng.random() < 0.5:
            index = [int(i) for i in self.rng.integers(shape[dim], size=shape[dim])]
            return {"step": "select", "of": source, "index": {dim: index}}, shape
        step = {"step": "select", "of": source, "index": {dim: int(self.rng.integers(shape[dim]))}}
        return step, {d: size for d, size in shape.items() if d != dim}

    def _mean(self, source, shape):
        over = self.some(shape)
        return {"step": "mean", "of": source, "over": over}, {
            d: n for d, n in shape.items() if d not in over
        }

    def _window(self, source, shape):
        window = {dim: int(self.rng.integers(2, 4)) for dim in self.some(shape)}
        cells = {dim: -(-size // window.get(dim, 1)) for dim, size in shape.items()}
        return {"step": "mean", "of": source, "window": window}, cells
