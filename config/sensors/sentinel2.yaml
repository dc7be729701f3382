# Facts about the MultiSpectral Instrument. Lists follow `bands`, the order of bandId in a product.
bands: [B01, B02, B03, B04, B05, B06, B07, B08, B8A, B09, B10, B11, B12]
resolution: [60, 10, 10, 10, 20, 20, 20, 10, 20, 60, 60, 20, 20]
# In nm. Used only where a product does not state its own.
wavelength: [443, 490, 560, 665, 705, 740, 783, 842, 865, 945, 1375, 1610, 2190]

# Standard uncertainties of the Radiometric Uncertainty Tool (Gorroño et al. 2017), as revised in
# 2025 by the Optical Mission Performance Cluster.
uncertainty:
  dark_stability_counts: [0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.24, 0.12, 0.16]
  nonlinearity_percent: [0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.6, 0.6, 0.6, 0.6]
  random_stray_percent: [0.1, 0.1, 0.08, 0.12, 0.44, 0.16, 0.2, 0.2, 0.04, 0.8, 0, 0, 0]
diffuser_percent:
  Sentinel-2A: [1.09, 1.08, 0.84, 0.73, 0.68, 0.97, 0.83, 0.81, 0.88, 0.97, 1.39, 1.39, 1.58]
  Sentinel-2B: [1.16, 1.00, 0.79, 0.70, 0.85, 0.77, 0.80, 0.80, 0.85, 0.66, 1.70, 1.46, 2.13]
  Sentinel-2C: [0.86, 0.79, 0.79, 0.63, 0.74, 0.73, 0.69, 0.59, 0.66, 0.61, 1.59, 1.44, 1.89]

# Sentinel-2A in June 2018, rounded. Assumed, with a warning, for a product that lacks its own.
typical:
  PHYSICAL_GAINS: [4.11, 3.76, 4.18, 4.52, 5.2, 4.86, 4.53, 6.15, 5.13, 8.52, 54.9, 35.2, 106]
  ALPHA: [0.56, 0.57, 0.49, 0.49, 0.58, 0.58, 0.58, 0.57, 0.57, 0.56, 1.07, 0.68, 0.70]
  BETA: [0.0005, 0.047, 0.035, 0.040, 0.031, 0.044, 0.042, 0.044, 0.087, 0.10, 0.010, 0.093, 0.083]
