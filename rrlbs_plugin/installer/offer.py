"""Offer to install the missing packages, in the message bar and the menu of the desktop."""

from __future__ import annotations

import threading
import traceback
from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

from qgis.core import Qgis
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QAction,
    QDialog,
    QDialogButtonBox,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
)

from ...core import dependencies
from ...core.dependencies import SPECTRA, install_advice, spectra_advice
from ...core.monitor import Monitor
from ...core.notices import Cancelled
from . import folder
from .install import NO_NUMPY, InstallError, install, install_spectra

TITLE = "Install missing packages"


class Offer(QObject):
    """Says what is missing when the plugin loads, and installs it in the background on a click.

    earthlib is installed with the other packages. If it alone is missing, it is offered only when a
    run needs it.
    """

    #: A signal, because a step of a Processing model may ask for earthlib from another thread.
    _spectra_needed = pyqtSignal()

    def __init__(self, iface: Any, profile: str) -> None:
        super().__init__()
        self.iface, self.profile = iface, profile
        self.item: Any = None
        self.window: Any = None
        self.worker: threading.Thread | None = None
        self.lacking = dependencies.lacking_at_a_glance()
        self._cancelled = threading.Event()
        self._only_spectra = self._with_spectra = False
        # The thread sets these three, and the timer shows them.
        self._stage = ""
        self._failure: InstallError | None = None
        self._spectra_failure: InstallError | None = None
        self._timer = QTimer()
        self._timer.timeout.connect(self._poll)

        self.action = QAction(TITLE, iface.mainWindow())
        self.action.setObjectName("rrlbsInstall")
        self.action.triggered.connect(lambda: self.start())
        iface.addPluginToRasterMenu("RRLbS", self.action)
        dependencies.shortcut = f"To install them, choose Raster > RRLbS > {TITLE}."
        dependencies.offer_spectra = self._offer_spectra
        self._spectra_needed.connect(self._propose_spectra)
        folder.sweep(profile)
        self._propose()
        # A project that opens at the start clears the bar.
        iface.initializationCompleted.connect(self._propose)

    def start(self, only_spectra: bool = False) -> None:
        """Start to install, or show again the installation that is under way."""
        if self.worker is None:
            self._cancelled.clear()
            self._stage, self._failure = "Starting", None
            self._only_spectra, self._with_spectra = only_spectra, dependencies.can_add_spectra()
            self._spectra_failure = None
            self.worker = threading.Thread(target=self._install, name="rrlbs-install")
            self.worker.start()
            self._timer.start(100)
        progress = QProgressBar()
        progress.setRange(0, 0)  # pip cannot say how much is to come
        progress.setMaximumWidth(10 * progress.fontMetrics().height())
        cancel = _button("Cancel", self._cancelled.set)
        self._show_message(self._progress_text(), Qgis.MessageLevel.Info, progress, cancel)

    def shut_down(self) -> None:
        """Cancel any installation, wait for its clean-up, and remove the message and menu entry."""
        self._timer.stop()
        self._cancelled.set()
        if self.worker is not None:
            self.worker.join()
        self._remove_message()
        if self.window is not None:
            self.window.deleteLater()
        dependencies.shortcut, dependencies.offer_spectra = "", None
        self.iface.initializationCompleted.disconnect(self._propose)
        self.iface.removePluginRasterMenu("RRLbS", self.action)
        self.action.deleteLater()

    def _install(self) -> None:
        monitor = Monitor(
            lambda _, stage: setattr(self, "_stage", stage), is_cancelled=self._cancelled.is_set
        )
        if not self._only_spectra:
            self._failure = _failure_of(partial(install, self.profile, monitor, self.lacking))
        if self._with_spectra and self._failure is None:
            self._spectra_failure = _failure_of(partial(install_spectra, self.profile, monitor))

    def _progress_text(self) -> str:
        return f"Installing packages. {self._stage}…"

    def _poll(self) -> None:
        if self.worker is not None and self.worker.is_alive():
            if self._is_shown():
                self.item.setText(escape(self._progress_text(), False))
            return
        self._timer.stop()
        self.worker = None
        if self._failure is None:
            self._report_success()
        else:
            self._ask(f"{self._failure} Nothing was installed.", "Try again")

    def _report_success(self) -> None:
        names = [] if self._only_spectra else list(self.lacking)
        names += [SPECTRA] * (self._with_spectra and self._spectra_failure is None)
        done = f"Installed {', '.join(names)}. " if names else ""
        packages, level = folder.current(self.profile), Qgis.MessageLevel.Success
        if not self._only_spectra and packages is not None and folder.needs_restart(packages):
            done += "Restart QGIS to use the new packages, since it has loaded older ones."
            level = Qgis.MessageLevel.Warning
        else:
            folder.activate(self.profile)
            done += "Run it again." if self._only_spectra else "The tools are ready."
        if self._spectra_failure is not None:
            without = f"Cover with no labels still lacks {SPECTRA}. {self._spectra_failure}"
            self._ask_for_spectra(f"{done} {without}" if names else without, "Try again")
        else:
            self._show_message(done if names else f"Nothing is missing. {done}", level)

    def _offer_spectra(self) -> str:
        self._spectra_needed.emit()
        return f"Click Install in the bar above the map, or choose Raster > RRLbS > {TITLE}."

    def _propose_spectra(self) -> None:
        if self.worker is None:
            self._spectra_failure = None
            self._ask_for_spectra(f"Download {SPECTRA} into your QGIS profile?", "Install")

    def _ask_for_spectra(self, text: str, label: str) -> None:
        manual = _button("Manual steps", lambda: self._show_steps([SPECTRA], self._spectra_failure))
        self._show_message(
            text, Qgis.MessageLevel.Warning, _button(label, lambda: self.start(True)), manual
        )

    def _propose(self) -> None:
        if not self.lacking or self.worker is not None:
            return
        lacks = f"This QGIS lacks the Python packages {', '.join(self.lacking)}."
        if "numpy" in self.lacking:
            self._ask(f"{lacks} {NO_NUMPY}", None)
        else:
            wanted = f"them and {SPECTRA}" if dependencies.can_add_spectra() else "them"
            self._ask(f"{lacks} Download {wanted} with pip into your QGIS profile?", "Install")

    def _ask(self, text: str, label: str | None) -> None:
        buttons = [_button(label, self.start)] if label else []
        buttons.append(_button("Manual steps", self._show_package_steps))
        self._show_message(text, Qgis.MessageLevel.Warning, *buttons)

    def _show_package_steps(self) -> None:
        names = list(self.lacking) or [name for name in dependencies.PACKAGES if name != "numpy"]
        self._show_steps(names, self._failure)

    def _show_steps(self, names: list[str], failure: InstallError | None) -> None:
        if self.window is not None:
            self.window.deleteLater()
        self.window = _manual_steps_window(self.iface.mainWindow(), names, failure)
        self.window.show()

    def _show_message(self, text: str, level: Any, *widgets: Any) -> None:
        self._remove_message()
        bar = self.iface.messageBar()
        self.item = bar.createMessage("RRLbS", escape(text, False))
        for widget in widgets:
            self.item.layout().addWidget(widget)
        bar.pushWidget(self.item, level, 0)

    def _is_shown(self) -> bool:
        # The bar deletes an item that the user closes.
        item = self.item
        return (
            item is not None and not sip.isdeleted(item) and item in self.iface.messageBar().items()
        )

    def _remove_message(self) -> None:
        if self._is_shown():
            self.iface.messageBar().popWidget(self.item)
        self.item = None


def _manual_steps_window(parent: Any, lacking: list[str], failure: InstallError | None) -> Any:
    """Return a window with the commands that install the packages, as text to copy."""
    advice = spectra_advice() if lacking == [SPECTRA] else install_advice(lacking)
    parts = [f"To install {', '.join(lacking)} by hand:", advice, "Then restart QGIS."]
    if failure is not None:
        parts.insert(0, f"{failure} Not installed: {', '.join(lacking)}.")
        if failure.details:
            parts.append(f"Details:\n{failure.details}")
    window = QDialog(parent)
    window.setWindowTitle("Install RRLbS's packages by hand")
    text = QPlainTextEdit("\n\n".join(parts))
    text.setReadOnly(True)
    buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
    buttons.rejected.connect(window.reject)
    layout = QVBoxLayout(window)
    layout.addWidget(text)
    layout.addWidget(buttons)
    line = window.fontMetrics().height()
    window.resize(50 * line, 22 * line)
    return window


def _button(text: str, then: Callable[[], None]) -> Any:
    button = QPushButton(text)
    button.clicked.connect(lambda: then())
    return button


def _failure_of(step: Callable[[], None]) -> InstallError | None:
    """Run a step of the installation, and return its error, or None if it succeeds."""
    try:
        step()
    except Cancelled:
        return InstallError("The installation was cancelled.")
    except InstallError as error:
        return error
    except Exception as error:  # such as a full disk, which this thread would otherwise hide
        return InstallError(f"It failed: {error}.", traceback.format_exc())
    return None
