"""Whatever touches the outside: simulators, executors, tables, the report and other frameworks."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .execution.runner import RunError, run
    from .simulator.command import Command

__all__ = ["Command", "RunError", "run"]

_HOMES = {"Command": ".simulator.command", "RunError": ".execution.runner", "run": ".execution.runner"}

if not TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name

    def __getattr__(name: str) -> Any:
        """Loaded on first use, so that short commands such as `asktell tell` start quickly."""
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name], __name__), name)
