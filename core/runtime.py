"""Run a function over blocks or whole scenes: on threads here, or on a Dask cluster.

The steps of a fit, which never go to a cluster, use `threads.py`.
"""

from __future__ import annotations

import os
import shutil
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np
from rasterio.windows import Window

from .io.scene import ArrayScene, Block, Scene, windows
from .monitor import Monitor, Progress
from .notices import InputError, OptionError, RRLbSError
from .options import Options
from .threads import thread_limit

#: The block cache's limit in bytes, and as a share of the free space, since that may be memory.
MOST_BYTES, MOST_SHARE = 4 * 2**30, 0.25
#: A read is slow if it took longer than this many seconds, plus this many for each byte. Writing
#: a block and reading it back take up to half of that.
SLOW_START, SLOW_BYTE = 0.02, 4e-9


class BlockCache:
    """A disk cache of blocks, by scene and window. Several threads may use it at once.

    It keeps the blocks that were slow to read, so that a scene is decoded once. Its file has no
    name, so the system removes it however the run ends. A block that finds no room is read again.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        self._end = self._capacity = 0
        self._closed = False
        #: Where each block starts, and each of its arrays' shape, type and order of axes.
        self._places: dict[Any, tuple[int, list[Any]]] = {}

    def read(self, scene: Scene, window: Window, keep: bool = True) -> Block:
        """Return a block from the cache, or else from its scene. The last pass need not `keep`."""
        key = id(scene), window.flatten()
        with suppress(KeyError, OSError):
            return self._load(key)
        began = time.perf_counter()
        block = scene.read(window)
        if keep and time.perf_counter() - began > SLOW_START + SLOW_BYTE * block.values.nbytes:
            try:
                self._keep(key, block)
            except OSError:  # the disk is full, and the results need the room more
                self.close()
        return block

    def _keep(self, key: Any, block: Block) -> None:
        with self._lock:
            if self._file is None and not self._closed:
                free = shutil.disk_usage(tempfile.gettempdir()).free
                self._capacity = min(MOST_BYTES, int(MOST_SHARE * free))
                self._file = tempfile.TemporaryFile(prefix="rrlbs-")  # noqa: SIM115
            if (
                self._file is None
                or self._end + sum(array.nbytes for array in block) > self._capacity
            ):
                return
            self._file.seek(self._end)
            layouts = []
            for array in block:
                # In the order that it has in memory, which needs no copy.
                order = np.argsort(-np.abs(array.strides), kind="stable")
                stored = np.ascontiguousarray(array.transpose(order))
                self._file.write(stored.data)
                layouts.append((stored.shape, stored.dtype, np.argsort(order)))
            self._file.flush()
            self._places[key], self._end = (self._end, layouts), self._file.tell()

    def _load(self, key: Any) -> Block:
        start, layouts = self._places[key]
        arrays = [np.empty(shape, dtype) for shape, dtype, _ in layouts]
        with self._lock:
            file: Any = self._file
            if (
                file is None
                or file.seek(start) != start
                or any(file.readinto(array.data) < array.nbytes for array in arrays)
            ):
                raise OSError("the block is gone")
        return Block(*(array.transpose(axes) for array, (*_, axes) in zip(arrays, layouts)))

    def close(self) -> None:
        """Delete the scratch file, and stop caching."""
        with self._lock, suppress(OSError):
            file, self._file, self._closed = self._file, None, True
            self._places.clear()
            if file:
                file.close()


#: Beyond this, reading the file is the limit, and more blocks in flight only cost memory.
MOST_WORKERS = 8
#: The limit on values in all the blocks being read. Only files with very large tiles reach it.
VALUES_IN_FLIGHT = 128_000_000
#: How often to look for a cancellation while waiting, in seconds.
POLL = 0.1
CONNECT_SECONDS = 10
LAZY_BATCH = 32

#: A window, and the further arguments of the function for it.
Task = tuple[Window, tuple[Any, ...]]


def _read_and_call(
    function: Callable[..., Any],
    cache: BlockCache | None,
    keep: bool,
    scene: Scene,
    window: Window,
    *rest: Any,
) -> Any:
    block = cache.read(scene, window, keep) if cache else scene.read(window)
    return function(block, window, *rest)


@dataclass
class Runner:
    """Maps a function over blocks in order, with few enough in flight that memory stays flat."""

    executor: Executor
    workers: int
    options: Options
    monitor: Monitor
    #: None on a cluster, whose workers read for themselves.
    cache: BlockCache | None = None
    materials: int = 0

    def windows(self, scene: Scene) -> list[Window]:
        """Return the scene's blocks."""
        return windows(scene.info, self.options.block_pixels, self.workers, self.materials)

    def map(
        self,
        function: Callable[..., Any],
        scene: Scene,
        tasks: Iterable[Task],
        is_last: bool = False,
    ) -> Iterator[Any]:
        """Yield `function(block, window, *arguments)` for each task.

        Blocks that are slow to decode are kept for a later pass, unless this one `is_last`.
        """
        if isinstance(scene, ArrayScene) and scene.is_lazy:
            yield from self._map_lazy(function, scene, iter(tasks))
            return
        if isinstance(scene, ArrayScene):  # send a block, and not the whole array
            calls = ((w, (function, scene.read(w), w, *rest)) for w, rest in tasks)
            yield from self._in_order(scene, calls)
        else:
            call = partial(_read_and_call, function, self.cache, not is_last)
            yield from self.map_unread(call, scene, tasks)

    def map_unread(
        self, function: Callable[..., Any], scene: Scene, tasks: Iterable[Task]
    ) -> Iterator[Any]:
        """Yield `function(scene, window, *arguments)` for each task. It reads for itself."""
        return self._in_order(scene, ((w, (function, scene, w, *rest)) for w, rest in tasks))

    def _in_order(self, scene: Scene, calls: Iterable[Task]) -> Iterator[Any]:
        """Yield the result of each window's call, which is a function and its arguments."""
        pending: deque[Future[Any]] = deque()
        try:
            for window, call in calls:
                pending.append(self.executor.submit(*call))
                while len(pending) >= self._in_flight(scene, window):
                    yield self._result(pending.popleft())
            while pending:
                yield self._result(pending.popleft())
        finally:
            for future in pending:
                future.cancel()

    def _in_flight(self, scene: Scene, window: Window) -> int:
        """Return how many such blocks to have under way. Those at the edges count as whole."""
        if isinstance(self.executor, _Inline):
            return 1
        if self.cache is None:
            return self.workers * 2
        rows, columns = np.maximum((window.height, window.width), scene.info.cell).tolist()
        size = rows * columns * len(scene.info.bands)
        return max(min(self.workers * 2, VALUES_IN_FLIGHT // size), 1)

    def _result(self, future: Future[Any]) -> Any:
        while not future.done():
            self.monitor.check()
            wait([future], POLL)
        try:
            return future.result()
        except Exception as error:
            if not self.options.scheduler:
                raise
            cause = str(error) if isinstance(error, RRLbSError) else repr(error)
            raise InputError(
                f"A block failed on the Dask cluster: {cause} Every worker needs this version of "
                "rrlbs, and must see the inputs under the same paths."
            ) from None

    def _map_lazy(
        self, function: Callable[..., Any], scene: ArrayScene, tasks: Iterator[Task]
    ) -> Iterator[Any]:
        import dask

        while batch := list(islice(tasks, LAZY_BATCH)):
            self.monitor.check()
            blocks = ((scene.read(window), window, arguments) for window, arguments in batch)
            calls = [
                dask.delayed(_call_on_block)(
                    block.values, _Call(function, (*block[1:], window, *arguments))
                )
                for block, window, arguments in blocks
            ]
            yield from dask.compute(*calls)


class _Call:
    """Hides arguments from Dask, which would take dataclasses apart in search of lazy values."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments


def _call_on_block(values: Any, call: _Call) -> Any:
    inside, flagged, *rest = call.arguments
    return call.function(Block(values, inside, flagged), *rest)


def _cluster(address: str, stack: ExitStack) -> tuple[Executor, int]:
    try:
        from distributed import Client
    except ImportError:
        raise OptionError(
            "A scheduler needs Dask. Install it with: python -m pip install distributed"
        ) from None
    try:
        client = stack.enter_context(Client(address, timeout=CONNECT_SECONDS))
        client.wait_for_workers(1, timeout=CONNECT_SECONDS)
    except Exception as error:  # its time-outs have changed class between versions
        raise InputError(
            f"No Dask scheduler with a worker answered at {address} ({error}). "
            "Check the address, and that the scheduler and a worker are running."
        ) from None
    return client.get_executor(pure=False), sum(client.nthreads().values())


class _Inline(Executor):
    """Calls a function at once, so that one worker means one thread."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*args, **kwargs))
        return future


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def start_runner(options: Options, monitor: Monitor, materials: int = 0) -> Iterator[Runner]:
    """Provide workers for one job. One that maps many `materials` gets smaller blocks."""
    with ExitStack() as stack:
        cache = None if options.scheduler else stack.enter_context(closing(BlockCache()))
        if options.scheduler:
            executor, workers = _cluster(options.scheduler, stack)
        else:
            workers = options.workers or min(_cores(), MOST_WORKERS)
            executor = ThreadPoolExecutor(workers, "rrlbs") if workers > 1 else _Inline()
            stack.callback(executor.shutdown, wait=False, cancel_futures=True)
        stack.enter_context(thread_limit(options.workers or _cores()))
        yield Runner(executor, options.workers or workers, options, monitor, cache, materials)


def side_by_side(
    function: Callable[..., Any], tasks: Sequence[Any], runner: Runner, progress: Progress
) -> Generator[tuple[int, Future[Any]], None, None]:
    """Yield each task's number and its future, as they finish.

    On threads, the function is also given a check for cancellation, and a callback for progress.
    """
    stop, shares = threading.Event(), [0.0] * len(tasks)
    is_inline = isinstance(runner.executor, _Inline)
    # The monitor may be asked only from the job's own thread.
    is_cancelled = runner.monitor.is_cancelled if is_inline else stop.is_set

    def report(number: int, done: float) -> None:
        shares[number] = done
        if is_inline:
            progress(sum(shares) / len(tasks))

    waiting, pending = iter(enumerate(tasks)), dict[Future[Any], int]()
    try:
        while True:
            for number, task in waiting:
                local = () if runner.options.scheduler else (is_cancelled, partial(report, number))
                pending[runner.executor.submit(function, task, *local)] = number
                if is_inline or len(pending) >= 2 * runner.workers:
                    break
            if not pending:
                return
            for future in wait(pending, POLL, FIRST_COMPLETED).done:
                shares[pending[future]] = 1
                yield pending.pop(future), future
            progress(sum(shares) / len(tasks))
    finally:
        stop.set()
        running = [future for future in pending if not future.cancel()]
        if not runner.options.scheduler:  # so that nothing is written after the run has ended
            wait(running)
