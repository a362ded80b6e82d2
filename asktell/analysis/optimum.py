"""Whether the best design of a run with one objective is a local optimum, going by a model of the results around it."""

import contextlib

import numpy as np
from msgspec import Struct

from ..acquisition.hypervolume import Window
from ..acquisition.improvement import ExpectedImprovement
from ..acquisition.maximizer import maximize
from ..acquisition.region import Region
from ..acquisition.scores import Limits
from ..acquisition.variation import vary
from ..core.display import counted, with_unit
from ..core.evaluations import Evaluations, at_truth
from ..definition.problem import Problem
from ..definition.space import Space
from ..models.local import LocalModel, Metric, neighbourhood, neighbourhood_size
from ..models.model import Query
from ..models.selection import Targets
from ..models.warps import TINY
from ..operators.rounding import last_digit
from ..threads import single_thread
from .gain import minimised

# A design has converged if the model expects less than this share of its value, or of the range of all values if that
# is less. It also has if the best step is under this share of the variables' ranges.
GAIN_TOLERANCE, STEP_TOLERANCE = 1e-6, 1e-5
_GAIN_OF_A_SHORT_STEP = 1e-3  # at most, as such a share. A model that expects more is only too unsure to move
# Results can crowd together on a sharp ridge, where a model of that tiny place finds little to gain. So of those within
# such a share of the ranges, one counts. The coarser share sees past the last digits that a solver prints.
_RESOLUTIONS = (3e-4, 3e-3)
# A narrow valley needs a closer look. That tells it from a ridge only by a far shorter step or a far smaller gain.
# The gain is a share of the gap from the best value to a good one, so it serves where the least value is zero too.
_CLOSE_RESOLUTION, _CLOSE_GAIN, _CLOSE_STEP = 3e-6, 1e-8, 1e-7
_LESSONS = 30  # from which the metric is learnt
_STARTS = 256
_LARGEST_VALUE = 1e100  # beyond that, squares and their sums could overflow


class Optimum(Struct, frozen=True):
    """The evidence on the best design."""

    is_converged: bool
    n_near: int  # the results that the model has learnt from
    expected_gain: float  # at most, by a step among those results, in the objective's units
    gain_share: float  # of the best value, or of the range of all values if that is less or the value is zero
    step: float  # to where it is expected, as the largest share of a variable's range
    n_later: int  # the evaluations since the best value was first reached within the tolerance


def optimum(history: Evaluations) -> Optimum | None:
    """None unless there is one objective, no noise, a feasible design, and enough results for a local model."""
    if len(history.problem.objectives) != 1 or history.problem.noisy_names:
        return None
    history = at_truth(history)
    space = history.problem.space
    rows = np.flatnonzero((history.status == "done") & space.allows(history.X))
    least_results = 2 * (space.n + 2)
    if min(len(rows), neighbourhood_size(space.n)) < least_results:
        return None
    F, C = (values.clip(-_LARGEST_VALUE, _LARGEST_VALUE) for values in minimised(history[rows]))
    values = np.where((C <= 0).all(axis=1), F[:, 0], np.inf)
    best, scale = int(values.argmin()), np.ptp(F)
    if values[best] == np.inf or not scale:
        return None

    Y = np.hstack([F - F[best], C[:, np.ptp(C, axis=0) > 0]])
    sizes = np.abs(Y).max(axis=0)
    U = space.to_unit(history.X[rows])
    size = float(min(abs(values[best]), scale))
    negligible = GAIN_TOLERANCE * size
    n_later = int(len(history) - 1 - rows[np.argmax(values <= values[best] + negligible)])
    negligible = max(negligible, last_digit(values[values < np.inf]))
    least_claim = max(negligible, float(np.diff(np.unique(F)).min()))  # no finer than the digits that are printed
    gap_to_good = np.quantile(np.abs(Y[_apart(U, best, _RESOLUTIONS[-1]), 0]), 0.25)
    looks = [(resolution, negligible, STEP_TOLERANCE) for resolution in _RESOLUTIONS]
    looks.append((_CLOSE_RESOLUTION, _CLOSE_GAIN * gap_to_good, _CLOSE_STEP))

    found = None
    for resolution, most_gain, most_step in looks:
        apart = _apart(U, best, resolution)
        if len(apart) < least_results:
            continue
        with contextlib.suppress(ValueError, ArithmeticError), single_thread(), np.errstate(all="ignore"):
            n_near, scaled_gain, step = _best_step(space, U[apart], Y[apart] / sizes)
            gain = float(scaled_gain * sizes[0])
            is_at_rest = step <= most_step and gain <= _GAIN_OF_A_SHORT_STEP * max(size, gap_to_good)
            is_converged = bool(gain <= most_gain or is_at_rest)
            found = Optimum(is_converged, n_near, max(gain, least_claim), gain / (size or scale), step, n_later)
            if is_converged:
                break
    return found


def optimum_in_words(found: Optimum | None, problem: Problem) -> str:
    """Nothing unless the run has converged."""
    if not found or not found.is_converged:
        return ""
    gain = with_unit(problem.objectives[0].name, f"{found.expected_gain:.1g}", problem.units)
    words = (
        f"The best design has converged to a local optimum: a model of {found.n_near} results around it "
        f"expects a further gain of at most {gain}."
    )
    later = (
        f" The {counted(found.n_later, 'evaluation')} since it was found gave no better one." if found.n_later else ""
    )
    return words + later


def _apart(U: np.ndarray, best: int, resolution: float) -> np.ndarray:
    """The row of the best design, and then one from each other cell of a grid around it."""
    rows = np.append(best, np.arange(len(U)))
    cells = np.rint((U[rows] - U[best]) / resolution).astype(int)
    return rows[np.sort(np.unique(cells, axis=0, return_index=True)[1])]


def _best_step(space: Space, U: np.ndarray, Y: np.ndarray) -> tuple[int, float, float]:
    """
    From the first design: the size of the model, the most that it expects to gain, and the step there.

    Y is 0 at that design's objective, and at each limit.
    """
    metric, centre, is_limit = Metric(), U[0], np.arange(Y.shape[1]) > 0
    for _ in range(_LESSONS):
        inputs = metric.inputs(space, centre)
        rows, distances = neighbourhood(inputs, U)
        local = LocalModel(inputs, U[rows], Targets.of(Y[rows], is_limit))
        metric.learn(local, np.where(is_limit, TINY, 1))

    rng, model = np.random.default_rng(0), local.model
    window = Window(np.zeros((1, 1)), low=np.array([-_LARGEST_VALUE]), reference=np.ones(1))
    acquisition = ExpectedImprovement(model, Limits(model, np.where(is_limit, 0, np.inf)), window, rng)
    region = Region.around(space, centre, inputs, np.median(distances))
    mates = U[rng.choice(rows, size=(2, _STARTS))]

    def usable(U: np.ndarray) -> np.ndarray:
        X = space.from_unit(U)
        return space.to_unit(X[space.obeys_rules(X)])

    starts = vary(region, np.tile(centre, (_STARTS, 1)), mates[0], mates[1], rng)
    found = maximize(acquisition, region, np.vstack([centre, starts]), usable, rng)[:1]
    return len(rows), float(np.exp(acquisition(Query(found)).total.item())), float(np.abs(found - centre).max())
