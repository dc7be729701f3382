"""The IOOS compliance checker for CF, offline."""

import copy
import functools
import tempfile
import warnings
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr

# Each depends on nothing but the file, which is open for reading only.
_SEARCHES = (
    "auxiliary_coordinate_variables",
    "axis_variables",
    "bounds_variables",
    "cell_boundary_variables",
    "forecast_metadata_variables",
    "geophysical_variables",
    "instrument_variables",
    "latitude_variables",
    "longitude_variables",
    "platform_variables",
    "time_variable",
    "time_variables",
    "z_variables",
)


def cf_errors(product):
    """The errors that the checker finds in a netCDF file or a Zarr store. There should be none."""
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")
        if Path(product).is_dir():
            product = _as_netcdf(product, Path(folder, "copy.nc"))
        return _check(str(product))


def _as_netcdf(store, path):
    """A copy with the types that JSON attributes cannot have."""
    stored, encoding = xr.open_dataset(store, engine="zarr", decode_cf=False), {}
    for name, variable in stored.variables.items():
        if "flag_masks" in variable.attrs:
            variable.attrs["flag_masks"] = np.array(variable.attrs["flag_masks"], variable.dtype)
        if "_FillValue" not in variable.attrs:
            encoding[name] = (
                {"dtype": "S1"} if variable.dtype.kind in "OUT" else {"_FillValue": None}
            )
    stored.to_netcdf(path, encoding=encoding)
    return path


def _check(path):
    import netCDF4
    from compliance_checker.base import BaseCheck
    from compliance_checker.cf.cf import CF1_11Check
    from compliance_checker.suite import CheckSuite

    suite = CheckSuite()
    suite.checkers = {"cf": CF1_11Check}
    # Left alone, it would fetch the table of standard names that a file asks for.
    packaged = mock.patch.object(CF1_11Check, "_find_cf_standard_name_table", return_value=False)
    with packaged, _remembering(), netCDF4.Dataset(path) as dataset:
        results, crashes = suite.run_all(dataset, ["cf"], skip_checks=[])["cf"]
    failed = [r for r in results if r.weight >= BaseCheck.HIGH and r.value[0] < r.value[1]]
    return [
        *(f"{result.name}: {message}" for result in failed for message in _messages(result)),
        *(f"{check} could not run: {error!r}" for check, (error, _) in crashes.items()),
    ]


@contextmanager
def _remembering():
    """The checker searches all variables anew for each one, which takes most of its time."""
    from compliance_checker.cf import util

    with ExitStack() as stack:
        for name in _SEARCHES:
            found = functools.cache(getattr(util, f"get_{name}"))
            fresh = functools.partial(lambda f, dataset: copy.copy(f(dataset)), found)
            stack.enter_context(mock.patch.object(util, f"get_{name}", fresh))
        yield


def _messages(result):
    inner = [message for child in result.children if child.msgs for message in _messages(child)]
    return [*result.msgs, *inner] or ["failed"]
