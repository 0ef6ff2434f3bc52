"""The steps from which the methods find endmembers."""
