"""
Measures of a set of results. Objectives are minimised and taken as given: negate or scale them first.

An empty set has no hypervolume, and is infinitely far from any reference set.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .errors import AsktellError, finite_rows
from .operators.crowding import crowding_distances

__all__ = [
    "average_distance",
    "convergence",
    "crowding_deviation",
    "hypervolume",
    "hypervolume_difference",
    "hypervolume_ratio",
    "igd",
    "igd_plus",
    "igdx",
    "spacing",
    "spread",
]


def hypervolume(F: ArrayLike, reference: ArrayLike) -> float:
    """
    The volume that F dominates, up to the reference point.

    Args:
        F: The objectives of the points to measure, a row each.
        reference: A point that is worse in every objective than all points of interest.

    Returns:
        The volume. Larger is better.
    """
    import moocore

    corner = finite_rows("reference", np.ravel(reference), rows=1)[0]
    points = finite_rows("F", F, len(corner))
    points = points[(points < corner).all(axis=1)]
    if not len(points):
        return 0.0
    return float(corner[0] - points.min()) if len(corner) == 1 else float(moocore.hypervolume(points, ref=corner))


def hypervolume_ratio(F: ArrayLike, front: ArrayLike, reference: ArrayLike) -> float:
    """
    F's hypervolume over the true front's.

    Args:
        F: The objectives of the points to measure, a row each.
        front: Points of the true front, a row each.
        reference: A point that is worse in every objective than all points of interest.

    Returns:
        The ratio, which is 1 for the true front.
    """
    whole = hypervolume(front, reference)
    if not whole:
        raise AsktellError("no point of the front is better than the reference point in every objective")
    return hypervolume(F, reference) / whole


def hypervolume_difference(F: ArrayLike, front: ArrayLike, reference: ArrayLike) -> float:
    """
    The true front's hypervolume less F's.

    Args:
        F: The objectives of the points to measure, a row each.
        front: Points of the true front, a row each.
        reference: A point that is worse in every objective than all points of interest.

    Returns:
        The difference, which is 0 for the true front.
    """
    return hypervolume(front, reference) - hypervolume(F, reference)


def igd(F: ArrayLike, front: ArrayLike) -> float:
    """
    Inverted generational distance: the mean distance from a point of the true front to the nearest of F.

    Args:
        F: The objectives of the points to measure, a row each.
        front: Points of the true front, a row each.

    Returns:
        The mean distance. Smaller is better.
    """
    import moocore

    points, target = _pair(F, front)
    return float(moocore.igd(*_padded(points, target))) if len(points) else math.inf


def igd_plus(F: ArrayLike, front: ArrayLike) -> float:
    """
    IGD that counts only the objectives in which F is worse (Ishibuchi et al. 2015).

    Args:
        F: The objectives of the points to measure, a row each.
        front: Points of the true front, a row each.

    Returns:
        The mean distance. Smaller is better.
    """
    import moocore

    points, target = _pair(F, front)
    return float(moocore.igd_plus(*_padded(points, target))) if len(points) else math.inf


def igdx(X: ArrayLike, pareto_set: ArrayLike) -> float:
    """
    IGD among designs (Zhou, Zhang and Jin 2009).

    Args:
        X: The designs, a row each.
        pareto_set: Designs of the true Pareto set, a row each.

    Returns:
        The mean distance. Smaller is better.
    """
    points, target = _pair(X, pareto_set)  # moocore takes too few columns for this
    return float(_gaps(target, points).mean()) if len(points) else math.inf


def convergence(F: ArrayLike, front: ArrayLike) -> float:
    """
    Gamma (Deb et al. 2002): the mean distance from a point of F to the nearest of the true front.

    Args:
        F: The objectives of the points to measure, a row each.
        front: Points of the true front, a row each.

    Returns:
        The mean distance. Smaller is better.
    """
    points, target = _pair(F, front)
    return float(_gaps(points, target).mean()) if len(points) else math.inf


def spread(F: ArrayLike, front: ArrayLike) -> float:
    """
    Generalised Delta (Zhou et al. 2006): 0 if F is evenly spaced and reaches the true front's extremes.

    Args:
        F: The objectives of the points to measure, a row each.
        front: Points of the true front, a row each.

    Returns:
        The spread. Smaller is more even.
    """
    points, target = _pair(F, front)
    gaps = _neighbour_gaps(points)
    ends = _gaps(target[target.argmax(axis=0)], points).sum()
    whole = ends + gaps.sum()
    return float((ends + np.abs(gaps - gaps.mean()).sum()) / whole) if whole else 0.0


def spacing(F: ArrayLike) -> float:
    """
    Schott's (1995) standard deviation of the city-block distances to each point's nearest neighbour.

    Args:
        F: The objectives of the points to measure, a row each.

    Returns:
        The deviation. Smaller is more even.
    """
    return float(_neighbour_gaps(finite_rows("F", F), norm=1).std(ddof=1))


def crowding_deviation(F: ArrayLike) -> float:
    """
    The standard deviation of the finite crowding distances.

    Args:
        F: The objectives of the points to measure, a row each.

    Returns:
        The deviation. Smaller is more even.
    """
    distances = crowding_distances(_several(finite_rows("F", F)))
    finite = distances[np.isfinite(distances)]
    return float(finite.std()) if len(finite) else 0.0


def average_distance(X: ArrayLike) -> float:
    """
    The mean Euclidean distance between two individuals.

    Args:
        X: The designs, a row each.

    Returns:
        The mean. Larger means more diverse.
    """
    from scipy.spatial.distance import pdist

    return float(pdist(_several(finite_rows("X", X))).mean())


def _pair(points: ArrayLike, reference: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    target = finite_rows("the reference set", reference)
    if not target.size:
        raise AsktellError("the reference set is empty")
    return finite_rows("the points", points, target.shape[1]), target


def _padded(*sets: np.ndarray) -> list[np.ndarray]:
    """moocore needs two columns."""
    return [np.pad(points, [(0, 0), (0, int(points.shape[1] == 1))]) for points in sets]


def _several(points: np.ndarray) -> np.ndarray:
    if len(points) < 2:
        raise AsktellError(f"this indicator needs at least two points, got {len(points)}")
    return points


def _gaps(points: np.ndarray, to: np.ndarray) -> np.ndarray:
    from scipy.spatial import KDTree

    return KDTree(to).query(points)[0]


def _neighbour_gaps(points: np.ndarray, norm: int = 2) -> np.ndarray:
    from scipy.spatial import KDTree

    return KDTree(_several(points)).query(points, k=2, p=norm)[0][:, 1]
