"""
The checks, before anything is paid for, that rounding neither coarsens the search nor falsifies its record.

They fill in a few designs, and look at what each field does to them.
"""

import copy
import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from asktell import AsktellError, Choice, Integer, Problem, Real
from asktell.core.writing import PATIENCE_WITH_PROPOSALS, worth_writing, written_within_rules
from asktell.definition.rules import Rule
from asktell.definition.space import Space
from asktell.definition.variables import FIDELITY, Variable

from .decks import ASIDE, SetupFault
from .precision import MOST_GRID_VALUES, Params, Precision, Rendered, probes
from .tracing import Place, Rounding, Use

_SAMPLES = 16
_NEAR_A_BOUND = 0.0309  # of the range. At the bound itself, a value is a round number that any field can write
_COARSE_MOVE = 0.5 / MOST_GRID_VALUES  # of a variable's range: half a step of the finest grid
_CUTS = 4  # of the way from a value to its rounded one
# The errors that a rounded formula may have: as a share of its range, and of its value.
_OF_RANGE, _OF_VALUE = 0.005, 0.01
_OF_CHOICE = 1e-4  # of its value: enough to write 1/3 in six columns
_NOISE = 1e-13  # of a variable's value: what is left of x * cos(pi / 2)
_LONG_LOOP = 12  # a field that is filled in more often than this writes a mesh, which is judged by its whole size
_DRAWS = (16, 256, 2048, 2048)  # designs: under half of what an ask draws before it gives up
_LISTED = 8  # values or fields that a message names


class _Sample(NamedTuple):
    proposed: Params
    written: Params
    roundings: dict[str, Rounding]
    rendered: Rendered  # as it is written


class _Field:
    """What one rounding or printing does to the samples that reach it. Arrays are (samples, times it is filled in)."""

    def __init__(self, found: Sequence[tuple[Params, list[Use]]], variables: dict[str, Variable]) -> None:
        self.designs, self.uses = [design for design, _ in found], [uses[0] for _, uses in found]
        self.use = self.uses[0]
        self.variables = [variable for name, variable in variables.items() if name in self.use.names]
        times = min(len(uses) for _, uses in found)
        numbers = np.array([[(use.before, use.after) for use in uses[:times]] for _, uses in found], dtype=float)
        self.before, self.after = np.nan_to_num(numbers, posinf=0, neginf=0).transpose(2, 0, 1)
        self.values = np.array([[design[v.name] for v in self.variables] for design in self.designs], dtype=float)
        self.errors = np.abs(self.after - self.before)
        self.errors[self.errors <= _NOISE * np.abs(self.values).max(axis=1, keepdims=True)] = 0

    @property
    def is_choice(self) -> bool:
        return self.use.is_direct and isinstance(self.variables[0], Choice)

    @functools.cached_property
    def is_coarse(self) -> bool:
        sizes, ranges = np.abs(self.before), np.ptp(self.before, axis=0, keepdims=True)
        if self.is_choice:
            return bool((self.errors > _OF_CHOICE * sizes).any())
        # Near zero, any error is a large share of the value.
        reaches_zero = self.before.min(axis=0) * self.before.max(axis=0) <= 0
        reaches_zero |= any(v.low <= 0 <= v.high for v in self.variables if not isinstance(v, Choice))
        allowed = _OF_RANGE * np.where(ranges > _NOISE * sizes, ranges, sizes)
        allowed = np.where(reaches_zero, allowed, np.minimum(allowed, _OF_VALUE * sizes))
        if sizes.shape[1] > _LONG_LOOP:
            allowed = _OF_RANGE * (ranges.max() or sizes.max())
        return bool((self.errors > allowed).any())

    @property
    def is_count(self) -> bool:
        return not self.is_choice and bool((self.after % 1 == 0).all() and (self.errors < 1).all())

    @property
    def is_copy(self) -> bool:
        """Whether it is of `x * 1`, which nobody writes but to keep a field from rounding x."""
        return not self.use.is_direct and np.array_equal(self.before[:, :1], self.values) and self.before.shape[1] == 1

    @property
    def gives_true_value(self) -> bool:
        """Whether the solver can tell the value of a variable from it."""
        if not self.use.is_printed or self.use.place.is_comment or self.is_coarse or not np.ptp(self.before, 0).any():
            return False
        values = self.values[:, 0].tolist()
        read = [use.rounding(value) if use.rounding else np.inf for use, value in zip(self.uses, values, strict=True)]
        return bool(np.abs(np.subtract(read, values)).max() <= _OF_RANGE * np.ptp(values))


def refuse_rounding_faults(precision: Precision) -> None:
    samples = list(_samples(precision))
    for sample in samples:
        _refuse_coarsening(precision, sample)
    _refuse_other_designs(precision, samples)
    if precision.problem.space.rules and any(sample.roundings for sample in samples):
        for level in reversed(range(precision.problem.highest_level + 1)):
            _refuse_unwritable_rules(precision, samples, level)


def _samples(precision: Precision) -> Iterator[_Sample]:
    """A Latin hypercube that has every choice and level, and two corners."""
    problem, rng = precision.problem, np.random.default_rng(0)
    space = Space(problem.variables, ())
    n_choices = [len(variable.choices) for variable in problem.variables if isinstance(variable, Choice)]
    strata = np.array([_SAMPLES if not isinstance(v, Choice) else len(v.choices) for v in problem.columns])
    n = min(max([_SAMPLES, *n_choices]), MOST_GRID_VALUES)
    cells = rng.permuted(np.arange(n)[:, None] % strata, axis=0)
    U = ((cells + rng.random(cells.shape)) / strata)[:, : space.n]
    U = np.vstack([U, np.full(space.n, _NEAR_A_BOUND), np.full(space.n, 1 - _NEAR_A_BOUND)])
    levels = np.r_[cells[:, -1], [problem.highest_level] * 2]
    for proposed in problem.decode(problem.joined(space.from_unit(U), levels)):
        try:
            written, roundings = precision.rounded(proposed)
            yield _Sample(proposed, written, roundings, precision.traced(written))
        except SetupFault:
            raise
        except AsktellError:  # this design cannot be written at all
            continue


def _refuse_coarsening(precision: Precision, sample: _Sample) -> None:
    """Of a variable that is rounded to few values, although the inputs could tell more of them apart."""
    problem, proposed = precision.problem, sample.proposed
    space = Space(problem.variables, ())
    X = problem.split(problem.encode([proposed, proposed]))[0]
    for name in sample.roundings:
        X[1, space.scope.column_of[name]] = sample.written[name]
    start, end = space.to_unit(X)
    moved = np.flatnonzero(np.abs(end - start) > _COARSE_MOVE).tolist()
    if not moved or (precision.key(proposed) == sample.rendered.key and not precision.reads_parameters):
        return
    for column in moved:
        variable = problem.variables[column]
        assert not isinstance(variable, Choice)
        name = variable.name
        way = space.in_box(np.linspace(start, end, _CUTS + 1))[:-1, column].tolist()
        values = {sample.written[name], *(round(value) if isinstance(variable, Integer) else value for value in way)}
        # Two fields that are as coarse as each other, such as int and round, part ways once at most.
        n_inputs = len({precision.key(dict(proposed) | {name: value}) for value in values})
        if precision.reads_parameters or n_inputs > (1 if space.step[column] else 2):
            raise AsktellError(_coarsening_in_words(precision, variable, sample))


def _coarsening_in_words(precision: Precision, variable: Real | Integer, sample: _Sample) -> str:
    name, rendered = variable.name, precision.traced(sample.proposed)
    value, written = float(sample.proposed[name]), float(sample.written[name])
    uses = [use for use in rendered.uses if name in use.names]
    own = [(use, use.rounding(value)) for use in uses if use.rounding]
    coarse = min(own, key=lambda pair: (abs(pair[1] - written), not pair[0].is_direct))[0].place
    unchanged = {(use.place, use.after) for use in sample.rendered.uses}
    finer = [use.place.words for use in uses if use.is_printed and (use.place, use.after) not in unchanged]
    finer += ["the parameters file"] * (name in rendered.unused)
    finer += ["params.json, which the program reads,"] * precision.reads_parameters

    rounded = sorted(set(map(sample.roundings[name], probes(variable))))
    values = [each for each in rounded if variable.low <= each <= variable.high]
    few = f"only {len(values)} of its values" if len(rounded) <= MOST_GRID_VALUES else "only the rounded values"
    steps = np.diff(values)
    if isinstance(variable, Real) and not variable.log and len(steps) and np.allclose(steps, steps[0], atol=0):
        stated = f"low = {values[0]:.12g}, high = {values[-1]:.12g}, step = {steps[0]:.12g}"
    else:
        stated = (
            f"choices = [{', '.join(f'{each:.12g}' for each in values[:_LISTED])}{', ...' * (len(values) > _LISTED)}]"
        )
    return (
        f"{coarse.words} rounds {name} ({value:.6g} to {written:.6g}), but {[*finer, 'another field'][0]} takes it "
        f"more finely. Every field would get the rounded value, so the search would try {few}.\n"
        f"If the rounded one is only a title or a count, {_aside_in_words(coarse, name)}.\n"
        f"If the rounding is meant, give {name} {stated}, or round it alike in every field"
    )


def _aside_in_words(place: Place, expression: str) -> str:
    if place.form is not None:
        return f"write {{{expression}|{ASIDE}:{place.form}}}"
    examples = [f"{{{{ {each} | {ASIDE} }}}}" for each in (f"{expression} | int", f"('%.1f' % {expression})")]
    return f"end it with | {ASIDE}, as in {' or '.join(examples)}"


def _refuse_other_designs(precision: Precision, samples: Sequence[_Sample]) -> None:
    """
    A field that still rounds a design as it is written gives the solver another one than is recorded.

    That does no harm in a comment, or in a count if the solver also gets the true values.
    """
    variables = {variable.name: variable for variable in precision.problem.variables}
    found: dict[tuple, list[tuple[Params, list[Use]]]] = defaultdict(list)
    for sample in samples:
        uses: dict[tuple, list[Use]] = defaultdict(list)
        for use in sample.rendered.uses:
            uses[use.place, use.names, use.is_direct, use.is_printed, sample.written.get(FIDELITY)].append(use)
        for key, each in uses.items():
            found[key].append((sample.written, each))
    fields = [_Field(each, variables) for each in found.values()]

    known = set(precision.problem.defaults)
    known.update(variables if precision.reads_parameters else (), *(sample.rendered.unused for sample in samples))
    known.update(*(field.use.names for field in fields if field.gives_true_value))
    printed = [field for field in fields if field.use.is_printed and not field.use.place.is_comment]
    in_full = {field.before.tobytes() for field in printed if not field.is_coarse}
    for field in fields:
        if field.is_coarse and not (field.use.place.is_comment or field.is_copy):
            has_true_values = field.use.names <= known or field.before.tobytes() in in_full
            if not (field.is_count and has_true_values):
                raise AsktellError(_other_design_in_words(field))


def _other_design_in_words(field: _Field) -> str:
    place, names = field.use.place, [variable.name for variable in field.variables]
    shares = field.errors / np.maximum(np.abs(field.before), np.abs(field.after)).clip(min=np.finfo(float).tiny)
    worst = (shares if field.before.shape[1] <= _LONG_LOOP else field.errors).argmax()
    before, after = field.before.flat[worst], field.after.flat[worst]
    if field.is_choice:
        fault = f"writes the choice {before:.12g} of {names[0]} as {after:.12g}"
        meant = "list the choices as they are written"
    else:
        fault = f"rounds a formula of {_listed(names)} ({before:.6g} to {after:.6g})"
        meant = "make the rounded number a variable with a step, and compute one of the others from it"
        meant = meant if len(names) > 1 else f"give {names[0]} a step that every field writes exactly"
    more_digits = "{{ (...) | fixed(12) }}" if place.form is None else f"{{{names[0]}}}"
    return (
        f"{place.words} {fault}, so the solver would get another design than the one that is recorded.\n"
        f"If it is a value of the design, write more digits, as in {more_digits}.\n"
        f"If it is only a title or a count, {_aside_in_words(place, names[0] if field.is_choice else '(...)')}.\n"
        f"If the rounding is meant, {meant}"
    )


def _refuse_unwritable_rules(precision: Precision, samples: Sequence[_Sample], level: int) -> None:
    """It draws designs as an ask does. Rules that no design meets, however it is written, are refused elsewhere."""
    problem, rng = precision.problem, np.random.default_rng(0)
    space = copy.copy(problem.space)
    space.grids = precision.grids
    breaking: list[np.ndarray] = []
    for n in _DRAWS:
        X = space.sample(n, rng) if n == _DRAWS[0] or space.listed is None else rng.permutation(space.listed)
        for _, proposed in worth_writing(precision, X, space.obeys_rules):
            x = written_within_rules(precision, proposed, level)
            if x is not None and space.obeys_rules(x[None])[0]:
                return
            breaking += [] if x is None else [x]
            if len(breaking) >= PATIENCE_WITH_PROPOSALS:
                break
    unrounded = space.under(space.rules)
    unrounded.grids = {}
    breaking += [
        x for each in unrounded.anchors[:_SAMPLES] if (x := written_within_rules(precision, each, level)) is not None
    ]
    if breaking:
        raise AsktellError(_rules_in_words(problem, _broken(space, np.array(breaking)), samples, level))


def _broken(space: Space, X: np.ndarray) -> list[Rule]:
    """The rules that all of these designs break, or else those that any does."""
    is_broken = np.array([~space.under([rule]).obeys_rules(X) for rule in space.rules])
    blamed = is_broken.all(axis=1) if is_broken.all(axis=1).any() else is_broken.any(axis=1)
    return [space.rules[i] for i in np.flatnonzero(blamed).tolist()]


def _rules_in_words(problem: Problem, rules: Sequence[Rule], samples: Sequence[_Sample], level: int) -> str:
    names = set().union(*(rule.expression.names for rule in rules))
    fields = {
        f"{name} by {use.place.words}": None
        for sample in samples
        for use in sample.rendered.uses
        for name in use.names & names & sample.roundings.keys()
        if use.rounding and use.rounding(float(sample.proposed[name])) == sample.written[name]
    }
    at_level = f" at the fidelity {list(problem.fidelities)[level]}" if problem.fidelities else ""
    return (
        f"no design was found that meets {' and '.join(rule.words for rule in rules)} as it is written{at_level}. "
        f"These are rounded: {_listed(list(fields))}.\n"
        "Give one of those fields more digits, or change the rule so that rounded values can meet it"
    )


def _listed(words: Sequence[str]) -> str:
    *first, last = [*words[:_LISTED], *([f"{len(words) - _LISTED} more"] if len(words) > _LISTED else [])] or ["none"]
    return f"{', '.join(first)} and {last}" if first else last
