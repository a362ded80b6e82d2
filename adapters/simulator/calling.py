"""
The user's own reader of a file, called in a process of its own, so that it can be ended and cannot end the driver.

Run as a script, this is that process. It imports nothing of asktell.
"""

import ast
import contextlib
import json
import math
import os
import runpy
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

_TICK = 0.02  # seconds between looks at the process


class ReaderFailed(Exception):
    pass


def why_not_callable(script: Path, function: str) -> str:
    """As far as that can be seen without running it."""
    try:
        tree = ast.parse(script.read_bytes())
    except OSError as error:
        return f"cannot read {script}: {error.strerror}"
    except (SyntaxError, ValueError) as error:
        return f"{script.name} is not Python: {error}"
    names = {getattr(node, field, None) for node in ast.walk(tree) for field in ("name", "asname", "id")}
    return "" if names & {function, "*"} else f"{script.name} has no function {function!r}"


def called(
    script: Path, function: str, path: Path, folder: Path, timeout: float | None, look: Callable[[], None]
) -> Any:
    """What the function returns for the path, as plain data. It works in the run's `folder`, until `look` raises."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        answer, said = Path(scratch, "answer"), Path(scratch, "said")
        arguments = [__file__, script.absolute(), function, path.absolute(), answer]
        command, deadline = [sys.executable, "-B", "-P", *map(str, arguments)], time.monotonic() + (timeout or math.inf)
        with (
            said.open("wb") as log,
            subprocess.Popen(
                command, cwd=folder, start_new_session=True, stdin=subprocess.PIPE, stdout=log, stderr=log
            ) as process,
        ):
            try:
                while process.poll() is None:
                    look()
                    if time.monotonic() > deadline:
                        raise ReaderFailed(f"took longer than the timeout of {timeout:g} s")
                    time.sleep(_TICK)
            finally:
                _end(process)
        if not answer.exists():
            last_words = said.read_text(errors="replace").strip().rpartition("\n")[2]
            raise ReaderFailed(f"ended with exit code {process.returncode}. {last_words}".rstrip(". "))
        value, failure = json.loads(answer.read_text(), parse_int=float)
    if failure:
        raise ReaderFailed(failure)
    return value


def _end(process: subprocess.Popen) -> None:
    import psutil

    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(process.pid).children(recursive=True) if process.poll() is None else ():
            child.kill()
    process.kill()


def _plain(value: Any) -> Any:
    """For what JSON lacks, such as NumPy's numbers and arrays."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return str(value) if isinstance(value, complex) or not hasattr(value, "__float__") else float(value)


def _end_with_the_driver(pipe: int) -> None:
    os.read(pipe, 1)
    os._exit(1)


def _main(script: str, function: str, path: str, answer: str) -> None:
    threading.Thread(target=_end_with_the_driver, args=[os.dup(0)], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.path.insert(0, str(Path(script).parent))
    sys.argv = [script]
    try:
        text = json.dumps(
            [runpy.run_path(script, run_name=Path(script).stem)[function](Path(path)), ""], default=_plain
        )
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == script]
        text = json.dumps([None, f"raised {type(error).__name__}{f' in line {lines[-1]}' if lines else ''}: {error}"])
    Path(answer).write_text(text)


if __name__ == "__main__":
    _main(*sys.argv[1:])
