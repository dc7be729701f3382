"""Small ENVI cubes and Sentinel-2 products, written from the specifications of their formats."""

import warnings

import numpy as np
import rasterio

ENVI_TYPES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}
BANDS = ["B01", "B02", "B03", "B04", "B05", "B06", "B07", "B08", "B8A", "B09", "B10", "B11", "B12"]
METRES = dict(zip(BANDS, [60, 10, 10, 10, 20, 20, 20, 10, 20, 60, 60, 20, 20], strict=True))
WEST, NORTH = 399960, 6700000
GAIN, ALPHA, BETA, IRRADIANCE, ZENITH = 4.0, 0.5, 0.04, 1500.0, 40.0


def envi(path, cube, interleave="bil", order="<", offset=0, extra=""):
    """Write a cube of (lines, samples, bands), and return the path of its header."""
    axes = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave]
    kind = cube.dtype.str[1:]
    path.write_bytes(b"\xff" * offset + cube.transpose(axes).astype(order + kind).tobytes())
    lines, samples, bands = cube.shape
    header = path.with_suffix(".hdr")
    header.write_text(
        f"ENVI\nsamples = {samples}\nlines = {lines}\nbands = {bands}\nheader offset = {offset}\n"
        f"data type = {ENVI_TYPES[kind]}\ninterleave = {interleave}\n"
        f"byte order = {int(order == '>')}\n{extra}\n"
    )
    return header


def image(path, values, metres, driver="GTiff", **profile):
    """Write bands of (band, y, x) on the grid of a UTM tile."""
    path.parent.mkdir(parents=True, exist_ok=True)
    count, height, width = values.shape
    place = {"crs": "EPSG:32756", "transform": rasterio.Affine(metres, 0, WEST, 0, -metres, NORTH)}
    if driver != "GTiff":
        profile |= {"QUALITY": 100, "REVERSIBLE": "YES"}
    shape = {"count": count, "height": height, "width": width, "dtype": values.dtype}
    options = {"driver": driver, **shape, **place, **profile}
    with warnings.catch_warnings(action="ignore"), rasterio.open(path, "w", **options) as target:
        target.write(values)
    return path


def _each(template):
    return "".join(template.format(i=i) for i in range(13))


def safe(folder, images, *, offset=None, day=1, platform="A", long_names=False, tile="56JMM"):
    """Write a Level-1C product from arrays by band."""
    root = folder / f"S2{platform}_MSIL1C_202206{day:02}.SAFE"
    granule = root / "GRANULE" / f"L1C_T{tile}_A01"
    for band, values in images.items():
        name = granule / "IMG_DATA" / f"T{tile}_{band}.jp2"
        image(name, np.asarray(values, "u2")[None], METRES[band], "JP2OpenJPEG")
    offsets = _each(f'<RADIO_ADD_OFFSET band_id="{{i}}">{offset}</RADIO_ADD_OFFSET>')
    product = (
        f"<PROCESSING_BASELINE>{'04.00' if offset else '02.06'}</PROCESSING_BASELINE>"
        f"<SPACECRAFT_NAME>Sentinel-2{platform}</SPACECRAFT_NAME>"
        f"<QUANTIFICATION_VALUE>10000</QUANTIFICATION_VALUE>{offsets if offset else ''}"
        "<Reflectance_Conversion><U>1.0</U></Reflectance_Conversion>"
        + _each(f'<SOLAR_IRRADIANCE bandId="{{i}}">{IRRADIANCE}</SOLAR_IRRADIANCE>')
        + _each(f'<PHYSICAL_GAINS bandId="{{i}}">{GAIN}</PHYSICAL_GAINS>')
    )
    angles = (
        f"<SENSING_TIME>2022-06-{day:02}T00:02:41.461Z</SENSING_TIME>"
        f"<Geoposition><ULX>{WEST}</ULX><ULY>{NORTH}</ULY></Geoposition>"
        "<Sun_Angles_Grid><Zenith><COL_STEP>5000</COL_STEP><ROW_STEP>5000</ROW_STEP><Values_List>"
        "<VALUES>40 41</VALUES><VALUES>42 43</VALUES></Values_List></Zenith></Sun_Angles_Grid>"
        f"<Mean_Sun_Angle><ZENITH_ANGLE>{ZENITH}</ZENITH_ANGLE></Mean_Sun_Angle>"
    )
    noise = _each(
        '<Radiometric_Quality bandId="{i}"><Noise_Model>'
        f"<ALPHA>{ALPHA}</ALPHA><BETA>{BETA}</BETA></Noise_Model></Radiometric_Quality>"
    )
    short = ["MTD_MSIL1C", "MTD_TL", "MTD_DS"]
    long = [f"S2A_OPER_MTD_{kind}_SGS" for kind in ("SAFL1C", "L1C_TL", "L1C_DS")]
    places = [root, granule, root / "DATASTRIP" / "DS"]
    for place, name, text in zip(
        places, long if long_names else short, (product, angles, noise), strict=True
    ):
        place.mkdir(parents=True, exist_ok=True)
        (place / f"{name}.xml").write_text(
            f'<n1:Root xmlns:n1="urn:psd"><n1:Info>{text}</n1:Info></n1:Root>'
        )
    return root


def random_images(seed=0, side=120, bands=("B01", "B04", "B05", "B08")):
    """Images of a square of `side` metres."""
    rng = np.random.default_rng(seed)
    return {b: rng.integers(1200, 4000, (side // METRES[b],) * 2) for b in bands}
