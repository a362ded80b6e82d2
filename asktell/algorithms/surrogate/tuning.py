"""
The values that the default optimizer's strategies depend on. Models and acquisitions have a `tuning` of their own.

A comment says what a value is for and which way it pulls. The size itself was found by trial, or set once by
judgement. Lengths among designs are shares of the unit cube, as a root mean square over the variables. Lengths among
objectives are shares of the front's range.
"""

from msgspec import Struct


class StartTuning(Struct, frozen=True):
    # Beyond so many samples, a model's picks teach it as much as samples do, and gain something too.
    most_samples: int = 20
    # In a smooth sample, a trend with k half waves covers a share (1 + k)^-decay of the range.
    trend_decay: float = 1.5
    # The variables scatter around that curve, or around the middle in the first sample, by this share of their range.
    scatter: float = 0.25


class AllocationTuning(Struct, frozen=True):
    # A strategy's claim is the square of its rate of gain. That of local steps is first multiplied by this, since
    # their small gains come more easily.
    local_weight: float = 0.7
    # No strategy is starved, so that its rate stays known.
    least_share: float = 0.05
    # Each rate starts as if it had so many evaluations at the average gain.
    prior_evaluations: int = 3
    # Gains fade by a factor of e over half of the results, within this range, since what pays changes.
    memory_range: tuple[float, float] = (30, 300)
    # Once as many results again would gain less than this much hypervolume at the present rate, a front is better
    # served by a look at other basins. So restarts get this share of the local steps.
    stalled_gain: float = 0.05
    restart_share: float = 0.6
    # Beyond so many results, a model's share falls with this power of their number. Above 1, its cost is bounded.
    global_taper_from: int = 250
    local_taper_from: int = 450
    taper_power: float = 1.4
    # From this many results on, one plan serves several asks: slightly stale, and far cheaper. It has
    # `least_plan` designs then, which repay the cost of a global model, and grows with the results up to `most_plan`.
    shared_plans_from: int = 200
    least_plan: int = 10
    most_plan: int = 100
    # The maximizer hurries from then on, or from so many results times variables.
    hurried_from: int = 2000
    # Local steps go by estimates alone, and would follow their errors. So they give way to the global search as the
    # deviation of the front's estimates grows to this share of its range.
    noise_without_steps: float = 0.01


class ResultsTuning(Struct, frozen=True):
    # So many of the latest results are kept, and three times as many on the front, which bounds the time for an ask.
    recent: int = 1000
    # A point that gains under this much in one objective for a whole range of another sets no scale.
    least_trade_off: float = 0.002
    # This quantile of all results stands for an ordinary, poor design.
    typical_quantile: float = 0.75
    # A short front is made up to this many parents with the best other results.
    least_parents: int = 12
    # The most points of the front that one model or one comparison takes, since their cost grows with them.
    front_points: int = 100
    # A limit is modelled once a result has come within this share of the results' range of it.
    near_limit_share: float = 0.25
    # Values that stand this many times further from the better ones than those span are a penalty, and no result.
    penalty_gap: float = 1e4
    # The two reference points. A near one fills the front in, and a far one rewards pushing its ends out.
    near_reference: float = 1.15
    far_reference: float = 10
    far_share: float = 0.35


class GlobalTuning(Struct, frozen=True):
    # The most results in one model, whose cost grows with the cube of this. Many variables get up to twice as many.
    training_size: int = 150
    # A kernel's cost grows with the variables, so limits get their own only up to this many limits times variables.
    limit_variables: int = 128
    # The designs from which the maximizer starts, for each pick.
    starts: int = 160
    # Picks keep this far from known designs, over the count of results: a tenth of the gap left on a line.
    spacing: float = 0.1
    # What uncertainty earns: less than any gain that would be worth an evaluation.
    curiosity: float = 1e-9
    # In pushing one objective, the others count this much, so that the end point is not dominated.
    other_objectives_weight: float = 0.02


class TrustRegionTuning(Struct, frozen=True):
    # The trust radius, at first, at the least and at the most. It is steered to where this share of steps reaches the
    # front, and each step moves its logarithm by up to `rate`.
    first_radius: float = 0.15
    radius_range: tuple[float, float] = (0.01, 0.3)
    success_rate: float = 0.35
    rate: float = 0.3
    # No step goes beyond the (n + 1)th nearest result, or this one if that is nearer. So where results crowd round an
    # optimum, the radius shrinks with them, without limit.
    most_neighbours: int = 12
    # These shares of the steps start from the ends of the front, and from its knee.
    ends_share: float = 0.2
    knee_share: float = 0.2
    # The points of the front around its centre that any other step improves on.
    front_points: int = 20
    # A centre has converged when its best step moves no variable by the first share of its range. With one objective,
    # it also has when that step is expected to gain less than the second share of the value, or of a typical loss.
    least_step: float = 1e-7
    least_gain: float = 1e-9
    # A result with no better one this near lies in a basin of its own. A restart leaves it once a few results lie
    # within a twentieth of that.
    basin: float = 0.1


class FailureTuning(Struct, frozen=True):
    # Between a success at 0 and a failure at 1, the prediction up to which a design counts as safe.
    safe_label: float = 0.1
    # The power of the chance of being safe. A crash teaches nothing about the objectives, so the lure of a
    # crashing region never fades, and the chance has to count more than once.
    safety_power: float = 12.0
    # Log odds of the model against pure chance: it is ignored below these, and fully trusted from twice as much.
    least_odds: float = 3
    # A design may lie this share of the way from the nearest success to the nearest failure. Where the best designs lie
    # at the edge of a crashing region, the search would creep up to it for ever. So the share halves with every so
    # many failures among the latest results.
    reach: float = 0.5
    halving: float = 4
    latest: int = 40


class FidelityTuning(Struct, frozen=True):
    # A level that costs more than this share of the highest cannot repay running the best designs twice, and a smaller
    # budget than this cannot repay finding out how good a level is.
    dearest_level: float = 0.5
    least_budget: int = 15
    # So many designs run at every level first. A level that seems of no use gets as many more, twice, as results grow.
    first_pairs: int = 6
    # The latest pairs that a correction learns from. Its cost grows with their cube.
    most_pairs: int = 80
    # A pair is near if each objective is within so many times the size or the spread of the level's best results.
    near: float = 10
    # A level is used while it leaves less than this share of the error. The bar doubles towards the reserve, where
    # to drop a level loses all that it has found, and saves little.
    error_ratio: float = 0.65
    # One output's ratio counts within this range, so that an exact weight cannot make up for a useless stress.
    ratio_range: tuple[float, float] = (0.3, 2)
    # An error below this share of an output's deviation needs no help.
    negligible_error: float = 0.02
    # A level is dropped if it fails on more than this share of the designs that succeed at the highest.
    most_failing: float = 0.3
    # The share of the budget that a level may cost while it is not known to help. A smaller budget counts as 25.
    credit: float = 0.06
    # A corrected result keeps this many standard deviations clear of each limit, or half of those confirmed would miss.
    margin: float = 0.7
    # A design is confirmed once that gains this many times what exploring has gained at the same cost in so many of
    # the latest results. An advance of the front will make it worthless, so the factor is above 1.
    patience: float = 3
    window: int = 30
    # This last share of the budget, within a range of runs, goes to the highest level alone, to fill the front in.
    # Before that, it gets at least this much for each unit that the cheap level gets, to keep the correction current.
    reserve_share: float = 0.3
    reserve_range: tuple[float, float] = (5, 100)


START = StartTuning()
ALLOCATION = AllocationTuning()
RESULTS = ResultsTuning()
GLOBAL = GlobalTuning()
TRUST_REGION = TrustRegionTuning()
FAILURES = FailureTuning()
FIDELITY = FidelityTuning()
