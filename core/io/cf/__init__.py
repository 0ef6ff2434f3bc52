"""Arrays that describe themselves by the CF conventions, whether in xarray or in a file.

Both come as `Variables`: a mapping from names to objects with `dims`, `shape`, `dtype`, `attrs`,
`values` and slicing, as `xarray.Variable` has them.
"""
