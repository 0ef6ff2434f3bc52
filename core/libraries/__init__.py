"""Spectral libraries, and how their spectra meet a scene's bands."""
