"""The result panel. It displays results and starts algorithms, and computes nothing itself."""
