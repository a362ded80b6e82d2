"""Solvers that end well without having finished."""

import subprocess
import time

import psutil
import pytest
from support import cli, edit, events, needs, one_trial, posix, python, rows, trials_of, write_study

import asktell as at
from asktell.adapters import Command
from asktell.adapters.execution.supervising import background
from asktell.adapters.simulator.fatal import fatal_message

ONE = at.Problem([at.Real("x", 0, 1)], [at.Minimize("a")])

FATAL = r"""
doAnalyses: TRAN:  Timestep too small; time = 1.2e-06, timestep = 1.25e-20: trouble with node "out"
run simulation(s) aborted
 *ERROR in e_c3d: nonpositive jacobian
 *ERROR: too many cutbacks
 ***ERROR: TOO MANY ATTEMPTS MADE FOR THIS INCREMENT
 THE ANALYSIS HAS NOT BEEN COMPLETED
Abaqus/Analysis exited with errors
 *** ERROR ***                           CP =       1.234   TIME= 10:11:12
 *** USER FATAL MESSAGE 9050 (SEKRRS)
 E r r o r   t e r m i n a t i o n
--> FOAM FATAL ERROR: (openfoam-2312)
[3] --> FOAM FATAL IO ERROR:
ERROR: Lost atoms: original 4000 current 3987 (src/thermo.cpp:488)
ERROR on proc 0: Bond atoms missing
Fatal error:
   **  Fatal  ** Program terminates
  ERROR 317: cannot open rainfall data file
Error   : Unable to recover the edge 12 on curve 3
ERROR:: IterSolve: Failed convergence tolerances.
     Error in routine cdiaghg (161):
 **error** internal timestep too small in transient analysis
error: 'k' undefined
Error using mesh
2024-05-01 10:00:00,123 - solver - ERROR - the mesh is inverted
2024-05-01T10:00:00Z [ERROR] matrix is singular
./run.sh: line 3:  4711 Segmentation fault      (core dumped) ./solver
./run.sh: line 3:  4711 Killed                  ./solver deck
Killed
Aborted
#1  Foam::sigFpe::sigHandler(int) at ??:?
ERROR(374): Numerical Instability - FDS stopped
ORCA finished by error termination in SCF
[CVODE ERROR]  CVode
./run.sh: line 4: mesher: command not found
Divergence detected in AMG solver: x-momentum
License checkout failed at step 12, exiting
Floating point exception
Program received signal SIGFPE: Floating-point exception - erroneous arithmetic operation.
forrtl: severe (174): SIGSEGV, segmentation fault occurred
Fortran runtime error: End of file
ERROR STOP 1
Traceback (most recent call last):
terminate called after throwing an instance of 'std::runtime_error'
solver: mesh.c:12: refine: Assertion `n > 0' failed.
MPI_ABORT was invoked on rank 0 in communicator MPI_COMM_WORLD
=   BAD TERMINATION OF ONE OF YOUR APPLICATION PROCESSES
mpirun noticed that process rank 2 with PID 0 on node n1 exited on signal 9 (Killed).
srun: error: n1: task 0: Exited with exit code 1
[0]PETSC ERROR: Caught signal number 11 SEGV
Newton's method did not converge in 50 iterations
VISCAL:  Convergence failed
""".strip("\n").splitlines()

SOUND = r"""
L2 error = 1e-9
Error: 1.2e-05
error: 0.003 mm
ERROR = 3.5E-04
Error in energy: 2.1e-7
ERROR in displacement = 1.5e-3
max error: 4
0 errors, 2 warnings
Errors: 0
error: none
No fatal errors
0 fatal errors
      0  ERROR MESSAGES
 NUMBER OF ERROR   MESSAGES ENCOUNTERED=          0
==123== ERROR SUMMARY: 0 errors from 0 contexts
 *** ERROR ESTIMATE ***
 ITER   ERROR   RESIDUAL
time step continuity errors : sum local = 1e-9, global = 2e-11
trapFpe: Floating point exception trapping enabled (FOAM_SIGFPE).
sigFpe : Enabling floating point exception trapping (FOAM_SIGFPE).
Note: The following floating-point exceptions are signalling: IEEE_UNDERFLOW_FLAG
EnergyPlus Completed Successfully-- 2 Warning; 0 Severe Errors; Elapsed Time=00hr 00min  1.2sec
 THE ANALYSIS HAS COMPLETED SUCCESSFULLY
 N o r m a l    t e r m i n a t i o n
{"error": 0.1, "fatal": false}
Killed elements: 12
using the default tolerance; memory allocated: 12 MB
 *WARNING in calinput: no output requested
 no convergence
step 3 did not converge, cutting back
cells not converged: 0
0 of 200 points did not converge
Number of steps that failed to converge: 0
abort on fatal error = false
+ grep -q 'FOAM FATAL ERROR' log.simpleFoam
Error: measure  t2  when(WHEN) : out of interval
ERROR: License checkout failed, waiting
libGL error: failed to load driver: swrast
""".strip("\n").splitlines()


def alarm(folder, text, name="stdout.txt", **settings):
    (folder / name).write_text(text)
    return fatal_message(Command(["solver"], **settings).settings, folder)


def test_fatal_messages_are_known(tmp_path):
    assert [line for line in FATAL if not alarm(tmp_path, f"a = 1\n{line}\na = 2\n")] == []
    assert [line for line in FATAL if alarm(tmp_path, f"{line}\n", harmless=[line[2:-1].upper()])] == []


def test_sound_runs_raise_no_alarm(tmp_path):
    assert [line for line in SOUND if alarm(tmp_path, f"a = 1\n{line}\na = 2\n")] == []
    assert not alarm(tmp_path, "increment 1 did not converge\nincrement 1 converged\n")
    assert not alarm(tmp_path, "the pre-solve did not converge\n" + "step 1.5\n" * 20)


@pytest.mark.parametrize("name", ["stderr.txt", "job.dat", "job.sta", "log.simpleFoam", "out.txt"])
def test_the_streams_the_files_that_are_read_and_logs_count(tmp_path, name):
    text = "error = 1e-3\n" * 1000 + "*ERROR in restart\n*ERROR: no convergence\n" + "a = 1\n" * 1000
    settings = {"outputs": {"a": {"file": "job.dat", "key": "a"}}, "harmless": ["*ERROR in restart"]}
    assert not alarm(tmp_path, text, "notes.md", **settings)
    assert alarm(tmp_path, text, name, **settings) == f"{name} says: *ERROR: no convergence"


def test_a_false_alarm_costs_nothing(tmp_path):
    body = "if id == 1: print('*ERROR in restart: there is no such file')"
    file = write_study(tmp_path, body, 'keep = "never"\nretries = 2', budget=3)
    assert "unless you list this under harmless; stdout.txt says: *ERROR in restart" in cli("run", file).stderr
    assert [trial.status for trial in trials_of(tmp_path)] == ["done", "failed", "done"]
    edit(file, "retries", 'harmless = ["*ERROR in restart"]\nretries')
    assert [row["status"] for row in rows(cli("export", file).stdout)] == ["done"] * 3
    cli("run", file)
    assert (trials_of(tmp_path)[1].status, events(tmp_path, "start")) == ("done", [0, 1, 2])


def test_a_result_that_was_taken_from_such_a_run_is_taken_back(tmp_path):
    file = write_study(tmp_path, "if id == 1: print('Segmentation fault')", 'harmless = ["Segmentation"]', budget=2)
    cli("run", file)
    edit(file, '["Segmentation"]', "[]")
    assert [row["status"] for row in rows(cli("export", file).stdout)] == ["done", "failed"]


STIFF = """* a source that has no solution once it is switched on
V1 in 0 PULSE(0 10 0 1m)
R1 in out 1
B1 out 0 I = time > 0.2m ? (V(out) > 1 ? 100 : -100) : 0
.control
tran 1u 1m
let a = vecmax(v(in))
print a
quit 0
.endc
.end
"""


@needs("ngspice")
@posix
def test_real_ngspice_that_stops_half_way(tmp_path):
    (tmp_path / "deck.cir").write_text(STIFF)
    settings = {"copy": ["deck.cir"], "outputs": {"a": {"key": "a"}}}
    trial, folder = one_trial(tmp_path, ONE, {"x": 0.5}, ["ngspice", "-b", "deck.cir"], **settings)
    assert "a = 2.0" in (folder / "stdout.txt").read_text()
    assert (trial.status, trial.info["kind"]) == ("failed", "unfinished") and "Timestep too small" in trial.reason


ITERATING = "for i in 1 2 3 4; do echo a = $i; sleep 0.1; done"


@posix
@pytest.mark.parametrize(
    ("script", "status", "value"),
    [
        (f"({ITERATING}) & sleep 0.15", "done", 4),
        (f"setsid nohup sh -c '{ITERATING}' 2>&1 &", "done", 4),
        (f"sh -c '{ITERATING}; kill -SEGV $$' &", "failed", None),
        ("sleep 600 & tail -f /dev/null & echo a = 1", "done", 1),
    ],
)
def test_a_solver_in_the_background_is_waited_for(tmp_path, script, status, value):
    trial, _ = one_trial(tmp_path, ONE, {"x": 0.5}, ["sh", "-c", script], results="stdout.txt")
    assert (trial.status, trial.outputs.get("a")) == (status, value)


@posix
def test_the_next_step_waits_for_it_too(tmp_path):
    steps = [["sh", "-c", f"({ITERATING}) >history &"], python("print(Path('history').read_text())")]
    trial, _ = one_trial(tmp_path, ONE, {"x": 0.5}, steps, results="stdout.txt")
    assert trial.outputs["a"] == 4


@posix
@pytest.mark.parametrize(
    ("script", "stalled"),
    [
        ("while :; do date >>monitor; sleep 0.2; done", []),
        ("sleep 0.15; echo a = 2 >>out; read line", ["sh"]),
        ("exec 3>>out; read line", ["sh"]),
        ("echo a = 2 >>out; read line", ["sh"]),
        ("read line", []),
    ],
)
def test_a_helper_is_told_from_a_solver_that_has_stalled(tmp_path, monkeypatch, script, stalled):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(background, "IDLE", 0.4), monkeypatch.setattr(background, "STALLED", 0.6)
    (tmp_path / "out").write_text("a = 1\n")
    with subprocess.Popen(["sh", "-c", script], stdin=subprocess.PIPE) as process:
        deadline = time.monotonic() + 20
        left = background.Background(lambda: [psutil.Process(process.pid)], ["out"], [])
        left.wait(is_last_step=True, is_interrupted=lambda: time.monotonic() > deadline)
        process.kill()
    assert (left.stalled, left.idle) == (stalled, [] if stalled else ["sh"]) and time.monotonic() < deadline
