"""What decks and arguments do to a design's values: the design as it is written, and how finely each is written."""

import bisect
import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from asktell import AsktellError, Choice, Integer, Problem, Real
from asktell.definition.space import Space
from asktell.definition.variables import Value

from .decks import SetupFault
from .tracing import Rounding, Use

# A variable with no more values than this is searched on those alone. With more, rounding hardly misleads a model.
MOST_GRID_VALUES = 256
_PROBES = 4 * MOST_GRID_VALUES + 1
_GLANCES = 4  # if neighbouring probes differ at so many places, the rounding is fine, and the rest are spared
_MOST_PASSES = 5  # a rounded value may be rounded further, by another field
_SAMPLE_DESIGNS = 8
_GOLDEN = 0.6180339887498949  # its multiples are spread evenly, and are never round numbers
_FINEST = 1e-12  # of a variable's range: what reaches the inputs of one that is written in full
_NEGLIGIBLE = 1e-4  # of a variable's range

Params = Mapping[str, Value]


class Rendered(NamedTuple):
    key: int  # the same for designs that give the same inputs
    uses: list[Use]
    unused: list[str]  # the variables that reach the program only in its parameters file


class Precision:
    """
    Where a variable itself is rounded, the coarsest field decides, and every other gets that value. Where only a
    formula of it is, it takes the value that the rounded result stands for, if that leaves the inputs as they are.

    This is the `Writing` that the search is given. `render` fills in a design, and notes its uses if told to.
    """

    def __init__(self, problem: Problem, render: Callable[[Params, bool], Rendered]) -> None:
        self.problem, self._render = problem, render
        self._ranges = {variable.name: variable for variable in problem.variables if not isinstance(variable, Choice)}
        self._keys: dict[bytes, int] = {}

    def as_written(self, params: Params) -> dict[str, Value]:
        """A value that rounding would take past a bound is rounded inwards, if that is possible."""
        written, roundings = self._rounded(params)
        moved = {
            name: _inside(self._ranges[name], float(params[name]), rounding)
            for name, rounding in roundings.items()
            if not _is_inside(self._ranges[name], written[name])
        }
        inside = self._typed({name: roundings[name](value) for name, value in moved.items()})
        return self._rounded({**params, **inside})[0] if inside else written

    def written(self, x: np.ndarray) -> np.ndarray | None:
        try:
            params = self.as_written(self.problem.decode(x)[0])
        except SetupFault:
            raise
        except AsktellError:  # this design cannot be written at all, which its job will report
            return x
        is_inside = all(_is_inside(variable, params[name]) for name, variable in self._ranges.items() if name in params)
        try:
            return self.problem.encode(params)[0] if is_inside else None
        except AsktellError:  # rounding has made a condition hold, for a variable that has no value
            return None

    def repeats(self, x: np.ndarray, others: np.ndarray) -> bool:
        """Only the designs that agree in each value that is printed as it is need to be filled in."""
        try:
            rendered, names = self._render(self.problem.decode(x)[0], True), self.problem.variable_names
        except AsktellError:
            return bool((others == x).all(axis=1).any())
        unused = [names.index(name) for name in rendered.unused]
        others = others[(others[:, unused] == x[unused]).all(axis=1)]
        for use in (use for use in rendered.uses if use.is_direct and use.is_printed and use.name in self._ranges):
            column = names.index(use.name)
            values, printed = np.unique(others[:, column]).tolist(), use.rounding(float(x[column]))
            first, end = (find(values, printed, key=use.rounding) for find in (bisect.bisect_left, bisect.bisect_right))
            others = others[np.isin(others[:, column], values[first:end])]
        return self._input_key(x) in map(self._input_key, others)

    def _input_key(self, x: np.ndarray) -> int:
        design = x.tobytes()
        if design not in self._keys:
            try:
                self._keys[design] = self._render(self.problem.decode(x)[0], False).key
            except AsktellError:
                self._keys[design] = hash(design)
        return self._keys[design]

    @functools.cached_property
    def grids(self) -> dict[int, np.ndarray]:
        grids = {}
        for name, rounding in self._usual_roundings.items():
            probes = self._probes(name, _PROBES)
            if all(rounding(probes[i]) != rounding(probes[i + 1]) for i in range(1, _PROBES - 2, _PROBES // _GLANCES)):
                continue
            values = set(map(rounding, probes))
            inside = sorted(value for value in values if _is_inside(self._ranges[name], value))
            if not inside:
                raise SetupFault(f"as it is written, {name} has no value within its bounds; give it more digits")
            if len(values) <= MOST_GRID_VALUES:
                grids[self.problem.variable_names.index(name)] = np.array(inside)
        return grids

    def samples(self) -> list[dict[str, Value]]:
        """A few designs, spread over the space."""
        space = Space(self.problem.variables, ())  # one without the grids
        positions = np.arange(1, _SAMPLE_DESIGNS + 1)[:, None] * _GOLDEN + np.arange(space.n) * _GOLDEN**2
        return self.problem.decode(self.problem.joined(space.from_unit(positions % 1)))

    def in_words(self) -> dict[str, str]:
        """For each variable with a range, how finely it is written."""
        rounded = self._usual_roundings
        return {
            name: (self._rounding_in_words if name in rounded else self._effect_in_words)(name) for name in self._ranges
        }

    def _rounding_in_words(self, name: str) -> str:
        grid = self.grids.get(self.problem.variable_names.index(name))
        if grid is None:
            steps = [_step(self._usual_roundings[name], value) for value in self._probes(name, 7)[1:-1]]
        elif len(grid) == 1:
            return f"only the value {grid[0]:g}"
        else:
            steps = np.diff(grid).tolist()
        sizes = " to ".join(dict.fromkeys(f"{step:.3g}" for step in (min(steps), max(steps))))
        return f"in steps of {sizes}" + ("" if grid is None else f", {len(grid)} values")

    def _effect_in_words(self, name: str) -> str:
        """Whatever a template does with it, this finds the least change that reaches the inputs."""
        variable = self._ranges[name]
        least = 1 if isinstance(variable, Integer) else _FINEST * (variable.high - variable.low)
        change = least
        designs = [params for params in self._renderable if name in params]
        while designs and change <= variable.high - variable.low:
            for params in designs:
                for value in (float(params[name]) + change, float(params[name]) - change):
                    other = {**params, **self._typed({name: value})}
                    if _is_inside(variable, value) and not self._gives(other, self._render(params, False).key):
                        return "in full" if change == least else f"changes under {change:.1g} mostly do nothing"
            change *= 2
        return "it has no effect" if designs and variable.low < variable.high else "in full"

    def warnings(self) -> list[str]:
        """Of fields that coarsen others, and of choices that are not written as they are."""
        found = []
        for name, uses in self._usual_uses.items():
            variable = self.problem.columns[self.problem.variable_names.index(name)]
            roundings = [use.rounding for use in uses if use.is_printed]
            if isinstance(variable, Choice):
                direct = [use.rounding for use in uses if use.is_printed and use.is_direct]
                numbers = [float(choice) for choice in variable.choices if type(choice) in (int, float)]
                changed = [(c, r(c)) for c in numbers for r in direct if abs(r(c) - c) > _NEGLIGIBLE * abs(c)]
                found += [f"the choice {was:g} of {name} is written as {now:g}" for was, now in changed[:1]]
            elif name in self._usual_roundings and len(roundings) > 1:
                probes = self._probes(name, 37)
                errors = [max(abs(rounding(value) - value) for value in probes) for rounding in roundings]
                if max(errors) > max(2 * min(errors), _NEGLIGIBLE * (variable.high - variable.low)):
                    found.append(
                        f"one field rounds {name} more coarsely than another, so every field gets it "
                        f"{self._rounding_in_words(name)}. If the coarse one is only a title or a count, "
                        f"write it from ({name} * 1)"
                    )
        return found

    def _probes(self, name: str, count: int) -> list[float]:
        variable = self._ranges[name]
        space = Space([dataclasses.replace(variable, when=None)], ())
        inner = (np.arange(count - 2) + _GOLDEN) / (count - 2)
        return space.from_unit(np.r_[0, inner, 1][:, None])[:, 0].tolist()

    @functools.cached_property
    def _renderable(self) -> list[Params]:
        designs: list[Params] = []
        for params in self.samples():
            try:
                self._render(params, False)
                designs.append(params)
            except SetupFault:
                raise
            except AsktellError:
                continue
        return designs

    @functools.cached_property
    def _usual_uses(self) -> dict[str, list[Use]]:
        uses: dict[str, list[Use]] = {}
        for params in self._renderable[: None if self.problem.space.is_conditional else 1]:
            uses = _by_name(self._render(params, True).uses) | uses
        return uses

    @functools.cached_property
    def _usual_roundings(self) -> dict[str, Rounding]:
        """Of the variables that are rounded alike in all the samples that use them, as they are in most decks."""
        samples = [(params, *self._rounded(params)) for params in self._renderable]
        usual = {name: rounding for _, _, roundings in samples for name, rounding in roundings.items()}
        for params, written, _ in samples:
            for name in _by_name(self._render(params, True).uses).keys() & usual.keys():
                if usual[name](float(params[name])) != written[name]:
                    del usual[name]
        return usual

    def _rounded(self, params: Params) -> tuple[dict[str, Value], dict[str, Rounding]]:
        """The design as written, and the rounding of each variable that was changed."""
        written, roundings = dict(params), dict[str, Rounding]()
        for _ in range(_MOST_PASSES):
            rendered = self._render(written, True)
            uses = {name: found for name, found in _by_name(rendered.uses).items() if name in self._ranges}
            direct = {
                name: self._coarsest(name, [u for u in found if u.is_direct and u.is_printed])
                for name, found in uses.items()
            }
            changed = {name: new for name in uses if (new := direct[name](float(written[name]))) != written[name]}
            if not changed:
                break
            written |= self._typed(changed)
            roundings |= {name: direct[name] for name in changed}

        indirect = {
            name: self._coarsest(name, found)
            for name, found in uses.items()
            if not any(use.is_printed and (use.is_direct or _is_exact(use, written[name])) for use in found)
        }
        # Most often they all hold, which one trial shows.
        for names in [list(indirect), *([name] for name in indirect)]:
            changed = {name: new for name in names if (new := indirect[name](float(written[name]))) != written[name]}
            if changed and self._gives(written | self._typed(changed), rendered.key):
                written |= self._typed(changed)
                roundings |= {name: indirect[name] for name in changed}
        return written, roundings

    def _typed(self, values: Mapping[str, float]) -> dict[str, Value]:
        return {name: round(v) if isinstance(self._ranges[name], Integer) else v for name, v in values.items()}

    def _coarsest(self, name: str, uses: list[Use]) -> Rounding:
        """An integer stays as it is where a use stands for a fraction."""
        is_whole = isinstance(self._ranges[name], Integer)

        def rounding(value: float) -> float:
            value = round(value) if is_whole else value
            results = [other for use in uses if (other := use.rounding(value)).is_integer() or not is_whole]
            return max(results, key=lambda other: abs(other - value), default=value) + 0.0

        return rounding

    def _gives(self, params: Params, key: int) -> bool:
        try:
            return self._render(params, False).key == key
        except AsktellError:
            return False


def _by_name(uses: list[Use]) -> dict[str, list[Use]]:
    found = defaultdict(list)
    for use in uses:
        found[use.name].append(use)
    return found


def _is_exact(use: Use, value: Value) -> bool:
    return abs(use.rounding(float(value)) - float(value)) <= 1e-14 * abs(float(value))


def _is_inside(variable: Real | Integer, value: Value) -> bool:
    return variable.low <= float(value) <= variable.high


def _inside(variable: Real | Integer, value: float, rounding: Rounding) -> float:
    """A value near this one whose rounding keeps to the bounds, or this one if there is none."""
    move = value - rounding(value)
    while move and _is_inside(variable, value + move):
        if _is_inside(variable, rounding(value + move)):
            return value + move
        move *= 1.5
    return value


def _step(rounding: Rounding, value: float) -> float:
    """From the rounded value to the next."""
    start, move = rounding(value), 1e-15 * abs(value) or 1e-300
    while rounding(start + move) == start and move < 1e300:
        move *= 1.5
    return abs(rounding(start + move) - start)
