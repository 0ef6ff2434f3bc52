"""Make a print layout of a result. It uses only QGIS's own items, so it opens without RRLbS."""
