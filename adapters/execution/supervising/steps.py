"""Running the steps of a command, one after the other, until one fails or the design is known to be bad."""

import os
import re
import shutil
import threading
from pathlib import Path
from typing import IO, Any

from ..system import processes
from ..system.process_tree import ProcessTree
from .background import Background
from .lookout import Lookout
from .records import Orders

# The exit codes of a helper that its script has ended: after SIGHUP, SIGINT, SIGPIPE and SIGTERM.
_DISMISSED = [code for number in (1, 2, 13, 15) for code in (-number, 128 + number)]
_NOT_STARTED = 127
_INHERITED = dict(os.environ)  # before the supervisor has set anything for its own sake
_SCREEN_OUTPUT = "screen.txt"
# Python and Fortran would otherwise hold their output back, and a look at it would come too late.
_UNBUFFERED = {"PYTHONUNBUFFERED": "1", "GFORTRAN_UNBUFFERED_PRECONNECTED": "y"}


class Steps:
    """They run in the working folder, which was at `folder` when the orders were written."""

    def __init__(self, orders: Orders, folder: Path, tree: ProcessTree, lookout: Lookout) -> None:
        self._orders, self._folder, self._tree, self._lookout = orders, folder, tree, lookout
        self._environment = (_UNBUFFERED if lookout.has_work else {}) | _INHERITED
        self.suspension = processes.SuspensionNotice()
        if orders.announces_suspension:
            self.suspension.listen()
        self._starting = threading.Lock()
        self._is_aborted = False
        self._codes: list[int] = []
        self._findings: dict[str, Any] = {"end": "exit"}

    def run(self) -> dict[str, Any]:
        """Returns its part of the report."""
        orders, codes = self._orders, self._codes
        with Path("stdout.txt").open("wb", 0) as output, Path("stderr.txt").open("wb", 0) as errors:
            for index in range(len(orders.steps)):
                goes_on = self._has_run(index, output, errors) and index < len(orders.steps) - 1
                if len(orders.steps) > 1 and not self._is_aborted:
                    self._lookout.look_after_step(goes_on)
                if goes_on and self._lookout.symptom:
                    self._findings["end"] = "early"
                if not goes_on or self._lookout.symptom:
                    break
                if index == orders.n_screens - 1:
                    _set_aside(output, errors)
        is_complete = len(codes) == len(orders.steps)
        return {"code": codes[-1] if codes else 0, "codes": codes, "is_complete": is_complete} | self._findings

    def abort(self) -> None:
        """From any thread."""
        with self._starting:
            self._is_aborted = True
            self._tree.end()

    def _has_run(self, index: int, output: IO[bytes], errors: IO[bytes]) -> bool:
        """Whether the step has ended well."""
        orders, is_screen = self._orders, index < self._orders.n_screens
        is_last = index == len(orders.steps) - 1
        step = [self._relocated(word) for word in orders.steps[index]]
        given = {"PWD": str(self._folder), **orders.environments[index]}
        environment = self._environment | {name: self._relocated(value) for name, value in given.items()}

        stdin = Path(self._relocated(orders.stdin)) if orders.stdin and not is_screen else None
        if stdin and not stdin.exists():
            if is_last:
                return self._cannot_start(f"there is no file {stdin.name} to be stdin")
            stdin = None  # it may be one that is still to be made

        with self._starting, self.suspension.ignored():
            if self._is_aborted or self.suspension.is_pending:
                return False
            try:
                with (stdin or Path(os.devnull)).open("rb") as fed:
                    process = self._tree.start(step, environment, stdin=fed, stdout=output, stderr=errors)
            except (OSError, ValueError) as error:
                return self._cannot_start(f"cannot start {step[0]}: {error}")

        ok_codes, code = [0] if is_screen else orders.ok_codes, process.wait()
        if code in ok_codes and self._tree.may_have_members:
            code = self._after_background(code, ok_codes, is_last)
        self._codes.append(code)
        return code in ok_codes

    def _cannot_start(self, cause: str) -> bool:
        self._findings |= {"code": _NOT_STARTED, "error": cause}
        return False

    def _after_background(self, code: int, ok_codes: list[int], is_last: bool) -> int:
        """A step's exit code is that of its solver, if that has crashed in the background."""
        left = Background(self._tree.members, self._orders.output_files, self._orders.harmless)
        left.wait(is_last, lambda: self._is_aborted)
        self._findings |= {"stalled": left.stalled, "idle": left.idle}
        crashes = [each for each in self._tree.reap() if each not in (*ok_codes, *_DISMISSED)]
        return crashes[0] if crashes and left.has_worked else code

    @property
    def was_moved(self) -> bool:
        return not (self._folder.exists() and self._folder.samefile("."))

    def _relocated(self, text: str) -> str:
        """With the new path of whichever folder above the run's has been moved."""
        if not self.was_moved:
            return text
        old, new = self._folder, Path.cwd()
        while old.name == new.name and not old.parent.exists():
            old, new = old.parent, new.parent
        return re.sub(rf"{re.escape(str(old))}(?![\w.-])", lambda _: str(new), text)


def _set_aside(*streams: IO[bytes]) -> None:
    """What the screen has printed must not pass for the solver's."""
    with Path(_SCREEN_OUTPUT).open("wb") as kept:
        for stream in streams:
            with Path(stream.name).open("rb") as printed:
                shutil.copyfileobj(printed, kept)
            stream.seek(0)
            stream.truncate()
