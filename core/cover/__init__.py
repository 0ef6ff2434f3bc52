"""Fractional cover of classes that each have many spectra, by regression. Start at `learn.py`."""
