"""Queries on a result, run on another thread so that the window never waits for a file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...core.dependencies import complaint
from ...core.monitor import Monitor
from ...core.notices import RRLbSError


class Reader(QObject):
    """Runs queries in the background: the latest for each callback, and none on a closed result."""

    failed = pyqtSignal(str)
    _ended = pyqtSignal(object, object, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._thread = ThreadPoolExecutor(1, "rrlbs-panel")
        #: For each callback, the query whose answer it waits for.
        self._waiting: dict[Callable[[Any], None], Callable[[], Any]] = {}
        self._opening = 0
        # These two belong to the other thread.
        self._cleanup = ExitStack()
        self._inspection: Any = None
        self._ended.connect(self._deliver)

    @property
    def busy(self) -> bool:
        """Whether an answer is still to come."""
        return bool(self._waiting)

    def open(
        self, source: str, elsewhere: Sequence[Path], to_show: bool, then: Callable[[Any], None]
    ) -> None:
        """Open a result, and call `then` with its `Inspection`."""
        self.close()
        opening = self._opening

        def work() -> Any:
            if missing := complaint():
                raise RRLbSError(missing)
            from ...core.result.display import views_of
            from ...core.result.inspection import inspect

            monitor = Monitor(is_cancelled=lambda: self._opening != opening)
            self._inspection = self._cleanup.enter_context(inspect(source, elsewhere, monitor))
            if to_show:  # its class map may have to be made, which takes a pass over the maps
                views_of(self._inspection.result, monitor.early_progress("preparing"))
            return self._inspection

        self._submit(work, then)

    def ask(self, question: Callable[[Any], Any], then: Callable[[Any], None]) -> None:
        """Call `question` on the open `Inspection`, and `then` with its answer."""
        self._submit(lambda: question(self._inspection), then)

    def close(self) -> None:
        """Stop reading, and close the result's files."""
        self._opening += 1
        self._waiting.clear()
        self._thread.submit(self._cleanup.close)

    def shut_down(self) -> None:
        """End the thread, without waiting for it."""
        self.close()
        self._thread.shutdown(wait=False)

    def _submit(self, work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        def run() -> None:
            if self._waiting.get(then) is work:
                try:
                    answer = work()
                except Exception as error:  # on this thread nobody would see it
                    answer = error
                with suppress(RuntimeError):  # the panel is gone
                    self._ended.emit(work, then, answer)

        self._waiting[then] = work
        self._thread.submit(run)

    def _deliver(self, work: Callable[[], Any], then: Callable[[Any], None], answer: Any) -> None:
        if self._waiting.get(then) is not work:
            return
        del self._waiting[then]
        if not isinstance(answer, Exception):
            return then(answer)
        self.failed.emit(str(answer))
        if not isinstance(answer, RRLbSError):
            raise answer
