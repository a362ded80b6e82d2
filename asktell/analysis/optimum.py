"""Whether the best design of a run with one objective is a local optimum, going by a model of the results around it."""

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
from ..definition.space import Space
from ..models.local import LocalModel, Metric, neighbourhood
from ..models.model import Query
from ..models.selection import Targets
from ..models.warps import TINY, candidate_warps
from ..threads import single_thread
from .gain import minimised

# A design has converged if the model expects less than this share of its value, or of the range of all values if that
# is less. Where the least value is zero, no share of it will do, so a step of this share of the ranges does too.
GAIN_TOLERANCE, STEP_TOLERANCE = 1e-6, 1e-5
_LESSONS = 30  # from which the metric is learnt
_STARTS = 256
_LARGEST_VALUE = 1e100  # beyond that, squares and their sums could overflow


class Optimum(Struct, frozen=True):
    """The evidence on the best design."""

    is_converged: bool
    n_near: int  # the results that the model has learnt from
    expected_gain: float  # of the best design among those results, in the objective's units
    step: float  # to where it is expected, as the largest share of a variable's range
    n_later: int  # the evaluations since the best value was first reached within the tolerance


def optimum(history: Evaluations) -> Optimum | None:
    """None unless there is one objective, no noise, a feasible design, and enough results for a local model."""
    if len(history.problem.objectives) != 1 or history.problem.noisy_names:
        return None
    history = at_truth(history)
    space = history.problem.space
    rows = np.flatnonzero((history.status == "done") & space.allows(history.X))
    if len(rows) < 2 * (space.n + 2):
        return None
    F, C = (values.clip(-_LARGEST_VALUE, _LARGEST_VALUE) for values in minimised(history[rows]))
    values = np.where((C <= 0).all(axis=1), F[:, 0], np.inf)
    best, scale = int(values.argmin()), np.ptp(F)
    if values[best] == np.inf or not scale:
        return None

    Y = np.hstack([F - F[best], C[:, np.ptp(C, axis=0) > 0]])
    sizes = np.abs(Y).max(axis=0)
    try:
        with single_thread(), np.errstate(all="ignore"):
            n_near, gain, step = _best_step(space, space.to_unit(history.X[rows]), Y / sizes, best)
    except (ValueError, ArithmeticError):
        return None
    negligible = GAIN_TOLERANCE * min(abs(values[best]), scale)
    reached = rows[np.argmax(values <= values[best] + negligible)]
    is_converged = gain * sizes[0] <= negligible or step <= STEP_TOLERANCE
    return Optimum(bool(is_converged), n_near, float(gain * sizes[0]), step, int(len(history) - 1 - reached))


def optimum_in_words(history: Evaluations) -> str:
    """Nothing unless the run has converged."""
    found = optimum(history)
    if not found or not found.is_converged:
        return ""
    problem = history.problem
    gain = with_unit(problem.objectives[0].name, f"{found.expected_gain:.1g}", problem.units)
    words = (
        f"The best design has converged to a local optimum: a model of the {found.n_near} results nearest to it "
        f"expects a further gain of only {gain}."
    )
    later = f" The {counted(found.n_later, 'evaluation')} since then found no better one." if found.n_later else ""
    return words + later


def _best_step(space: Space, U: np.ndarray, Y: np.ndarray, best: int) -> tuple[int, float, float]:
    """The size of the model, the most that it expects to gain, and the step there. Y is 0 at the best and at limits."""
    metric, centre, is_limit = Metric(), U[best], np.arange(Y.shape[1]) > 0
    zeros = np.zeros(len(is_limit))
    for _ in range(_LESSONS):
        inputs = metric.inputs(space, centre)
        rows, distances = neighbourhood(inputs, U)
        centres = np.where(is_limit, 0, Y[rows].min(axis=0))
        local = LocalModel(inputs, U[rows], Targets(Y[rows], candidate_warps(Y[rows], zeros, centres, is_limit, zeros)))
        metric.learn(local, np.where(is_limit, TINY, 1))

    rng, model = np.random.default_rng(0), local.model
    window = Window(np.zeros((1, 1)), low=np.array([-_LARGEST_VALUE]), reference=np.ones(1))
    acquisition = ExpectedImprovement(model, Limits(model, np.where(is_limit, 0, np.inf)), window, rng)
    region = Region.around(space, centre, inputs, np.median(distances), np.ones(space.n, dtype=bool))
    mates = U[rng.choice(rows, size=(2, _STARTS))]

    def usable(U: np.ndarray) -> np.ndarray:
        X = space.from_unit(U)
        return space.to_unit(X[space.obeys_rules(X)])

    starts = vary(region, np.tile(centre, (_STARTS, 1)), mates[0], mates[1], rng)
    found = maximize(acquisition, region, np.vstack([centre, starts]), usable, rng)[:1]
    return len(rows), float(np.exp(acquisition(Query(found)).total.item())), float(np.abs(found - centre).max())
