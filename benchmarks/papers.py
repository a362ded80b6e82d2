"""The papers' tables beside ours. Finished runs are kept, so the command can be stopped and started again."""

import csv

from common import CACHE, PUBLISHED, main, table

# isort: split
import numpy as np

from asktell import indicators
from asktell.adapters.compare.experiments import Run, answer, perform

# Table III of Zhou, Zhang and Jin (2009): mean and standard deviation of IGDF, then of IGDX.
MMEA = {
    "mmea": [
        (0.0079, 0.0016, 0.2321, 0.0683),
        (0.0065, 0.0004, 0.2159, 0.0430),
        (0.0029, 0.0019, 0.1073, 0.0100),
        (0.0179, 0.0392, 0.1293, 0.0892),
        (0.0097, 0.0045, 0.0918, 0.0105),
        (0.0039, 0.0009, 0.1616, 0.0275),
        (0.0620, 0.0028, 0.2387, 0.0092),
    ],
    "rm-meda": [
        (0.0110, 0.0008, 0.4967, 0.0984),
        (0.0101, 0.0005, 0.4293, 0.0415),
        (0.0026, 0.0018, 0.2497, 0.0195),
        (0.0304, 0.0319, 0.2795, 0.0544),
        (0.0145, 0.0072, 0.2149, 0.0322),
        (0.0012, 0.0001, 0.3405, 0.0240),
        (0.0476, 0.0022, 0.2138, 0.0059),
    ],
}
# Mean IGD in Tables 5 and 13 of Ao (2012).
SET_A = {
    "SP": {1: 0.01571, 2: 0.04313, 3: 0.04297, 5: 0.002223, 6: 0.002209, 7: 0.05333},
    "PR": {1: 0.01593, 2: 0.04270, 3: 0.09130, 5: 0.002256, 6: 0.002199, 7: 0.05502},
}
SET_B = {"DPC": {1: 0.1548, 3: 9.463}, "H-DPC": {1: 0.01609, 3: 0.04356}}


def answers(arguments, seeds, *setup, **more):
    runs = [Run(*setup, seed, **more) for seed in range(1, (arguments.seeds or seeds) + 1)]
    perform(runs, CACHE, arguments.workers, lambda run: None)
    return [answer(run, CACHE) for run in runs], runs[0].benchmark()


def veda(arguments):
    rows = []
    for name, n in [("sch1", 2), ("fon2", 2), ("sch1", 5), ("fon2", 5), ("oka4", None)]:
        medians = []
        for algorithm in ("veda", "nsga2"):
            found, benchmark = answers(arguments, 11, algorithm, name, 1000, sizes={"n_variables": n} if n else {})
            medians.append(float(np.median([indicators.igd(a.F, benchmark.front()) for a in found])))
        rows.append([name.upper(), n or 2, *medians, f"{medians[0] / medians[1]:.2f}"])
    table(["Problem", "Variables", "VEDA", "NSGA-II", "Ratio"], rows)


def vsd(arguments):
    published = list(csv.DictReader((PUBLISHED / "vsd-moea.csv").open()))

    def run(row, seed, **options):
        sizes = {} if row["problem"].startswith("UF") else {"n_objectives": int(row["objectives"])}
        return Run("vsd-moea", row["problem"].lower(), 2_500_000, seed, options, sizes)

    def ratio(row, **options):
        runs = [run(row, seed, **options) for seed in seeds]
        perform(runs, CACHE, arguments.workers, lambda run: None)
        corner = list(map(float, row["reference_point"].split()))
        volumes = [indicators.hypervolume(answer(run, CACHE).F, corner) for run in runs]
        return np.mean(volumes) / float(row["reference_hypervolume"])

    seeds = range(1, (arguments.seeds or 1) + 1)
    perform([run(row, seed) for row in published for seed in seeds], CACHE, arguments.workers, lambda run: None)
    cells = {row["problem"]: [""] * 4 for row in published} | {"Mean": [""] * 4}
    for m in (2, 3):
        rows = [row for row in published if int(row["objectives"]) == m]
        for row in rows:
            cells[row["problem"]][2 * m - 4 : 2 * m - 2] = (f"{ratio(row):.3f}", f"{row['mean']} ± {row['std']}")
        means = np.mean([[ratio(row), float(row["mean"])] for row in rows], axis=0)
        cells["Mean"][2 * m - 4 : 2 * m - 2] = (f"{mean:.3f}" for mean in means)
    table(["Problem", "2 objectives", "Published", "3 objectives", "Published"], [[k, *v] for k, v in cells.items()])
    rows = [row for row in published if row["problem"] in ("UF1", "WFG8") and row["objectives"] == "2"]
    table(
        ["Problem", "ITV 0.4", "ITV 0"],
        [[row["problem"], ratio(row), ratio(row, initial_threshold=0.0)] for row in rows],
    )


def mmea(arguments):
    rows = []
    for algorithm, published in MMEA.items():
        for number, figures in enumerate(published, 1):
            size = 250 if number <= 5 else 500
            options = {"population_size": size} | ({"clusters": 10} if algorithm == "rm-meda" else {})
            found, benchmark = answers(arguments, 10, algorithm, f"mmea_f{number}", 500 * size, options=options)
            front, designs = (
                benchmark.front(1000 if number < 7 else 2500),
                benchmark.pareto_set(2500 if number <= 5 else 15625),
            )
            ours = np.mean([(indicators.igd(a.F, front), indicators.igdx(a.X, designs)) for a in found], axis=0)
            rows.append([algorithm, f"F{number}"])
            for value, mean, deviation in zip(ours, figures[::2], figures[1::2], strict=True):
                missed = value > mean + max(2 * deviation, 0.2 * mean)
                rows[-1] += [f"{value:.4f}" + " **miss**" * bool(missed), f"{mean:.4f} ± {deviation:.4f}"]
    table(["Algorithm", "Problem", "IGDF", "Published", "IGDX", "Published"], rows)


def de(arguments):
    def igds(number, generations, sizes, **options):
        budget = 200 * generations * (2 if options["preset"] == "H-DPC" else 1)
        options["population_size"] = 200
        found, benchmark = answers(arguments, 5, "de", f"dtlz{number}", budget, options=options, sizes=sizes)
        # The image of a grid of 100 values in each position variable, which reproduces the paper's gamma.
        front = benchmark.evaluate(benchmark.pareto_set(100 if number in (5, 6) else 10_000))[0]
        return np.array([indicators.igd(a.F, front) for a in found])

    def median_igd(*setup, **options):
        return float(np.median(igds(*setup, **options)))

    rows = []
    for number in SET_A["SP"]:
        cells = [
            value for preset in SET_A for value in (median_igd(number, 200, {}, preset=preset), SET_A[preset][number])
        ]
        rows.append([f"DTLZ{number}", *cells, median_igd(number, 200, {}, preset="SP", remeasure=False)])
    table(["Set A", "SP", "Published", "PR", "Published", "SP, `remeasure=False`"], rows)
    rows = []
    for number, n in ((1, 27), (3, 52)):
        rows.append([f"DTLZ{number}"])
        for preset, published in SET_B.items():
            values = igds(number, 5000, {"n_variables": n}, preset=preset)
            rows[-1] += [f"{values.mean():.3g} ({(values < 0.05).sum()} of {len(values)} solved)", published[number]]
    table(["Set B", "DPC", "Published", "H-DPC", "Published"], rows)


if __name__ == "__main__":
    main(__doc__, veda, mmea, de, vsd, workers=1, seeds=0)
