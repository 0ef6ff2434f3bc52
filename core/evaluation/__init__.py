"""Compare a result with a reference: known endmembers, the ground, or a spectral library."""
