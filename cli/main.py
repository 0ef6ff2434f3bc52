"""Run a command, and turn what happens into an exit status."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

from ..core.monitor import stop_signals
from ..core.notices import Cancelled, OptionError, RRLbSError
from .arguments import COMMANDS, keywords, parse
from .patterns import expand
from .terminal import Terminal

SUCCESS, FAILURE, WRONG_CALL, SIGNALLED = 0, 1, 2, 128


def _record_signal(signals: list[int], number: int, frame: Any) -> None:
    """Record Ctrl-C or SIGTERM, so that the job can cancel itself. A second one raises.

    An exception at once might come within GDAL's logging callback, and not unwind the job.
    """
    signals.append(number)
    if len(signals) > 1:
        raise KeyboardInterrupt


def _exit_now(status: int, is_the_program: bool) -> int:
    """Leave at once. An orderly exit would wait for the blocks that are under way."""
    if is_the_program:
        sys.stderr.flush()
        os._exit(status)
    return status


def main(words: Sequence[str] | None = None) -> int:
    """Return the exit status."""
    # Before NumPy loads: the blocks are the parallel work, and idle BLAS threads spin.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # names may be in any script
    # A run makes few cycles, and collecting during the big imports costs a tenth of a small run.
    gc.set_threshold(200_000)
    arguments, terminal = parse(words), Terminal(sys.stderr)
    signals: list[int] = []
    try:
        with stop_signals(partial(_record_signal, signals)):
            expand(arguments)
            job, given = COMMANDS[arguments.command], keywords(arguments)
            found = job.function(**given, monitor=terminal.monitor(lambda: bool(signals)))
            lines = job.summary(found, given)
    except (Cancelled, KeyboardInterrupt) as stop:
        state = (stop if isinstance(stop, Cancelled) else Cancelled()).state
        terminal.say(f"rrlbs: interrupted. {state}")
        return _exit_now(SIGNALLED + (signals[0] if signals else signal.SIGINT), words is None)
    except MemoryError:
        terminal.say("rrlbs: error: out of memory. Try --workers 1, or a smaller --block-pixels.")
        return FAILURE
    except RRLbSError as error:
        terminal.say(f"rrlbs: error: {error}")
        return WRONG_CALL if isinstance(error, OptionError) else FAILURE
    terminal.clear()
    print("\n".join(lines))
    gc.freeze()  # nor is there any point in collecting on the way out
    return SUCCESS
