"""The version. A test keeps `metadata.txt` in step with it."""

VERSION = "0.2.0"
#: Of `run.json` and the result folder that it describes.
FORMAT_VERSION = 1
