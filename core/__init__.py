"""The georeferenced unmixing core. It knows nothing of QGIS or Qt.

The declarations (`jobs`, `job`, `options` and `outputs`) and `notices` load with only the standard
library, so a front end can show its dialogs and report a missing dependency without NumPy.
"""
