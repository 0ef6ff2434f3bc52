"""Fractions of known materials."""
