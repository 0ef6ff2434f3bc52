"""Progress, warnings and cancellation, between a job and whichever front end runs it."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from types import FrameType
from typing import TypeVar

from .notices import Cancelled, Notice, Severity

Item = TypeVar("Item")
#: Called often with the share of the work that is done. It raises to cancel.
Progress = Callable[[float], None]


def no_progress(done: float) -> None:
    """Ignore progress."""


def each(items: Sequence[Item], progress: Progress) -> Iterator[tuple[Item, Progress]]:
    """Yield each item, with the callback for its equal part of the work."""
    for number, item in enumerate(items):
        yield item, subprogress(progress, number, number + 1, len(items))


def subprogress(progress: Progress, start: float, end: float, whole: float = 1) -> Progress:
    """Return a callback that reports 0 to 1 as `start` to `end`, out of `whole`."""
    return lambda done: progress((start + done * (end - start)) / whole)


@dataclass
class Monitor:
    """A front end sets the three callbacks. They are called on the job's own thread."""

    on_progress: Callable[[float, str], None] = lambda done, stage: None
    on_warning: Callable[[Notice], None] = lambda notice: None
    is_cancelled: Callable[[], bool] = lambda: False
    warnings: list[Notice] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)

    def check(self) -> None:
        """Raise if the user has cancelled."""
        if self.is_cancelled():
            raise Cancelled(state="No result was written or replaced.")

    def warn(
        self,
        code: str,
        text: str,
        severity: Severity = Severity.WARNING,
        parameter: str | None = None,
    ) -> None:
        """Pass a warning on, once, and keep it for the run's record."""
        notice = Notice(code, text, severity, parameter)
        if notice not in self.warnings:
            self.warnings.append(notice)
            self.on_warning(notice)

    def pass_on(self, notices: Iterable[Notice]) -> None:
        """Give each of these warnings."""
        for notice in notices:
            self.warn(*notice)

    def early_progress(self, name: str) -> Progress:
        """Return the callback for work that comes before the job's own progress starts."""

        def progress(done: float) -> None:
            self.check()
            self.on_progress(0.0, f"{name}, {done:.0%}")

        return progress

    @contextmanager
    def stage(self, name: str, start: float, end: float) -> Iterator[Progress]:
        """Time a stage, and give it a callback that spans `start` to `end` of the whole job."""
        furthest = 0.0

        def progress(done: float) -> None:
            nonlocal furthest
            self.check()
            furthest = max(furthest, min(float(done), 1.0))
            self.on_progress(start + furthest * (end - start), name)

        began = time.perf_counter()
        progress(0)
        yield progress
        progress(1)
        self.timings[name] = self.timings.get(name, 0) + time.perf_counter() - began


@contextmanager
def stop_signals(
    handler: Callable[[int, FrameType | None], None] | signal.Handlers,
) -> Iterator[None]:
    """Send SIGINT and SIGTERM to `handler` within the block, unless they are ignored."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                # getsignal gives None for a handler that the host program set in C.
                if signal.getsignal(number) not in (None, signal.SIG_IGN):
                    restore.callback(signal.signal, number, signal.signal(number, handler))
        yield
