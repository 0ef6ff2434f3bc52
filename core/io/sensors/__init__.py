"""The readers of sensors' products and of file formats, one module each.

A reader has `recognises(file)` and `read(file)`, which take a `SceneFile`, and `MAIN`, the pattern
of the file name that stands for the product in a folder or an archive.
"""
