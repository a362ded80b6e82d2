"""A supervisor's orders, from the settings of a command."""

from asktell import Problem
from asktell.definition.variables import FIDELITY
from asktell.observations.cases import case_values
from asktell.observations.simulations import Params
from asktell.schema import to_plain

from ...simulator.inputs import Call
from ...simulator.labels import Labels
from ...simulator.run_files import STREAMS
from ...simulator.settings import CommandSettings
from ...simulator.stop_conditions import StopConditions
from ..supervising.records import Orders


def orders_for(
    call: Call, settings: CommandSettings, problem: Problem, params: Params, case: str, labels: Labels
) -> Orders:
    conditions = stop_conditions(settings, problem, params, case, labels)
    return Orders(
        steps=call.steps,
        environments=call.environments,
        stdin=call.stdin,
        timeout=settings.seconds_allowed(params.get(FIDELITY)),
        ok_codes=settings.ok_codes,
        result_files=[*STREAMS, *settings.result_files],
        licence_messages=settings.no_licence.patterns,
        licence_files=[*STREAMS, *settings.no_licence.files],
        output_files=settings.output_files,
        harmless=settings.harmless,
        n_screens=len(settings.screen_steps),
        bad_messages=settings.bad_design.patterns,
        bad_files=[*STREAMS, *settings.bad_design.files],
        stop_if=to_plain(conditions) if conditions else None,
    )


def stop_conditions(
    settings: CommandSettings, problem: Problem, params: Params, case: str, labels: Labels
) -> StopConditions | None:
    if not settings.stop_conditions:
        return None
    return StopConditions.of(settings, problem, params | case_values(settings.cases, case), labels.first_units())
