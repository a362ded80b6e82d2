"""The values that acquisitions and the maximizer depend on. A comment says what each is for and which way it pulls."""

from msgspec import Struct


class ImprovementTuning(Struct, frozen=True):
    # Beyond three objectives: the directions, and the draws of each prediction. The cost grows with their product.
    rays: int = 768
    draws: int = 8
    # With noise, the draws of the true front. A score's cost grows with them.
    fronts: int = 32
    # A candidate's deviation is then multiplied by this. The draws explore already, and one noisy run shows little
    # of a place far from the others.
    noisy_optimism: float = 0.6
    # The worth of moving one estimate is overstated, since those of its rivals move with it. This share of it counts.
    worth_of_knowing: float = 0.02


class MaximizerTuning(Struct, frozen=True):
    # The best `elite` of the starting designs have so many `children`.
    elite: int = 8
    children: int = 64
    # The gradient ascent takes at most so many steps, or fewer in a hurry. The first is this share of the radius.
    steps: int = 9
    hurried_steps: int = 3
    first_step: float = 0.03
    # It ends once a step gains less than this in the logarithm of the score.
    tolerance: float = 0.003


class VariationTuning(Struct, frozen=True):
    # Mates come from this many nearest parents, or by this chance from anywhere.
    neighbours: int = 13
    distant_mate_chance: float = 0.2
    # Random steps are log-uniform, from the region's radius down to this share of it.
    shortest_step: float = 0.003
    # The share of resets that go to a bound, where optimal designs often lie.
    bound_share: float = 0.25


IMPROVEMENT = ImprovementTuning()
MAXIMIZER = MaximizerTuning()
VARIATION = VariationTuning()
