"""Which back end runs what."""

from asktell import AsktellError, Study

from ..simulator.command import Command
from .command_job import CommandBackend
from .function_job import Function, FunctionBackend
from .protocol import Backend


def backend_for(evaluate: Function | Command, study: Study) -> Backend:
    if isinstance(evaluate, Command):
        return CommandBackend(evaluate, study.problem, study.path)
    if callable(evaluate):
        return FunctionBackend(evaluate, study.problem, has_results=study.progress.done > study.progress.outside)
    raise AsktellError(f"evaluate must be a function or a Command, got {type(evaluate).__name__}")
