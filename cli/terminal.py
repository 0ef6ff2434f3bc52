"""Progress and warnings on standard error."""

from __future__ import annotations

import shutil
import time
from collections.abc import Callable
from typing import TextIO

from ..core.monitor import Monitor

BAR_WIDTH = 30
#: Seconds between updates: of the bar on a terminal, and of plain lines in a log.
BAR_INTERVAL, LINE_INTERVAL = 0.1, 5.0


class Terminal:
    """Shows a progress bar on a terminal. In a file or a pipe, prints a line every few seconds."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._is_terminal = stream, stream.isatty()
        self._shown = 0
        self._next = 0.0 if self._is_terminal else time.monotonic() + LINE_INTERVAL

    def monitor(self, is_cancelled: Callable[[], bool]) -> Monitor:
        """Return a monitor that reports here."""
        return Monitor(
            self.progress, lambda notice: self.say(f"rrlbs: warning: {notice.text}"), is_cancelled
        )

    def progress(self, done: float, stage: str) -> None:
        """Show how far the job is."""
        if time.monotonic() < self._next:
            return
        self._next = time.monotonic() + (BAR_INTERVAL if self._is_terminal else LINE_INTERVAL)
        if not self._is_terminal:
            self.say(f"rrlbs: {done:.0%} {stage}")
            return
        bar = ("#" * round(done * BAR_WIDTH)).ljust(BAR_WIDTH, ".")
        line = f"[{bar}] {done:4.0%} {stage}"[: shutil.get_terminal_size().columns - 1]
        print("\r" + line.ljust(self._shown), end="", file=self._stream, flush=True)
        self._shown = len(line)

    def clear(self) -> None:
        """Remove the bar."""
        if self._shown:
            print("\r" + " " * self._shown + "\r", end="", file=self._stream, flush=True)
            self._shown = 0

    def say(self, message: str) -> None:
        """Print a message on its own line, after removing the bar."""
        self.clear()
        print(message, file=self._stream, flush=True)
