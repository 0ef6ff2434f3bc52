"""Spectral libraries: reading them, and putting their spectra on the bands of a scene."""
