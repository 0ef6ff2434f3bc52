"""The threads of a job: one for BLAS, and two for the independent steps of a fit.

The blocks are the parallel work, and the matrices of the fit are small. OpenBLAS 0.3.21, which
Debian's QGIS uses, even spreads an 8 × 8 inverse over threads that spin while they wait: on a busy
machine that made a run of seconds take minutes.
"""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from itertools import chain, product
from pathlib import Path
from typing import TypeVar

_LOCK = threading.Lock()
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


def _openblas_libraries() -> Iterator[ctypes.CDLL]:
    """Yield what may be NumPy's OpenBLAS, or leads to it."""
    module = Path(str(import_module("numpy.linalg._umath_linalg").__file__))
    # Windows does not look for a symbol in the libraries that a module was linked with.
    bundled = (module.parents[2].glob(f"{f}/*openblas*.dll") for f in ("numpy.libs", "numpy/.libs"))
    for path in (module, *chain(*bundled)):
        with suppress(OSError):
            yield ctypes.CDLL(str(path))


def _limit() -> None:
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:  # QGIS seldom has it
        # The wheels of NumPy 1 add the suffix to the names, and those of NumPy 2 the prefix too.
        for blas, prefix, suffix in product(_openblas_libraries(), ("", "scipy_"), ("", "64_")):
            name = f"{prefix}openblas_{{}}_num_threads{suffix}"
            if hasattr(blas, name.format("set")):
                _restore.callback(blas[name.format("set")], blas[name.format("get")]())
                blas[name.format("set")](1)
                return
    else:
        _restore.enter_context(threadpool_limits(1, "blas"))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS within the block, where that is possible."""
    with _LOCK:
        if not _jobs:
            _limit()
        _jobs.append(None)
    try:
        yield
    finally:
        with _LOCK:
            _jobs.pop()
            if not _jobs:
                _restore.close()


#: The steps are short, so more threads would mostly wait for the interpreter's lock.
THREADS = 2

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def in_threads(function: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
    """Yield the function of each item, in order. Few run ahead, so a caller can stop soon."""
    pending: deque[Future[Answer]] = deque()
    with ThreadPoolExecutor(THREADS) as threads:
        for item in items:
            pending.append(threads.submit(function, item))
            if len(pending) > THREADS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
