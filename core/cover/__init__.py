"""Fractional cover of classes that each have many spectra. Start at `learn.py`."""
