"""Time and memory, each beside a peer or a smaller case in the same run. Use an otherwise idle machine."""

import compileall
import contextlib
import io
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from common import HERE, drive, main, table

# isort: split
import numpy as np

import asktell as at
from asktell.archives import ImplicitEpsilonArchive

ZDT1 = at.problems.get("zdt1")


def timed(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def in_turn(rounds, **measures):
    """The median of each measure, taken in turn so that a change in the machine's speed hits all alike."""
    samples = [[measure() for measure in measures.values()] for _ in range(rounds)]
    return dict(zip(measures, map(median, zip(*samples, strict=True)), strict=True))


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], check=True, capture_output=True, text=True, cwd=HERE, **options
    ).stdout


def generations(_):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    def ours(name, benchmark, archive=True):
        optimizer = at.create(name, benchmark.problem, 20_000, 1)
        if not archive:
            optimizer.archive.store.take = lambda *_: None
        return timed(drive, optimizer, benchmark.evaluate) * 5

    rows = []
    for name in ("zdt1", "dtlz2"):
        benchmark = at.problems.get(name)
        peer = get_problem(name, n_var=len(benchmark.problem.variables))
        ms = in_turn(
            7,
            pymoo=lambda peer=peer: timed(minimize, peer, NSGA2(100), ("n_gen", 200), seed=1) * 5,
            nsga2=lambda b=benchmark: ours("nsga2", b),
            vsd=lambda b=benchmark: ours("vsd-moea", b),
            bare=lambda b=benchmark: ours("nsga2", b, archive=False),
        )
        shares = [f"{ms[key]:.2f} ms ({ms[key] / ms['pymoo']:.2f})" for key in ("nsga2", "vsd")]
        rows.append([name, f"{ms['pymoo']:.2f} ms", *shares, f"{ms['nsga2'] / ms['bare'] - 1:.0%}"])
    table(["Generation of 100", "pymoo NSGA-II", "`nsga2`", "`vsd-moea`", "The archive adds to `nsga2`"], rows)


def imports(_):
    compileall.compile_dir(Path(at.__file__).parent, quiet=1)  # as installing does
    code = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"
    seconds = in_turn(
        9, **{name: lambda name=name: float(python("-c", code.format(name))) for name in ("numpy", "asktell")}
    )
    table(["numpy, s", "asktell, s", "Ratio"], [[*seconds.values(), seconds["asktell"] / seconds["numpy"]]])


def filled(folder, algorithm, count):
    """A study of ZDT1 with `count` results, each told alone. All but the last hundred are NSGA-II's."""
    benchmark = at.problems.get("zdt1", n_variables=10)
    study = at.Study.open(folder, benchmark.problem, algorithm, 10**6, 1)
    history = drive(at.create("nsga2", benchmark.problem, count, 1), benchmark.evaluate).history
    for design, (f1, f2) in zip(benchmark.problem.decode(history.X[:-100]), history.F, strict=False):
        study.add(design, {"f1": f1, "f2": f2})

    def steps(n=100):
        for _ in range(n):
            (trial,) = study.ask(1)
            study.tell(
                trial.id, dict(zip(("f1", "f2"), benchmark.evaluate(list(trial.params.values()))[0][0], strict=True))
            )

    steps()
    return study, steps


def studies(_):
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for algorithm in ("nsga2", "auto"):
            small, large = (filled(Path(scratch, f"{algorithm}{n}"), algorithm, n)[1] for n in (1000, 10_000))
            ms = in_turn(3, small=lambda s=small: timed(s, 200) * 5, large=lambda s=large: timed(s, 200) * 5)
            rows.append(
                [f"`{algorithm}`: ask and tell, ms", "1,000", ms["small"], ms["large"], ms["large"] / ms["small"]]
            )
        small, large = (filled(Path(scratch, str(n)), "nsga2", n)[0] for n in (100, 10_000))

        def status(study):
            return timed(python, "-m", "asktell", "status", study.path)

        def tell(study):
            return timed(
                python, "-m", "asktell", "tell", study.path, "-", input=f"id,f1,f2\n{study.ask(1)[0].id},1,9\n"
            )

        for command in (status, tell):
            s = in_turn(7, small=lambda c=command: c(small), large=lambda c=command: c(large))
            rows.append([f"`asktell {command.__name__}`, s", "100", s["small"], s["large"], s["large"] / s["small"]])
    table(["", "Results in the smaller", "Time there", "At 10,000", "Ratio"], rows)


CRON_STUDY = """
algorithm = "nsga2"
budget = 1000000
seed = 1
variables.x = { low = 0, high = 1, size = 10 }
objectives = { f1 = "minimize", f2 = "minimize" }

[simulator]
command = ["awk", "-f", "deck"]
templates = { deck = "deck.j2" }
results = "stdout.txt"
workers = 4
"""
CRON_DECK = 'BEGIN { print "f1 =", {{ "%.6f" % x_1 }}; print "f2 =", 1 - sqrt({{ x_1 }}) + {{ x[1:] | join(" + ") }} }'


def cron(_):
    """A run that collects four simulations and starts four, in a study whose results were all simulated."""
    with tempfile.TemporaryDirectory() as scratch:
        files = {count: Path(scratch, str(count), "study.toml") for count in (1000, 10_000)}
        for count, file in files.items():
            file.parent.mkdir()
            file.write_text(CRON_STUDY)
            file.with_name("deck.j2").write_text(CRON_DECK)
            python("-m", "asktell", "run", file, "--budget", str(count))

        def once(count):
            time.sleep(1)
            return timed(python, "-m", "asktell", "run", files[count], "--once")

        seconds = in_turn(7, small=lambda: once(1000), large=lambda: once(10_000))
    titles = ["`run --once` at 1,000 results, s", "At 10,000", "Ratio"]
    table(titles, [[*seconds.values(), seconds["large"] / seconds["small"]]])


# In MiB. Linux starts a child's ru_maxrss at that of its parent, which would hide any smaller peak.
PEAK = """
def peak():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
"""


def logs(_):
    """One output from a long log, beside the time that merely counting its lines takes."""
    step = "Time = {0}\nSolving for p, Initial residual = 0.{0}, Final residual = 1e-9, No Iterations 12\n  Iter  Cd\n"
    step += "".join(f"{{0}}{row}  0.{{0}}\n" for row in range(10)) + "\n"
    block = "".join(map(step.format, range(100_000, 104_000))).encode()
    code = f"""{PEAK}
import sys, time, pathlib, asktell as at
from asktell.adapters import Command
from asktell.adapters.simulator.outputs import read_outputs
settings, start = Command(["true"], outputs={{"f1": eval(sys.argv[2])}}).settings, time.perf_counter()
read_outputs(settings, at.Problem.box([0], [1], 1), {{}}, pathlib.Path(sys.argv[1]))
print(f"{{time.perf_counter() - start:.3g}} s, {{peak():.0f}} MiB")
"""
    entries = [{"key": "Time"}, {"regex": "Initial residual = {number}"}, {"column": "Cd", "take": "mean", "last": 200}]
    rows = []
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "stdout.txt").open("w+b") as log:
        for megabytes in (100, 1000):
            log.seek(0, 2)
            while log.tell() < megabytes * 1e6:
                log.write(block)
            log.seek(0)
            counting = timed(lambda: sum(1 for _ in log))
            rows.append(
                [
                    f"{megabytes:,}",
                    f"{counting:.2g} s",
                    *(python("-c", code, folder, entry).strip() for entry in entries),
                ]
            )
    table(["Megabytes", "Counting lines", "`key`", "`regex`", "`column`"], rows)


def memory(_):
    code = f"""{PEAK}
from speed import *
optimizer = at.create("vsd-moea", ZDT1.problem, 2_500_000, 1, keep_history=False)
for generation in range(1, 25_001):
    X = optimizer.ask()
    optimizer.tell(X, *ZDT1.evaluate(X))
    if generation in (2500, 12_500, 25_000):
        print(round(peak()))
"""
    table(["Peak MiB after 250,000", "1,250,000", "2,500,000"], [python("-c", code).split()])


def archive(_):
    import tracemalloc

    import platypus

    def batches(count):
        rng = np.random.default_rng(0)
        for _ in range(count):
            x = rng.random(1000)
            yield np.column_stack([x, 1 - np.sqrt(x) + rng.exponential(0.01, 1000)])

    ours, peer, problem = (ImplicitEpsilonArchive(), platypus.EpsilonBoxArchive([0.01, 0.01]), platypus.Problem(1, 2))
    mine = sum(timed(ours.add, F) for F in batches(1000))
    solutions = [platypus.Solution(problem) for _ in range(20_000)]
    for solution, f in zip(solutions, np.vstack(list(batches(20))).tolist(), strict=True):
        solution.objectives[:] = f
    theirs = timed(peer.extend, solutions) * 50
    tracemalloc.start()
    for F in batches(1000):
        ours.add(F)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    table(
        ["µs a point", "Platypus", "Times as fast", "Peak MiB over a million", "Points kept"],
        [[mine, round(theirs), round(theirs / mine), peak, len(ours)]],
    )


def veda(_):
    table(
        ["Seconds for 10,000 evaluations of 30 variables"],
        [[timed(drive, at.VEDA(ZDT1.problem, 10_000, 1), ZDT1.evaluate)]],
    )


def asks(_):
    rows = []
    benchmark = at.problems.get("dtlz2", n_variables=8)
    for name in ("auto", "surrogate"):
        seconds = []
        for count in (1000, 10_000):
            known = drive(at.create("nsga2", benchmark.problem, count, 1), benchmark.evaluate).history
            optimizer = at.create(name, benchmark.problem, 100, 1)
            optimizer.tell(known.X, known.F)
            drive(optimizer, benchmark.evaluate, 20).budget = 500
            seconds.append(timed(drive, optimizer, benchmark.evaluate, 20) / 20)
        rows.append([f"`{name}`", *seconds, seconds[1] / seconds[0]])
    table(["Mean seconds for ask(20)", "1,000 results", "10,000", "Ratio"], rows)
    code = f"""{PEAK}
from speed import *
benchmark = at.problems.get("dtlz2", n_objectives=10)
X = np.random.default_rng(0).random((int(sys.argv[2]), 19))
optimizer = at.create(sys.argv[1], benchmark.problem, 1000, 1)
optimizer.tell(X, *benchmark.evaluate(X))
print(round(timed(optimizer.ask, 150), 1), round(peak()))
"""
    cases = [(name, count) for name in ("auto", "surrogate") for count in (60, 1000)]
    table(
        ["ask(150), 10 objectives", "Results", "Seconds", "Peak MiB"],
        [[*case, *python("-c", code, *case).split()] for case in cases],
    )


def large_study(shape, n, algorithm):
    """The text of a study file with n variables."""
    rules = {
        "one sum": ["sum(x) == 1"],
        "one sum, written out": ["sum(x) == 1"],
        "a tight sum": ["sum(x) <= 1"],
        "three equalities": ["sum(x) + sum(y) == 1", "sum(y) + sum(z) == 2", "sum(x + 3 * y) + sum(z) == 3.5"],
        "a chain": [f"x_{i} <= x_{i + 1}" for i in range(1, n)],
    }[shape]
    vectors = {"x": n // 4, "y": n // 4, "z": n // 2} if shape == "three equalities" else {"x": n}
    variables = [f"{name} = {{ low = 0, high = 1, size = {size} }}" for name, size in vectors.items()]
    if shape == "one sum, written out":
        variables = [f"x_{i} = {{ low = 0, high = 1 }}" for i in range(1, n + 1)]
    head = [f'algorithm = "{algorithm}"', "budget = 100", "seed = 1", f"rules = {rules}", 'objectives.f = "minimize"']
    return "\n".join([*head, "[variables]", *variables])


def variables(_):
    """Each command in this process, so without the imports. Then Python is told the designs, rounded."""
    from asktell.adapters.cli import app
    from asktell.adapters.study_file import StudyFile

    def quietly(*arguments):
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            assert not app([*map(str, arguments)], standalone_mode=False)

    def seconds(*case):
        with tempfile.TemporaryDirectory() as folder:
            file, results = Path(folder, "study.toml"), Path(folder, "results.csv")
            file.write_text(large_study(*case))
            times = [timed(StudyFile.read, file), timed(quietly, "check", file), timed(quietly, "ask", file, "-n", 8)]
            study = at.Study(file.with_suffix(".study"))
            rounded = [[float(f"{value:.6g}") for value in x] for x in study.pending.X.tolist()]
            results.write_text("id,f\n" + "".join(f"{id},{id}\n" for id in range(8)))
            optimizer = at.create(case[-1], study.problem, 100)
            return [*times, timed(quietly, "tell", file, results), timed(optimizer.tell, rounded, np.eye(8, 1))]

    seconds("a chain", 10, "auto")
    shapes = ("one sum", "one sum, written out", "a tight sum", "three equalities", "a chain")
    cases = [(shape, n, name) for shape in shapes for name in ("sobol", "auto") for n in (100, 1000, 10_000)]
    titles = ["Rules", "Variables", "Algorithm", "Reading, s", "`check`", "`ask -n 8`", "`tell`", "Six digits"]
    table(titles, ([*case, *seconds(*case)] for case in cases))


if __name__ == "__main__":
    main(__doc__, generations, imports, studies, cron, archive, veda, asks, variables, logs, memory)
