"""The version. A test keeps `metadata.txt` in step with it."""

VERSION = "0.4.0"
#: Of `run.json` and the result folder that it describes.
FORMAT_VERSION = 1
#: Of `model.json`.
MODEL_FORMAT_VERSION = 1
