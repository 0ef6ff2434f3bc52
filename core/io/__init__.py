"""Reading scenes, libraries, vectors and tables.

Start at `open.open_scenes`, `libraries.read.read_library` or `vectors.read_features`.

The errors that recur have one of these codes:

    file-missing       A path, or a file that a product needs, does not exist.
    file-unreadable    A file is empty, truncated, damaged, or not in the expected format.
    too-large          An input exceeds one of the limits on size.
    ambiguous-input    An input can be read in several ways, and the user must choose.
    no-wavelengths     Wavelengths are needed, and are missing.
    band-mismatch      Two inputs do not have the same bands.
    grid-mismatch      An input cannot be placed on the grid of another.
"""
