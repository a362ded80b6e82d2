"""What tests of several modules share."""

import contextlib
import csv
import io
import os
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import warm

import asktell as at
from asktell.adapters import Command, RunError, run
from asktell.adapters.execution.jobs.command_job import CommandJob
from asktell.adapters.simulator.versions import setup_of
from asktell.observations.simulations import Entry, Setup, first_job
from asktell.study.driving import Task

ROOT = Path(__file__).parent.parent
ASKTELL = [sys.executable, "-m", "asktell"]

MIXED = at.Problem(
    [
        at.Real("width", 2.6, 3.6),
        at.Real("rate", 1e-6, 1e-2, log=True),
        at.Real("gauge", 0.1, 3.0, step=0.1),
        at.Integer("teeth", 17, 28),
        at.Choice("steel", ["S235", "S355", "S460"]),
    ],
    [at.Minimize("mass"), at.Maximize("life")],
    [at.Constraint("stress", max=40), at.Constraint("life", min=1)],
    ["width * teeth <= 90"],
)
PLANE = at.Problem([at.Real("x", 0, 1), at.Real("y", 0, 1)], [at.Minimize("a"), at.Minimize("b")])


def mixed(X):
    width, rate, gauge, teeth, steel = X.T
    life = width * gauge * (1 + steel) + np.log10(rate) / 10
    return np.column_stack([width * teeth * gauge + steel, life]), np.column_stack([1000 / (teeth * gauge), life])


def plane(params):
    return {"a": params["x"], "b": 1 - params["x"] + params["y"]}


def drive(optimizer, evaluate, batch=None):
    """Run to the end, and return the designs in the order asked."""
    asked = []
    while not optimizer.done:
        asked.append(optimizer.ask(batch))
        results = evaluate(asked[-1])
        optimizer.tell(asked[-1], *(results if isinstance(results, tuple) else [results]))
    return np.vstack(asked)


def driven(algorithm, problem, budget, evaluate, batch=None):
    optimizer = at.create(algorithm, problem, budget, 1)
    drive(optimizer, evaluate, batch)
    return optimizer


def told(problem, X, *results):
    """An optimizer that holds these as outside data."""
    optimizer = at.create("sobol", problem, 1)
    optimizer.tell(X, *results)
    return optimizer


def dominates(a, b):
    return all(x <= y for x, y in zip(a, b, strict=True)) and any(x < y for x, y in zip(a, b, strict=True))


def brute_front(F):
    return [i for i, f in enumerate(F) if not any(dominates(other, f) for other in F)]


def tied_points(seed, n=24, m=None):
    """Objectives on a coarse grid, so that ties and duplicates are common."""
    rng = np.random.default_rng(seed)
    return rng.integers(0, rng.choice([4, 9, 33]), (n, m or rng.integers(2, 5))).astype(float)


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def python(code, *arguments):
    """A step of a command that runs on any system."""
    return ["{python}", "-c", f"import os, sys; from pathlib import Path; {code}", *arguments]


NOTHING = python("pass")
PRINT_FILE = python("print(Path(sys.argv[1]).read_text())")
# For what Windows does not have. Wine's run of the tests leaves these out.
posix = pytest.mark.posix


def cli(*arguments, code=0, timeout=200, **options):
    command = [*warm.asktell(), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert "Traceback" not in done.stderr or "The end of its output" in done.stderr, done.stderr
    assert done.returncode == code, done.stderr
    return done


def one_trial(folder, problem, design, command, **settings):
    study = at.Study.open(folder / "s.study", problem, "sobol", budget=1)
    study.enqueue(design)
    with contextlib.suppress(RunError):
        run(study, Command(command, here=folder, **settings))
    return study.trials[0], study.path / "runs" / "0"


def opened_job(command, params, folder):
    """Of trial 0 of PLANE, without a study."""
    task = Task.of(Entry(0, params, job=first_job(params)), "")
    job = CommandJob(command, PLANE, setup_of(command, PLANE, Setup()), task, folder)
    job.open()
    return job


def given_by(job):
    """Why it has failed, if it has, and its values."""
    observation = job().simulation.observation
    return observation.failure and observation.failure.reason, observation.values


def start(*arguments, **options):
    """Options such as `preexec_fn` prepare for signals, so they get a real interpreter."""
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    if warm.IS_AVAILABLE and options.keys() <= {"cwd", "env"}:
        return warm.Process([*warm.asktell(), *map(str, arguments)], **streams, **options)
    return subprocess.Popen([*ASKTELL, *map(str, arguments)], **streams, **options)


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def path_with_asktell(is_warm=True):
    folders = [Path(sys.executable).parent, os.environ["PATH"]]
    if is_warm and warm.IS_AVAILABLE:
        folders.insert(0, warm.folder_for_path())
    return {**os.environ, "PATH": os.pathsep.join(map(str, folders))}


PLANE_FILE = """\
algorithm = "{algorithm}"
budget = {budget}
seed = 1

[variables]
x = {{ low = 0, high = 1 }}
y = {{ low = 0, high = 1 }}

[objectives]
a = "minimize"
b = "minimize"
"""
SIMULATOR = """\
import {modules}
from pathlib import Path
here, id = Path(__file__).parent, int(Path.cwd().name) if Path.cwd().name.isdigit() else 0
params = json.loads(Path("params.json").read_text())
def log(event):
    with (here / "events.log").open("a") as file:
        file.write(f"{{event}} {{id}} {{time.time()}}\\n")
def await_file(name):
    while not (here / name).exists():
        time.sleep(0.02)
log("start")
attempt = [line.split()[:2] for line in (here / "events.log").read_text().splitlines()].count(["start", str(id)])
{body}
Path("results.json").write_text(json.dumps({{"a": params["x"], "b": 1 - params["x"] + params["y"]}}))
log("end")
"""


def write_study(folder, body="", simulator="", budget=4, algorithm="nsga2"):
    """A study of PLANE whose simulator logs its starts and ends, and runs `body` between them."""
    folder.mkdir(exist_ok=True)
    text = PLANE_FILE.format(algorithm=algorithm, budget=budget)
    if body is not None:
        modules = ["json", "os", "sys", "time", *(slow for slow in ("signal", "subprocess") if slow in body)]
        (folder / "sim.py").write_text(SIMULATOR.format(modules=", ".join(modules), body=textwrap.dedent(body)))
        text += '\n[simulator]\ncommand = ["{python}", "{here}/sim.py"]\n' + textwrap.dedent(simulator)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def events(folder, kind):
    log = folder / "events.log"
    lines = [line.split() for line in log.read_text().splitlines()] if log.exists() else []
    return sorted(int(id) for event, id, _ in lines if event == kind)


def most_at_once(folder):
    lines = sorted(
        (line.split() for line in (folder / "events.log").read_text().splitlines()), key=lambda line: float(line[2])
    )
    return max(np.cumsum([1 if event == "start" else -1 for event, _, _ in lines]))


def processes_of(folder):
    """Live processes whose arguments mention the folder."""
    found = psutil.process_iter(["cmdline", "status"])
    return [p for p in found if str(folder) in " ".join(p.info["cmdline"] or []) and p.info["status"] != "zombie"]


def trials_of(folder):
    return at.Study.open(folder / "study.study").trials


def kill(driver):
    driver.kill(), driver.communicate()


def interruptible():
    """For `preexec_fn`: a test runner in the background has Ctrl-C ignored, and its children would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def interrupt(driver):
    """Ctrl-C, once the driver has shown that it has taken it in."""
    driver.send_signal(signal.SIGINT)
    assert any("Press Ctrl-C again" in line for line in iter(driver.stderr.readline, ""))


def stand_ins(folder, **scripts):
    """An environment in which these shell scripts come first on the PATH."""
    (folder / "bin").mkdir(exist_ok=True)
    for name, script in scripts.items():
        (folder / "bin" / name).write_text(f"#!/bin/bash\n{textwrap.dedent(script)}\n")
        (folder / "bin" / name).chmod(0o755)
    return {**os.environ, "PATH": f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"}


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, 1))


def fill(disk):
    """Use up every byte of a small file system, with the file that is returned."""
    with contextlib.suppress(OSError), (disk / "ballast").open("wb", buffering=0) as file:
        while file.write(bytes(2**16)):
            pass
    return disk / "ballast"
