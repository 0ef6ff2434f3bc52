"""RRLbS: blind hyperspectral unmixing, as a QGIS plugin, a command and a library.

Nothing is imported until it is used, so that QGIS can load the plugin without its dependencies.
"""

# The star imports give type checkers the names in `__all__`, and are never run.
# ruff: noqa: F403, F405
from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .core.api.estimator import RRLbS
    from .core.api.functions import *
    from .core.notices import *

__all__ = [
    "Cancelled",
    "InputError",
    "OptionError",
    "OutputError",
    "RRLbS",
    "RRLbSError",
    "RRLbSWarning",
    "abundance",
    "apply",
    "change",
    "compare",
    "count",
    "cover",
    "demo",
    "evaluate",
    "identify",
    "merge",
    "plots",
    "unmix",
]


def classFactory(iface: Any) -> Any:
    """Return the plugin. QGIS calls this."""
    from .rrlbs_plugin.plugin import Plugin

    return Plugin(iface)


def __getattr__(name: str) -> Any:
    from importlib import import_module

    if name == "__version__":
        return import_module(".core.version", __name__).VERSION
    if name in __all__:
        for source in (".core.notices", ".core.api.functions", ".core.api.estimator"):
            module = import_module(source, __name__)
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
