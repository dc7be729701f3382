"""A map of a value beside that of its uncertainty."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure


def value_and_uncertainty(level: xr.Dataset, name: str, path: Path, title: str) -> None:
    """Save a picture of a variable on (y, x), and of its combined standard uncertainty."""
    value = level[name].transpose("y", "x")
    label = value.attrs.get("long_name", name)
    panels = (
        (value, label, "viridis"),
        (level[f"u_{name}"].transpose("y", "x"), "its standard uncertainty", "magma"),
    )
    figure = Figure(figsize=(8, 7), layout="constrained")
    for axes, (image, heading, colours) in zip(
        figure.subplots(1, 2, sharey=True), panels, strict=True
    ):
        # The swath runs up the page, as it is the longer side.
        values = image.values.T
        low, high = np.nanpercentile(values, [0.2, 99.8])
        shown = axes.imshow(
            values,
            cmap=colours,
            vmin=low,
            vmax=high,
            aspect="auto",
            origin="lower",
            interpolation="nearest",
        )
        axes.set(title=heading, xlabel="line")
        figure.colorbar(shown, ax=axes, label=value.attrs.get("units", ""))
    figure.axes[0].set_ylabel("pixel")
    figure.suptitle(title)
    figure.savefig(path, dpi=90)
