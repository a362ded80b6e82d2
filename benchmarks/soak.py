"""Real processes under stress: a long run whose driver is killed again and again, and how busy workers stay."""

import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from common import main, table

# isort: split
import psutil

import asktell as at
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
timeout = 3
"""
SHAKY = """
echo "start $2" >> "$1"
case $(( $2 % 20 )) in 3) kill -SEGV $$;; 11) setsid sh -c 'sleep 600; :' "$1" & sleep 600;; esac
sleep 0.1
echo "a = $3"; echo "b = $4"
echo "end $2" >> "$1"
"""
STEADY = """
date +%s.%N >> "$1"; sleep 1; date +%s.%N >> "$1.end"
echo "a = $3"; echo "b = $4"
"""


def started(folder):
    command = [sys.executable, "-m", "asktell", "run", folder / "study.toml"]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def prepared(scratch, job, budget):
    folder = Path(scratch)
    (folder / "study.toml").write_text(STUDY.format(budget=budget))
    (folder / "job.sh").write_text(job)
    return folder


def soak(_):
    """One job in twenty crashes, and another hangs with a child in a session of its own."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, rng, kills, lost, known = prepared(scratch, SHAKY, 2000), random.Random(1), 0, 0, {}
        while (driver := started(folder)) and kills < 50:
            time.sleep(rng.uniform(0.2, 2.0))
            kills += driver.poll() is None
            driver.kill()
            if driver.wait() == 0:
                break
            if (folder / "study.study" / "journal.msgpack").exists():
                now = {t.id: t.outputs for t in at.Study.open(folder / "study.study").trials if t.status == "done"}
                lost, known = lost + sum(now.get(id) != outputs for id, outputs in known.items()), now
        driver.wait()
        study = at.Study.open(folder / "study.study")
        log = Counter((folder / "log").read_text().splitlines())
        records = Journal(study.path / JOURNAL).intact()[0]
        told = Counter(id for record in records if record["kind"] == "tell" for id in record["ids"])
        counts = {
            "Evaluations": len(study.history),
            "Failed": sum(trial.status == "failed" for trial in study.trials),
            "Kills": kills,
            "Lost": lost + sum(f"end {t.id}" in log and t.outputs.get("a") != t.params["x"] for t in study.trials),
            "Recorded twice": sum(count > 1 for count in told.values()),
            "Run twice": sum(count > 1 for line, count in log.items() if line.startswith("start")),
            "Processes left": sum(
                scratch in " ".join(p.info["cmdline"] or []) for p in psutil.process_iter(["cmdline"])
            ),
        }
    table(list(counts), [counts.values()])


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
    main(__doc__, soak, busy)
