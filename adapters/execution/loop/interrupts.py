"""Ctrl-C. The first asks a run to end gently, and only the second ends its simulations."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator

_FIRST = "\nStarting nothing new, and waiting for what is running. Press Ctrl-C again to end that too.\n"


class Interrupts:
    """
    Attributes:
        has_come: Whether there has been one.
        has_hit_a_program: Whether it came while a function had a program running, which a terminal signals as well.
    """

    def __init__(self, watches_programs: bool) -> None:
        self.has_come = self.has_hit_a_program = False
        self._earlier_children = _children() if watches_programs else None

    @contextlib.contextmanager
    def deferred(self) -> Iterator[None]:
        """Meanwhile, the first is only noted. A program that handles the signal itself is left to do so."""
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, self._note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _note(self, *_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        self.has_come = True
        self.has_hit_a_program = self._earlier_children is not None and not _children() <= self._earlier_children
        with contextlib.suppress(OSError):  # `print` is not safe here, since it may be what was interrupted
            os.write(2, _FIRST.encode())


def _children() -> set[int]:
    import psutil

    return {child.pid for child in psutil.Process().children()}
