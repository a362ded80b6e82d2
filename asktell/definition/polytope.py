"""The part of the unit cube that linear rules leave: the nearest point in it, and even samples of it."""

import functools
from typing import Any, NamedTuple, Protocol

import numpy as np

_ZERO = 1e-9  # the length under which a row of unit length has nothing left in a subspace
_THINNEST = 1e-5  # between two inequalities, relative to `_LEAST_ROOM`
_LEAST_ROOM = 0.01  # so a gap under 1e-7, which is the tolerance of the linear solver, counts as an equality
_BOUND_SLACK = 1e-15  # lets a point be found where the rules leave nothing but a face of the cube
_FARTHEST = 1e3  # in units of a point's worst violation: no inequality beyond this is reached by a projection
_NEWTON_STEPS, _CENTRED = 100, 1e-3
# Found by trial: after so many steps for each dimension, the marginals of a simplex and of an ordered chain of up to
# 150 variables pass a Kolmogorov-Smirnov test. A walker that has got there gives a further sample after fewer.
_FIRST_SWEEPS, _FURTHER_SWEEPS = 30, 4
_MOST_WALKERS = 128
_MOST_CACHED = 64


class System(NamedTuple):
    """`A @ z <= b` in some rows and `A @ z == b` in the others, for z in the unit cube. Rows have unit length."""

    A: Any  # a sparse array, in rows
    b: np.ndarray
    is_equality: np.ndarray


class Region(Protocol):
    """The points that satisfy a system."""

    @property
    def is_empty(self) -> bool: ...

    def nearest(self, Z: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Points moved into it by their `free` coordinates. Where that cannot be done, the result lies outside."""

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Uniform points."""


class _Projection:
    """Moves the `free` coordinates of points by the least distance that satisfies a system."""

    def __init__(self, system: System, free: np.ndarray) -> None:
        from scipy.linalg import null_space

        A, b, is_equality = system
        self._E, self._e = A[is_equality].toarray(), b[is_equality]
        faces, self._b = _with_bounds(A[~is_equality], b[~is_equality])
        self._A = faces.toarray()
        self._b[len(b) - len(self._e) :] += _BOUND_SLACK
        self._correction = np.linalg.pinv(self._E * free, rcond=_ZERO).T * free
        self._basis = null_space(np.vstack([self._E * free, np.eye(len(free))[~free], 0 * free]), rcond=_ZERO)

        slopes = self._A @ self._basis
        lengths = np.linalg.norm(slopes, axis=1)
        movable = lengths > _ZERO
        self._A, self._b = self._A[movable] / lengths[movable, None], self._b[movable] / lengths[movable]
        self._slopes = slopes[movable] / lengths[movable, None]

    def __call__(self, Z: np.ndarray) -> np.ndarray:
        for _ in range(2):  # the second pass removes the rounding errors of the first
            Z = Z + (self._e - Z @ self._E.T) @ self._correction
            room = self._b - Z @ self._A.T
            for row in np.flatnonzero(room.min(axis=1, initial=0) < -_BOUND_SLACK):
                Z[row] += self._basis @ self._shortest_move(room[row])
        return Z.clip(0, 1)

    def _shortest_move(self, room: np.ndarray) -> np.ndarray:
        """Least-distance programming through non-negative least squares (Lawson and Hanson 1974, chapter 23)."""
        from scipy.optimize import nnls

        scale = -room.min()
        near = room < _FARTHEST * scale
        matrix = -np.vstack([self._slopes[near].T, room[near] / scale])
        target = np.eye(1, len(matrix), len(matrix) - 1)[0]
        try:
            residual = matrix @ nnls(matrix, target, maxiter=10 * len(room))[0] - target
        except RuntimeError:
            return 0 * target[:-1]
        return -scale * residual[:-1] / residual[-1] if residual[-1] < -_ZERO else 0 * target[:-1]


class Polytope:
    """
    The region of any system, at a cost that grows with the cube of the number of variables.

    Attributes:
        inner: A point well inside it, or None if it is empty.
        system: As given, but with any inequality that leaves no room turned into an equality.
    """

    def __init__(self, system: System) -> None:
        from scipy import sparse
        from scipy.optimize import linprog

        A, b, is_equality = system
        G, h = _with_bounds(A[~is_equality], b[~is_equality])
        E, e = A[is_equality], b[is_equality]
        m, n = G.shape
        # After Freund, Roundy and Todd (1985). The system is scaled up by a free factor, and each inequality's room is
        # made as large as it can be, up to 1. Those that get none hold with equality everywhere.
        solved = linprog(
            np.r_[np.zeros(n + 1), -np.ones(m)],
            A_ub=sparse.hstack([G, sparse.csr_array(-h[:, None]), sparse.eye_array(m)]),
            b_ub=np.zeros(m),
            A_eq=sparse.hstack([E, sparse.csr_array(-e[:, None]), sparse.csr_array((len(e), m))]),
            b_eq=np.zeros(len(e)),
            bounds=[(None, None)] * n + [(1, 1 / _THINNEST)] + [(0, 1)] * m,
        )
        self.inner, self.system = None, system
        self._projections: dict[bytes, _Projection] = {}
        if solved.success:
            self.inner = solved.x[:n] / solved.x[n]
            is_tight = solved.x[n + 1 :] < _LEAST_ROOM
            is_kept = is_tight | (np.arange(m) < len(b) - len(e))
            kept = sparse.vstack([E, G[is_kept]], format="csr")
            self.system = System(kept, np.r_[e, h[is_kept]], np.r_[np.ones(len(e), bool), is_tight[is_kept]])
            self._faces = G[~is_tight], h[~is_tight]

    @property
    def is_empty(self) -> bool:
        return self.inner is None

    def nearest(self, Z: np.ndarray, free: np.ndarray) -> np.ndarray:
        key = free.tobytes()
        if key not in self._projections:
            if len(self._projections) > _MOST_CACHED:
                self._projections.clear()
            self._projections[key] = _Projection(self.system, free)
        return self._projections[key](Z)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """
        Uniform points, by hit-and-run (Smith 1984). A step goes along one edge, or trades one edge against another,
        which mixes quickly in a simplex or an ordered chain, where random directions would hardly move.
        """
        centre, edges, effects = self._walk
        dimension, walkers = len(edges), min(n, _MOST_WALKERS)
        Z, room = np.tile(centre, (walkers, 1)), np.ones((walkers, effects.shape[1]))
        samples: list[np.ndarray] = []
        while len(samples) * walkers < n:
            steps = dimension * (_FURTHER_SWEEPS if samples else _FIRST_SWEEPS)
            for i, j in rng.integers(max(dimension, 1), size=(steps, 2)).tolist():
                shared = np.abs(effects[i] * effects[j]).argmax()  # the face that the trade keeps its distance from
                weights = effects[[j, i], shared] * [1, -1]
                if i == j or abs(weights.prod()) < _ZERO or rng.random() < 1 / 4:
                    weights = np.array([1.0, 0.0])
                effect = weights @ effects[[i, j]]
                reach = effect / room
                lengths = rng.uniform(1 / reach.min(axis=1), 1 / reach.max(axis=1))[:, None]
                Z, room = Z + lengths * (weights @ edges[[i, j]]), np.maximum(room - lengths * effect, _BOUND_SLACK)
            samples.append(Z)
        return np.vstack([*samples, Z[:0]])[:n].clip(0, 1)

    def _needed_faces(self) -> tuple[np.ndarray, np.ndarray]:
        """Bounds that other rules imply, as in a chain, would push the centre aside and hide the true edges."""
        from scipy.optimize import linprog

        (G, h), (A, b, is_equality) = self._faces, self.system
        G, A = G.toarray(), A.toarray()
        is_needed = np.ones(len(h), dtype=bool)
        for face in np.flatnonzero(np.count_nonzero(G, axis=1) == 1):
            is_needed[face] = False
            farthest = linprog(-G[face], G[is_needed], h[is_needed], A[is_equality], b[is_equality], (None, None))
            is_needed[face] = not farthest.success or -farthest.fun > h[face] + _ZERO
        return G[is_needed], h[is_needed]

    @functools.cached_property
    def _walk(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The analytic centre; a direction for each of its nearest faces; and the share of each room that they use."""
        from scipy.linalg import null_space, qr

        assert self.inner is not None
        G, h = self._needed_faces()
        centre = self.inner
        basis = null_space(np.vstack([self.system.A[self.system.is_equality].toarray(), 0 * centre]), rcond=_ZERO)
        if not basis.shape[1]:
            return centre, basis.T, np.empty((0, 0))
        for _ in range(_NEWTON_STEPS):
            slopes = G @ basis / np.maximum(h - G @ centre, _BOUND_SLACK)[:, None]
            step = np.linalg.lstsq(slopes, -np.ones(len(h)), rcond=None)[0]
            decrement = np.linalg.norm(slopes @ step)
            if decrement < _CENTRED:
                break
            centre = centre + basis @ step / (1 + decrement)
        nearest = qr(slopes.T, mode="r", pivoting=True)[1][: basis.shape[1]]
        directions = np.linalg.inv(slopes[nearest])
        return centre, (basis @ directions).T, (slopes @ directions).T


def _with_bounds(A: Any, b: np.ndarray) -> tuple[Any, np.ndarray]:
    from scipy import sparse

    n = A.shape[1]
    return sparse.vstack([A, sparse.eye_array(n), -sparse.eye_array(n)], format="csr"), np.r_[
        b, np.ones(n), np.zeros(n)
    ]
