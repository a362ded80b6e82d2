"""Changes of scale that make engineering outputs, which are mostly power laws, easy to model."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from ..definition.space import Space
from ..definition.values import is_numeric
from ..definition.variables import Choice
from ..errors import AsktellError, finite_rows
from .families import trends

TINY = 1e-300  # keeps a logarithm or a division finite


class InputTuning(Struct, frozen=True):
    # A variable that starts at zero is shifted by this share of its range before its logarithm is taken.
    least_offset: float = 0.01
    # Outside data below the bounds is held at this fraction of that shift, to keep its logarithm in reach.
    offset_floor_divisor: float = 10
    # Training designs that barely differ in a variable are stretched no more than if they covered this share of it.
    least_span: float = 0.02
    least_absolute_span: float = 1e-9
    # A choice's own column is `absent`, plus `present` if it is chosen. Two choices then lie about 1 apart, as the
    # two ends of a continuous variable do.
    absent: float = 0.15
    present: float = 0.7
    # Numeric choices that span more than this ratio are meant on a logarithmic scale.
    widest_linear_ratio: float = 100


class OutputTuning(Struct, frozen=True):
    # Where to try a logarithm's pole: beyond the least value, by these shares of the gap from there to the median.
    # The first bends hard, and the second gently.
    pole_gaps: tuple[float, float] = (0.03, 0.3)
    # More than `most_ties` values within `tie` of that gap from the least are a pile-up, such as a clipped output.
    tie: float = 1e-4
    most_ties: int = 2
    # The output's own zero serves as a pole only if it is this share of the gap away: further for a pile-up.
    zero_clearance: float = 1e-6
    piled_zero_clearance: float = 0.02
    # An output has blown up if its bad quantile lies this many times further above the least than its good one.
    # Power laws, which a logarithm makes exact, seldom reach that. Taming begins at twice the good one's distance.
    good_quantile: float = 0.2
    bad_quantile: float = 0.9
    blow_up_ratio: float = 1e3
    untamed_scales: float = 2


INPUTS, OUTPUTS = InputTuning(), OutputTuning()

_LARGEST_EXPONENT = 50  # beyond e^50 a prediction means nothing, and sums of such would overflow
_LARGEST_SINH = 300  # its result, 1e130, can still be scaled and squared
_SCORE_RANGE = (-37, 1e12)  # the normal distribution function underflows below -37
_LARGEST_SQUARED_SCORE = 1400  # and its density beyond the root of this


class InputWarp:
    """
    From the unit cube to a model's inputs, stretched so that the `training` designs fill [0, 1].

    If `logarithmic`, variables that cannot be negative are taken by their logarithm. The trends of families
    of variables follow as further inputs, and choices come last.
    """

    def __init__(self, space: Space, training: np.ndarray, logarithmic: bool) -> None:
        variables = space.variables
        self._choices = [(i, _choice_columns(v, logarithmic)) for i, v in enumerate(variables) if isinstance(v, Choice)]
        self._numbers = np.flatnonzero([not isinstance(v, Choice) for v in variables])

        # log(x) is log(u + low / width) plus a constant, where u is x in the unit cube.
        width = np.maximum(space.high - space.low, TINY)
        self._logs = np.flatnonzero(may_be_logarithmic(space) & logarithmic)
        self._offsets = np.maximum(space.low / width, INPUTS.least_offset)[self._logs]

        shapes = trends(space)[0][:, self._numbers]
        self._trends = (shapes / np.abs(shapes).sum(axis=1, keepdims=True).clip(TINY)).T

        columns = self._columns(training)
        corners = self._columns(np.array([np.zeros(space.n), np.ones(space.n)]))
        least_span = np.maximum(INPUTS.least_span * np.ptp(corners, axis=0), INPUTS.least_absolute_span)
        self._span = np.maximum(np.ptp(columns, axis=0), least_span)
        self._span[len(self._numbers) + len(shapes) :] = 1
        self._low = (columns.min(axis=0) + columns.max(axis=0) - self._span) / 2

    @property
    def may_bend(self) -> bool:
        """False if it is sure to be a linear map."""
        return bool(len(self._logs) or self._choices)

    def __call__(self, U: np.ndarray) -> np.ndarray:
        return (self._columns(U) - self._low) / self._span

    def _columns(self, U: np.ndarray) -> np.ndarray:
        if len(self._logs):
            shifted = np.maximum(U[:, self._logs] + self._offsets, self._offsets / INPUTS.offset_floor_divisor)
            U = U.copy()
            U[:, self._logs] = np.log(shifted)
        if not self._choices and not self._trends.size:
            return U
        numbers = U[:, self._numbers]
        parts = [numbers, numbers @ self._trends]
        for column, table in self._choices:
            index = (U[:, column] * len(table)).astype(int)
            parts.append(table[np.minimum(index, len(table) - 1)])
        return np.hstack(parts)


def may_be_logarithmic(space: Space) -> np.ndarray:
    """A mask of the variables that are on linear scales and cannot be negative."""
    linear = [not isinstance(v, Choice) and not v.log for v in space.variables]
    return np.array(linear) & (space.low >= 0)


def _choice_columns(choice: Choice, logarithmic: bool) -> np.ndarray:
    """A row for each choice. Numbers keep their order and spacing; other choices get a column each."""
    if not is_numeric(choice):
        return INPUTS.absent + INPUTS.present * np.eye(len(choice.choices))
    values = np.array(choice.choices, dtype=float)[:, None]
    if values.min() > 0 and (logarithmic or values.max() > INPUTS.widest_linear_ratio * values.min()):
        values = np.log(values)
    return (values - values.min()) / (np.ptp(values) or 1)


@dataclass(frozen=True)
class OutputWarp:
    """
    A rising map from an output y to a standardised t, on which a model is fitted. Call it on y to get t.

    Before it is standardised, t is y itself if `side` is 0, and otherwise `side * log(side * (y - pole))`. A y
    at or beyond the pole has no logarithm, and gives a t far outside all others.

    Args:
        side: 1 shortens the upper tail, -1 the lower one, and 0 neither.
        pole: Where the logarithm is infinite: below every y if `side` is 1, and above if it is -1.
        mean: What is subtracted to standardise.
        deviation: What the rest is divided by.

    Examples:
        >>> import numpy as np
        >>> from asktell.models import OutputWarp
        >>> y = np.array([1.0, 10.0, 100.0])
        >>> warp = OutputWarp.fitted(y, side=1)
        >>> np.diff(warp(y)).round(2).tolist(), warp.inverse(warp(y)).round().tolist()
        ([1.22, 1.22], [1.0, 10.0, 100.0])
    """

    side: float
    pole: float
    mean: float = 0.0
    deviation: float = 1.0

    @classmethod
    def fitted(cls, y: ArrayLike, side: float = 0.0, pole: float = 0.0) -> "OutputWarp":
        """
        Standardise some values.

        Args:
            y: The values.
            side: As for the class.
            pole: As for the class.

        Returns:
            The warp under which they have a mean of 0 and a standard deviation of 1.
        """
        values = finite_rows("y", y, width=1)[:, 0]
        if side not in (-1, 0, 1):
            raise AsktellError(f"side must be 1, -1 or 0, got {side!r}")
        if side and (side * (values - pole) <= 0).any():
            where, nearest = ("below", values.min()) if side > 0 else ("above", values.max())
            raise AsktellError(f"with side={side:g}, the pole ({pole:g}) must be {where} y, which reaches {nearest:g}")
        return standardising_warp(values, side, pole)

    def __call__(self, y: ArrayLike) -> np.ndarray:
        y = np.asarray(y)
        t = self.side * np.log(np.maximum(self.side * (y - self.pole), TINY)) if self.side else y
        return (t - self.mean) / self.deviation

    def inverse(self, t: ArrayLike) -> np.ndarray:
        """
        Undo the warp. It takes a predicted mean to the median of y, and any quantile to that quantile.

        Args:
            t: Standardised values.

        Returns:
            The values in the units of y.
        """
        t = np.asarray(t) * self.deviation + self.mean
        return self.pole + self.side * np.exp(np.minimum(self.side * t, _LARGEST_EXPONENT)) if self.side else t


@dataclass(frozen=True)
class TamingWarp(OutputWarp):
    """
    For an output with a long tail on either side of `pole`: t is `asinh((y - pole) / scale)`, taken `depth` times.

    Once is like a logarithm that passes through zero. Twice brings even 1e80 within six units of the usual values.
    """

    scale: float = 1.0
    depth: int = 1

    def __call__(self, y: ArrayLike) -> np.ndarray:
        return (self.stages(np.asarray(y))[-1] - self.mean) / self.deviation

    def inverse(self, t: ArrayLike) -> np.ndarray:
        values = np.asarray(t) * self.deviation + self.mean
        for _ in range(self.depth):
            values = np.sinh(values.clip(-_LARGEST_SINH, _LARGEST_SINH))
        return self.pole + self.scale * values

    def stages(self, y: np.ndarray) -> list[np.ndarray]:
        """The scaled values, and what each asinh makes of them."""
        stages = [((y - self.pole) / self.scale).clip(-1 / TINY, 1 / TINY)]
        for _ in range(self.depth):
            stages.append(np.arcsinh(stages[-1]))
        return stages


UNWARPED = OutputWarp(side=0, pole=0)


def standardising_warp(y: np.ndarray, side: float = 0.0, pole: float = 0.0) -> OutputWarp:
    """`OutputWarp.fitted` without its checks."""
    t = OutputWarp(side, pole)(y)
    return OutputWarp(side, pole, float(t.mean()), float(t.std()) or 1.0)


def rescaled(warp: OutputWarp, factor: float, shift: float) -> OutputWarp:
    """The warp that gives `factor * y + shift` the t that y had, negated if the factor is negative."""
    sign, size = float(np.sign(factor)), abs(factor)
    if not warp.side:
        return OutputWarp(0, 0, factor * warp.mean + shift, size * warp.deviation)
    mean = sign * (warp.mean + warp.side * float(np.log(size)))
    return OutputWarp(sign * warp.side, factor * warp.pole + shift, mean, warp.deviation)


def tamed(y: np.ndarray, useful: float) -> np.ndarray:
    """
    y with its upper tail pressed flat, if it has blown up. Values up to `useful`, and the best fifth, stay as they are.

    After a logarithm, 1e80 would still be all that a model sees. The map rises, so the way out of a blow-up shows.
    """
    least = y.min()
    good, bad = np.quantile(y, [OUTPUTS.good_quantile, OUTPUTS.bad_quantile])
    scale = max(good, useful) - least
    if scale <= 0 or bad - least < OUTPUTS.blow_up_ratio * scale:
        return y
    edge = least + OUTPUTS.untamed_scales * scale
    beyond = np.log1p(np.minimum(np.maximum(y - edge, 0) / scale, 1 / TINY))
    return np.where(y > edge, edge + scale * np.log1p(beyond), y)


def log_jacobian(warp: OutputWarp, y: np.ndarray) -> float:
    """The sum of log(dt / dy), which makes the likelihoods of differently warped data comparable."""
    by_logarithm = np.log(np.abs(y - warp.pole)).sum() if warp.side else 0
    if isinstance(warp, TamingWarp):
        by_logarithm = len(y) * np.log(warp.scale) + np.log(np.hypot(1, warp.stages(y)[:-1])).sum()
    return float(-len(y) * np.log(warp.deviation) - by_logarithm)


def expected_improvement(warp: OutputWarp, levels: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """(levels, candidates): the expectation of max(level - y, 0), when each candidate's t is normal."""
    from scipy.special import ndtr

    z = ((warp(levels)[:, None] - mean) / deviation).clip(*_SCORE_RANGE)
    sigma = deviation * warp.deviation
    if not warp.side:  # y is normal: the usual formula of Jones et al. (1998)
        density = np.exp(-0.5 * np.minimum(z * z, _LARGEST_SQUARED_SCORE)) / np.sqrt(2 * np.pi)
        return sigma * (z * ndtr(z) + density)

    # side * (y - pole) is log-normal, and this is its partial expectation.
    mu = warp.side * (mean * warp.deviation + warp.mean)
    whole_mean = np.exp(np.minimum(mu + sigma**2 / 2, _LARGEST_EXPONENT))
    return (levels - warp.pole)[:, None] * ndtr(z) - warp.side * whole_mean * ndtr(z - warp.side * sigma)


IDENTITY, AT_ZERO, FIRST_GAP = 0, 1, 2  # the numbers of warps, which checkpoints store; negative for side -1


def candidate_warps(y: np.ndarray, zero: float, is_constraint: bool) -> dict[int, OutputWarp]:
    """
    The warps worth trying, by a number that stays the same as data arrives.

    `zero` is the y at which the user's own output is zero: the pole that makes a power law linear. A constraint's
    limit is at y = 0, which must lie on the finite side of any pole.
    """
    warps = {IDENTITY: standardising_warp(y)}
    for side in (1, -1):
        # Mirrored like this, the pole lies below the values. An objective's long tail is its bad, upper one.
        poles = _poles_below(side * y, side * zero, is_constraint, anywhere=is_constraint or side == 1)
        for number, pole in poles.items():
            if not is_constraint or pole < 0:
                warps[side * number] = standardising_warp(y, side, side * pole)
    return warps


def _poles_below(values: np.ndarray, zero: float, is_constraint: bool, anywhere: bool) -> dict[int, float]:
    least = values.min()
    gap = np.median(values) - least
    if gap <= 0:
        return {}
    # Values that pile up at one end would win any likelihood contest for a pole close by, and mean nothing.
    if np.count_nonzero(values <= least + OUTPUTS.tie * gap) > OUTPUTS.most_ties:
        return {AT_ZERO: zero} if least - zero > OUTPUTS.piled_zero_clearance * gap > 0 else {}

    poles = {}
    edge = min(least, 0) if is_constraint else least
    if edge > zero and least - zero > OUTPUTS.zero_clearance * gap:
        poles[AT_ZERO] = zero
    if anywhere:
        for number, share in enumerate(OUTPUTS.pole_gaps, FIRST_GAP):
            poles[number] = edge - share * gap
    return poles
