"""What may differ between a stored study and the call that opens it again, and how that is put to the user."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..algorithms.registry import create
from ..core.display import counted
from ..core.optimizer import Optimizer
from ..definition.outputs import Maximize, Minimize
from ..definition.problem import Problem
from ..definition.values import encode_value
from ..definition.variables import FIDELITY, Choice, Integer, Real, Value
from ..definition.vectors import with_elements
from ..errors import AsktellError, unknown
from ..observations.records import Redefined
from ..observations.table import Table
from ..schema import to_plain
from ..units import are_at_odds, ratio
from .feeding import definition_of
from .trials import plain_outputs

_WAY_OUT = "Undo the change, or start a new study and import this one's results"
_GROUPS = {"variables": "variable", "objectives": "objective", "constraints": "constraint", "outputs": "output"}
_SHOWN_REASONS = 3


@dataclass(frozen=True)
class Wanted:
    """The arguments of `Study.open`. What is None or left out stays as it is stored."""

    problem: Problem | None = None
    algorithm: str | None = None
    seed: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    renamed: Mapping[str, str] = field(default_factory=dict)
    earlier: Mapping[str, Value] = field(default_factory=dict)


def planned_change(stored: Optimizer, table: Table, wanted: Wanted, budget: int) -> Redefined | None:
    """The record that makes the study as wanted, None if it is so already, or an error."""
    old, so_far = stored.problem, table.contents.definition
    problem = _in_stored_order(old, old if wanted.problem is None else wanted.problem)
    fresh = _searching(stored, wanted, problem, budget)
    renamed = _renamings(old, problem, _by_element(old, wanted.renamed), table)
    given = plain_outputs(with_elements(wanted.earlier, problem.space.scope.vectors))
    so_far_given = {renamed.get(name, name): value for name, value in so_far.earlier_so_far.items()}
    corrected = _corrections(problem, given, so_far_given)
    if problem == old and fresh.name == stored.name and not renamed and not corrected:
        return None
    _check_units(old, problem, renamed, table)
    _check_choices(old, problem, wanted.renamed, renamed, table)
    earlier, constants = _fixed_values(old, problem, renamed, given, table)

    definition = definition_of(fresh)
    definition.constants, definition.renamed_so_far = constants, so_far.renamed_so_far | renamed
    newly_given = {name: value for name, value in earlier.items() if name not in so_far.constants}
    definition.earlier_so_far = so_far_given | newly_given | corrected
    definition.level_costs = so_far.level_costs | definition.level_costs
    return Redefined(definition, renamed, corrected | earlier)


def _corrections(problem: Problem, given: Mapping[str, Value], so_far: Mapping[str, Value]) -> dict[str, Value]:
    """The earlier values that differ from those that were given before."""
    corrected = {name: value for name, value in given.items() if so_far.get(name, value) != value}
    for name, value in corrected.items():
        if name not in problem.variable_names:
            raise AsktellError(f"earlier: {name!r} has been removed, so its value of {so_far[name]!r} cannot change")
        encode_value(problem.columns[problem.variable_names.index(name)], value)
    return corrected


def _check_units(old: Problem, new: Problem, renamed: Mapping[str, str], table: Table) -> None:
    for name, was in old.units.items() if table.entries else ():
        if (now := new.units.get(renamed.get(name, name), was)) != was:
            raise AsktellError(
                f"{name} is in {was} in the stored study and cannot come to be in {now}, since no value is converted. "
                "If only the label was wrong, take it off for one run or tell, and then give the new one"
            )
    for name, (seen, *_) in table.contents.survey.units.items():
        now = new.units.get(renamed.get(name, name), "")
        if (
            now != old.units.get(name)
            and are_at_odds(seen, now)
            and (name in old.variable_names or not ratio(seen, now))
        ):
            raise AsktellError(f"{name} has come in {seen}, and its values cannot be converted to {now}")


def _check_choices(
    old: Problem, new: Problem, given: Mapping[str, str], renamed: Mapping[str, str], table: Table
) -> None:
    """To pass over a choice under `renamed` would shelve its results, and have them simulated again."""
    after = _by_name(new, "variables")
    for name, variable in _by_name(old, "variables").items():
        now = after.get(renamed.get(name, name))
        if not isinstance(variable, Choice) or not isinstance(now, Choice):
            continue
        for choice in variable.choices:
            is_meant = choice in given and choice not in renamed and choice not in now.choices
            if is_meant and any(each.params_with_level.get(name) == choice for each in table.entries.values()):
                raise AsktellError(
                    f"renamed: {choice!r} is a value of {name}, and only variables and outputs can take another name. "
                    f"Go on calling it {choice!r}, or take it out of renamed to shelve its results"
                )


def names_of(problem: Problem) -> list[set[str]]:
    return [set(problem.variable_names), {*problem.result_names, *problem.output_names}]


def _in_stored_order(old: Problem, new: Problem) -> Problem:
    if not isinstance(new, Problem):
        raise AsktellError(f"problem must be an asktell.Problem, got {type(new).__name__}")
    groups: dict[str, Any] = {}
    for group in _GROUPS:
        before, after = _by_name(old, group), _by_name(new, group)
        names = before if before.keys() == after.keys() else after
        groups[group] = [after[name] for name in names if not (name == FIDELITY and new.fidelities)]
    return Problem(**groups, rules=new.rules, baseline=new.baseline, fidelities=new.fidelities)


def _by_name(problem: Problem, group: str) -> dict[str, Any]:
    """To a change, the level is like a choice."""
    return {item.name: item for item in getattr(problem, "columns" if group == "variables" else group)}


def _searching(stored: Optimizer, wanted: Wanted, problem: Problem, budget: int) -> Optimizer:
    """A new optimizer as wanted. The seed cannot change, and the options only together with the algorithm."""
    name, before = wanted.algorithm or stored.name, _setup(stored)
    seed = stored.seed if wanted.seed is None else wanted.seed
    after = _setup(create(name, problem, budget, seed, **wanted.options))
    may_differ = set(after) - {"seed"} if name != stored.name else set()
    if len(problem.objectives) != len(stored.problem.objectives) and not wanted.options.get("archive_capacity"):
        may_differ.add("archive_capacity")  # its default follows the number of objectives
    for key in ("seed", *wanted.options):
        if key not in may_differ and before[key] != after[key]:
            raise AsktellError(
                f"{key} is {before[key]!r} in the stored study and cannot become {after[key]!r}. {_WAY_OUT}"
            )
    kept = {} if name != stored.name else _own_settings(stored, problem)
    archive = {} if "archive" in wanted.options else {"archive": stored.archive}
    return create(name, problem, budget, seed, **(kept | archive | dict(wanted.options)))


def _own_settings(stored: Optimizer, problem: Problem) -> dict[str, Any]:
    """If the problem takes another shape, the options that stood at their defaults follow it."""
    settings, old = to_plain(stored.settings), stored.problem
    if (len(old.variables), len(old.objectives)) == (len(problem.variables), len(problem.objectives)):
        return settings
    defaults = to_plain(create(stored.name, old, stored.budget, stored.seed).settings)
    return {key: value for key, value in settings.items() if value != defaults[key]}


def _setup(optimizer: Optimizer) -> dict[str, Any]:
    archive = optimizer.archive.store
    return {
        "seed": optimizer.seed,
        **to_plain(optimizer.settings),
        "archive": f"{archive.kind} (adaptive)" if archive.settings.get("adaptive") else archive.kind,
        "archive_capacity": archive.settings["capacity"],
    }


def _by_element(old: Problem, renamed: Mapping[str, str]) -> dict[str, str]:
    """A vector's new name goes to each of its elements."""
    vectors = old.space.scope.vectors
    elements = {name: now + name[len(was) :] for was, now in renamed.items() for name in vectors.get(was, ())}
    return elements | dict(renamed)


def _renamings(old: Problem, new: Problem, given: Mapping[str, str], table: Table) -> dict[str, str]:
    """Those that still have something to do. Going back to an earlier name needs no word."""
    before, after = set().union(*names_of(old)), set().union(*names_of(new))
    so_far = table.contents.definition.renamed_so_far
    undone = {now: was for was, now in so_far.items() if now in before and was not in before and now not in after}
    renamed = {}
    for was, now in (undone | dict(given)).items():
        observed = (simulation.observation.values for simulation in table.standing())
        is_lacking = (was in values and now not in values for values in observed)
        # A name that is in use again has gone to something new, unless this is an old entry that was left standing.
        is_due = was in before and (was not in after or (so_far.get(was) != now and was != now))
        if now in after and (is_due or (was not in after and any(is_lacking))):
            renamed[was] = now
        elif is_due and was in given:
            raise AsktellError(f"renamed: {unknown('name', now, sorted(after))}")
    for was, now in renamed.items():
        if was in after and now in before:
            raise AsktellError(
                f"renamed: {was!r} cannot become {now!r} while both names are in use, since a later run could not "
                "tell whether that has been done. Rename in two steps, through a name that is new"
            )
    if len(set(renamed.values())) < len(renamed):
        raise AsktellError("renamed gives the same new name to two old ones")
    return renamed


def _fixed_values(
    old: Problem, new: Problem, renamed: Mapping[str, str], given: Mapping[str, Value], table: Table
) -> tuple[dict[str, Value], dict[str, Value]]:
    """The value that each new variable has had so far, and the value of each that has been removed."""
    before = {renamed.get(name, name): variable for name, variable in _by_name(old, "variables").items()}
    after = _by_name(new, "variables")
    constants, earlier = dict(table.contents.definition.constants), {}
    added, removed = [name for name in after if name not in before], [name for name in before if name not in after]
    hint = f" If it is {removed[0]!r} under a new name, say so under renamed." if added and removed else ""
    for name in added:
        value = constants.pop(name, given.get(name))
        if value is None and table.entries and after[name].when is None:
            raise AsktellError(
                f"the variable {name!r} is new. Give the value that it has had so far: [earlier] {name} = ... in a "
                f"study file, or earlier={{{name!r}: ...}} in Python.{hint}"
            )
        if value is not None:
            encode_value(after[name], value)
            earlier[name] = value
    for name in removed:
        if (value := old.defaults.get(name, _only_value(before[name]))) is not None:
            constants[name] = value
        elif table.entries:
            raise AsktellError(
                f"the variable {name!r} is missing, so it is not known which results still apply. "
                "To fix it, give it its one value: { value = ... } in a study file, or a Choice of one in Python"
            )
    for name in before.keys() & after.keys():
        if isinstance(before[name], Real) and isinstance(after[name], Integer) and _only_value(after[name]) is None:
            way_out = "Keep it real, or start a new study" if after[name].log else "Give it step = 1"
            raise AsktellError(f"{name!r} changed from real to integer, which few results would fit. {way_out}")
    return earlier, constants


def _only_value(variable: Real | Integer | Choice) -> Value | None:
    if isinstance(variable, Choice):
        return variable.choices[0] if len(variable.choices) == 1 else None
    return variable.low if variable.low == variable.high else None


def consequences(before: Optimizer, after: Optimizer, table: Table, record: Redefined) -> list[str]:
    """Sentences on what the record has changed, and on what has become of the trials."""
    differences = _differences(before.problem, after.problem, record)
    if after.name != before.name:
        differences.append(f"the algorithm is {after.name}, not {before.name}")
    was, now = before.history, after.history
    done = now[now.status == "done"]
    lines = [
        f"The study changes: {'; '.join(differences)}. The search starts over from {counted(len(done), 'result')}."
    ]
    if lost := np.count_nonzero(np.isin(done.ids, was.ids[was.feasible]) & ~done.feasible):
        lines.append(f"No longer feasible, and left out of the front: {counted(int(lost), 'result')}.")
    if shelved := shelved_in_words(table):
        lines.append(f"{shelved}.")
        gone = names_of(before.problem)[1] - names_of(after.problem)[1] - record.renamed.keys()
        if gone and any(entry.status == "shelved" and not entry.misfit for entry in table.entries.values()):
            lines.append(f"If {min(gone)} has only taken another name, say so under renamed.")
    if cancelled := [id for id in before.pending.ids.tolist() if table.entries[id].status == "cancelled"]:
        lines.append(
            f"No longer qualifying, and cancelled unless finished: {counted(len(cancelled), 'pending design')}."
        )
    return lines


def shelved_in_words(table: Table) -> str:
    verdicts = table.verdicts(id for id, entry in table.entries.items() if entry.status == "shelved")
    reasons = Counter(verdict.reason for verdict in verdicts).most_common(_SHOWN_REASONS)
    causes = "; ".join(f"{reason} ({counted(count, 'trial')})" for reason, count in reasons)
    return (
        f"Shelved, and kept until they apply again: {counted(len(verdicts), 'trial')}, since {causes}" if causes else ""
    )


def _differences(old: Problem, new: Problem, record: Redefined) -> list[str]:
    renamed = record.renamed
    found = [f"{was} is now called {now}" for was, now in renamed.items()]
    for group, noun in _GROUPS.items():
        before = {renamed.get(name, name): item for name, item in _by_name(old, group).items()}
        after = _by_name(new, group)
        found += [f"the {noun} {name} is removed" for name in before if name not in after]
        for name, item in after.items():
            if name not in before:
                so_far = f", and was {record.earlier[name]!r} so far" if name in record.earlier else ""
                found.append(f"the {noun} {name} is new{so_far}")
            elif name in record.earlier:
                found.append(f"the earlier value of {name} is {record.earlier[name]!r}")
            if name in before and _in_words(item) != _in_words(before[name]):
                found.append(f"the {noun} {name} has {_in_words(item)}, not {_in_words(before[name])}")
    old_rules, new_rules = set(old.rules), set(new.rules)
    found += [f"the rule {rule!r} is new" for rule in new.rules if rule not in old_rules]
    found += [f"the rule {rule!r} is removed" for rule in old.rules if rule not in new_rules]
    was, now = old.without_levels.baseline, new.without_levels.baseline
    if now != (was and {renamed.get(name, name): value for name, value in was.items()}):
        found.append(f"the baseline is {'removed' if not new.baseline else 'another' if old.baseline else 'new'}")
    if old.fidelities and new.fidelities and old.fidelities != new.fidelities:
        found.append(f"the fidelities cost {', '.join(f'{name} {cost:g}' for name, cost in new.fidelities.items())}")
    return found or ["the rules are in another order"]


def _in_words(item: Any) -> str:
    settings = {key: value for key, value in vars(item).items() if value is not None and value is not False}
    words = [
        f"{key} = {list(value) if key == 'choices' else value}" for key, value in settings.items() if key != "name"
    ]
    direction = [f"the direction {type(item).__name__.lower()}"] if isinstance(item, Minimize | Maximize) else []
    return ", ".join(direction + words)
