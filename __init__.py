"""RRLbS: blind hyperspectral unmixing, as a QGIS plugin, a command and a library.

Nothing is imported until it is used, so that QGIS can load the plugin without its dependencies.
"""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .core.api import (
        RRLbS,
        abundance,
        apply,
        change,
        compare,
        count,
        cover,
        demo,
        evaluate,
        identify,
        merge,
        plots,
        unmix,
    )
    from .core.notices import (
        Cancelled,
        InputError,
        OptionError,
        OutputError,
        RRLbSError,
        RRLbSWarning,
    )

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
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    errors = import_module(".core.notices", __name__)
    return getattr(errors if hasattr(errors, name) else import_module(".core.api", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
