"""A small swath with an effect of every class, for tests of products and of runs."""

import copy

import numpy as np
import xarray as xr

from support.files import recipe_file

RECIPE = {
    "recipe": 1,
    "name": "swath",
    "inputs": {"scene": "scene.nc"},
    "constants": {"dark": 20},
    "effects": {
        "noise": {"affects": "dn", "u": "0.3 * sqrt(dn)", "correlation": "random"},
        "drift": {
            "affects": "dark",
            "u": 4,
            "correlation": {"y": {"form": "triangle_relative", "n": 3}},
            "scope": "run",
        },
        "stripes": {
            "affects": "gain",
            "u": "1 %",
            "correlation": {"x": {"form": "exponential_decay", "length": 2}, "band": "random"},
        },
        "lamp": {
            "affects": "gain",
            "u": "2 %",
            "correlation": {"x": "systematic", "band": {"form": "rectangle_absolute", "rmax": 0.6}},
            "source": "certificate 7",
            "maturity": 3,
        },
    },
    "levels": {
        "L1": {
            "signal": {"equation": "(dn - dark) * gain", "keep": False},
            "radiance": {
                "step": "matmul",
                "of": "signal",
                "matrix": "unmix",
                "along": "band",
                "columns": "band_in",
                "units": "W m-2 sr-1 um-1",
            },
        },
        "L2": {"reflectance": {"equation": "radiance / (300 + radiance)", "units": "1"}},
        "L3": {"mean": {"step": "mean", "of": "reflectance", "over": ["y", "x"], "units": "1"}},
    },
}


def scene(seed=0, shape=(6, 5), bands=("red", "nir", "swir")):
    random = np.random.default_rng(seed)
    y, x = np.indices(shape)
    return xr.Dataset(
        {
            "dn": (("band", "y", "x"), random.uniform(100, 900, (3, *shape)), {"units": "count"}),
            "gain": (("band", "x"), random.uniform(0.1, 0.2, (3, shape[1]))),
            "unmix": (("band", "band_in"), 1.2 * np.eye(3) - random.uniform(0, 0.2, (3, 3))),
        },
        {
            "band": list(bands),
            "lat": (("y", "x"), 50 - 0.1 * y, {"units": "degrees_north"}),
            "lon": (("y", "x"), 8 + 0.1 * x, {"units": "degrees_east"}),
        },
        {"platform": "SAT 1", "instrument": "CAM", "time_coverage_start": "2020-06-01T10:11:12Z"},
    )


def lay_out(folder, data=None, **sections):
    """Write the scene and the recipe, with more entries in its sections. Return the recipe."""
    (scene() if data is None else data).to_netcdf(folder / "scene.nc")
    recipe = copy.deepcopy(RECIPE)
    for section, entries in sections.items():
        recipe[section] |= entries
    return recipe_file(folder, recipe)


def assert_same_values(a, b):
    with xr.open_dataset(a) as first, xr.open_dataset(b) as second:
        xr.testing.assert_allclose(first, second, rtol=1e-10, atol=1e-13)
