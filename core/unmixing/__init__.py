"""The mathematics, on NumPy matrices: no files and no coordinates.

| Name           | Paper | Shape                                  |
|----------------|-------|----------------------------------------|
| `pixels`       | X     | (bands L, pixels N)                    |
| `endmembers`   | M     | (bands L, endmembers K)                |
| `abundance`    | A     | (endmembers K, pixels N)               |
| `guidance`     | h     | (pixels N), high where a pixel is pure |
| `band_weights` | U     | (bands L), the diagonal                |
| `sparsity`     | λ     | scalar                                 |
"""
