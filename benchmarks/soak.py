"""Real processes under stress: a long run whose driver is killed again and again, and how busy workers stay."""

import contextlib
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

from common import main, table

# isort: split
import psutil

import asktell as at
from asktell.observations.records import Observed, decoded
from asktell.storage.journal import Journal
from asktell.study.folder import JOURNAL

STUDY = """
algorithm = "nsga2"
budget = {budget}
seed = 1
[variables]
x = {{ low = 0, high = 1 }}
y = {{ low = 0, high = 1 }}
[objectives]
a = "minimize"
b = "maximize"
[simulator]
command = ["sh", "{{here}}/job.sh", "{{here}}/log", "{{id}}", "{{x}}", "{{y}}"]
results = "stdout.txt"
workers = 8
timeout = 10
"""
WATCHED = """
screen = ["sh", "-c", "test $(( $0 % 20 )) != 5", "{id}"]
bad_design = { messages = ["negative volume"] }
stop_if = ["residual > 1e6"]
"""
# What becomes of a design, by the remainder of its id.
FAILURES = {3: "fault", 5: "rejected", 7: "bad design", 11: "timeout", 17: "bad design"}
SHAKY = """
echo "start $2 $(date +%s.%N)" >> "$1"
echo "residual = 1"
case $(( $2 % 20 )) in
    3) kill -SEGV $$;;
    7) echo "negative volume"; sleep 600;;
    11) setsid sh -c 'sleep 600; :' "$1" & sleep 600;;
    17) echo "residual = 1e9"; sleep 600;;
esac
sleep 0.1
echo "a = $3"; echo "b = $4"
echo "end $2 $(date +%s.%N)" >> "$1"
"""
STEADY = """
date +%s.%N >> "$1"; sleep 1; date +%s.%N >> "$1.end"
echo "a = $3"; echo "b = $4"
"""
# How often each is done before a kill.
ACTIONS = {"Nothing": 60, "Cancels": 12, "Withdrawals": 12, "Enqueues": 12, "Moves": 2, "Full disks": 2}
EARLY_KILLS = 0.3  # the share of kills that come while the driver starts up
# At most, in seconds, with the time that it takes to end a job and to judge it.
HANGING_JOB, OTHER_JOB = 15, 4
SCREENING = 1  # from the start of an attempt to that of its solver


def started(folder, *options):
    command = [sys.executable, "-m", "asktell", "run", folder / "study.toml", *options]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def prepared(scratch, job, budget, settings=""):
    folder = Path(scratch)
    (folder / "study.toml").write_text(STUDY.format(budget=budget) + settings)
    (folder / "job.sh").write_text(job)
    return folder


class Meddler:
    """Does to a study what users and machines do, and remembers what should come of it."""

    def __init__(self, disk, log):
        self.disk, self.log, self.folder = disk, log, disk / "0.study"
        self.rng, self.counts = random.Random(1), Counter()
        self.known, self.withdrawn, self.cancelled, self.enqueued = {}, set(), set(), []
        self.full_spells, self.moved_at = [], []

    def meddle(self):
        study = at.Study.open(self.folder)
        action = self.rng.choices(list(ACTIONS), list(ACTIONS.values()))[0]
        with contextlib.suppress(at.AsktellError, IndexError):  # the trial has just finished, or there is none
            getattr(self, action.lower().replace(" ", "_"))(study)
            self.counts[action] += 1

    def nothing(self, _):
        pass

    def cancels(self, study):
        study.cancel(id := self.rng.choice(study.pending_trials).id)
        self.cancelled.add(id)

    def withdrawals(self, study):
        study.withdraw(id := self.rng.choice(list(self.known)))
        self.withdrawn.add(id)

    def enqueues(self, study):
        self.enqueued.append({"x": self.rng.random(), "y": self.rng.random()})
        study.enqueue(self.enqueued[-1])

    def moves(self, _):
        self.folder = self.folder.rename(self.disk / f"{self.counts['Moves'] + 1}.study")
        self.moved_at.append(time.time())

    def full_disks(self, _):
        start, ballast = time.time(), self.disk / "ballast"
        with contextlib.suppress(OSError), ballast.open("wb", buffering=0) as file:
            while file.write(bytes(2**22)):
                pass
        time.sleep(self.rng.uniform(0.2, 1))
        ballast.unlink()
        self.full_spells.append((start, time.time()))

    def lost(self):
        """The results that were there at the last look, and are gone or other."""
        now = {trial.id: trial.outputs for trial in at.Study.open(self.folder).trials if "a" in trial.outputs}
        lost, self.known = sum(now.get(id) != outputs for id, outputs in self.known.items()), now
        return lost


@contextlib.contextmanager
def small_disk(folder):
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=256m", "tmpfs", folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def soak(arguments):
    """A quarter of the jobs fail, each in one of five ways. Mounting needs root."""
    with tempfile.TemporaryDirectory() as scratch, small_disk(Path(scratch, "disk")) as disk:
        folder, lost = prepared(scratch, SHAKY, 10**6, WATCHED), 0
        meddler, log = Meddler(disk, folder / "log"), folder / "log"
        log.touch()
        for _ in range(arguments.kills):
            driver, size = started(folder, "--dir", meddler.folder), log.stat().st_size
            if meddler.rng.random() < EARLY_KILLS and meddler.known:
                time.sleep(meddler.rng.uniform(0, 0.6))
            else:
                while log.stat().st_size == size and driver.poll() is None:
                    time.sleep(0.01)
                time.sleep(meddler.rng.uniform(0, 0.15))
            if (meddler.folder / JOURNAL).exists():
                meddler.meddle()
                time.sleep(meddler.rng.uniform(0, 0.1))
            meddler.counts["Kills" if driver.poll() is None else "Ended by themselves"] += 1
            driver.kill(), driver.wait()
            lost += meddler.lost() if (meddler.folder / JOURNAL).exists() else 0
        budget = at.Study.open(meddler.folder).progress.asked + 20
        if started(folder, "--dir", meddler.folder, "--budget", str(budget)).wait():
            raise SystemExit("the last run failed")
        counts = audited(meddler, lost + meddler.lost(), scratch)
    del meddler.counts["Nothing"]
    table(list(meddler.counts), [meddler.counts.values()])
    table(list(counts), [counts.values()])


def cause_of_repeat(meddler, id, solver_start):
    """What may have spoilt an attempt."""
    failure = FAILURES.get(id % 20)
    start = solver_start - SCREENING
    end = solver_start + (HANGING_JOB if failure == "timeout" else OTHER_JOB)
    if any(start < freed and filled < end for filled, freed in meddler.full_spells):
        return "full disk"
    if failure == "fault" and any(start < moment < end for moment in meddler.moved_at):
        return "move"
    return None


def audited(meddler, lost, scratch):
    study = at.Study.open(meddler.folder)
    trials, times = study.trials, defaultdict(list)
    for line in meddler.log.read_text().splitlines():
        event, id, moment = line.split()
        times[event, int(id)].append(float(moment))
    observed = [each for each in map(decoded, Journal(study.path / JOURNAL).intact()[0]) if isinstance(each, Observed)]
    told = Counter(run.simulation.trial for record in observed for run in record.runs)
    right = {t.id for t in trials if t.outputs == {"a": t.params["x"], "b": t.params["y"], "residual": 1}}
    repeats = Counter(
        cause_of_repeat(meddler, id, start)
        for (event, id), starts in times.items()
        if event == "start"
        for start in starts[:-1]
    )
    designs = [trial.params for trial in trials]
    return {
        "Evaluations": sum(trial.status != "cancelled" for trial in trials),
        "Lost": lost + sum(("end", t.id) in times and t.id not in right | meddler.cancelled for t in trials),
        "Wrong": sum(trial.status == "done" and trial.id not in right for trial in trials)
        + sum(t.status == "failed" and t.info["kind"] != FAILURES.get(t.id % 20) for t in trials)
        + abs(study.progress.asked - sum(t.status != "cancelled" and t.id % 20 != 5 for t in trials)),
        "Orders ignored": sum(trials[id].status != "withdrawn" for id in meddler.withdrawn)
        + sum(design not in designs for design in meddler.enqueued),
        "Recorded twice": sum(count > 1 for count in told.values()),
        "Run again after a full disk": repeats["full disk"],
        "Failure tried again after a move": repeats["move"],
        "Run twice otherwise": repeats[None],
        "Processes left": sum(scratch in " ".join(p.info["cmdline"] or []) for p in psutil.process_iter(["cmdline"])),
    }


def busy(_):
    """From the first job's start to the last one's end, by the jobs' own clocks."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = prepared(scratch, STEADY, 400)
        started(folder).wait()
        starts, ends = (list(map(float, (folder / name).read_text().split())) for name in ("log", "log.end"))
    table(
        ["One-second jobs", "8 workers busy"],
        [[len(ends), f"{(sum(ends) - sum(starts)) / 8 / (max(ends) - min(starts)):.1%}"]],
    )


if __name__ == "__main__":
    main(__doc__, soak, busy, kills=1000)
