"""The problems on which the verdict on a larger budget is measured. Its constants were set on those in `TUNED`."""

import functools

import numpy as np
import simulators

import asktell as at
from asktell.problems import Benchmark

TIMES = np.linspace(0, 5, 40)
NOISE = 0.02  # the relative scatter of a noisy problem's objectives


def single(function, lower, upper, n_constraints=0, integers=()):
    """`function` takes a column for each variable, and gives the objective and then any constraints."""

    def evaluate(X):
        outputs = np.atleast_2d(function(*X.T)).T
        return outputs[:, :1], outputs[:, 1:]

    return lambda: Benchmark(at.Problem.box(lower, upper, 1, n_constraints, integers), evaluate)


def fit(curve, lower, upper, truth, noise):
    """The root mean square misfit to the curve of the true parameters, measured with some noise."""
    clean = curve(*truth)
    measured = clean + noise * clean.std() * np.random.default_rng(0).standard_normal(len(clean))

    def misfit(*parameters):
        residuals = curve(*np.array(parameters)[:, :, None]) - measured
        return np.sqrt((residuals**2).mean(axis=1))

    return single(misfit, lower, upper)


def noisy(make):
    def with_noise():
        benchmark = make()
        problem = benchmark.problem
        objectives = [at.Minimize(item.name, noisy=True) for item in problem.objectives]
        return Benchmark(at.Problem(problem.variables, objectives, problem.constraints), benchmark.evaluate)

    return with_noise


def built_in(name, **sizes):
    return functools.partial(at.problems.get, name, **sizes)


def branin(x, y):
    return (y - 5.1 / (4 * np.pi**2) * x**2 + 5 / np.pi * x - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


def camel(x, y):
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2


def rosenbrock(*x):
    X = np.array(x)
    return 1 + (100 * (X[1:] - X[:-1] ** 2) ** 2 + (1 - X[:-1]) ** 2).sum(axis=0)


def rastrigin(*x):
    X = np.array(x)
    return 1 + (X**2 + 10 - 10 * np.cos(2 * np.pi * X)).sum(axis=0)


def ackley(*x):
    X = np.array(x)
    return 21 + np.e - 20 * np.exp(-0.2 * np.sqrt((X**2).mean(axis=0))) - np.exp(np.cos(2 * np.pi * X).mean(axis=0))


def styblinski(*x):
    X = np.array(x)
    return (X**4 - 16 * X**2 + 5 * X).sum(axis=0) / 2


def bowl(*x):
    X = np.array(x)
    return 1 + ((X.cumsum(axis=0) - 0.7) ** 2).sum(axis=0)


def wells(*x, seed):
    """Six Gaussian wells of different depths and widths."""
    rng = np.random.default_rng(seed)
    centres, depths, widths = rng.random((6, len(x), 1)), rng.uniform(1, 3, (6, 1)), rng.uniform(0.15, 0.4, (6, 1))
    return -(depths * np.exp(-((np.array(x) - centres) ** 2).sum(axis=1) / widths**2)).sum(axis=0)


def spring(wire, coil, turns):
    deflection = 1 - coil**3 * turns / (71785 * wire**4)
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2) - 1
    return (turns + 2) * coil * wire**2, deflection, shear, 1 - 140.45 * wire / (coil**2 * turns)


def truss(outer, inner):
    area = np.sqrt(2) * outer**2 + 2 * outer * inner
    return 100 * (np.sqrt(8) * outer + inner), (np.sqrt(2) * outer + inner) / area - 1, inner / area - 1


def vessel(shell_steps, head_steps, radius, length):
    shell, head = shell_steps / 16, head_steps / 16
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2 + shell**2 * (3.1661 * length + 19.84 * radius)
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return cost, 0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000


def decay(height, rate, level):
    return height * np.exp(-rate * TIMES) + level


def two_decays(first, fast, second, slow):
    return decay(first, fast, 0) + decay(second, slow, 0)


def ringing(height, rate, frequency, phase):
    return decay(height, rate, 0) * np.cos(frequency * TIMES + phase)


def growth(height, rate, middle):
    return height / (1 + np.exp(-rate * (TIMES - middle)))


def peak(height, middle, width, level, slope):
    return height * np.exp(-(((TIMES - middle) / width) ** 2)) + level + slope * TIMES


TUNED = {
    **{name: built_in(name) for name in ("sch1", "fon2", "kursawe", "deb4", "deb24", "welded_beam", "speed_reducer")},
    "zdt1": built_in("zdt1", n_variables=8),
    "zdt3": built_in("zdt3", n_variables=5),
    "dtlz2": built_in("dtlz2", n_variables=5),
    **{name: simulators.TUNED[name] for name in ("crane", "linkage")},
    "branin": single(branin, [-5, 0], [10, 15]),
    "rosenbrock": single(rosenbrock, [-2] * 4, [2] * 4),
    "rastrigin": single(rastrigin, [-4] * 3, [5] * 3),
    "styblinski": single(styblinski, [-5] * 4, [5] * 4),
    "bowl": single(bowl, [-2] * 6, [2] * 6),
    "wells_3": single(functools.partial(wells, seed=1), [0] * 3, [1] * 3),
    "spring": single(spring, [0.05, 0.25, 2], [0.2, 1.3, 15], 3),
    "vessel": single(vessel, [1, 1, 10, 10], [40, 40, 100, 200], 3, [0, 1]),
    "decay": fit(decay, [0, 0.1, -2], [10, 5, 2], [4, 1.3, 0.5], noise=0.05),
    "two_decays": fit(two_decays, [0, 1, 0, 0.05], [10, 10, 10, 1], [5, 4, 2, 0.4], noise=0.005),
    "ringing": fit(ringing, [0, 0, 1, -3], [5, 2, 12, 3], [2, 0.5, 7, 1], noise=0.05),
    "noisy_branin": noisy(single(branin, [-5, 0], [10, 15])),
}
HELD_OUT = {
    **{name: built_in(name) for name in ("oka4", "deb52", "convex50")},
    "zdt2": built_in("zdt2", n_variables=6),
    "dtlz7": built_in("dtlz7", n_variables=5),
    "flyby": simulators.TUNED["flyby"],
    "camel": single(camel, [-3, -2], [3, 2]),
    "ackley": single(ackley, [-10] * 4, [15] * 4),
    "wells_5": single(functools.partial(wells, seed=2), [0] * 5, [1] * 5),
    "truss": single(truss, [0.01] * 2, [1] * 2, 2),
    "growth": fit(growth, [0, 0.2, 0], [10, 6, 5], [6, 2, 2.2], noise=0.03),
    "peak": fit(peak, [0, 0, 0.1, -2, -1], [8, 5, 2, 2, 1], [4, 3, 0.5, 0.5, 0.2], noise=0.05),
    "noisy_fon2": noisy(built_in("fon2")),
}
