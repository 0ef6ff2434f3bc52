"""The threads of a job: one for BLAS, and up to two for the independent steps of a fit.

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
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from itertools import chain, product
from pathlib import Path
from typing import TypeVar

from .monitor import Progress, subprogress

Item = TypeVar("Item")
Answer = TypeVar("Answer")
Other = TypeVar("Other")

#: The steps of a fit are short, so more threads would mostly wait for the interpreter's lock.
MAX_THREADS = 2
#: Seconds between checks for cancellation, while waiting for another thread.
POLL_SECONDS = 0.05

_threads = ContextVar("threads", default=MAX_THREADS)


def process_wide(apply: Callable[[ExitStack], None]) -> Callable[[], AbstractContextManager[None]]:
    """Return a context manager for a setting that belongs to the whole process.

    The first thread to enter calls `apply`, and the last to leave closes the stack that it got.
    """
    lock, restore, users = threading.Lock(), ExitStack(), 0

    @contextmanager
    def setting() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                apply(restore)
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    restore.close()

    return setting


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


@process_wide
def one_blas_thread(restore: ExitStack) -> None:
    """Limit BLAS within the block, where that is possible."""
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:  # QGIS seldom has it
        # The wheels of NumPy 1 add the suffix to the names, and those of NumPy 2 the prefix too.
        for blas, prefix, suffix in product(_openblas_libraries(), ("", "scipy_"), ("", "64_")):
            name = f"{prefix}openblas_{{}}_num_threads{suffix}"
            if hasattr(blas, name.format("set")):
                restore.callback(blas[name.format("set")], blas[name.format("get")]())
                blas[name.format("set")](1)
                return
    else:
        restore.enter_context(threadpool_limits(1, "blas"))


@contextmanager
def thread_limit(workers: int) -> Iterator[None]:
    """Limit BLAS to one thread, and `in_threads` to `workers` threads, within the block.

    The limit on `in_threads` holds for the calling thread only, so each job has its own.
    """
    token = _threads.set(min(workers, MAX_THREADS))
    try:
        with one_blas_thread():
            yield
    finally:
        _threads.reset(token)


def _pool(count: int) -> ThreadPoolExecutor:
    """Return `count` threads, in which this module starts no further ones."""
    return ThreadPoolExecutor(count, initializer=_threads.set, initargs=(1,))


def in_threads(function: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
    """Yield `function(item)` for each item, in order, computed on the threads that are allowed.

    Only a few items are computed ahead, so that a caller can stop soon.
    """
    count = _threads.get()
    if count == 1:
        yield from map(function, items)
        return
    pending: deque[Future[Answer]] = deque()
    with _pool(count) as threads:
        for item in items:
            pending.append(threads.submit(function, item))
            if len(pending) > count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def concurrently(
    first: Callable[[Progress], Answer], second: Callable[[Progress], Other], progress: Progress
) -> tuple[Answer, Other]:
    """Run two independent steps, the second on another thread if one is allowed.

    `progress` is called on this thread only. If it or the first step raises, the second step stops
    at its next report of progress.
    """
    if _threads.get() == 1:
        return first(subprogress(progress, 0, 0.5)), second(subprogress(progress, 0.5, 1))
    abandoned = threading.Event()

    def stop_if_abandoned(done: float) -> None:
        if abandoned.is_set():
            raise CancelledError

    token = _threads.set(1)
    with _pool(1) as thread:
        future = thread.submit(second, stop_if_abandoned)
        try:
            answer = first(progress)
            while not wait([future], POLL_SECONDS).done:
                progress(1)
            return answer, future.result()
        finally:
            abandoned.set()
            _threads.reset(token)
