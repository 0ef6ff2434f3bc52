"""What scenes, libraries and results share in reading files: text, headers and GDAL."""
