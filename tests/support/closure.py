"""Closure: how often the stated intervals hold the truth, over flights with new errors each."""

import numpy as np
import xarray as xr

import radtrace as rt
from radtrace.simulation.flight import Campaign
from radtrace.simulation.scene import Scene
from radtrace.simulation.sensor import load_sensor

RESULTS = {"L1": "radiance", "L2": "rrs", "L3": "suspended_matter"}


def narrow_rosis(pixels):
    """ROSIS with a few pixels that are spread over its whole swath, and so over its whole smile."""
    sensor = load_sensor("rosis")
    smile = [c * (sensor.pixels / pixels) ** power for power, c in enumerate(sensor.smile)]
    return sensor.model_copy(update={"pixels": pixels, "smile": smile})


def fly(folder, flights, seed, lines=2, pixels=4):
    """Return the levels of many flights along a dimension `flight`, and their truth."""
    campaign, rng = Campaign(narrow_rosis(pixels), Scene(lines=lines)), np.random.default_rng(seed)
    counts, calibrations, truths = zip(*(campaign.fly(rng) for _ in range(flights)), strict=True)
    spheres = np.stack([calibration.sphere_signal for calibration in calibrations])
    calibrations[0].assign(sphere_signal=(("flight", "channel"), spheres)).to_netcdf(
        folder / "cal.nc"
    )
    xr.concat(counts, "flight").to_netcdf(folder / "L0.nc")
    levels = rt.run("rosis", {"scene": folder / "L0.nc", "cal": folder / "cal.nc"})
    return levels, xr.concat(truths, "flight")


def coverage(levels, truth, draws=None, seed=0):
    """Return the share of 95 % intervals that hold the truth: of pixels, and of a flight's mean."""
    shares = {}
    for level, name in RESULTS.items():
        mean = rt.mean(levels[level], name, over=["y", "x"])
        for label, result, true in (
            (level, levels[level], truth[name]),
            (f"{level} mean", mean, truth[name].mean(["y", "x"])),
        ):
            if draws:
                drawn = rt.monte_carlo(result, draws=draws, seed=seed)
                low, high = (
                    drawn[[f"{name}_symmetric_low", f"{name}_symmetric_high"]].compute().values()
                )
            else:
                value, u = result[[name, f"u_{name}"]].compute().values()
                low, high = value - 1.96 * u, value + 1.96 * u
            shares[label] = float(((low <= true) & (true <= high)).mean())
    return shares
