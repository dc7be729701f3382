# ROSIS, after Lenhard (2012). Copy this file to simulate another pushbroom spectrometer.
# What the paper does not publish is marked as assumed. Pixels j and channels i count from 0.
name: ROSIS
pixels: 512
channels: 115
blocked_channels: 12
bits: 14
exposure: 0.025          # s
transfer_time: 1.8e-6    # s; each channel gains the sum of all, times this over the exposure

# An element lies at first_wavelength + interval i - smile(j), in nm.
first_wavelength: 380
interval: 4
smile: [0, 6.48e-3, -9.52e-6]   # coefficients of 1, j, j², ...
fwhm: 6

# Assumed. Counts per second for 1 mW m-2 sr-1 nm-1, by wavelength: low in the blue, and such that
# a white target under a high sun nearly fills the range.
response: {380: 60, 430: 160, 480: 500, 550: 1000, 650: 1300, 750: 1100, 840: 700}
# Assumed. Transmission of the aircraft's window.
window: {380: 0.88, 450: 0.92, 840: 0.92}
# Assumed. Standard deviation of the gain from pixel to pixel.
prnu: 0.02

polarisation: [0.05, 8.7e-4]   # sensitivity: coefficients of 1 and i
degree_of_polarisation: 0.3

dark: 900                  # counts
noise: [12.38, 0.001743]   # counts: the first, plus the second times the signal above dark
# a / (b n² + 1) + c / (d n⁴ + 1) + h reaches a channel n away.
stray: [8.43e-4, 9.83e-4, -2.56e-4, -5.58e-4, 7.56e-5]

# Assumed. The calibration sphere, and its radiance at 700 nm.
sphere_kelvin: 3000
sphere_radiance: 200

u:
  first_wavelength: 0.2
  interval: 0.01
  fwhm: 0.1
  dark: 0.6
  response_percent: 1
  prnu_percent: 0.5
  stray_percent: 5
  # The paper gives a width of 1.5 %, assumed here to be the full width.
  window_half_width_percent: 0.75
