"""Which back end runs what."""

from asktell import AsktellError, Study

from ...simulator.command import Command
from ...simulator.settings import CaseSettings
from ..batch.dask_pool import wall_time_of
from ..batch.settings import ClusterSettings
from ..jobs.submitting import check_can_submit
from ..protocol import Backend
from .cases import Cases
from .command import CommandBackend
from .function import Function, FunctionBackend


def backend_for(
    evaluate: Function | Cases | Command, study: Study, cluster: ClusterSettings | None, once: bool, is_local: bool
) -> Backend:
    if isinstance(evaluate, Command):
        if cluster and cluster.submit and (study.progress.pending or not study.done):
            check_can_submit(cluster)
        wall_time = (wall_time_of(cluster) or 0.0) if cluster and cluster.queue else None
        return CommandBackend(evaluate, study.path, cluster, once, wall_time, is_local)
    cases = CaseSettings({}, {})
    if isinstance(evaluate, Cases):
        cases, evaluate = evaluate.settings, evaluate.function
    if not callable(evaluate):
        raise AsktellError(f"evaluate must be a function or a Command, got {type(evaluate).__name__}")
    if cluster or once:
        raise AsktellError(f"{'cluster' if cluster else 'once'} needs a Command; a function can be given an executor")
    return FunctionBackend(evaluate, cases, study.progress.done > study.progress.outside)
