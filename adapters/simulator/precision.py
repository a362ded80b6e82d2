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


class _OwnUse(NamedTuple):
    """One that stands for a value of a single variable."""

    rounding: Rounding
    is_direct: bool
    is_printed: bool


class Precision:
    """
    Where a variable itself is rounded, the coarsest field decides, and every other gets that value. Where only a
    formula of it is, it takes the value that the rounded result stands for, if that leaves the fields as they are.
    `rounding_faults.py` refuses the decks for which either would mislead.

    This is the `Writing` that the search is given. `render` fills in a design, and notes its uses if told to.
    A program that `reads_parameters` finds every variable in its parameters file too.
    """

    def __init__(
        self, problem: Problem, render: Callable[[Params, bool], Rendered], reads_parameters: bool = False
    ) -> None:
        self.problem, self._render, self.reads_parameters = problem, render, reads_parameters
        self._ranges = {variable.name: variable for variable in problem.variables if not isinstance(variable, Choice)}
        self._keys: dict[bytes, int] = {}
        self._last: tuple[Params, Rendered] | None = None

    def traced(self, params: Params) -> Rendered:
        """The design filled in, with its uses. That is slow, and most often the same one is asked for twice."""
        last = self._last
        if last is None or last[0] != params:
            last = self._last = dict(params), self._render(params, True)
        return last[1]

    def as_written(self, params: Params) -> dict[str, Value]:
        """A value that rounding would take past a bound is rounded inwards, if that is possible."""
        written, roundings = self.rounded(params)
        moved = {
            name: _inside(self._ranges[name], float(params[name]), rounding)
            for name, rounding in roundings.items()
            if not _is_inside(self._ranges[name], written[name])
        }
        inside = self._typed({name: roundings[name](value) for name, value in moved.items()})
        return self.rounded({**params, **inside})[0] if inside else written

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

    def predicted(self, X: np.ndarray) -> np.ndarray:
        X = X.copy()
        for name, rounding in self._usual_roundings.items():
            variable, column = self._ranges[name], self.problem.variable_names.index(name)
            values, inverse = np.unique(X[:, column], return_inverse=True)
            written = np.array([rounding(value) for value in values.tolist()])
            for i in np.flatnonzero((written < variable.low) | (written > variable.high)):
                written[i] = rounding(_inside(variable, float(values[i]), rounding))
            X[:, column] = written[inverse]
        return X

    def repeats(self, x: np.ndarray, others: np.ndarray) -> bool:
        """Only the designs that agree in each value that is printed as it is need to be filled in."""
        try:
            rendered, names = self.traced(self.problem.decode(x)[0]), self.problem.variable_names
        except AsktellError:
            return bool((others == x).all(axis=1).any())
        unused = [names.index(name) for name in (names if self.reads_parameters else rendered.unused)]
        others = others[(others[:, unused] == x[unused]).all(axis=1)]
        for name, uses in self._own_uses(rendered).items():
            for use in (use for use in uses if use.is_direct and use.is_printed):
                column = names.index(name)
                values, printed = np.unique(others[:, column]).tolist(), use.rounding(float(x[column]))
                first = bisect.bisect_left(values, printed, key=use.rounding)
                end = bisect.bisect_right(values, printed, key=use.rounding)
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
            tried = probes(self._ranges[name])
            if all(rounding(tried[i]) != rounding(tried[i + 1]) for i in range(1, _PROBES - 2, _PROBES // _GLANCES)):
                continue
            values = set(map(rounding, tried))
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
            steps = [_step(self._usual_roundings[name], value) for value in probes(self._ranges[name], 7)[1:-1]]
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
                    if _is_inside(variable, value) and self.key(other) != self.key(params):
                        return "in full" if change == least else f"changes under {change:.1g} mostly do nothing"
            change *= 2
        return "it has no effect" if designs and variable.low < variable.high else "in full"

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
    def _usual_roundings(self) -> dict[str, Rounding]:
        """Of the variables that are rounded alike in all the samples that use them, as they are in most decks."""
        samples = [(p, set(self._own_uses(self.traced(p))), *self.rounded(p)) for p in self._renderable]
        usual = {name: rounding for *_, roundings in samples for name, rounding in roundings.items()}
        for params, used, written, _ in samples:
            for name in used & usual.keys():
                if usual[name](float(params[name])) != written[name]:
                    del usual[name]
        return usual

    def rounded(self, params: Params) -> tuple[dict[str, Value], dict[str, Rounding]]:
        """The design as written, and the rounding of each variable that was changed."""
        written, roundings = dict(params), dict[str, Rounding]()
        for _ in range(_MOST_PASSES):
            rendered = self.traced(written)
            uses = self._own_uses(rendered)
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
            if changed and self._is_written_alike(written, changed, rendered):
                written |= self._typed(changed)
                roundings |= {name: indirect[name] for name in changed}
        return written, roundings

    def _is_written_alike(self, params: Params, changed: Mapping[str, float], rendered: Rendered) -> bool:
        """A large change may tip a condition or a count that is set aside. What matters is that the fields stay."""
        other = {**params, **self._typed(changed)}
        key = self.key(other)
        if key in (rendered.key, None):
            return key is not None
        for name, value in changed.items():
            variable = self._ranges[name]
            if name in rendered.unused or abs(value - float(params[name])) < _NEGLIGIBLE * (
                variable.high - variable.low
            ):
                return False
        return _fields(self.traced(other)) == _fields(rendered)

    def _own_uses(self, rendered: Rendered) -> dict[str, list[_OwnUse]]:
        """Of each variable with a range. What a loop repeats is listed once."""
        found: dict[str, dict[tuple, _OwnUse]] = defaultdict(dict)
        for use in rendered.uses:
            if use.rounding and (name := min(use.names)) in self._ranges:
                error = f"{abs(use.after - use.before):.6g}"
                key = use.place, use.is_printed, use.before if use.is_direct else None, error
                found[name].setdefault(key, _OwnUse(use.rounding, use.is_direct, use.is_printed))
        return {name: list(uses.values()) for name, uses in found.items()}

    def _typed(self, values: Mapping[str, float]) -> dict[str, Value]:
        return {name: round(v) if isinstance(self._ranges[name], Integer) else v for name, v in values.items()}

    def _coarsest(self, name: str, uses: list[_OwnUse]) -> Rounding:
        """An integer stays as it is where a use stands for a fraction."""
        is_whole = isinstance(self._ranges[name], Integer)

        def rounding(value: float) -> float:
            value = round(value) if is_whole else value
            results = [other for use in uses if (other := use.rounding(value)).is_integer() or not is_whole]
            return max(results, key=lambda other: abs(other - value), default=value) + 0.0

        return rounding

    def key(self, params: Params) -> int | None:
        """The same for designs that give the same inputs. It is None for one that cannot be written."""
        try:
            return self._render(params, False).key
        except AsktellError:
            return None


def _fields(rendered: Rendered) -> list[float]:
    return [use.after for use in rendered.uses if use.is_printed]


def _is_exact(use: _OwnUse, value: Value) -> bool:
    return abs(use.rounding(float(value)) - float(value)) <= 1e-14 * abs(float(value))


def probes(variable: Real | Integer, count: int = _PROBES) -> list[float]:
    """Values from one bound to the other."""
    space = Space([dataclasses.replace(variable, when=None)], ())
    inner = (np.arange(count - 2) + _GOLDEN) / (count - 2)
    return space.from_unit(np.r_[0, inner, 1][:, None])[:, 0].tolist()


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
