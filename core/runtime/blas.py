"""Which BLAS NumPy has, and holding it to one thread while a job runs.

The blocks are the parallel work, and the matrices of the fit are small. OpenBLAS 0.3.21, which
Debian's QGIS uses, even spreads an 8 × 8 inverse over threads that spin while they wait: on a busy
machine that made a run of seconds take minutes.
"""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module

_TURNS = threading.Lock()
#: The setting belongs to the process, so the last of several jobs to end restores it.
_jobs: list[None] = []
_restore = ExitStack()


def is_displaced_by_gsl() -> bool:
    """Say whether GSL's CBLAS comes before the one that NumPy was linked with."""
    if sys.platform != "linux":
        return False
    with suppress(OSError, AttributeError):
        libraries = ctypes.CDLL(None), ctypes.CDLL("libgslcblas.so.0", os.RTLD_NOLOAD)
        first, gsl = (ctypes.cast(library.cblas_sgemm, ctypes.c_void_p) for library in libraries)
        return first.value == gsl.value
    return False


def _limit() -> None:
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:
        # QGIS seldom has it. NumPy's own module leads to the OpenBLAS that it was linked with.
        with suppress(OSError, AttributeError, ImportError):
            blas = ctypes.CDLL(import_module("numpy.linalg._umath_linalg").__file__)
            _restore.callback(blas.openblas_set_num_threads, blas.openblas_get_num_threads())
            blas.openblas_set_num_threads(1)
    else:
        _restore.enter_context(threadpool_limits(1, "blas"))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS within the block, where that is possible."""
    with _TURNS:
        if not _jobs:
            _limit()
        _jobs.append(None)
    try:
        yield
    finally:
        with _TURNS:
            _jobs.pop()
            if not _jobs:
                _restore.close()
