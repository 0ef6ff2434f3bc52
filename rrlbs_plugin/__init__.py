"""The QGIS plugin: its menu, result panel, print figure, installer and example models."""
