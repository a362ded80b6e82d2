"""
The values that the search's models depend on. A comment says what each is for and which way it pulls.

Inputs are scaled to fill a unit cube, and outputs to a variance of 1.
"""

from msgspec import Struct

OFF = -100  # the logarithm of the weight of a term that is left out


class FixedKernel(Struct, frozen=True):
    """Parameters that are not fitted: a length scale over the usual one, and the log weights of `kernel.TERMS`."""

    length: float
    log_weights: tuple[float, ...]


class KernelTuning(Struct, frozen=True):
    # Distances in the cube grow with sqrt(d), so the usual length scale is this times sqrt(d) (Hvarfner et al. 2024).
    length: float = 0.25
    # The priors are normal in the logarithms. They lean towards the Matern and linear terms, and towards no noise,
    # since most simulators are deterministic.
    length_deviation: float = 1.1
    log_weights: tuple[float, ...] = (-1, -1.5, -3, -8, -3, -11)
    weight_deviation: float = 3
    # The lower bounds let a term vanish, and the upper ones keep the kernel matrix well conditioned.
    log_length_bounds: tuple[float, float] = (-5, 6)
    log_weight_bounds: tuple[float, float] = (-18, 5)
    # The cosines of the additive term. Eight resolve four full waves along the range.
    frequencies: int = 8
    # With more inputs than this, that term could not be learnt from the results of one model, and is left out.
    most_additive: int = 32


class FittingTuning(Struct, frozen=True):
    # Fitting is most of a model's cost, and its outcome changes slowly. So the parameters are refined when the results
    # have grown by the first factor, and other starts are tried when they have grown by the second.
    refit_growth: float = 1.04
    restart_growth: float = 1.4
    # Evaluations of the likelihood in a refinement. A new start gets twice as many.
    evaluations: int = 12
    # New starts are chosen among these: a nearly linear kernel, and the prior's with some noise.
    starts: tuple[FixedKernel, ...] = (
        FixedKernel(1, (-4, 0, -4, -10, -6, -12)),
        FixedKernel(1, (-1, -1.5, -3, -8, -3, -5)),
    )
    # A fit can settle on calling short waves noise, and no small step leads out of that. So above this much noise,
    # one more start has short length scales. As much noise also mends a kernel matrix that has become singular.
    rough_log_noise: float = -7
    short_length: float = 0.2


class WarpTuning(Struct, frozen=True):
    # A warp must raise the log likelihood by this much for each result, since one of several would often win by chance.
    margin: float = 0.1
    # Where to try a logarithm's pole: beyond the least value, by these shares of the gap from there to the median.
    pole_gaps: tuple[float, ...] = (0.03, 0.3)
    # Values within this share of that gap are ties. A pole beside ties would win on any data, and mean nothing.
    tie: float = 1e-4
    # Winsorizing begins this many times further from the centre than the nearest quarter of the values reach.
    reach: float = 4


class EncodingTuning(Struct, frozen=True):
    # A variable that starts at zero is shifted by this share of its range before its logarithm is taken.
    least_offset: float = 0.01
    # A choice's own column. Two choices then lie about 1 apart, as the two ends of a continuous variable do.
    choice_height: float = 0.7
    # Fewer like variables than this are as quickly learnt one by one.
    least_family: int = 6
    # A family has a trend for so many members, within a range: a level, a tilt and a bow at least.
    members_per_trend: int = 4
    trends_range: tuple[int, int] = (3, 8)


class LocalTuning(Struct, frozen=True):
    # A model has twice as many results as a quadratic has coefficients, within this range.
    results_range: tuple[int, int] = (20, 100)
    # From an exact quadratic to rough. Each output takes the likeliest.
    kernels: tuple[FixedKernel, ...] = (
        FixedKernel(3, (OFF, 0, 0, 0, OFF, -23)),
        FixedKernel(3, (-9, 0, 0, 0, OFF, -18)),
        FixedKernel(3, (0, 0, -1, -1, OFF, -14)),
        FixedKernel(1, (0, -1, -3, -3, OFF, -6)),
    )
    # The metric's step along the gradient of the likelihood. With each, it forgets this share of what it has learnt,
    # which keeps chance from building up.
    learning_rate: float = 0.22
    fading: float = 0.02


class NoiseTuning(Struct, frozen=True):
    # The prior's mean for noise of an unknown size: about a twentieth of the output's deviation. A fit starts one
    # deviation of the prior higher, or it tends to stay with short waves that pass through every measurement.
    log_noise: float = -6
    # Values are taken by their logarithm only if all lie this many stated errors from zero.
    zero_clearance: float = 3
    # A logarithm must raise the log likelihood by this much, so that the choice does not swing with each result.
    warp_margin: float = 2


class CorrectionTuning(Struct, frozen=True):
    # The kernels: short and long waves over a plane, each exact and with noise, since a coarse mesh often errs roughly.
    lengths: tuple[float, ...] = (1.5, 6)
    nuggets: tuple[float, ...] = (1e-6, 0.03)
    # The weight of a family's roughness as an input. It must win by so much in twice the log likelihood: a search runs
    # to wherever a correction promises most, so an effect that is only chance does more harm than one that is missed.
    roughness_weight: float = 20
    evidence_for_roughness: float = 8
    # Errors are judged on the latest half of the pairs, but on at least so many.
    least_judged: int = 10


KERNEL = KernelTuning()
FITTING = FittingTuning()
WARPS = WarpTuning()
ENCODING = EncodingTuning()
LOCAL = LocalTuning()
NOISE = NoiseTuning()
CORRECTION = CorrectionTuning()
