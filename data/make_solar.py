"""Write solar.csv from the ASTM G173 table that pvlib ships."""

from pathlib import Path

import numpy as np
import pvlib

wavelengths = np.arange(300, 2501)
spectrum = pvlib.spectrum.get_reference_spectra(wavelengths)["extraterrestrial"]
np.savetxt(
    Path(__file__).with_name("solar.csv"),
    np.column_stack([wavelengths, 1000 * spectrum]),
    fmt=["%d", "%.5g"],
    delimiter=",",
    header="ASTM G173-03 above the atmosphere, from pvlib (BSD-3-Clause).\nnm,mW m-2 nm-1",
)
