"""Where the work runs: threads, Dask, BLAS and the child process."""
