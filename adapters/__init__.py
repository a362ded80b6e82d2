"""Whatever touches the outside: simulators, executors, tables, the report and other frameworks."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .execution.backends.cases import Cases
    from .execution.loop.rereading import Reread, reread
    from .execution.loop.runner import RunError
    from .execution.monitoring import Situation, situation
    from .execution.protocol import Activity
    from .execution.running import run
    from .simulator.command import Command
    from .watching.server import watch

__all__ = ["Activity", "Cases", "Command", "Reread", "RunError", "Situation", "reread", "run", "situation", "watch"]

_HOMES = {
    "Cases": ".execution.backends.cases",
    "Command": ".simulator.command",
    "RunError": ".execution.loop.runner",
    "run": ".execution.running",
    "Reread": ".execution.loop.rereading",
    "reread": ".execution.loop.rereading",
    "Situation": ".execution.monitoring",
    "situation": ".execution.monitoring",
    "watch": ".watching.server",
    "Activity": ".execution.protocol",
}

if not TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name

    def __getattr__(name: str) -> Any:
        """Loaded on first use, so that short commands such as `asktell tell` start quickly."""
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name], __name__), name)
