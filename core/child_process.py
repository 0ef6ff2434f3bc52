"""Run a job in a Python process of its own, where this process would make it slow.

QGIS on Linux is linked with GSL, whose reference CBLAS comes first in the search for symbols.
NumPy's matrix products then take 35 times as long, and no library that is loaded later can undo it.
"""

from __future__ import annotations

import os
import signal
import subprocess  # it starts only this installation's own Python  # nosec B404
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, TypeVar

from .io.scene import Source
from .monitor import Monitor
from .notices import RRLbSError
from .runtime import POLL
from .threads import is_displaced_by_gsl

Result = TypeVar("Result")
#: Inside QGIS, sys.executable may be QGIS itself, or whichever Python is first on the PATH.
PYTHON = Path(sys.base_prefix, "bin", f"python{sys.version_info[0]}.{sys.version_info[1]}")
_START = (
    "import sys; _, module, line, *sys.path = sys.argv; "
    "__import__(module); sys.modules[module].serve(int(line))"
)


def at_full_speed(job: Callable[..., Result], keywords: dict[str, Any], monitor: Monitor) -> Result:
    """Call a job's function, in a child process if it maps scenes and that is faster."""
    sources: Sequence[Source] = keywords.get("inputs", ())
    only_here = any("/vsimem/" in str(source.data) for source in sources)
    if sources and is_displaced_by_gsl() and PYTHON.exists() and not only_here:
        return in_child(partial(job, **keywords), monitor=monitor)
    return job(**keywords, monitor=monitor)


def in_child(job: Callable[..., Result], *arguments: Any, monitor: Monitor) -> Result:
    """Return `job(*arguments, monitor)`, passing on its progress, warnings and errors."""
    connection, child_end = Pipe()
    with child_end:
        command = [
            str(PYTHON),
            "-c",
            _START,
            __name__,
            str(child_end.fileno()),
            *map(str, sys.path),
        ]
        # In a session of its own, Ctrl-C reaches it only as a cancellation.
        child = subprocess.Popen(  # nosec B603
            command, pass_fds=[child_end.fileno()], start_new_session=True
        )
    with child, connection, suppress(EOFError, ConnectionError):
        connection.send((job, arguments))
        while True:
            if monitor.is_cancelled():
                child.terminate()
            if not connection.poll(POLL):
                continue
            kind, *content = connection.recv()
            if kind == "result":
                return content[0]
            if kind == "error":
                raise content[0]
            (monitor.warn if kind == "warning" else monitor.on_progress)(*content)
    monitor.check()
    raise RRLbSError(
        f"The process that ran the job ended early, with status {child.returncode}. If memory ran "
        "out, set the number of workers to 1."
    )


def serve(descriptor: int) -> None:
    """Receive and run a job in the child process. It stops on SIGTERM, or if the parent ends."""
    connection = Connection(descriptor)
    signals: list[int] = []
    with suppress(EOFError, ConnectionError):
        job, arguments = connection.recv()
        # Up to here nothing is written, so the signal may simply end the process.
        signal.signal(signal.SIGTERM, lambda number, _: signals.append(number))
        monitor = Monitor(
            lambda done, stage: connection.send(("progress", done, stage)),
            lambda notice: connection.send(("warning", *notice)),
            lambda: bool(signals) or connection.poll(),
        )
        try:
            connection.send(("result", job(*arguments, monitor=monitor)))
        except RRLbSError as error:
            connection.send(("error", error))
        except Exception:
            connection.send(("error", RuntimeError(traceback.format_exc())))
    os._exit(0)  # an orderly exit would wait for blocks that are still being read
