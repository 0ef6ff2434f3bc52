"""The result folder: staging, rasters, tables, the record and the warnings."""
