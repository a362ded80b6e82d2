"""
Runs Python programs in forks of one process, which has done the slow imports already.

`client.py` sends its arguments, folder, environment and three streams, and gets the exit code back. Each request has
two processes: one runs the program, and the other waits for it, and kills it if the client is killed. The server ends
when its standard input is closed.
"""

import atexit
import contextlib
import gc
import importlib
import marshal
import os
import runpy
import select
import signal
import socket
import sys
import tempfile
import threading
import types

PRELOADED = [
    "asktell.adapters.execution.running",
    "asktell.adapters.execution.monitoring",
    "asktell.adapters.report.page",
    "asktell.analysis.prediction",
    "asktell.analysis.reliability",
    "asktell.problems",
    "jinja2.meta",
    "filelock",
    "jinja2.sandbox",
    "moocore",
    "plotly.graph_objects",
    "plotly.offline",
    "plotly.subplots",
    "psutil",
    "pytest",
    "rich.progress",
    "scipy.stats",
    "sklearn.ensemble",
    "threadpoolctl",
]


def warm_up(names):
    for name in names:
        importlib.import_module(name)
    with contextlib.suppress(SystemExit):  # Typer imports much only as it parses
        run(["-m", "asktell", "--version"])
    asktell = sys.modules["asktell"]
    for name in asktell.ALGORITHMS:  # the first ask imports the algorithm, and searches the process for BLAS
        asktell.create(name, asktell.Problem.box([0, 0], [1, 1], 2), 999, 1).ask(1)
    sys.modules["asktell.adapters.text"].encoding_of(b"a = 1\n")  # the first call loads the library's models
    sys.stdout.flush()
    gc.freeze()  # or a collection in a fork would copy most of its memory


def serve(listener):
    """It returns only in a process that is to run a program, and gives the arguments."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # leaves no zombies
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        connection, _ = listener.accept()
        with connection:
            if not os.fork():
                listener.close()
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                return answer(connection)
    os._exit(0)


def answer(connection):
    _, streams, _, _ = socket.recv_fds(connection, 1, 3)
    with connection.makefile("rb") as file:
        request = marshal.load(file)
    pid = os.fork()
    if not pid:
        take_over(streams, request)
        return request["arguments"]
    for stream in streams:
        os.close(stream)
    has_ended = threading.Event()
    threading.Thread(target=kill_if_abandoned, args=(connection, pid, has_ended), daemon=True).start()
    with contextlib.suppress(OSError):
        connection.sendall(marshal.dumps(pid))
    _, status = os.waitpid(pid, 0)
    has_ended.set()
    with contextlib.suppress(OSError):
        connection.sendall(marshal.dumps(os.waitstatus_to_exitcode(status)))
    os._exit(0)


def kill_if_abandoned(connection, pid, has_ended):
    with contextlib.suppress(OSError):
        connection.recv(1)
    if not has_ended.is_set():
        os.kill(pid, signal.SIGKILL)


def take_over(streams, request):
    """Become what Python would be, had it been started in place of the client."""
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    sys.stdin = sys.__stdin__ = reopened(sys.stdin)
    sys.stdout = sys.__stdout__ = reopened(sys.stdout)
    sys.stderr = sys.__stderr__ = reopened(sys.stderr)
    os.chdir(request["cwd"])
    os.environ.clear()
    os.environ.update(request["environment"])
    sys.path[:0] = [folder for folder in os.environ.get("PYTHONPATH", "").split(os.pathsep) if folder]
    tempfile.tempdir = None
    sys.modules["numpy.random"].seed()


def reopened(stream):
    """The old object remembers what kind of file it had."""
    buffering = 1 if stream is sys.stderr else -1
    return os.fdopen(stream.fileno(), stream.mode, buffering, stream.encoding, errors=stream.errors, closefd=False)


def run(arguments):
    """As in the installed `asktell` command, `-m` does not make the current folder importable."""
    option, program, *rest = arguments
    sys.argv[:] = [option, *rest]
    if option == "-m":
        runpy.run_module(program, run_name="__main__", alter_sys=True)
    elif option == "-c":
        sys.path.insert(0, "")
        main = sys.modules["__main__"] = types.ModuleType("__main__")
        exec(compile(program, "<string>", "exec"), vars(main))
    else:
        sys.exit(f"a warm Python takes only -m or -c, not {option}")


def run_and_exit(arguments):
    """It ends as Python does, but does not take the modules apart, which lasts longer than most commands."""
    code = 0
    try:
        run(arguments)
    except SystemExit as end:
        if not isinstance(end.code, int):
            raise
        code = end.code
    threading._shutdown()
    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)


if __name__ == "__main__":
    listener = socket.socket(fileno=int(sys.argv[1]))
    warm_up(["pytest"] if sys.argv[2:] else PRELOADED)
    run_and_exit(serve(listener))
