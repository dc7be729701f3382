"""Simulated flights of a pushbroom spectrometer, with their truth."""
