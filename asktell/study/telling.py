"""From results by name to the runs that a journal records."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace as replaced

from ..core import matching
from ..core.ledger import Ledger
from ..definition.problem import Problem
from ..errors import AsktellError
from ..masking import masked, printable
from ..observations.estimating import Verdict, in_foreign_unit
from ..observations.records import Run
from ..observations.simulations import Entry, Failure, Kind, Observation, Params, Simulation
from ..observations.survey import question_on_units
from ..observations.table import Table
from ..points import OUTSIDE
from ..storage.checkpoint import storable
from ..units import are_the_same, is_unit, ratio
from .feeding import by_name, error_row, rows_of
from .trials import Recorded, Result, check_outputs, plain_outputs, with_single_values

_FORMULA_SLACK = 0.01  # relative: room for a mesh's error, and for a value that is printed with three digits


class Telling(Struct, frozen=True):
    """A checked call that has not changed anything yet."""

    runs: list[Run]
    recorded: Recorded
    warnings: set[str]


def check_results(table: Table, ledger: Ledger, results: Sequence[Result], replace: bool) -> Telling:
    """Raises if any one of the results cannot be recorded."""
    problem = table.problem
    X, levels = _designs(ledger, results)
    outputs = [_plain(problem, result) for result in results]
    numbers = np.array([_numbers(problem, each) for each in outputs]) if problem.noisy_names and results else None
    ids = matching.identify(ledger, X, levels, [result.id for result in results], numbers, has_ids=True)

    designs = by_name(problem, X, levels)
    rows = zip(ids.tolist(), designs, results, outputs, _units(table, results), strict=True)
    entries = [_as_told(table, *row) for row in rows]
    verdicts = table.estimator.verdicts(entries)
    for verdict, result in zip(verdicts, results, strict=True):
        if result.failure is None:
            check_outputs(problem.output_names, verdict.outputs)

    found, places = matching.plan(ledger, rows_of(problem, verdicts), replace)
    news = dict(zip(places.tolist(), found.tolist(), strict=True))
    if replace:
        before = {verdict.entry.id: verdict for verdict in table.verdicts(news.values())}
        news = {place: id for place, id in news.items() if _differs(before.get(id), verdicts[place])}
    runs, warnings = [], set()
    for place, id in news.items():
        told = replaced(entries[place].simulations[-1], trial=id)
        runs.append(Run(told, entries[place].params, table.entries[id].tag if id in table.entries else OUTSIDE))
        warnings |= doubts(problem, outputs[place], verdicts[place]) | assumed_units(table, told.observation.units)
    return Telling(runs, Recorded(list(news), [id for id in news.values() if id not in table.entries]), warnings)


def doubts(problem: Problem, given: Params, verdict: Verdict) -> set[str]:
    """A simulator may give an output that has a formula as well, which is a check on that."""
    if verdict.status != "done":
        return set()
    scope = problem.space.scope
    return set(lacking_errors(problem, verdict.outputs)) | {
        f"a result has another {name} than its formula gives. The formula's value is the one that counts"
        for name in (*scope.formulas, *scope.derived)
        if isinstance(given.get(name), int | float)
        and abs(given[name] - verdict.outputs[name]) > _FORMULA_SLACK * abs(verdict.outputs[name]) + 1e-9
    }


def assumed_units(table: Table, units: Mapping[str, str]) -> set[str]:
    """A word for each limit that takes its unit from the values."""
    estimator = table.estimator
    return {
        f"{name} comes in {unit}, so its limit is taken to be in {unit}. To have it in another, give it a unit"
        for name, unit in units.items()
        if is_unit(unit) and estimator.needs_a_unit(name) and estimator.unit_of(name) in ("", unit)
    }


def lacking_errors(problem: Problem, outputs: Params) -> list[str]:
    """A warning for each standard error that should have come with them."""
    sources = problem.error_names
    return [
        f"a result has no number of 0 or more called {sources[name]!r}, which should be the standard error of {name}. "
        "Wherever that is so, the noise is estimated"
        for name, error in zip(problem.noisy_names, error_row(problem, outputs), strict=True)
        if name in sources and math.isnan(error)
    ]


def _units(table: Table, results: Sequence[Result]) -> list[dict[str, str]]:
    """Of each result. A value that comes without one is in the study's, whatever that may later become."""
    estimator, variables = table.estimator, set(table.problem.variable_names)
    usual = {name: estimator.unit_of(name) for name in table.contents.survey.units if not estimator.declared_unit(name)}
    first: dict[str, str] = {}
    for result in results:
        if not isinstance(result.units, Mapping) or not all(isinstance(unit, str) for unit in result.units.values()):
            raise AsktellError(f"units must be a map of name to text, got {repr(result.units)[:80]}")
    for name, unit in dict.fromkeys(item for result in results for item in result.units.items() if item[1]):
        own = estimator.unit_of(name) or first.setdefault(name, unit)
        if are_the_same(unit, own):
            continue
        if name in variables or not ratio(unit, own):
            remedy = "If they are the same, leave the unit out"
            cause = (
                f"comes in {unit}, but the study has it in {own}" if name in variables else in_foreign_unit(unit, own)
            )
            raise AsktellError(f"{name} {cause}. {remedy}")
        if estimator.needs_a_unit(name):
            raise AsktellError(question_on_units(name, [own, unit]))
    return [
        {name: unit for name, unit in usual.items() if name in result.outputs}
        | {name: unit for name, unit in result.units.items() if unit}
        for result in results
    ]


def _as_told(
    table: Table, id: int, design: tuple[Params, str], result: Result, outputs: Params, units: dict[str, str]
) -> Entry:
    """The trial as the result would leave it. One that is shelved needs only what it lacks."""
    scope, setup, (params, level) = table.problem.space.scope, table.contents.setup, design
    formulas = scope.formulas | scope.derived
    values = {name: value for name, value in outputs.items() if name not in formulas}
    entry, kept = table.entries.get(id), []
    if entry and entry.status == "shelved" and entry.params == params:
        earlier = entry.told.observation if entry.told else Observation()
        units = {name: unit for name, unit in earlier.units.items() if name not in values} | units
        values = earlier.values | values
        kept = [simulation for simulation in entry.standing if simulation.job]
    failure = None if result.failure is None else Failure(Kind.TOLD, storable(masked(printable(str(result.failure)))))
    observation = Observation(values, failure, units, notes=plain_outputs(result.info))
    told = Simulation(id, observation, level=level, setup=setup.version, inputs=setup.inputs_of_told)
    return Entry(id, params, level, simulations=[*kept, told])


def _differs(before: Verdict | None, after: Verdict) -> bool:
    if before is None or (before.status, before.reason) != (after.status, after.reason):
        return True
    # As text, NaN equals itself.
    pairs = ((before.outputs.get(name, ()), value) for name, value in after.outputs.items())
    is_shorter = before.told is not None and before.outputs.keys() > after.outputs.keys()
    return (
        is_shorter or before.entry.params != after.entry.params or any(a != b and repr(a) != repr(b) for a, b in pairs)
    )


def _designs(ledger: Ledger, results: Sequence[Result]) -> tuple[np.ndarray, np.ndarray]:
    """Each result's params or, where it has none, the design that was asked under its id. And the levels."""
    problem = ledger.problem
    X, levels = np.empty((len(results), len(problem.variables))), np.empty(len(results), dtype=np.int64)
    by_id = {i: result.id for i, result in enumerate(results) if result.id is not None}
    by_params = {i: result.params for i, result in enumerate(results) if result.params is not None}
    if len(by_id.keys() | by_params.keys()) < len(results):
        raise AsktellError("a result needs the id of its trial, or the params of its design")
    rows = ledger.rows(matching.known_ids(ledger, by_id.values()))
    X[list(by_id)], levels[list(by_id)] = ledger.X[rows], ledger.levels[rows]
    if by_params:
        X[list(by_params)], levels[list(by_params)] = problem.checked(problem.encode(by_params.values()))
    return X, levels


def _plain(problem: Problem, result: Result) -> Params:
    if not isinstance(result.outputs, Mapping):
        raise AsktellError(f"outputs must be a map of name to value, got {repr(result.outputs)[:80]}")
    return with_single_values([*problem.output_names, *problem.error_names.values()], result.outputs)


def _numbers(problem: Problem, outputs: Params) -> list[float]:
    """For the columns of F and G, with NaN for whatever is no number."""
    values = (outputs.get(item.name) for item in (*problem.objectives, *problem.constraints))
    return [value if isinstance(value, int | float) else np.nan for value in values]
