recipe: 1
name: direct-sun
description: Ozone, the Ångström parameters and aerosol optical depth from direct-sun spectra

inputs:
  scan:
    description: a table of direct irradiance, with the time and the sun's zenith angle
    reader: uv-scan
  solar: {path: ../../data/uv/solar.csv, reader: uv-table, options: {kind: solar}}
  cross_section: {path: ../../data/uv/ozone.csv, reader: uv-table, options: {kind: cross-section}}
  profile: {path: ../../data/uv/atmosphere.csv, reader: uv-table, options: {kind: profile}}

constants:
  # 0 keeps the draws that lie within the tolerance, as the thesis does. 1 weights by likelihood.
  likelihood: 0
  tolerance: 2
  matches: 2000
  most_draws: 4000000
  seed: 0
  ozone_min: {value: 200, units: DU}
  ozone_max: {value: 500, units: DU}
  alpha_min: 0
  alpha_max: 2.5
  beta_min: 0
  beta_max: 0.6

  first_wavelength: {value: 300, units: nm}
  last_wavelength: {value: 400, units: nm}
  fwhm: {value: 1, units: nm}
  # 0 for a collector that faces the sun, and 1 for a level one.
  horizontal: 0
  pressure: {value: 1013.25, units: hPa}

  wavelength_shift: {value: 0, units: nm}
  zenith_offset: {value: 0, units: degree}
  tilt: 0
  solar_scale: 1
  cross_section_scale: 1

# is_bare is 0 for a spectrum that brings its own calibration and shift, and else 1.
effects:
  noise:
    affects: signal
    u: sqrt((0.01 * signal) ** 2 + 0.002 ** 2)
    correlation: random
    source: assumed, 1 % and 0.002 mW m-2 nm-1
  calibration:
    affects: signal
    u: is_bare * 3 %
    correlation: systematic
    scope: &instrument "{instrument_id}"
    source: Cordero's thesis, 6 % at k = 2; assumed for this instrument
  calibration_tilt:
    affects: tilt
    u: 0.01
    scope: *instrument
    source: assumed, 1 % over 50 nm
  wavelength_shift:
    affects: wavelength_shift
    half_width: is_bare * 0.05
    pdf: rectangular
    scope: run
    source: Cordero's thesis; assumed to last through the file
  zenith: {affects: zenith_offset, half_width: 0.2, pdf: rectangular, scope: run, source: &thesis Cordero's thesis}
  solar_spectrum: {affects: solar_scale, half_width: 5 %, pdf: rectangular, source: *thesis}
  solar_structure:
    affects: sun
    u: 1 %
    correlation: {time: systematic, wavelength: random}
    scope: run
    source: assumed, for the solar lines as the slit sees them
  cross_section: {affects: cross_section_scale, u: 2 %, source: assumed}
  pressure: {affects: pressure, u: 5, scope: run, source: assumed}

  # Known, but not quantified.
  circumsolar: {affects: signal, maturity: 0, description: Sky light within the field of view}
  stray_light: {affects: signal, maturity: 0, description: It lowers the ozone at low sun}
  ozone_temperature: {affects: cross_section_scale, maturity: 0, description: The profile is taken as exact}
  model: {affects: solar_scale, maturity: 0, description: "Ångström's law, refraction, thin cloud, SO2 and NO2"}

levels:
  L2:
    nm:
      equation: where(scan_wavelength >= first_wavelength and scan_wavelength <= last_wavelength, scan_wavelength, nan)
      keep: false
    zenith: {equation: sun_zenith + zenith_offset, keep: false}
    sun:
      equation: >-
        solar_scale * (1 + tilt * (nm - 350) / 50) / sun_distance ** 2
        * where(horizontal, cos(radians(zenith)), 1)
      keep: false

    # Through a slit, the logarithm of the beam is a parabola in ozone. Three columns fix it.
    middle: &beam
      step: clear_sky
      component: direct_normal
      at: nm + wavelength_shift
      fwhm: fwhm
      zenith: zenith
      pressure: pressure
      ozone: 350 * cross_section_scale
      keep: false
    thin: {<<: *beam, ozone: 220 * cross_section_scale}
    thick: {<<: *beam, ozone: 480 * cross_section_scale}
    hazy: {<<: *beam, beta: 1}
    slope: {equation: log(thick / thin) / 260, keep: false}
    bend: {equation: log(thick / middle * thin / middle) / (2 * 130 ** 2), keep: false}
    aerosol_mass: {equation: log(middle / hazy), keep: false}

    ozone: &retrieval
      step: retrieve
      of: signal
      along: wavelength
      model: >-
        sun * middle * exp((ozone - 350) * (slope + bend * (ozone - 350))
        - aerosol_mass * beta * (nm / 1000) ** -alpha)
      parameters:
        ozone: [ozone_min, ozone_max]
        alpha: [alpha_min, alpha_max]
        beta: [beta_min, beta_max]
      likelihood: likelihood
      tolerance: tolerance
      matches: matches
      draws: most_draws
      seed: seed
      output: ozone
      units: DU
      long_name: ozone column
    alpha: &alpha {<<: *retrieval, output: alpha, units: "1", long_name: Ångström exponent}
    beta: &beta {<<: *alpha, output: beta, long_name: aerosol optical depth at 1 µm}
    optical_depth: &depth {<<: *alpha, output: beta * (nm / 1000) ** -alpha, long_name: aerosol optical depth}

    ozone_low: {<<: *retrieval, statistic: low, long_name: 2.5 % quantile of ozone}
    ozone_high: {<<: *retrieval, statistic: high, long_name: 97.5 % quantile of ozone}
    alpha_low: {<<: *alpha, statistic: low, long_name: 2.5 % quantile of alpha}
    alpha_high: {<<: *alpha, statistic: high, long_name: 97.5 % quantile of alpha}
    beta_low: {<<: *beta, statistic: low, long_name: 2.5 % quantile of beta}
    beta_high: {<<: *beta, statistic: high, long_name: 97.5 % quantile of beta}
    optical_depth_low: {<<: *depth, statistic: low, long_name: 2.5 % quantile of optical_depth}
    optical_depth_high: {<<: *depth, statistic: high, long_name: 97.5 % quantile of optical_depth}
    match_count: {<<: *alpha, statistic: matches, long_name: draws that were kept}
    ratio: {<<: *alpha, statistic: ratio, long_name: measured spectrum over the model that fits best}
