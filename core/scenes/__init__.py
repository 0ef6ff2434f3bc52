"""Rasters and arrays as scenes: their grid, masks and pixels."""
